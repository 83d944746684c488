# Calibration and decisions, as van Geloven et al. (2022) define them, from general packages.
source("store.R")
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(cmprsk); library(geepack)})
horizon <- 3
thresholds <- c(0.2, 0.3, 0.4)
at <- c(0.2, 0.3, 0.5)
output <- list(horizon = horizon, thresholds = thresholds, at = at)
cloglog <- function(p) log(-log(1 - p))
incidence <- function(d) {
  s <- summary(survfit(Surv(time, factor(cause, 0:2)) ~ 1, d), times = horizon)
  c(estimate = s$pstate[2], se = s$std.err[2])
}
gee <- function(formula, d) {
  geese(formula, data = d, id = id, mean.link = "cloglog", scale.fix = TRUE,
        control = geese.control(epsilon = 1e-12, maxit = 500))
}
for (kind in c("time", "tied")) {
  d <- transform(cohort, time = cohort[[kind]], cause = pmin(cause, 2), risk = plogis(round(x, 1) / 2 - 0.7))
  d <- transform(d, id = seq_len(nrow(d)), c = cloglog(risk))
  d$pseudo <- jackknife(prodlim(Hist(time, cause) ~ 1, d), times = horizon, cause = 1)[, 1]
  intercept <- gee(pseudo ~ offset(c), d)
  line <- gee(pseudo ~ offset(c) + c, d)

  basis <- splines::ns(d$c, df = 3)
  new <- predict(basis, cloglog(at))
  spline <- gee(pseudo ~ basis, d)
  # Events after the horizon count as competing, so that they do not bend the curve.
  early <- ifelse(d$cause == 1 & d$time > horizon, 2, d$cause)
  fit <- crr(d$time, early, basis, gtol = 1e-12)
  read <- function(x) tail(predict(fit, x), 1)[-1]
  distance <- abs(read(basis) - d$risk)

  benefit <- sapply(thresholds, function(q) {
    f <- incidence(d[d$risk > q, ])[["estimate"]]
    mean(d$risk > q) * (f - (1 - f) * q / (1 - q))
  })
  output[[kind]] <- list(
    observed_expected = unname(incidence(d) / mean(d$risk)),
    intercept = unname(c(intercept$beta, sqrt(intercept$vbeta))),
    slope = unname(c(1 + line$beta[2], sqrt(line$vbeta[2, 2]))),
    statistic = drop(line$beta %*% solve(line$vbeta, line$beta)),
    pseudo_curve = drop(1 - exp(-exp(cbind(1, new) %*% spline$beta))),
    net_benefit = benefit
  )
  if (kind == "time") {  # crr has only Breslow's rule for ties
    output$finegray_curve <- read(new)
    output$errors <- unname(c(mean(distance), quantile(distance, c(0.5, 0.9, 1))))
  }
  roc <- Score(list(d$risk), Hist(time, cause) ~ 1, d, times = horizon, cause = 1, metrics = "auc", plots = "roc",
               null.model = FALSE, se.fit = FALSE)$ROC$plotframe
  output[[kind]]$roc <- list(risk = roc$risk, TPR = roc$TPR, FPR = roc$FPR)
}
store(output, "calibration", c("survival", "prodlim", "riskRegression", "cmprsk", "geepack"))
