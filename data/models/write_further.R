# Writes saved glmmTMB and ordinal models, and what R says of each. Given a folder, it writes there,
# and leaves the models whole.

library(glmmTMB)
library(ordinal)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
whole <- length(commandArgs(TRUE)) > 0
folder <- if (whole) commandArgs(TRUE)[1] else here
source(file.path(here, "simulate.R"))
d <- within(droplevels(d), {
  thinned <- spread * (runif(n) > plogis(z - 1 + rnorm(7)[factor(s)]))
  amount <- round(rgamma(n, 3, 3 / exp(eta / 2)), 3)
  share <- round(plogis(eta / 2 + rnorm(n, sd = 0.6)), 3)
  ends <- ifelse(share > 0.8, 1, ifelse(share < 0.25, 0, share))
  rating <- cut(eta + rlogis(n), c(-Inf, -1.2, 0, 0.6, 2, Inf), letters[1:5], ordered_result = TRUE)
  time <- factor(rep(1:5, 24))
  g <- factor(g)
  k <- factor(k)
  times <- rep(1:3, 40)
})

models <- list(
  linear = glmmTMB(y ~ x + f * z + (z | g) + (1 | s), d),
  linear_reml = glmmTMB(y ~ x + gappy + (1 | g/k), d, REML = TRUE),
  linear_weights = glmmTMB(y ~ x + (1 | g), d, weights = times),
  linear_dispersion = glmmTMB(y ~ x + (1 | g), d, dispformula = ~ f + z),
  fixed_only = glmmTMB(spread ~ x + z, d, family = nbinom2),
  aliased = glmmTMB(count ~ x + twice + poly(z, 2) + (1 | g), d, family = poisson),
  sum = glmmTMB(count ~ f * z + (1 | g), d, family = poisson, contrasts = list(f = "contr.sum")),
  offset = glmmTMB(count ~ x + (1 | g), d, family = poisson, offset = log(w)),
  counts_reml = glmmTMB(count ~ x + offset(log(w)) + (1 | g), d, family = poisson, REML = TRUE),
  trials = glmmTMB(cbind(hits, size - hits) ~ x + (1 | g), d, family = binomial),
  proportion = glmmTMB(hits / size ~ x + (1 | g), d, family = binomial, weights = size),
  binary = glmmTMB(outcome ~ x + (1 | g), d, family = binomial("probit")),
  nbinom1 = glmmTMB(spread ~ x + (1 | g), d, family = nbinom1),
  nbinom2 = glmmTMB(spread ~ x + (1 | g), d, family = nbinom2, dispformula = ~ z),
  gamma = glmmTMB(amount ~ x + (1 | g), d, family = Gamma("log")),
  gaussian_log = glmmTMB(amount ~ x + (1 | g), d, family = gaussian("log")),
  beta = glmmTMB(share ~ x + (1 | g), d, family = beta_family),
  beta_binomial = glmmTMB(cbind(hits, size - hits) ~ x + (1 | s), d, family = betabinomial),
  tweedie = glmmTMB(amount * thinned ~ x + (1 | g), d, family = tweedie),
  inflated = glmmTMB(thinned ~ x + z + (1 | g), d, family = poisson, ziformula = ~ z),
  random_zeros = glmmTMB(thinned ~ x + (1 | g), d, family = poisson, ziformula = ~ z + (1 | s)),
  hurdle = glmmTMB(thinned ~ x + (1 | g), d, family = truncated_nbinom2, ziformula = ~ z),
  gamma_hurdle = glmmTMB(amount * (thinned > 0) ~ x + (1 | g), d, family = ziGamma("log"),
                         ziformula = ~ 1),
  ar1 = glmmTMB(y ~ x + ar1(0 + time | g), d),
  cs = glmmTMB(count ~ x + cs(0 + k | g) + diag(z | s), d, family = poisson),
  compois = glmmTMB(count ~ x + (1 | g), d, family = compois),
  genpois = glmmTMB(spread ~ x + (1 | g), d, family = genpois),
  ordbeta = glmmTMB(ends ~ x + (1 | g), d, family = ordbeta),
  lognormal = glmmTMB(amount ~ x + (1 | g), d, family = lognormal),
  reduced_rank = glmmTMB(count ~ x + rr(0 + f | g, 1), d, family = poisson),
  linear_rank = glmmTMB(y ~ x + z + rr(z | g, 1), d),
  inflated_genpois = glmmTMB(thinned ~ x + (1 | g), d, family = genpois, ziformula = ~ z),
  held = glmmTMB(count ~ x + (1 | g), d, family = poisson, map = list(theta = factor(NA)),
                 start = list(theta = log(0.5))),
  ratings = clmm(rating ~ x + z + (1 | g), d),
  ratings_slopes = clmm(rating ~ x + z + (z | g) + (1 | s), d, link = "probit"),
  ratings_weights = clmm(rating ~ gappy + offset(w) + (1 | g/k), d, weights = times - 1),
  ratings_quadrature = clmm(rating ~ x + (1 | g), d, nAGQ = 7),
  ratings_cloglog = clmm(rating ~ x + (1 | g) + (1 | s), d, link = "cloglog"),
  ratings_swapped = clmm(rating ~ x + (1 | g), d, link = "cloglog"),
  ratings_equidistant = clmm(rating ~ x + (1 | g), d, threshold = "equidistant"),
  ratings_fixed = clm(rating ~ x + f, data = d)
)
refused <- list(
  scaled = clm(rating ~ x, scale = ~ z, data = d),
  cauchit = clm(rating ~ x, data = d, link = "cauchit")
)

describe <- function(m) {
  rated <- !inherits(m, "glmmTMB")
  beta <- if (rated) m$beta else na.omit(fixef(m)$cond)
  covariance <- if (rated) tryCatch(vcov(m), error = function(problem) NULL) else vcov(m)$cond
  terms <- if (!rated) VarCorr(m)$cond else if (!is.null(m$ST)) ordinal::VarCorr(m)
  list(beta = as.list(c(beta)), se = as.list(sqrt(diag(as.matrix(covariance)))[names(beta)]),
       loglik = c(logLik(m)), df = attr(logLik(m), "df"),
       variances = I(as.numeric(unlist(lapply(terms, diag)))),
       fitted = if (!rated) head(fitted(m), 4))
}

# The functions and the fitter's workspace are never read, and are most of a saved model.
trimmed <- function(m) {
  if (whole || !inherits(m, "glmmTMB")) return(m)
  m$obj <- list(env = list2env(mget(c("data", "parameters", "last.par.best"), m$obj$env),
                               parent = emptyenv()))
  m$sdr$env <- NULL
  m$modelInfo$family[vapply(m$modelInfo$family, function(x) !is.character(x), NA)] <- NULL
  m
}

jsonlite::write_json(lapply(models, describe), file.path(folder, "further.json"), digits = 12,
                     auto_unbox = TRUE, null = "null")
models <- lapply(models, trimmed)
saveRDS(c(models, refused, list(d = d)), file.path(folder, "further.rds"), compress = "xz")
for (name in c("inflated", "ratings")) {
  saveRDS(models[[name]], file.path(folder, paste0(name, ".rds")), compress = "xz")
}
