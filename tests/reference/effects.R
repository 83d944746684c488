# Treatment effects by riskRegression, on times without ties.
source("store.R")
suppressMessages({library(survival); library(prodlim); library(riskRegression)})
d <- transform(cohort, cause = pmin(cause, 2), z = factor(z))
times <- c(1, 3)
outcome <- CSC(Hist(time, cause) ~ z + x + w, d)
arm <- glm(z ~ x + w, binomial, d)
censoring <- coxph(Surv(time, cause == 0) ~ z + x, d, x = TRUE)
effect <- function(estimator, product.limit) {
  found <- ate(outcome, treatment = arm, censor = censoring, data = d, times = times, cause = 1, verbose = FALSE,
               estimator = estimator, known.nuisance = FALSE, product.limit = product.limit)
  list(risks = as.list(found$meanRisk[, c("time", "treatment", "estimate", "se")]),
       differences = as.list(found$diffRisk[, c("time", "estimate", "se")]))
}
# One option sets the form of both the risks and G. Ours are a product limit and an exponential.
store(list(times = times, gformula = effect("GFORMULA", TRUE), ipw = effect("IPTW", FALSE), aipw = effect("AIPTW", TRUE)),
      "effects", "riskRegression")
