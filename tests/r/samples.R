# Simulates tied.csv and untied.csv. Run each script from this folder: Rscript samples.R
set.seed(20261220)
n <- 300
x <- round(rnorm(n), 3); z <- rbinom(n, 1, 0.45); g <- sample(c("a", "b", "c"), n, TRUE)
s <- rbinom(n, 1, 0.5)
latent <- cbind(rexp(n, 0.035 * exp(0.3 * s)), rexp(n, 0.045 * exp(0.5 * x - 0.4 * z)),
                rexp(n, 0.03 * exp(-0.3 * x + 0.4 * (g == "b"))), rexp(n, 0.015 * exp(0.5 * z)))
time <- round(pmin(apply(latent, 1, min), 40), 5)
d <- data.frame(time, cause = ifelse(time == 40, 0, apply(latent, 1, which.min) - 1), x, z, g, s,
                entry = round(time * runif(n) * rbinom(n, 1, 0.5), 6), cl = sample(60, n, TRUE),
                w = round(runif(n, 0.4, 2.5), 2), k = sample(3, n, TRUE), o = round(rnorm(n, 0, 0.3), 2))
write.csv(d, "untied.csv", row.names = FALSE)
write.csv(transform(d, time = ceiling(time), entry = floor(entry)), "tied.csv", row.names = FALSE)
