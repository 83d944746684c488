# Penalised Cox fits, and their cross-validation, by glmnet.
source("store.R")
suppressMessages({library(survival); library(glmnet)})
X <- with(cohort, cbind(x, z, freq, family, xz = x * z))
alphas <- c(0.1, 0.03, 0.01, 0.002)
path <- function(y, L1_wt, ...) t(as.matrix(coef(glmnet(X, y, "cox", alpha = L1_wt, lambda = alphas, thresh = 1e-16, ...))))
event <- cohort$cause == 1
plain <- Surv(cohort$time, event)
glmnet.control(epsnr = 1e-14, mxitnr = 1000)
output <- list(
  alphas = alphas,
  lasso = path(plain, 1),
  ridge = path(plain, 0),
  tied = path(Surv(cohort$tied, event), 0.5),
  weights = path(plain, 0.5, weights = cohort$w, offset = cohort$entry / 5),
  strata = path(stratifySurv(plain, cohort$site), 0.5),
  entry = path(Surv(cohort$entry, cohort$time, event), 0.5),
  # glmnet scales the factors to sum to the number of columns.
  unpenalized = t(as.matrix(coef(glmnet(X, plain, "cox", lambda = alphas * 4 / 5, penalty.factor = c(1, 0, 1, 1, 1), thresh = 1e-16))))
)
greatest <- glmnet(X, plain, "cox")$lambda[1]
grid <- greatest * 0.8^(0:24)
cv <- cv.glmnet(X, plain, family = "cox", lambda = grid, foldid = 1 + seq_len(nrow(X)) %% 5, thresh = 1e-16)
output$cv <- list(alphas = grid, deviance = cv$cvm, se = cv$cvsd, min = cv$lambda.min, one_se = cv$lambda.1se)
store(output, "penalties", "glmnet")
