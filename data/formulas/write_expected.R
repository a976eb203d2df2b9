# Writes table.csv and expected.json: what lme4 builds from each line of formulas.txt.
# Usage: Rscript write_expected.R [file of formulas] [output file]
suppressMessages({library(lme4); library(splines); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
input <- if (length(arguments)) arguments[1] else file.path(here, "formulas.txt")
output <- if (length(arguments)) arguments[2] else file.path(here, "expected.json")

# The order of text that R users see on their own computers, whatever the locale here.
icuSetCollate(locale = "en_US")
labels <- c("a", "B", "b", "A", "_z", "10", "9", "a b", "a-b", "a_b", "a.b", "ab", "aB", "Ab",
            "a1", "a10", "a2", "\u00e9", "e", "f", "\u00c9t\u00e9", "\u00e8", "z", "Z", "\u00f6",
            "o", "p", "<5", ">5", "5-10", "(x)", "+", "-", "Stra\u00dfe", "Strasse", "Strb",
            "\u00f8", "\u00e4", "\u00e5", "\u00e2", "\u03b1", "\u0391", "\u0431", "50%", "50+")

if (!length(arguments)) {
  set.seed(1)
  n <- 72
  draw <- function(values) sample(rep_len(values, n))
  table <- data.frame(
    y = round(rnorm(n), 2), x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2),
    k = draw(1:6), m = draw(c(NA, round(runif(11, 1, 5), 1))), t = draw(c(TRUE, FALSE)),
    f = draw(c("b", "a", "B")), h = draw(c("u", "v")), o = draw(c("lo", "mid", "hi", "top", "max")),
    u = draw(c("p", "q", "r")), w = draw(c("one", "two", "three", NA)),
    g = draw(c(1, 2, 10, 20, 3, 4)), s = draw(paste0("s", c(1, 2, 10, 11, 3, 4))),
    a.b = round(runif(n, 1, 2), 2), class = draw(1:4), C = round(rnorm(n), 1),
    scale = round(rnorm(n), 1), yield = round(rnorm(n), 1), `my var` = round(runif(n), 2),
    `my group` = draw(c("i j", "k", "l")), check.names = FALSE
  )
  write.csv(table, file.path(here, "table.csv"), row.names = FALSE)
}
table <- read.csv(file.path(here, "table.csv"), check.names = FALSE)
table$o <- ordered(table$o, c("lo", "mid", "hi", "top", "max"))
table$u <- factor(table$u, c("unused", "r", "p", "q"))
d <- table  # for d$x

# A column is stored as its products with two fixed vectors.
summarise <- function(values) {
  rows <- seq_len(NROW(values))
  unname(crossprod(as.matrix(values) + 0, cbind(sin(rows), cos(rows^2))))
}
control <- lmerControl(check.nobs.vs.nRE = "ignore", check.scaleX = "ignore",
                       check.rankX = "silent.drop.cols")

describe <- function(text) {
  formula <- as.formula(text)
  random <- list()
  if (is.null(findbars(formula))) {
    frame <- model.frame(formula, table, drop.unused.levels = TRUE)
    X <- lme4:::chkRank.drop.cols(model.matrix(terms(frame), frame), "silent.drop.cols")
  } else {
    parts <- lFormula(formula, table, control = control)
    frame <- parts$fr
    X <- parts$X
    random <- lapply(seq_along(parts$reTrms$cnms), function(i) {
      group <- parts$reTrms$flist[[attr(parts$reTrms$flist, "assign")[i]]]
      columns <- parts$reTrms$cnms[[i]]
      Zt <- as.matrix(parts$reTrms$Ztlist[[i]])
      values <- t(rowsum(Zt, rep(seq_along(columns), nlevels(group))))
      list(group = unbox(names(parts$reTrms$cnms)[i]), levels = levels(group), columns = columns,
           codes = summarise(as.integer(group) - 1), values = summarise(values))
    })
  }
  offset <- model.offset(frame)
  list(formula = unbox(text), dropped = setdiff(seq_len(nrow(table)), as.integer(rownames(frame))) - 1,
       columns = as.character(colnames(X)), assign = as.integer(attr(X, "assign")),
       aliased = as.character(names(attr(X, "col.dropped"))), X = summarise(X),
       y = summarise(model.response(frame)),
       offset = if (is.null(offset)) list() else summarise(offset), random = random)
}

cases <- vapply(readLines(input), function(text) {
  toJSON(tryCatch(suppressWarnings(describe(text)), error = function(problem) {
    list(formula = unbox(text), error = unbox(conditionMessage(problem)))
  }), digits = I(12))
}, "")
writeLines(c(paste0('{"collation":', toJSON(sort(labels)), ',"cases":['),
             paste(cases, collapse = ",\n"), "]}"), output, useBytes = TRUE)
