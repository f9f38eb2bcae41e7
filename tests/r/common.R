suppressPackageStartupMessages(library(survival))
times <- c(3, 8, 15)
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
flat <- function(x) as.numeric(t(x))  # row by row, as NumPy does
estimates <- function(f) list(params = flat(coef(f)), cov = flat(vcov(f)), llf = tail(f$loglik, 1))

# Writes {sample: compute(sample)} with the versions that made it.
write_references <- function(name, compute, packages = "survival") {
  out <- sapply(c("tied", "untied"), function(s) compute(read.csv(paste0(s, ".csv"))), simplify = FALSE)
  out$versions <- c(R.version.string, paste(packages, sapply(packages, function(p) format(packageVersion(p)))))
  jsonlite::write_json(out, paste0(name, ".json"), digits = I(13), auto_unbox = TRUE, na = "null")
}
