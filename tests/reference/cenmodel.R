# Scores by riskRegression, with a Cox model for censoring.
source("store.R")
suppressMessages({library(survival); library(prodlim); library(riskRegression)})
times <- c(1, 2.5, 4)
output <- list(times = times)
# "apart" keeps the ties among events and among censorings, but has each censoring just after the events of its time.
cohort$apart <- cohort$tied + 0.001 * (cohort$cause == 0)
# "events" also breaks the ties among censorings.
cohort$events <- cohort$apart + 1e-6 * seq_len(nrow(cohort)) * (cohort$cause == 0)
for (kind in c("time", "apart", "events")) {
  d <- transform(cohort, time = cohort[[kind]], cause = pmin(cause, 2))
  risks <- list(a = outer(plogis(d$x / 2 - 1), times / 4))
  s <- Score(risks, Hist(time, cause) ~ x + z, d, times = times + 0.002 * (kind != "time"), cause = 1,
             cens.model = "cox", null.model = FALSE, conservative = FALSE)
  output[[kind]] <- list(brier = s$Brier$score, auc = s$AUC$score)
}
store(output, "cenmodel", c("rms", "riskRegression"))
