# The lasso with delayed entry, by glmnet. Run in this folder: Rscript lasso.R
library(survival)
d <- read.csv("untied.csv")
glmnet::glmnet.control(epsnr = 1e-14, mxitnr = 200)
lambda <- 0.04
fit <- glmnet::glmnet(as.matrix(d[c("x", "z", "o", "w")]), Surv(d$entry, d$time, d$cause == 1),
                      family = "cox", lambda = lambda, thresh = 1e-16, maxit = 1e7)
jsonlite::write_json(list(lambda = lambda, coef = as.vector(coef(fit))), "lasso.json",
                     digits = NA, auto_unbox = TRUE)
