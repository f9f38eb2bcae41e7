# Direct regression, treatment effects, recurrences ended by death, and other censoring weights.
# Run in this folder: Rscript effects.R
source("common.R")
suppressPackageStartupMessages(library(mets))

write_references("effects", function(d) {
  # Fine-Gray with a Cox model of censoring, on weighted rows.
  g <- coxph(Surv(time, cause == 0) ~ x + z, d, ties = "breslow", control = tight)
  base <- basehaz(g, centered = FALSE)
  before <- function(t) c(0, base$hazard)[findInterval(t, base$time, left.open = TRUE) + 1]
  events <- sort(unique(d$time[d$cause == 1]))
  rows <- data.frame(start = -1, stop = d$time, event = d$cause == 1, x = d$x, z = d$z, k = 1)
  for (i in which(d$cause > 1 & d$time < max(events))) {
    t <- events[events > d$time[i]]
    k <- exp(-(before(t) - before(d$time[i])) * exp(sum(coef(g) * c(d$x[i], d$z[i]))))
    rows <- rbind(rows, data.frame(start = c(d$time[i], head(t, -1)), stop = t, event = FALSE, x = d$x[i], z = d$z[i], k = k))
  }
  out <- list(cox_censoring = coef(coxph(Surv(start, stop, event) ~ x + z, rows, weights = k, ties = "breslow", control = tight)))
  known <- coxph(Surv(ifelse(cause > 1, time + 4 * k, time), cause == 1) ~ x + z, d, ties = "breslow", control = tight)
  out$known <- estimates(known)
  if (anyDuplicated(d$time)) return(out)  # mets breaks ties at random.
  d$cause <- pmin(d$cause, 2)
  direct <- binreg(Event(time, cause) ~ x + z, d, cause = 1, time = 8)
  d$arm <- factor(d$z)
  ate <- binregATE(Event(time, cause) ~ arm + x, d, cause = 1, time = 8, treat.model = arm ~ x + o, cens.model = ~ strata(arm))
  c(out, list(direct = flat(direct$coef), direct_se = flat(direct$se.coef), ate = flat(ate$riskDR), ate_se = flat(ate$se.riskDR)))
}, c("survival", "mets"))
