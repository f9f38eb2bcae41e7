# The references of test_classic.py.
source("common.R")

classic <- function(d) {
  d$id <- 1:nrow(d)
  pack <- function(f) { s <- summary(f, times = times); list(estimate = s$surv, se = s$std.err, lower = s$lower, upper = s$upper) }
  km <- function(type) survfit(Surv(entry, time, cause > 0) ~ z, d, conf.type = type)
  scales <- c("log-log", "log", "plain")
  plain <- summary(km("log"), times = times)
  weighted <- survfit(Surv(entry, time, cause > 0) ~ 1, d, weights = w, id = id, robust = TRUE)
  clustered <- survfit(Surv(time, cause > 0) ~ 1, d, cluster = cl)
  f <- coxph(Surv(entry, time, cause == 1) ~ x + z + strata(s), d, ties = "breslow", control = tight)
  robust <- coxph(Surv(entry, time, cause == 1) ~ x + z + strata(s), d, ties = "breslow", control = tight, weights = w, cluster = cl)
  harrell <- function(f) { found <- concordance(f); c(found$concordance, sqrt(found$var)) }
  groups <- update(robust, . ~ g + strata(s))
  rho <- survdiff(Surv(time, cause == 1) ~ g + strata(s), d, rho = 1)
  list(km = sapply(scales, function(type) pack(km(type)), simplify = FALSE),
       quantiles = sapply(scales, function(type) lapply(quantile(km(type), c(0.3, 0.55)), flat), simplify = FALSE),
       cumhaz = list(estimate = plain$cumhaz, se = plain$std.chaz),
       weighted = pack(weighted)[1:2], clustered = pack(clustered)[1:2], weighted_cumhaz_se = summary(weighted, times = times)$std.chaz,
       logrank = survdiff(Surv(time, cause == 1) ~ g + strata(s), d)$chisq, robust_logrank = groups$rscore,
       rho = list(statistic = rho$chisq, observed = rowSums(rho$obs), expected = rowSums(rho$exp), variance = diag(rho$var)),
       score = f$score, robust_score = robust$rscore, concordance = harrell(f),
       nested_score = update(f, init = c(coef(update(f, . ~ . - z)), 0))$score,
       weighted_concordance = harrell(robust)[1],
       no_interaction = 2 * (update(f, . ~ . + (x + z):strata(s))$loglik[2] - f$loglik[2]),
       adjusted = summary(survfit(f, data.frame(x = mean(d$x), z = 1, s = 0)), times = times)[c("surv", "std.err")],
       rate = coef(summary(glm(cause == 1 ~ z + offset(log(time - entry)), poisson, d, epsilon = 1e-14)))[2, 1:2])
}
write_references("classic", classic)

d <- subset(read.csv("../../crisk/datasets/data/bladder.csv"), stop > 0)
padded <- do.call(rbind, lapply(split(d, d$id), function(s) {
  rows <- s[pmin(1:4, nrow(s)), ]
  transform(rows, event = event * (interval == 1:4), interval = 1:4)
}))
fit <- function(left, more, d) estimates(coxph(as.formula(paste(left, "~ tx + num + size", more)), d, cluster = id, ties = "breslow", control = tight))
jsonlite::write_json(list(`counting-process` = fit("Surv(start, stop, event)", "", d),
                          stratified = fit("Surv(start, stop, event)", "+ strata(interval)", d),
                          `gap-time` = fit("Surv(stop - start, event)", "+ strata(interval)", d),
                          marginal = fit("Surv(stop, event)", "+ strata(interval)", padded)),
                     "recurrent.json", digits = I(13), auto_unbox = TRUE)
