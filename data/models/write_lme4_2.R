# Saves models that need lme4 2 to lme4_2.rds, and what R says of each to lme4_2.json.
suppressMessages({library(lme4); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
source(file.path(here, "simulate.R"))
contr.thirds <- function(n, ...) contr.helmert(n) / 3
thirds <- list(f = "contr.thirds")
d$o4 <- factor(d$o, ordered = FALSE)
tight <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.nobs.vs.nRE = "ignore")

with_diag <- function(model) {
  before <- options(lme4.doublevert.default = "diag_special")
  on.exit(options(before))
  model
}
spelled <- alist(
  us = lmer(y ~ us(z | g) + x + f, d),
  us_nested = lmerTest::lmer(y ~ x + us(1 | g / k) + f * z + us(z || s), d),
  us_alone = lmer(y ~ us(1 | g), d),
  us_minus = lmer(y ~ us(1 | g) - 1 + f + x, d),
  us_counts = glmer(count ~ us(1 | g) + x * h, d, poisson),
  us_unknown_contrast = lmer(y ~ us(1 | g) + f + `my var`, d, contrasts = thirds),
  crossed = lmer(y ~ (1 | k * s) + x + f, d)
)
scaled <- alist(
  scaled = lmerTest::lmer(y ~ x * f + poly(z, 2) + (1 | g), d, control = linear),
  scaled_one = lmer(y ~ x + (1 | g), d, control = linear),
  scaled_none = lmer(y ~ 1 + (1 | g), d, control = linear),
  scaled_aliased = lmer(y ~ x + twice + f + (1 | g), d, control = linear),
  scaled_ml = lmer(y ~ x + f + (1 | g), d, REML = FALSE, weights = w, contrasts = thirds,
                   control = linear),
  scaled_trials = glmer(cbind(hits, size - hits) ~ x + h + (1 | g), none, binomial,
                        control = generalised),
  rescaled = lmer(y ~ I(1e4 * x) + z + (1 | g), d, control = rescaling)
)
structured <- alist(
  series = lmer(y ~ x + ar1(0 + o4 | g), d, control = tight),
  series_unequal = lmer(y ~ x + ar1(0 + o4 | g, hom = FALSE) + (1 | s), d, REML = FALSE,
                        weights = w, control = tight),
  series_sparse = lmer(y ~ x + ar1(0 + factor(round(2 * x)) | g), d, control = tight),
  symmetric = lmer(y ~ x + cs(0 + t | g), d, control = tight),
  symmetric_nested = lmer(y ~ x + cs(z | k:g, hom = TRUE) + cs(z | g), d, control = tight),
  diagonal = lmer(y ~ x + diag(0 + f | s, hom = TRUE) + diag(z | g), d, control = tight),
  diagonal_counts = glmer(count ~ x + diag(0 + k | g), d, poisson, control = generalised)
)
others <- alist(
  hidden_variable = lmer(y ~ us(x) + f + (1 | g), d),
  scales_lost = lmer(y ~ x + twice + f + (1 | g), d, contrasts = thirds, control = linear),
  centred = lmer(y ~ 0 + x + z + (1 | g), d, control = linear),
  centred_factor = lmer(y ~ 0 + f + z + (1 | g), d, control = linear),
  diag_one = lmer(y ~ x + diag(1 | g), d),
  diag_hom = lmer(y ~ x + diag(z | g, hom = TRUE), d),
  diag_bars = with_diag(lmer(y ~ x + (z || g), d)),
  diag_unmarked = `attr<-`(with_diag(lmer(y ~ x + (z || g), d)), "reCovs", NULL),
  cs_unmarked = `attr<-`(lmer(y ~ x + cs(z | g, hom = TRUE), d), "reCovs", NULL),
  ar1 = glmer(count ~ x + ar1(0 + k | g), d, poisson),
  ar1_long = glmer(count ~ x + ar1(0 + o4 | g), d, poisson, control = generalised),
  cs_size = glmer.nb(spread ~ x + cs(0 + k | g, hom = TRUE), d),
  # Derivatives at a correlation of 1 leave lme4 with NaN for its estimates.
  not_a_number = lmer(y ~ x + cs(x | g), d, control = lmerControl(calc.derivs = TRUE))
)

fit <- function(calls, scaling) {
  linear <<- lmerControl(autoscale = scaling)
  generalised <<- glmerControl("bobyqa", autoscale = scaling, tolPwrss = 1e-12,
                               optCtrl = list(rhoend = 1e-10))
  rescaling <<- lmerControl(check.scaleX = if (scaling) "silent.rescale" else "ignore")
  suppressWarnings(suppressMessages(lapply(calls, eval, globalenv())))
}
describe <- function(model) {
  list(beta = as.list(fixef(model)), vcov = unname(as.matrix(vcov(model))),
       loglik = as.numeric(logLik(model)), terms = I(attr(terms(model), "term.labels")),
       assign = I(attr(getME(model, "X"), "assign")), df = attr(logLik(model), "df"),
       variances = I(as.data.frame(VarCorr(model))$vcov))
}
saveRDS(c(fit(c(spelled, scaled, others), TRUE), fit(structured, FALSE)),
        file.path(here, "lme4_2.rds"), compress = "xz")
writeLines(toJSON(lapply(fit(c(spelled, scaled, structured), FALSE), describe), auto_unbox = TRUE,
                  digits = I(12), pretty = TRUE), file.path(here, "lme4_2.json"), useBytes = TRUE)
