# The references of test_r_regression.py and test_r_curves.py.
source("common.R")
suppressPackageStartupMessages({library(cmprsk); library(etm); library(riskRegression)})

cox <- function(d, ties) {
  new <- d[1:3, ]
  plain <- coxph(Surv(time, cause == 1) ~ g + x + z, d, ties = ties, control = tight)
  late <- coxph(Surv(entry, time, cause == 1) ~ x + z + strata(s) + offset(o), d, ties = ties, control = tight)
  weighted <- coxph(Surv(entry, time, cause == 1) ~ x + z + strata(s), d, weights = w, cluster = cl,
                    ties = ties, control = tight)
  entered <- coxph(Surv(entry, time, cause == 1) ~ x + z + strata(s), d, ties = ties, control = tight)
  curve <- summary(survfit(entered, new), times = times)
  timed <- function(tt) estimates(coxph(Surv(entry, time, cause == 1) ~ x + z + tt(x), d, tt = tt, ties = ties, control = tight))
  zph <- function(f, transform) cox.zph(f, transform)$table[, "chisq"]
  list(plain = estimates(plain), llnull = plain$loglik[1], late = estimates(late), weighted = estimates(weighted),
       robust = estimates(update(plain, robust = TRUE)),
       counts = estimates(update(plain, data = d[rep(1:nrow(d), d$k), ])),
       by_stratum = estimates(coxph(Surv(time, cause == 1) ~ x * strata(s), d, ties = ties, control = tight)),
       log_time = timed(function(x, t, ...) x * log(t)), step = timed(function(x, t, ...) x * (t >= 6)),
       baseline = basehaz(plain, centered = FALSE)$hazard[findInterval(times, basehaz(plain)$time)],
       survival = curve$surv, survival_se = curve$std.err, survival_lower = summary(survfit(entered, new, conf.type = "log-log"), times = times)$lower,
       martingale = residuals(late)[1:40], deviance = residuals(late, "deviance")[1:40],
       score = flat(residuals(weighted, "score")[1:40, ]), dfbeta = flat(residuals(weighted, "dfbeta")[1:40, ]),
       schoenfeld = flat(residuals(entered, "schoenfeld")), scaled = flat(residuals(entered, "scaledsch")),
       zph = sapply(c("km", "identity", "log"), function(t) zph(plain, t), simplify = FALSE),
       zph_late = zph(entered, "km"))
}

joint <- function(d, ties) {
  d$id <- 1:nrow(d)
  long <- do.call(rbind, lapply(1:3, function(j) transform(d, type = j, status = cause == j, d1 = +(j == 1), d2 = +(j == 2), d3 = +(j == 3))))
  fit <- function(rhs, ...) coxph(as.formula(paste("Surv(entry, time, status) ~", rhs)), long, ties = ties, control = tight, ...)
  products <- "I(d2 * x) + I(d2 * z) + I(d3 * x) + I(d3 * z)"
  stratified <- fit(paste("x + z + strata(type) +", products))
  multi <- coxph(Surv(entry, time, factor(cause)) ~ x + z, d, id = id, ties = ties, control = tight)
  robust <- function(rhs) estimates(coxph(as.formula(paste("Surv(entry, time, status) ~", rhs)), long, ties = ties, control = tight, weights = w, cluster = cl))
  list(stratified = estimates(stratified), zph = tail(cox.zph(stratified)$table[, "chisq"], 1),
       common = estimates(fit("x + z + strata(type) + I(d2 * x) + I(d3 * x)")),
       unstratified = estimates(fit(paste("d2 + d3 + x + z + strata(s) +", products))),
       unstratified_robust = robust(paste("d2 + d3 + x + z +", products)),
       alternative_robust = robust(paste("strata(type) + I(d1 * x) + I(d1 * z) +", products)),
       risk = if (ties == "breslow") flat(t(summary(survfit(multi, d[1:3, ]), times = times)$pstate[, , 2])))
}

fine_gray <- function(d) {
  x <- cbind(d$x, d$z)
  pack <- function(f) list(params = flat(f$coef), cov = flat(f$var), llf = f$loglik)
  # crr's line search can stall 1e-8 from the maximum, so finish with one Newton step.
  fit <- function(...) {
    f <- crr(d$time, d$cause, x, gtol = 1e-13, maxiter = 100, ...)
    crr(d$time, d$cause, x, init = drop(f$coef + f$invinf %*% f$score), maxiter = 0, ...)
  }
  curve <- predict(fit(), x[1:3, ])
  many <- rep(1:nrow(d), d$k)
  d$id <- 1:nrow(d)
  by_rows <- function(formula, ties, rhs = "x + z") {
    rows <- finegray(formula, d, etype = "1", id = id)
    estimates(coxph(as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~", rhs)), rows, weights = fgwt, cluster = id, ties = ties, control = tight))
  }
  list(crr = pack(fit()), second = pack(fit(failcode = 2)), risk = flat(t(curve[findInterval(times, curve[, 1]), -1])),
       groups = pack(fit(cengroup = d$s)),
       counts = pack(crr(d$time[many], d$cause[many], x[many, ], gtol = 1e-13, maxiter = 100)),
       smooth = pack(fit(cov2 = d$x, tf = function(t) log(t))), binary = pack(fit(cov2 = d$z, tf = function(t) log(t))),
       step = pack(fit(cov2 = d$x, tf = function(t) 1 * (t >= 6))),
       survival = by_rows(Surv(time, factor(cause)) ~ x + z + id, "efron"),
       survival_strata = by_rows(Surv(time, factor(cause)) ~ x + z + id + s + strata(s), "breslow", "x + z + strata(s)"),
       geskus = by_rows(Surv(entry, time, factor(cause)) ~ x + z + id, "breslow"))
}

curves <- function(d) {
  d$id <- 1:nrow(d)
  pack <- function(f) { s <- summary(f, times = times); list(estimate = s$pstate[, 2], se = s$std.err[, 2], lower = s$lower[, 2], upper = s$upper[, 2]) }
  aalen <- timepoints(cuminc(d$time, d$cause, d$z), times)
  moves <- matrix(FALSE, 4, 4); moves[1, 2:4] <- TRUE
  late <- etm(data.frame(id = d$id, from = 0, to = ifelse(d$cause == 0, "cens", d$cause), entry = d$entry, exit = d$time), as.character(0:3), moves, "cens", s = 0)
  km <- summary(survfit(Surv(entry, time, cause == 1) ~ 1, d), times = times)
  gray <- function(...) cuminc(d$time, d$cause, ...)$Tests[, "stat"]
  list(delta = pack(survfit(Surv(time, factor(cause)) ~ z, d, conf.type = "log-log")),
       weighted = pack(survfit(Surv(entry, time, factor(cause)) ~ 1, d, id = id, weights = w, conf.type = "log-log")),
       aalen = list(estimate = flat(aalen$est[1:2, ]), variance = flat(aalen$var[1:2, ])),
       etm = list(estimate = trprob(late, "0 1", times), variance = trcov(late, "0 1", times)),
       km = list(estimate = 1 - km$surv, se = km$std.err),
       gray = gray(d$g), gray_rho = gray(d$g, rho = 1), gray_strata = gray(d$z, strata = d$s, rho = -0.5))
}

absolute_risk <- function(d) {
  p <- predict(CSC(Hist(time, cause) ~ x + z, d, method = "breslow"), d[1:3, ], times = times, cause = 1, se = TRUE, product.limit = TRUE)
  f <- coxph(Surv(time, cause == 1) ~ x + z, d, ties = "breslow", control = tight, x = TRUE)
  # With ties riskRegression's influence function is not the derivative, so differentiate survfit.
  cumhaz <- function(i, by) {
    d$nudged <- replace(rep(1, nrow(d)), i, 1 + by)
    f <- coxph(Surv(time, cause == 1) ~ x + z, d, weights = nudged, ties = "breslow", control = tight, model = TRUE)
    as.numeric(summary(survfit(f, d[1:3, ], se.fit = FALSE), times = times)$cumhaz)
  }
  se <- if (anyDuplicated(d$time[d$cause > 0])) sqrt(rowSums(sapply(1:nrow(d), function(i) (cumhaz(i, 1e-4) - cumhaz(i, -1e-4)) / 2e-4)^2))
        else flat(predictCox(f, newdata = d[1:3, ], times = times, se = TRUE, type = "cumhazard")$cumhazard.se)
  list(risk = flat(p$absRisk), cumhaz_se = se)
}

both <- function(f, d) sapply(c("breslow", "efron"), function(ties) f(d, ties), simplify = FALSE)
write_references("competing", function(d) list(cox = both(cox, d), joint = both(joint, d), fine_gray = fine_gray(d),
                                                curves = curves(d), absolute_risk = absolute_risk(d)),
                 c("survival", "cmprsk", "etm", "riskRegression"))
