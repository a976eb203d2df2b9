# Writes the files in this folder. Run it here, with the packages nlme and haven installed.
data(Orthodont, package = "nlme")
d <- with(Orthodont, data.frame(distance, age, Subject = as.character(Subject), Sex))

write.csv(d, "write_csv.csv")
write.csv2(d, "write_csv2.csv")
write.table(d, "write_table.txt")
saveRDS(Orthodont, "orthodont.rds")
saveRDS(tibble::as_tibble(d), "tibble.rds", compress = "xz", version = 2)
save(d, file = "one.RData", compress = "bzip2")
other <- data.frame(x = 1:3)
remark <- "not a table"
save(other, d, remark, file = "two.RData")
saveRDS(1:3, "vector.rds")
haven::write_sav(d, "orthodont.sav")
haven::write_dta(d, "orthodont.dta")
haven::write_sas(transform(d, Sex = as.character(Sex)), "orthodont.sas7bdat")

kinds <- data.frame(
  whole = c(1L, NA, 3L),
  real = c(0.5, NA, 2),
  truth = c(TRUE, NA, FALSE),
  text = c("é", NA, "NA"),
  dose = factor(c("low", NA, "high"), c("low", "mid", "high"), ordered = TRUE),
  day = as.Date(c("1970-01-11", NA, "2024-01-31")),
  row.names = c("a", "b", "c")
)
kinds$scaled <- scale(c(1, 2, 3))
kinds$pair <- matrix(1:6, 3)
kinds$arm <- haven::labelled(c(2, 1, 2), c(treated = 1, control = 2))
saveRDS(kinds, "kinds.rds")

# A used function and a fitted model both carry compiled code.
twice <- compiler::cmpfun(function(x) 2 * x)
grouped <- structure(d, FUN = function(x, y) NULL, outer = ~Sex, scale = twice)
save(twice, kinds, grouped, file = "workspace.RData")

labelled <- data.frame(
  age = haven::labelled(c(30, 41, 99), c(refused = 99)),
  arm = haven::labelled(c(2, 1, NA), c(treated = 1, control = 2))
)
haven::write_dta(labelled, "labelled.dta")
labelled$score <- haven::labelled_spss(c(1, 2, -9), c(skipped = -9), na_values = -9)
labelled$site <- haven::labelled(c(1, 2, 3), c(north = 1, south = 2, north = 3))
haven::write_sav(labelled, "labelled.sav")
