# A simulated cohort with three causes. `tied` is `time` rounded up to a coarse grid.
set.seed(20260101)
n <- 400
d <- data.frame(x = round(rnorm(n), 3), z = rbinom(n, 1, 0.4), g = sample(c("a", "b", "c"), n, TRUE),
                site = sample(1:2, n, TRUE), family = sample(1:90, n, TRUE),
                w = round(runif(n, 0.3, 3), 2), freq = sample(1:3, n, TRUE))
latent <- cbind(rexp(n, 0.12 * d$site), rexp(n, 0.2 * exp(0.5 * d$x - 0.4 * d$z + 0.3 * (d$g == "b"))),
                rexp(n, 0.15 * exp(-0.3 * d$x)), rexp(n, 0.05))
d$time <- round(apply(latent, 1, min), 7)
d$cause <- apply(latent, 1, which.min) - 1
d$tied <- ceiling(2 * d$time) / 2
d$entry <- round(d$time * runif(n, 0, 0.9) * rbinom(n, 1, 0.5), 9)
d$tied_entry <- floor(2 * d$entry) / 2
stopifnot(!anyDuplicated(d$time))
write.csv(d, "cohort.csv", row.names = FALSE, quote = FALSE)
