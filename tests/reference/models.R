# Parametric hazards by survreg and glm, additive hazards by timereg and aareg, and states by survfit and etm.
source("store.R")
suppressMessages({library(survival); library(timereg); library(etm)})
times <- c(0.5, 1, 2.5, 4)
output <- list(times = times)

for (dist in c("weibull", "exponential")) {
  f <- survreg(Surv(time, cause == 2) ~ x + z, cohort, dist = dist, control = list(rel.tolerance = 1e-14))
  r <- update(f, weights = w)
  r$var <- crossprod(rowsum(cohort$w * residuals(r, "dfbeta"), cohort$family))  # cluster= would leave out the weights
  output[[dist]] <- lapply(list(plain = f, robust = r), function(f)
    list(coef = unname(coef(f)), scale = f$scale, cov = unname(f$var), loglik = f$loglik))
}
long <- survSplit(Surv(entry, time, cause == 1) ~ x + z + w, cohort, cut = c(1, 3), episode = "k", event = "event")
f <- glm(event ~ 0 + factor(k) + x + z + offset(w / 5 + log(time - entry)), poisson, long, control = list(epsilon = 1e-15))
output$piecewise <- list(coef = unname(coef(f)), cov = unname(vcov(update(f, start = coef(f)))))

additive <- function(f) list(cum = unname(Cpred(f$cum, times)[, -1]), var = unname(Cpred(f$var.cum, times)[, -1]))
output$additive <- additive(aalen(Surv(time, cause == 1) ~ g + x, cohort, n.sim = 0, robust = 0))
output$delayed <- additive(aalen(Surv(entry, time, cause == 1) ~ g + x, cohort, n.sim = 0, robust = 0))
f <- aareg(Surv(time, cause == 1) ~ z + x, subset(cohort, time < 4), nmin = 1)
output$aareg <- unname(f$test.statistic^2 / diag(f$test.var))[-1]

# Illness and death with recovery, on a coarse grid, with some late entries.
set.seed(20260102)
rows <- do.call(rbind, lapply(1:200, function(id) {
  start <- if (id %% 5) 0 else 0.5; from <- "well"; end <- start + ceiling(runif(1, 4, 24)) / 4; out <- NULL
  repeat {
    stop <- start + ceiling(4 * rexp(1, 0.6)) / 4
    to <- if (runif(1) < 0.25 + 0.2 * (from == "ill")) "dead" else setdiff(c("well", "ill"), from)
    if (stop >= end) { to <- "none"; stop <- end }
    out <- rbind(out, data.frame(id, start, stop, from, to, arm = id %% 2))
    if (to %in% c("none", "dead")) return(out)
    start <- stop; from <- to
  }
}))
write.csv(rows, "states.csv", row.names = FALSE, quote = FALSE)
states <- c("well", "ill", "dead")
f <- survfit(Surv(start, stop, factor(to, c("none", states))) ~ arm, rows, id = id, istate = factor(from, states))
output$survfit <- list(pstate = unname(summary(f, times)$pstate), rmean = unname(summary(f, rmean = 3.1)$table[, "rmean"]))
allowed <- rbind(c(FALSE, TRUE, TRUE), c(TRUE, FALSE, TRUE), FALSE)
output$etm <- lapply(c(0, 1), function(s) {
  e <- etm(transform(rows, entry = start, exit = stop), states, allowed, "none", s)
  pairs <- as.vector(t(outer(states[1:2], states, paste)))
  list(estimate = sapply(pairs, function(k) trprob(e, k, c(2.5, 4))), var = sapply(pairs, function(k) trcov(e, k, c(2.5, 4))))
})
store(output, "models", c("survival", "timereg", "etm"))
