# The references of test_parametric.py, test_multistate.py and test_risk.py.
source("common.R")
suppressPackageStartupMessages({library(riskRegression); library(prodlim)})

parametric <- function(d) {
  exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  pack <- function(f) list(params = c(coef(f), if (f$dist != "exponential") log(f$scale)), se = sqrt(diag(vcov(f))), llf = f$loglik[2], llnull = f$loglik[1])
  dists <- c("exponential", "weibull", "loglogistic", "lognormal", "gaussian", "logistic")
  d$lo <- ifelse(d$cause == 1 & d$z == 1, floor(d$time / 4) * 4, d$time); d$hi <- ifelse(d$cause == 1, d$lo + 4 * d$z, NA)
  d$lo[d$lo == 0] <- NA
  each <- function(fit) sapply(dists, function(dist) pack(fit(dist)), simplify = FALSE)
  median <- predict(survreg(Surv(time, cause == 1) ~ x + z, d, control = exact), d[1:2, ], type = "quantile", p = c(0.25, 0.5), se.fit = TRUE)
  shared <- function(ties) {
    fit <- function(theta) coxph(Surv(entry, time, cause > 0) ~ z + frailty(group, theta = theta, sparse = FALSE), transform(d, group = floor(x * 3 + time / 8)),
                                 ties = ties, control = coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100))
    integrated <- function(theta) fit(theta)$history[[1]]$c.loglik
    best <- optimize(integrated, c(0.005, 3), maximum = TRUE, tol = 1e-9)
    f <- fit(best$maximum)
    list(upper = uniroot(function(t) integrated(t) - best$objective + qchisq(0.95, 1) / 2, c(best$maximum, 3), tol = 1e-10)$root,
         theta = best$maximum, llf = best$objective, params = coef(f)[1], se = sqrt(f$var[1, 1]))
  }
  list(plain = each(function(dist) survreg(Surv(time, cause == 1) ~ x + z + offset(o), d, dist = dist, control = exact)),
       robust = each(function(dist) survreg(Surv(time, cause == 1) ~ x + z, d, dist = dist, control = exact, cluster = cl)),
       interval = each(function(dist) survreg(Surv(lo, hi, type = "interval2") ~ x + z, d, dist = dist, control = exact)),
       quantile = list(estimate = flat(median$fit), se = flat(median$se.fit)),
       frailty = sapply(c("breslow", "efron"), shared, simplify = FALSE))
}

risk <- function(d) {
  predicted <- 1 - exp(-outer(exp(0.5 * floor(d$x * 8) / 8 - 0.37 * d$z), times) / 25)
  found <- Score(list(predicted), Hist(time, cause) ~ 1, d, times = times, cause = 1)
  brier <- found$Brier$score
  area <- summary(survfit(Surv(time, factor(cause)) ~ z, d), rmean = 12.5)$table
  list(brier = brier$Brier[4:6], brier_se = brier$se[4:6], null_brier = brier$Brier[1:3], auc = found$AUC$score$AUC, auc_se = found$AUC$score$se,
       pseudo = flat(jackknife(prodlim(Hist(time, cause) ~ 1, d), times = times, cause = 1)[1:40, ]),
       time_lost = area[3:4, "rmean"])
}
write_references("advanced", function(d) list(parametric = parametric(d), risk = risk(d)), c("survival", "riskRegression", "prodlim"))

# A reversible process with tied times, delayed entry and weights.
set.seed(6)
stays <- do.call(rbind, lapply(1:150, function(id) {
  now <- if (runif(1) < 0.3) sample(4, 1) else 0; end <- now + sample(6:25, 1); state <- "well"; x <- round(rnorm(1), 2); rows <- NULL
  while (state != "dead" && now < end) {
    rates <- if (state == "well") c(ill = 0.12 * exp(0.4 * x), dead = 0.03) else c(well = 0.15, dead = 0.1 * exp(-0.3 * x))
    stop <- now + ceiling(rexp(1, sum(rates))); to <- if (stop > end) "censored" else sample(names(rates), 1, prob = rates)
    rows <- rbind(rows, data.frame(id, start = now, stop = min(stop, end), state, to, x))
    now <- stop; state <- to
  }
  transform(rows, w = round(runif(1, 0.5, 2), 2))
}))
write.csv(stays, "stays.csv", row.names = FALSE)
stays$to <- factor(stays$to, c("censored", "well", "ill", "dead")); stays$state <- factor(stays$state, c("well", "ill", "dead"))
pack <- function(f) { s <- summary(f, times = times); list(estimate = as.numeric(s$pstate), se = as.numeric(s$std.err)) }
curve <- survfit(Surv(start, stop, to) ~ 1, stays, id = id, istate = state, weights = w)
cox <- coxph(Surv(start, stop, to) ~ x, stays, id = id, istate = state, ties = "breslow", control = tight)
jsonlite::write_json(list(occupation = pack(curve), time_in_state = summary(curve, rmean = 12.5)$table[, "rmean"],
                          params = as.list(coef(cox)), se = as.list(sqrt(diag(vcov(cox)))),
                          predicted = as.numeric(summary(survfit(cox, data.frame(x = 1)), times = times)$pstate)),
                     "stays.json", digits = I(13), auto_unbox = TRUE)
