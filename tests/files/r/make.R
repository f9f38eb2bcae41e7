# Writes the files beside it, which tests/files/test_each_format.py reads. Run it in this folder.
people <- data.frame(
  id = 1:4,
  x = c(1.5, NA, 3, NaN),
  n = c(1L, NA, 3L, 4L),
  word = c("\u00e9", NA, "NA", "b"),
  stage = factor(c("low", "high", NA, "low"), c("low", "high")),
  flag = c(TRUE, NA, FALSE, TRUE),
  day = as.Date(c("2020-01-02", NA, "9999-12-31", "1960-05-01")),
  at = as.POSIXct(c("2020-01-02 10:00", NA, "2020-06-02 00:00", "2020-01-03 00:00"), tz = "Europe/Paris"),
  stay = as.difftime(c(1, 30, NA, 100), units = "hours")
)
attr(people$x, "label") <- "The x"
people$sex <- structure(
  c(1, 2, 2, 9), labels = c(male = 1, female = 2, refused = 9), na_values = 9, label = "Sex",
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
people$both <- cbind(1:4, 5:8)
saveRDS(people, "people.rds")
visits <- people[3:1, 1:2]
twice <- function(x) 2 * x
save(people, visits, twice, file = "two.RData", compress = "xz")
save(visits, twice, file = "one.RData", compress = "bzip2", version = 2)
saveRDS(1:3, "vector.rds")
for (version in c(8, 10)) {
  foreign::write.dta(people[c("id", "stage")], sprintf("stata%d.dta", version), version = version)
}
