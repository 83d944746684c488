# Cox fits, residuals and tests by survival::coxph.
source("store.R")
suppressMessages(library(survival))
cohort$id <- seq_len(nrow(cohort))
cohort$one <- 1
# Start-stop rows with delayed entry, in which x changes at time 1.5.
split <- survSplit(Surv(tied_entry, tied, event) ~ ., transform(cohort, event = cause == 1), cut = 1.5, episode = "part")
split$x <- split$x + (split$part == 2) * (split$freq - 2)
control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)

fit <- function(ties, strata, weights, startstop, cluster) {
  d <- if (startstop) split else transform(cohort, event = cause == 1)
  d$case <- if (weights) d$w else d$one
  d$unit <- if (cluster) d$family else d$id
  formula <- paste(if (startstop) "Surv(tied_entry, tied, event)" else "Surv(tied, event)", "~ g + x + offset(z / 3)",
                   if (strata) "+ strata(site)")
  f <- coxph(as.formula(formula), d, weights = case, cluster = unit, ties = ties, control = control, model = TRUE)
  # f$rscore ignores the offset, so the robust score test is made from the residuals at zero.
  null <- coxph(as.formula(formula), d, weights = case, ties = ties, iter.max = 0, model = TRUE)
  u <- rowsum(d$case * resid(null, "score"), d$unit)
  zph <- function(transform) unname(cox.zph(f, transform)$table[, "chisq"])
  events <- which(d$event == 1)
  events <- events[order(if (strata) d$site[events] else 0 * events, d$tied[events])]
  rows <- c(1:4, events[1:4])
  list(ties = ties, strata = strata, weights = weights, startstop = startstop, cluster = cluster,
       params = unname(coef(f)), robust = f$var, naive = f$naive.var, loglik = f$loglik, score = c(f$score),
       robust_score = c(colSums(u) %*% solve(crossprod(u), colSums(u))), concordance = unname(f$concordance[c("concordance", "std")]),
       rows = rows - 1, martingale = unname(resid(f)[rows]), score_residuals = unname(resid(f, "score")[rows, ]),
       dfbeta = unname(resid(f, "dfbeta")[rows, ]), events = events[1:6] - 1,
       schoenfeld = unname(resid(f, "schoenfeld")[1:6, ]), scaled = unname(resid(f, "scaledsch")[1:6, ]),
       zph = sapply(c("km", "rank", "identity", "log"), zph, simplify = FALSE))
}
grid <- expand.grid(ties = c("efron", "breslow"), strata = 0:1, weights = 0:1, startstop = 0:1, cluster = 0:1,
                    stringsAsFactors = FALSE)

small <- coxph(Surv(tied, cause > 0) ~ x, cohort, control = control)
large <- coxph(Surv(tied, cause > 0) ~ g + x, cohort, control = control)
curve <- summary(survfit(large, data.frame(g = "b", x = 1)), c(1, 3))
varying <- coxph(Surv(tied, cause == 1) ~ x + tt(x) + strata(site), cohort, tt = function(x, t, ...) x * log(t),
                 control = control)
stacked <- rbind(transform(cohort, k = 1, event = cause == 1), transform(cohort, k = 2, event = cause > 1))
shared <- coxph(Surv(tied, event) ~ I(x * (k == 1)) + z + I(x * (k == 2)) + strata(k), stacked, cluster = id, control = control)
store(list(
  grid = lapply(seq_len(nrow(grid)), function(k) do.call(fit, grid[k, ])),
  pooled = list(aic = AIC(large), bic = BIC(large), lr = anova(small, large)$Chisq[2], survival = curve$surv,
                baseline = basehaz(large, centered = FALSE)$hazard, times = basehaz(large)$time),
  tt = list(params = unname(coef(varying)), cov = varying$var, llf = varying$loglik[2]),
  shared = list(params = unname(coef(shared)), robust = shared$var, naive = shared$naive.var)
), "cox", "survival")
