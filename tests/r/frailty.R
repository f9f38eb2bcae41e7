# The references of cox/test_shared_frailty.py: one row for each person and cause.
source("common.R")

shared <- function(d) {
  d$group <- floor(d$x * 2 + d$time / 12)
  long <- do.call(rbind, lapply(1:3, function(j) transform(d, type = j, event = cause == j)))
  for (k in 1:3) long[paste0(c("is", "z", "o"), k)] <- (long$type == k) * cbind(1, long$z, long$o)
  control <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
  best <- function(formula, ties) {
    fit <- function(theta) coxph(as.formula(paste(formula, "+ frailty(group, theta = theta, sparse = FALSE)")), long, ties = ties, control = control)
    top <- optimize(function(theta) fit(theta)$history[[1]]$c.loglik, c(0.005, 3), maximum = TRUE, tol = 1e-9)
    f <- fit(top$maximum)
    # A penalised fit's own residuals do not add up to 0 in each stratum of right-censored rows.
    known <- coxph(as.formula(sub("~.*strata", "~ offset(linear) + strata", formula)), transform(long, linear = f$linear.predictors), ties = ties)
    own <- !grepl("^gamma", names(coef(f)))
    list(theta = top$maximum, llf = top$objective, params = flat(coef(f)[own]), cov = flat(f$var[own, own]),
         frailties = flat(exp(coef(f)[!own])), martingale = flat(matrix(residuals(known), ncol = 3)[1:20, ]))
  }
  list(by_cause = best("Surv(entry, time, event) ~ z1 + o2 + z3 + strata(type, s)", "efron"),
       stratified = best("Surv(time, event) ~ o + z + z2 + z3 + strata(type)", "breslow"),
       unstratified = best("Surv(entry, time, event) ~ is2 + is3 + z + z2 + z3 + offset(o) + strata(s)", "efron"))
}

write_references("frailty", shared)
