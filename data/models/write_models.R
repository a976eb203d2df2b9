# Saves fitted models as users would, and writes what R says of each to expected.json.
#   Rscript write_models.R           the few that are kept here
#   Rscript write_models.R FOLDER    all of them, for the live tests
suppressMessages({library(lme4); library(splines); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
folder <- if (length(arguments)) arguments[1] else here
source(file.path(here, "simulate.R"))

kept <- alist(
  slopes = lmer(Reaction ~ Days + (Days || Subject), sleepstudy),
  awkward = lmerTest::lmer(y ~ f * gappy + poly(x, 2) + x + h + (1 | g / k) + (1 | s), d,
                           weights = w, offset = z / 3, contrasts = list(f = "contr.sum")),
  herds = glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial),
  overdispersed = glmer.nb(spread ~ x + offset(log(w)) + (1 | g), d)
)
others <- alist(
  ml = lmer(y ~ x + o + t + (z | g), d, REML = FALSE),
  helmert = lmer(y ~ x:z + f:x + o + (1 | g), d,
                 contrasts = list(f = "contr.helmert", o = "contr.SAS")),
  own_contrast = lmer(y ~ f * z + (1 | g), d, contrasts = list(f = cbind(c(-1, 0, 1)))),
  no_intercept = lmer(y ~ 0 + f + h + (0 + t | g), d),
  no_fixed = lmer(y ~ 0 + (1 | g), d),
  functions = lmer(log(y + 9) ~ squared(x) + ns(z, df = 2) + scale(`my var`) + day + (1 | g:k), named,
                   subset = x > 2),
  dollars = lmer(d$y ~ d$x + (1 | d$g)),
  excluded = lmer(y ~ gappy + twice + x + (1 | g), d, na.action = na.exclude),
  refitted = refit(lmer(y ~ x + (1 | g), d), d$y + d$z),
  refitted_ml = refitML(lmer(y ~ x + (z | g), d, weights = w)),
  stopped = lmer(y ~ x + (z | g), d, control = lmerControl(optCtrl = list(maxeval = 3))),
  factor_response = glmer(outcome ~ x + h + (1 | g), d, binomial("probit")),
  proportion = glmer(hits / size ~ x + (1 | g), d, binomial("cloglog"), weights = size),
  weighted_trials = glmer(cbind(hits, size - hits) ~ x + (1 | g), d, binomial, weights = round(w + 1)),
  no_trials = glmer(cbind(hits, size - hits) ~ x + (1 | g), none, binomial),
  counts = glmer(count ~ f * z + offset(log(w)) + (z | g), d, poisson),
  cauchit = glmer(outcome ~ x + (1 | g), d, binomial("cauchit")),
  given_size = glmer(spread ~ x + (1 | g), d, MASS::negative.binomial(2)),
  quick = glmer(cbind(hits, size - hits) ~ x + (1 | g), d, binomial, nAGQ = 0),
  quadrature = glmer(cbind(hits, size - hits) ~ x + (1 | g), d, binomial, nAGQ = 15),
  quadrature_counts = glmer(count ~ x + (1 | g), d, poisson, nAGQ = 15)
)

# The ML likelihood of the model without each fixed term, coded afresh by R.
without_each <- function(model) {
  labels <- attr(terms(model), "term.labels")
  sapply(labels, simplify = FALSE, function(label) {
    call <- update(model, paste(". ~ . -", label), evaluate = FALSE)
    call$data <- d[rownames(model@frame), ]
    call$REML <- FALSE
    reduced <- eval(call)
    list(columns = length(fixef(reduced)), loglik = as.numeric(logLik(reduced)))
  })
}

describe <- function(model, name) {
  used <- weights(model) > 0
  used <- if (length(used) == nobs(model)) used else TRUE
  found <- list(
    loglik = as.numeric(logLik(model)), sigma = sigma(model), reml = isREML(model),
    names = I(as.character(names(fixef(model)))), beta = I(unname(fixef(model))),
    se = I(if (length(fixef(model))) sqrt(diag(as.matrix(vcov(model)))) else numeric()),
    terms = I(attr(terms(model), "term.labels")), vcov = I(as.data.frame(VarCorr(model))$vcov),
    fitted = unname(model@resp$mu[used])
  )
  if (name == "refitted") {
    # The criterion that refit() reports has the wrong degrees of freedom.
    criterion <- lmer(I(y + z) ~ x + (1 | g), d, devFunOnly = TRUE)
    found$loglik <- -criterion(model@theta) / 2
  }
  if (name == "overdispersed") found$size <- getME(model, "glmer.nb.theta")
  if (name %in% c("awkward", "helmert", "own_contrast", "no_intercept")) {
    found$without <- without_each(model)
  }
  found
}

calls <- c(kept, if (length(arguments)) others)
models <- suppressWarnings(suppressMessages(lapply(calls, eval, globalenv())))
for (name in names(models)) {
  saveRDS(models[[name]], file.path(folder, paste0(name, ".rds")),
          compress = if (length(arguments)) "gzip" else "xz")
}
expected <- suppressWarnings(suppressMessages(Map(describe, models, names(models))))
writeLines(toJSON(expected, auto_unbox = TRUE, digits = I(12), pretty = TRUE),
           file.path(folder, "expected.json"), useBytes = TRUE)

if (length(arguments)) {
  save_as <- function(object, name, ...) saveRDS(object, file.path(folder, paste0(name, ".rds")), ...)
  model <- models$awkward
  save_as(model, "as_bzip2", compress = "bzip2")
  save_as(model, "as_uncompressed", compress = FALSE)
  save_as(model, "as_version2", version = 2)
  save_as(model, "as_ascii", ascii = TRUE)
  save(model, d, file = file.path(folder, "as_workspace.rds"))
  suppressWarnings(suppressMessages({
    save_as(d, "table")
    save_as(models[1:2], "list")
    save_as(glmer(w ~ x + (1 | g), d, Gamma("log")), "gamma")
    save_as(glmer(w ~ x + (1 | g), d, gaussian("log")), "gaussian_log")
    save_as(glmer(w ~ x + (1 | g), d, inverse.gaussian("log")), "inverse_gaussian")
    save_as(glmer(count + w ~ x + (1 | g), d, poisson), "fractional_counts")
    save_as(glmer(hits / size ~ x + (1 | g), d, binomial, weights = size + w), "fractional_trials")
    write.csv(d, file.path(folder, "table.csv"), row.names = FALSE)
    save_as(nlmer(circumference ~ SSlogis(age, Asym, xmid, scal) ~ Asym | Tree, Orange,
                  start = c(Asym = 200, xmid = 725, scal = 350)), "nlmer")
  }))
}
