# Rubin's rules and the test D1 by mice, on imputations that are stored with them. D1 needs the package mitml.
source("store.R")
suppressMessages({library(survival); library(mice)})
set.seed(1)
lacking <- cohort[c("time", "cause", "x", "z", "g")]
lacking$x[runif(400) < 0.3] <- NA
lacking$g[runif(400) < 0.3] <- NA
imputed <- mice(lacking, m = 6, printFlag = FALSE)

of_cause <- function(k, m = 6) {
  fit <- function(right) as.mira(lapply(1:m, function(i) coxph(
    as.formula(paste("Surv(time, cause ==", k, ") ~", right)), complete(imputed, i), eps = 1e-12, toler.chol = 1e-14)))
  full <- fit("g + x + z")
  pooled <- pool(full)
  table <- summary(pooled, conf.int = TRUE)
  df <- pooled$pooled$dfcom[1]
  joint <- function(right, dfcom) {
    test <- D1(full, fit(right), dfcom = dfcom)$result
    list(statistic = test[1], df_num = test[2], df_denom = test[3], pvalue = test[4])
  }
  large <- mitml::testModels(getfit(full), getfit(fit("x + z")), method = "D1")$test
  list(coef = table$estimate, se = table$std.error, t = table$statistic, pvalue = table$p.value, df = table$df,
       fmi = pooled$pooled$fmi, lower = table[["2.5 %"]], upper = table[["97.5 %"]], df_complete = df,
       g = if (m > 3) joint("x + z", df), g_and_x = if (m > 3) joint("z", df),
       large = list(statistic = large[1], df_num = large[2], df_denom = large[3], pvalue = large[4]))
}
by_imputation <- function(column) lapply(1:6, function(i) complete(imputed, i)[[column]][is.na(lacking[[column]])])
store(list(rows = lapply(lacking[c("x", "g")], function(values) which(is.na(values)) - 1),
           values = list(x = by_imputation("x"), g = by_imputation("g")),
           causes = lapply(1:2, of_cause), three = of_cause(1, 3)),
      "pool", c("mice", "mitml", "survival"))
