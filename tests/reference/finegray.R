# Fine-Gray fits by cmprsk::crr; by mets::cifreg for strata and clusters; by survival::finegray for delayed entry.
source("store.R")
suppressMessages({library(cmprsk); library(mets); library(survival)})

fit <- function(time, cause, x, ..., varying = NULL, tf = NULL) {
  f <- if (is.null(varying)) crr(time, cause, x, ..., gtol = 1e-13, maxiter = 50)
       else crr(time, cause, x, varying, tf, ..., gtol = 1e-13, maxiter = 50)
  p <- if (is.null(varying)) predict(f, x[1:3, ]) else predict(f, x[1:3, ], varying[1:3, ])
  list(params = unname(f$coef), cov = f$var, inverse = f$invinf, llf = f$loglik, llnull = f$loglik.null,
       times = f$uftime, jumps = f$bfitj, res = f$res, cif = t(unclass(p)[, -1]))
}
x <- model.matrix(~ g + x + z, cohort)[, -1]
mgus2 <- na.omit(read.csv("../../crmodels/datasets/mgus2.csv")[c("time", "cause", "sex", "age", "mspike")])
time <- cohort$time; tied <- cohort$tied; cause <- cohort$cause
two <- function(t) cbind(t, log(t))
output <- list(
  untied = fit(time, cause, x),
  tied = fit(tied, cause, x),
  second_cause = fit(tied, cause, x, failcode = 2),
  pooled = fit(tied, ifelse(cause == 3, 1, cause), x),
  cengroup = fit(tied, cause, x, cengroup = cohort$site),
  tt = fit(tied, cause, x, varying = x[, 3:4], tf = two),
  tt_untied = fit(time, cause, x, varying = x[, 3:4], tf = two),
  mgus2 = fit(mgus2$time, mgus2$cause, model.matrix(~ sex + age + mspike, mgus2)[, -1])
)

cohort$first <- pmin(cohort$cause, 2)
by_mets <- function(formula, ...) {
  f <- cifreg(formula, cohort, cause = 1, propodds = NULL, ..., control = list(tol = 1e-13))
  list(params = unname(f$coef), cov = f$var)
}
output$strata <- by_mets(Event(time, first) ~ x + z + strata(g))
output$strata_cengroup <- by_mets(Event(time, first) ~ x + z + strata(g), cens.model = ~ strata(g))
output$cluster <- by_mets(Event(time, first) ~ x + z + cluster(family))

# Delayed entry, and start-stop rows in which x changes at time 1.5.
by_survival <- function(right, d, rows = Surv(entry, time, factor(cause)) ~ .) {
  long <- finegray(rows, d, id = id, etype = "1")
  f <- coxph(update(Surv(fgstart, fgstop, fgstatus) ~ 1, right), long, weights = fgwt, cluster = id, ties = "breslow",
             eps = 1e-14, toler.chol = 1e-15)
  list(params = unname(coef(f)), se = sqrt(diag(f$var)), llf = f$loglik[2])
}
cohort$id <- seq_len(nrow(cohort))
output$delayed <- by_survival(~ x + z, cohort)
parts <- survSplit(Surv(entry, time, any) ~ ., transform(cohort, any = cause > 0), cut = 1.5, episode = "part")
output$startstop <- by_survival(~ x + z, transform(parts, cause = cause * any, x = x + (part == 2) * (freq - 2)))
abortion <- read.csv("../../crmodels/datasets/abortion.csv")
output$abortion <- by_survival(~ group, abortion, Surv(entry, exit, factor(cause, 0:3)) ~ .)
store(output, "finegray", c("cmprsk", "mets", "survival"))
