# Absolute risks by riskRegression, survival::survfit and mets.
source("store.R")
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(mets)})
cohort$first <- pmin(cohort$cause, 2)
cohort$id <- seq_len(nrow(cohort))
times <- c(0.5, 1, 2.25, 4)
new <- cohort[1:4, c("g", "x", "z", "site")]
flat <- function(p, name = "absRisk") list(estimate = p[[name]], se = p[[paste0(name, ".se")]])
csc <- function(formula, ties = "efron", data = cohort)
  do.call(CSC, list(formula, data, method = ties, eps = 1e-14, toler.chol = 1e-15, iter.max = 50))
risks <- function(f, cause = 1, ...) flat(predict(f, new, times, cause = cause, se = TRUE, ...))

output <- list(times = times,
  untied = risks(csc(Hist(time, cause) ~ g + x + z)),
  second = risks(csc(Hist(time, cause) ~ g + x + z), cause = 2),
  breslow = risks(csc(Hist(time, cause) ~ g + x + z, "breslow", transform(cohort, time = tied))),
  efron = risks(csc(Hist(time, cause) ~ g + x + z, "efron", transform(cohort, time = tied))),
  own_formulas = risks(csc(list(Hist(time, first) ~ x + strata(site), Hist(time, first) ~ z + strata(g)))))

states <- coxph(Surv(time, factor(cause)) ~ x + z, cohort, id = id, eps = 1e-14, toler.chol = 1e-15)
output$exp <- t(summary(survfit(states, new), times)$pstate[, , 2])

cohort$arm <- factor(cohort$z)
average <- ate(csc(Hist(time, cause) ~ arm + x), data = cohort, treatment = "arm", times = times, cause = 1, verbose = FALSE)
output$ate <- lapply(average[c("meanRisk", "diffRisk", "ratioRisk")], function(t) list(estimate = t$estimate, se = t$se))

f <- cifreg(Event(time, first) ~ x + z, cohort, cause = 1, propodds = NULL, cox.prep = TRUE, control = list(tol = 1e-13))
output$mets <- lapply(times, function(t) {
  p <- unname(FGprediid(IIDbaseline.cifreg(f, time = t), new))
  cbind(p[, 1], p[, 1] * p[, 2])  # the standard error is given for the logarithm
})
store(output, "risk", c("survival", "riskRegression", "mets"))
