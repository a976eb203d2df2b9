# Writes nlme.rds, a list of lme, gls, lm and glm models with their table, and in nlme.json what R
# says of each.
#   Rscript data/models/write_nlme.R [FOLDER]
suppressMessages({library(nlme); library(MASS); library(splines)})
here <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
folder <- c(commandArgs(trailingOnly = TRUE), here)[1]
source(file.path(here, "simulate.R"))
d <- within(d, {
  time <- rep(1:10, 12)
  visit <- rep(rep(1:5, each = 2), 12)
  y <- round(y + 10 + c(arima.sim(list(ar = 0.5), n)) * ifelse(k == "a", 0.5, 1), 2)
  dose <- factor(size %% 3 * 10, c(20, 0, 10))
  rank <- ordered(c("low", "mid", "high")[1 + size %% 3], c("low", "mid", "high"))
  one <- 1
})
d <- d[sample(n), ]
rownames(d) <- NULL
named <- `rownames<-`(d, paste0("row", seq_len(n)))
grouped <- groupedData(y ~ x | g, d[c("y", "x", "g")])
mixed <- function(..., sigma = 0) {
  control <- list(returnObject = TRUE, apVar = FALSE, sigma = sigma)
  do.call("lme", list(y ~ x, quote(d), ..., control = control, keep.data = FALSE))
}
general <- function(...) do.call("gls", list(y ~ x, quote(d), ...))
under <- function(contrasts, model) {
  before <- options(contrasts = c(contrasts, "contr.poly"))
  on.exit(options(before))
  model
}

models <- list(
  own_data = lme(y ~ x + f, d, ~ 1 | g, corAR1(form = ~ time | g), varIdent(form = ~ 1 | k)),
  nested = mixed(list(g = pdDiag(~z), k = ~1), method = "ML"),
  three_levels = mixed(~ 1 | g/k/t),
  log_cholesky = mixed(list(g = pdLogChol(~ z + t + k))),
  matrix_log = mixed(list(g = pdSymm(~ z + k))),
  natural = mixed(list(g = pdNatural(~ z + k))),
  compound = mixed(list(g = pdCompSymm(~ f - 1))),
  blocked = mixed(list(g = pdBlocked(list(pdSymm(~z), pdIdent(~ k - 1))))),
  crossed = mixed(list(one = pdBlocked(list(pdIdent(~ factor(g) - 1), pdIdent(~ s - 1))))),
  group_call = mixed(~ 1 | factor(g)),
  grouped = lme(grouped),
  from_list = lme(lmList(grouped), random = ~1),
  updated = update(lme(y ~ x, d, ~ 1 | g), . ~ . + f * z, method = "ML"),
  subset = lme(log(y) ~ scale(x) + poly(w, 2) + gappy + s, named, ~ 1 | g, subset = size > 2 & s != "A",
               na.action = na.exclude),
  transforms = lme(y ~ ns(x, 2) + day + rank + t, d, ~ 1 | g),
  contrasts = lme(y ~ f * dose, d, ~ 1 | g, contrasts = list(f = "contr.sum", dose = contr.SAS(3))),
  options = under("contr.helmert", lme(y ~ s + t + factor(o), d, ~ k | g)),
  row_order = mixed(~ 1 | g, corAR1()),
  gaps = gls(y ~ gappy + dose, d, corAR1(form = ~ time | g), subset = s != "B", na.action = na.omit),
  fractions = general(corAR1(form = ~ I(1.5 * time + 0.5) | g)),
  held = mixed(~ 1 | g, corAR1(0.4, ~ time | g, fixed = TRUE)),
  continuous = mixed(~ 1 | g, corCAR1(form = ~ time | g/k)),
  arma = general(corARMA(form = ~ time | g, p = 3, q = 2), method = "ML"),
  symmetric = general(corSymm(form = ~ visit | g/k), varIdent(form = ~ 1 | visit)),
  natural_errors = general(corNatural(form = ~ visit | g/k)),
  exchangeable = general(corCompSymm(form = ~ 1 | g), varIdent(form = ~ 1 | h * k)),
  exponential = general(corExp(form = ~ time + z | g, nugget = TRUE, metric = "man")),
  gaussian = mixed(~ 1 | g, corGaus(form = ~time)),
  linear = general(corLin(3, ~ time | g, nugget = TRUE)),
  ratio = gls(y ~ x, d, corRatio(form = ~ g + time), subset = g < 5),
  spherical = general(corSpher(3, ~ time | g)),
  some_held = general(weights = varComb(varIdent(form = ~ 1 | f, fixed = c(a = 1.5)),
                                        varExp(form = ~ z | k, fixed = c(b = 0.1)))),
  powers = mixed(~ 1 | g, weights = varComb(varFixed(~w), varPower(form = ~ x | k))),
  constant = general(weights = varConstPower(form = ~ x | k, fixed = list(power = c(a = 1, b = 2)))),
  constant_held = general(weights = varConstPower(form = ~x, fixed = list(const = 2))),
  weighted = mixed(~ 1 | g, weights = ~ I(1 / w)),
  mean = mixed(~ 1 | g, corAR1(form = ~ time | g), varPower()),
  mean_gls = general(corAR1(form = ~ time | g), varExp()),
  plain = gls(y ~ ., d[c("y", "x", "rank")]),
  sigma = mixed(~ 1 | g, weights = ~w, sigma = 0.8),
  sigma_ml = mixed(~ z | g, sigma = 0.8, method = "ML"),
  sigma_gls = general(weights = ~w, control = list(sigma = 0.8)),
  sigma_errors = general(corAR1(form = ~ time | g), varPower(form = ~x), control = list(sigma = 2)),
  sigma_both = mixed(~ 1 | g, weights = varIdent(form = ~ 1 | k), sigma = 1, method = "ML"),
  lm = lm(y ~ squared(x) + twice + x + f * gappy + h + offset(z), named, weights = w * (g != 3),
          contrasts = list(f = "contr.sum")),
  lm_bare = lm(y ~ gappy + dose, d, weights = w, offset = z, model = FALSE),
  aov = aov(y ~ rank * k, d),
  glm_gaussian = glm(y ~ x, gaussian, d, weights = w),
  trials = glm(cbind(hits, size - hits) ~ x + f, binomial("probit"), none),
  proportion = glm(hits / size ~ x, binomial, d, weights = size, model = FALSE),
  binary = glm(outcome ~ poly(x, 2), binomial, d, y = FALSE),
  counts = glm(count ~ x + s, poisson, d, offset = log(w)),
  overdispersed = glm.nb(spread ~ x + offset(log(w)), d),
  gamma = glm(y ~ x, Gamma("log"), d, weights = size)
)
refused <- list(
  nlme = nlme(y ~ a * x^b, d, a + b ~ 1, a ~ 1 | g, start = c(a = 9, b = 0.1)),
  gnls = gnls(y ~ a * x^b, d, start = c(a = 9, b = 0.1)),
  glmmPQL = glmmPQL(count ~ x, ~ 1 | g, poisson, d, verbose = FALSE),
  varConstProp = general(weights = varConstProp(form = ~x), control = list(sigma = 1)),
  own_function = lme(y ~ squared(x), d, ~ 1 | g, keep.data = FALSE),
  rlm = rlm(y ~ x, d),
  mlm = lm(cbind(y, z) ~ x, d),
  quasi = glm(count ~ x, quasipoisson, d),
  given_size = glm(spread ~ x, negative.binomial(2), d)
)

describe <- function(m) {
  mixed <- inherits(m, "lme")
  beta <- if (mixed) fixef(m) else na.omit(coef(m))
  loglik <- if (class(m)[1] %in% c("lm", "aov")) logLik(m, REML = TRUE) else logLik(m)
  fitted <- if (mixed) m$fitted[, ncol(m$fitted)] else c(fitted(m))
  parts <- c(list(m$modelStruct$corStruct),
             if (inherits(m$modelStruct$varStruct, "varComb")) m$modelStruct$varStruct
             else list(m$modelStruct$varStruct))
  list(
    beta = as.list(c(beta)), se = I(unname(sqrt(diag(vcov(m)))[names(beta)])), loglik = c(loglik),
    df = attr(loglik, "df"), sigma = sigma(m), fitted = as.list(head(fitted, 4)),
    variances = I(as.numeric(unlist(lapply(m$modelStruct$reStruct, function(each) {
      diag(as.matrix(each)) * m$sigma^2
    })))),
    residual = I(as.numeric(unlist(lapply(parts, function(each) {
      if (!is.null(each)) coef(each, unconstrained = FALSE)
    }))))
  )
}
jsonlite::write_json(lapply(models, describe), file.path(folder, "nlme.json"), digits = 12,
                     auto_unbox = TRUE)
saveRDS(c(models, refused, list(d = d)), file.path(folder, "nlme.rds"), compress = "xz")
saveRDS(models$own_data, file.path(folder, "serial.rds"), compress = "xz")
saveRDS(d, file.path(folder, "d.rds"), compress = "xz")
series <- models$gaps
saveRDS(series, file.path(folder, "series.rds"), compress = "xz")
save(series, d, file = file.path(folder, "series.rda"), compress = "xz")
saveRDS(models$counts, file.path(folder, "counts.rds"), compress = "xz")
