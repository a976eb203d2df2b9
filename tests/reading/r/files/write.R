# Writes the files in this folder. Run it here, once with R 4.2 and once with R 4.5.
release <- paste0(R.version$major, ".", sub("\\..*", "", R.version$minor))
wrapped <- function(x) .Internal(wrap_meta(x, 0, 0))
spelled <- function(x, ...) {
  before <- options(...)
  on.exit(options(before))
  as.character(x)
}
as_frame <- function(columns) {
  structure(columns, class = "data.frame", row.names = c(NA, -length(columns[[1]])))
}

set.seed(1)
doubles <- c(NA, NaN, Inf, -Inf, 0, -0, 1e5, 123456, 1200000, 1e-4, 1.2e-4, 1 / 3, 0.1 + 0.2, 1e15,
             1e15 + 2, 1234567890123456, 1234567890123457, 2^62, -1e22, 1e5 - 1e-11, 1e-300,
             signif(rnorm(40) * 10^sample(-20:20, 40, TRUE), sample(1:17, 40, TRUE)))
compact <- list(
  rising = 3:9, falling = 2:-4, real_sequence = as.numeric(1:5), beyond_integers = 3e9:(3e9 + 4),
  from_integers = as.character(c(100000L, NA, -7L, .Machine$integer.max)),
  from_sequence = as.character(1:4), from_doubles = as.character(doubles),
  from_matrix = as.character(matrix(c(1, 2, 3, 4.5), 2)), from_wrapped = as.character(sort(c(2, 1))),
  fixed = spelled(doubles, scipen = 100), scientific = spelled(doubles, scipen = -3),
  comma = spelled(doubles, OutDec = ","),
  integer = wrapped(c(a = 2L, b = NA)), real = wrapped(c(0.5, NA)), logical = wrapped(c(TRUE, NA)),
  string = wrapped(c("a", NA)), complex = wrapped(c(1i, 2)), raw = wrapped(as.raw(c(0, 255))),
  list = wrapped(list(1L, "a"))
)
saveRDS(compact, paste0("compact_", release, ".rds"))
saveRDS(compact, paste0("compact_ascii_", release, ".rds"), ascii = TRUE)
writeBin(serialize(compact, NULL, xdr = FALSE), paste0("compact_native_", release, ".rds"))
# Version 2 has no compact forms, so here R itself spells them out.
saveRDS(compact, paste0("spelled_", release, ".rds"), version = 2)

if (release == "4.5") {
  d <- lme4::sleepstudy
  d$id <- as.character(replace(as.integer(d$Subject), seq(1, 180, 9), NA))
  saveRDS(d, "missing_labels.rds", compress = "zstd")

  writeBin(1:3, "mapped")
  mapped <- .Internal(mmap_file("mapped", "int", TRUE, FALSE, TRUE))
  saveRDS(as_frame(list(mapped = mapped, wrapped = wrapped(c(1, 2, 3)), y = 4:6)), "mapped.rds")
  unlink("mapped")

  latin1 <- iconv(c("\u00e9t\u00e9", "a\\b?", NA), "UTF-8", "latin1")
  labelled <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
  columns <- as_frame(list(
    latin1 = latin1, unmarked = `Encoding<-`(latin1, "unknown"),
    time = as.POSIXct(c("2020-01-01 10:00", NA, "2020-07-01 10:00"), tz = "America/New_York"),
    day = structure(c(1L, NA, 3L), class = c("IDate", "Date")),
    endless = structure(c(1, Inf, 3), class = "Date"),
    hours = as.difftime(c(1, NA, 3), units = "hours"),
    long = structure(readBin(as.raw(c(1, rep(0, 6), 64, rep(0, 7), 128, rep(255, 8))), "double", 3,
                             endian = "little"), class = "integer64"),
    level = addNA(factor(c("b", NA, "a"))),
    score = structure(c(1, -9, 98), na_values = -9, na_range = c(90, 99), class = labelled),
    twin = 1:3, twin = 4:6, nested = I(list(1, 2, 3))
  ))
  columns <- structure(columns, class = c("data.table", "data.frame"), row.names = c(7L, 2L, 5L),
                       .internal.selfref = new("externalptr"))
  saveRDS(columns, "columns.rds")
}
