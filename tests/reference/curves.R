# Curves and tests by cmprsk::cuminc, survival::survfit and survdiff, and etm.
source("store.R")
suppressMessages({library(cmprsk); library(survival); library(etm)})
times <- c(0.2, 0.5, 1, 2.25, 3, 5)
by_group <- function(d, f) unlist(lapply(split(d, d$z), f), use.names = FALSE)

multistate <- function(d, delayed = FALSE, weighted = FALSE, clustered = FALSE) {
  fit <- function(part) {
    y <- if (delayed) Surv(part$entry, part$time, factor(part$cause, 0:3)) else Surv(part$time, factor(part$cause, 0:3))
    w <- if (weighted) part$w else rep(1, nrow(part))
    f <- survfit(y ~ 1, weights = w, id = seq_along(w), influence = TRUE)
    at <- findInterval(times, f$time) + 1
    # The influence is per unit of weight, by subject, time (from the start) and state.
    totals <- function(k) rowsum(w * f$influence.pstate[, at, k], if (clustered) part$family else seq_along(w))
    list(estimate = rbind(f$p0, f$pstate)[at, -1],
         se = if (clustered) sapply(2:4, function(k) sqrt(colSums(totals(k)^2))) else rbind(0, f$std.err)[at, -1])
  }
  list(estimate = by_group(d, function(p) fit(p)$estimate), se = by_group(d, function(p) fit(p)$se))
}

aalen_johansen <- function(part, what) {
  moves <- matrix(FALSE, 4, 4); moves[1, 2:4] <- TRUE
  rows <- data.frame(id = seq_len(nrow(part)), from = 0, to = ifelse(part$cause == 0, "cens", part$cause),
                     entry = part$entry, exit = part$time)
  f <- etm(rows, as.character(0:3), moves, "cens", 0)
  sapply(paste(0, 1:3), function(k) if (what == "estimate") trprob(f, k, times) else sqrt(trcov(f, k, times)))
}

one_state <- function(formula, d) {
  f <- survfit(formula, d, conf.type = "log-log")
  s <- summary(f, times)
  list(surv = s$surv, se = s$std.err, lower = s$lower, upper = s$upper, n_risk = s$n.risk,
       cumhaz = s$cumhaz, cumhaz_se = s$std.chaz, rmean = unname(summary(f, rmean = 5)$table[, c("rmean", "se(rmean)")]),
       quantile = lapply(quantile(f, 0.35), function(q) unname(q[, 1])))
}

everything <- function(d) {
  points <- timepoints(cuminc(d$time, d$cause, d$z), times)
  rows <- order(rownames(points$est))
  logrank <- function(right, rho)
    sapply(1:3, function(k) survdiff(as.formula(paste("Surv(time, cause == k) ~", right)), cbind(d, k = k), rho = rho)$chisq)
  gray <- function(...) unname(cuminc(d$time, d$cause, d$g, ...)$Tests[, "stat"])
  list(aalen = list(estimate = c(t(points$est[rows, ])), se = sqrt(c(t(points$var[rows, ])))),
       plain = multistate(d), weighted = multistate(d, weighted = TRUE), delayed = multistate(d, delayed = TRUE),
       clustered = multistate(d, delayed = TRUE, weighted = TRUE, clustered = TRUE),
       etm = list(estimate = by_group(d, function(p) aalen_johansen(p, "estimate")),
                  se = by_group(d, function(p) aalen_johansen(p, "se"))),
       any_event = one_state(Surv(time, cause > 0) ~ z, d), first_cause = one_state(Surv(time, cause == 1) ~ z, d),
       gray = list(plain = gray(), rho = gray(rho = 1), strata = gray(strata = d$site, rho = -0.5)),
       logrank = list(plain = logrank("g", 0), rho = logrank("g", 1), strata = logrank("g + strata(site)", -0.5)),
       delayed_logrank = if (!anyDuplicated(d$time))
         sapply(1:3, function(k) coxph(Surv(entry, time, cause == k) ~ g, d)$score))
}

# Tiny, heavily tied samples, in which groups run out of subjects at different times.
set.seed(2)
tiny <- lapply(1:150, function(r) {
  n <- sample(6:25, 1)
  d <- data.frame(time = sample(1:8, n, TRUE), cause = c(1, 2, sample(0:2, n - 2, TRUE)), g = rep_len(1:sample(2:3, 1), n))
  points <- timepoints(cuminc(d$time, d$cause), 1:8)
  list(data = as.list(d), gray = unname(cuminc(d$time, d$cause, d$g, rho = r %% 2)$Tests[, "stat"]), var = unname(points$var))
})

store(list(times = times, untied = everything(cohort), tied = everything(transform(cohort, time = tied, entry = tied_entry)),
           tiny = tiny), "curves", c("cmprsk", "survival", "etm"))
