# Knots, bases, ratios and tests of linearity by rms and splines.
source("store.R")
suppressMessages({library(survival); library(rms); library(splines)})
cohort$skewed <- exp(cohort$x)
cohort$event <- cohort$cause == 1
points <- c(-6, -2, -0.3, 0, 0.4, 1.7, 8)
knots_of <- function(n, k) list(n = n, k = k, knots = rcspline.eval(cohort$x[1:n], nk = k, knots.only = TRUE))
sizes <- expand.grid(n = c(12, 40, 99, 100, 400), k = 3:8)
sizes <- subset(sizes, n > 12 | k <= 5)
natural <- function(...) unname(predict(ns(cohort$x, ...), points)[, , drop = FALSE])
bases <- list(
  "rcs(x, 4)" = unname(rcspline.eval(points, knots_of(400, 4)$knots, inclx = TRUE)[, ]),
  "rcs(x, knots=[-1, 0, 0.5, 2])" = unname(rcspline.eval(points, c(-1, 0, 0.5, 2), inclx = TRUE)[, ]),
  "ns(x, df=1)" = natural(df = 1),
  "ns(x, df=4)" = natural(df = 4),
  "ns(x, knots=[-1, 0.5])" = natural(knots = c(-1, 0.5)),
  "ns(x, 3, boundary_knots=[-1.5, 1])" = natural(df = 3, Boundary.knots = c(-1.5, 1)))

values <- c(0.1, 0.5, 2, 30)
fit <- function(right, at = list()) {
  f <- cph(as.formula(paste("Surv(time, event) ~", right)), cohort, eps = 1e-12, tol = 1e-14)
  ratios <- contrast(f, c(list(skewed = values), at), c(list(skewed = 1), at))
  tests <- anova(f, tol = 1e-14)
  list(coef = unname(coef(f)), llf = f$loglik[2], contrast = unname(ratios$Contrast), se = unname(ratios$SE),
       tests = list(name = trimws(rownames(tests)), statistic = unname(tests[, 1]), df = unname(tests[, 2])))
}
fits <- list(
  plain = fit("rcs(skewed, 4) + g", list(g = "a")),
  logarithm = fit("rcs(log(skewed), 5) + g", list(g = "a")),
  polynomial = fit("pol(skewed, 3) + g", list(g = "a")),
  interaction = fit("rcs(skewed, 4) * g", list(g = "c")),
  surface = fit("rcs(skewed, 4) * rcs(w, 3)", list(w = 2)))
store(list(knots = Map(knots_of, sizes$n, sizes$k), points = points, bases = bases, values = values, fits = fits),
      "splines", c("rms", "Hmisc", "survival"))
