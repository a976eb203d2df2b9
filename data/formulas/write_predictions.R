# Writes predictions.json: lme4's predictions for new rows.
# Usage: Rscript write_predictions.R [folder]. Given a folder, it saves the models there too.
suppressMessages({library(lme4); library(splines); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
folder <- commandArgs(trailingOnly = TRUE)
icuSetCollate(locale = "en_US")
table <- read.csv(file.path(here, "table.csv"), check.names = FALSE)
table$o <- ordered(table$o, c("lo", "mid", "hi", "top", "max"))
table$y <- table$y + sin(table$g) + cos(table$g) * table$z
table$k <- table$k + table$g
# Values beyond the fitted range, a missing one, an unseen group, and only some of the levels.
new <- table[c(1, 2, 3, 5, 8), ]
new$x <- c(0.5, 4, 12, NA, 6)
new$g[2] <- 77

count <- 0
describe <- function(formula, family = "gaussian") {
  model <- if (family == "gaussian") {
    lmer(formula, table, control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10)))
  } else {
    glmer(formula, table, family, control = glmerControl("bobyqa", tolPwrss = 1e-13))
  }
  count <<- count + 1
  if (length(folder)) saveRDS(model, file.path(folder, paste0(count, ".rds")))
  ask <- function(...) unname(suppressWarnings(predict(model, new, allow.new.levels = TRUE, ...)))
  list(formula = unbox(formula), family = unbox(family), link = ask(), fixed = ask(re.form = NA),
       response = ask(type = "response"), own = unname(predict(model)))
}
cases <- list(
  describe("y ~ poly(x, 3) * h + scale(m) + (z | g)"),
  describe("y ~ ns(x, 3) + bs(a.b, df = 5) + o + t + (z || g)"),
  describe("y ~ poly(x, z, degree = 2) + factor(class) + I(2 * z) + offset(a.b) + (1 | g/h)"),
  describe("y ~ ns(x, 1) + bs(a.b) + relevel(factor(f), 'B') + scale(z, scale = FALSE) + (0 + h | g)"),
  describe("k ~ log(x) + f + offset(log(a.b)) + (1 | g)", "poisson"),
  describe("cbind(k, class) ~ scale(x) + (1 | g)", "binomial")
)
writeLines(c("[", paste(sapply(cases, toJSON, digits = I(8), na = "null"), collapse = ",\n"), "]"),
           file.path(c(folder, here)[1], "predictions.json"))
