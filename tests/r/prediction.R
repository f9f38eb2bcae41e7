# Contrasts, calibration, net benefit, Firth's correction and restricted means.
# Run in this folder: Rscript prediction.R
source("common.R")
suppressPackageStartupMessages({library(riskRegression); library(prodlim)})

write_references("prediction", function(d) {
  d$r <- plogis(d$x) / 2
  d$cause <- pmin(d$cause, 2)  # Given a third cause, Score overstates the error of the AUC.
  risks <- list(a = cbind(d$r), b = cbind(plogis(d$o) / 2))
  s <- Score(risks, Hist(time, cause) ~ 1, d, times = 8, cause = 1, null.model = FALSE)
  d$pseudo <- drop(jackknife(prodlim(Hist(time, cause) ~ 1, d), times = 8, cause = 1))
  d$l <- log(-log(1 - d$r))
  geese <- function(f) {
    g <- geepack::geese(f, id = seq_len(nrow(d)), data = d, scale.fix = TRUE, family = gaussian,
                        mean.link = "cloglog", control = geepack::geese.control(epsilon = 1e-10, maxit = 200))
    c(tail(g$beta, 1), sqrt(tail(diag(g$vbeta), 1)))
  }
  high <- d$r > 0.25
  risk <- summary(survfit(Surv(time, factor(cause)) ~ 1, d[high, ]), times = 8)$pstate[2]
  firth <- function(ties) {
    at <- function(b) coxph(Surv(entry, time, cause == 1) ~ x + z + offset(o) + strata(g), d, init = b, ties = ties, iter.max = 0)
    height <- function(b) { f <- at(b); f$loglik[2] - log(det(f$var)) / 2 }
    top <- optim(c(0, 0), height, method = "BFGS", control = list(fnscale = -1, reltol = 1e-15, ndeps = c(1e-5, 1e-5)))
    fall <- function(v) top$value - optimize(function(b) height(c(b, v)), c(-2, 2), maximum = TRUE, tol = 1e-7)$objective - qchisq(0.95, 1) / 2
    c(top$par, sapply(c(-2, 2), function(side) uniroot(fall, sort(top$par[2] + c(0, side)), tol = 1e-9)$root))
  }
  list(
    contrasts = c(s$AUC$contrasts$delta.AUC, s$Brier$contrasts$delta.Brier),
    contrasts_se = c(s$AUC$contrasts$se, s$Brier$contrasts$se),
    intercept = geese(pseudo ~ offset(l)), slope = geese(pseudo ~ l),
    benefit = mean(high) * (risk - (1 - risk) / 3),
    firth = sapply(c("breslow", "efron"), firth, simplify = FALSE),
    rmean = flat(summary(survfit(Surv(time, cause == 1) ~ z, d), rmean = 8)$table[, c("rmean", "se(rmean)")])
  )
}, c("survival", "riskRegression", "geepack"))
