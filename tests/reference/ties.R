# Coarse times and recurrent events: crr when a censoring group closes early; survival's finegray and coxph.
source("store.R")
suppressMessages({library(cmprsk); library(survival)})
x <- as.matrix(cohort[c("x", "z")])
cohort$id <- seq_len(nrow(cohort))

closed <- cohort$z == 1 & cohort$tied > 2
f <- crr(ifelse(closed, 2, cohort$tied), cohort$cause * !closed, x, cengroup = cohort$z, gtol = 1e-13, maxiter = 50)
output <- list(closing = list(params = unname(f$coef), llf = f$loglik, inverse = f$invinf, jumps = f$bfitj))

efron <- function(rows) {
  long <- finegray(rows, cohort, id = id, etype = "1")
  f <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z, long, weights = fgwt, eps = 1e-14, toler.chol = 1e-15)
  curve <- summary(survfit(f, cohort[1:3, ], se.fit = FALSE), c(1, 4))
  list(params = unname(coef(f)), llf = f$loglik[2], cif = t(1 - curve$surv))
}
output$efron <- efron(Surv(tied, factor(cause)) ~ .)

# Each subject's moves between states, as recurrent events.
moves <- read.csv("states.csv")
f <- coxph(Surv(start, stop, to != "none") ~ arm, moves, id = id, eps = 1e-14, toler.chol = 1e-15)
plain <- coxph(Surv(start, stop, to != "none") ~ arm, moves, eps = 1e-14, toler.chol = 1e-15)
output$recurrent <- list(se = sqrt(diag(f$var)), score = f$rscore, zph = unname(cox.zph(plain)$table[, "chisq"]))

# What the manual lists as differences.
at_zero <- transform(cohort, tied = tied - 0.5)
output$zero <- unname(crr(at_zero$tied, at_zero$cause, x, gtol = 1e-13, maxiter = 50)$coef)
output$shifted <- unname(crr(cohort$tied, cohort$cause, x, gtol = 1e-13, maxiter = 50)$coef)
null <- function(ties) unname(residuals(coxph(Surv(tied, cause == 1) ~ 1, cohort, ties = ties)))
output$null <- list(efron = null("efron"), breslow = null("breslow"))
f <- coxph(Surv(tied, cause > 0) ~ x + z, cohort, eps = 1e-14, toler.chol = 1e-15)
output$survfit <- t(summary(survfit(f, cohort[1:3, ]), c(1, 4))$surv)
f <- coxph(Surv(tied, factor(cause)) ~ x + z, cohort, id = id, eps = 1e-14, toler.chol = 1e-15, ties = "efron")
output$states <- t(summary(survfit(f, cohort[1:3, ]), c(1, 4))$pstate[, , 2])
f <- coxph(Surv(tied, cause > 0) ~ 1, cohort)
output$nullfit <- summary(survfit(f), c(1, 4))$surv
store(output, "ties", c("cmprsk", "survival"))
