# The three frailty fits of the appendix at their highest maxima. Needs addicts.csv in $CRISK_DATA.
library(survival)
d <- read.csv(file.path(Sys.getenv("CRISK_DATA"), "addicts.csv"))

cox <- function(strata) {
  at <- function(theta) {
    right <- sprintf("prison + dose + frailty(id, theta = %.12g, sparse = FALSE) %s", theta, strata)
    coxph(as.formula(paste("Surv(survt, status) ~", right)), d, eps = 1e-11, toler.chol = 1e-13, iter.max = 200)
  }
  best <- optimize(function(x) at(x)$history[[1]]$c.loglik, c(0.001, 2), maximum = TRUE, tol = 1e-7)
  fit <- at(best$maximum)
  b <- coef(fit)[1:2]
  se <- setNames(sqrt(diag(fit$var))[1:2], names(b))
  c(coef = b, se = se, chisq = (b / se)^2, p = 2 * pnorm(-abs(b / se)),
    theta = best$maximum, integrated_loglik = best$objective)
}

# Weibull hazards with an inverse Gaussian frailty, on log time, from a large variance.
inverse_gaussian <- function() {
  each <- deriv3(
    ~ status * (ln_p + log(exp(const + dose * x1 + prison * x2) * survt^exp(ln_p))
      - log(1 + 2 * exp(ln_theta) * exp(const + dose * x1 + prison * x2) * survt^exp(ln_p)) / 2)
      + (1 - sqrt(1 + 2 * exp(ln_theta) * exp(const + dose * x1 + prison * x2) * survt^exp(ln_p))) / exp(ln_theta),
    names(b <- c(dose = -0.068, prison = 0.42, const = -8, ln_p = 0.93, ln_theta = 5))
  )
  for (step in 1:50) {
    l <- eval(each, c(as.list(b), list(x1 = d$dose, x2 = d$prison, survt = d$survt, status = d$status)))
    v <- solve(-colSums(attr(l, "hessian")))
    b <- b + drop(v %*% colSums(attr(l, "gradient")))
  }
  se <- sqrt(diag(v))
  raw <- exp(c(p = b[["ln_p"]], "1/p" = -b[["ln_p"]], theta = b[["ln_theta"]]))
  plain <- survreg(Surv(survt, status) ~ dose + prison, d)$loglik[2] + sum(d$status * log(d$survt))
  chibar2 <- 2 * (sum(l) - plain)
  c(coef = c(b, raw), se = c(se, raw * unname(se[c(4, 4, 5)])), z = b / se, p = 2 * pnorm(-abs(b / se)),
    loglik = sum(l), chibar2 = chibar2, chibar2_p = pchisq(chibar2, 1, lower.tail = FALSE) / 2)
}

fits <- list(
  "appendix.r-cox-frailty-stratified" = cox("+ strata(clinic)"),
  "appendix.r-cox-frailty" = cox(""),
  "appendix.stata-frailty-inverse-gaussian" = inverse_gaussian()
)
cells <- sapply(fits, function(x) paste(sprintf('"%s": %.8g', names(x), x), collapse = ", "))
writeLines(c("{", paste(sprintf('"%s": {%s}', names(fits), cells), collapse = ",\n"), "}"), "frailty.json")
