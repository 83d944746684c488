# Pseudo-values by prodlim, their regression by geepack, and scores by riskRegression.
source("store.R")
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(geepack)})
times <- c(1, 2.5, 4)
n <- nrow(cohort)
output <- list(times = times)
for (kind in c("time", "tied")) {
  d <- transform(cohort, time = cohort[[kind]])
  pseudo <- unclass(jackknife(prodlim(Hist(time, cause) ~ 1, d), times = times, cause = 1))
  free <- unclass(jackknife(prodlim(Hist(time, cause > 0) ~ 1, d), times = times))
  long <- data.frame(id = rep(seq_len(n), each = 3), y = c(t(pseudo)), at = factor(rep(times, n)),
                     d[rep(seq_len(n), each = 3), c("x", "g")])
  fits <- sapply(c("cloglog", "logit", "log", "identity"), simplify = FALSE, function(link) {
    start <- c(make.link(link)$linkfun(colMeans(pseudo)), 0, 0, 0)
    f <- geese(y ~ 0 + at + g + x, id = id, data = long, b = start, mean.link = link, variance = "gaussian",
               scale.fix = TRUE, control = geese.control(epsilon = 1e-13, maxit = 200))
    list(params = unname(f$beta), cov = f$vbeta)
  })
  risks <- list(a = outer(plogis(d$x / 2 - 1), times / 4), b = outer((2 - d$z) / 5, times / 4))
  # With a third cause Score's standard error of the AUC changes, although the AUC is the same function of the data.
  s <- Score(risks, Hist(time, cause) ~ 1, transform(d, cause = pmin(cause, 2)), times = times, cause = 1, cens.model = "km")
  output[[kind]] <- list(cif = unname(pseudo[1:60, ]), survival = unname(free[1:60, ]), fits = fits,
                         brier = s$Brier$score, auc = s$AUC$score,
                         brier_contrasts = s$Brier$contrasts, auc_contrasts = s$AUC$contrasts)
}
store(output, "evaluate", c("prodlim", "geepack", "riskRegression"))
