# Writes further.json: AIC and BIC, and the measures of McFadden, Tjur and Jaeger et al. (2017).
# Run from the root of the project: Rscript data/generalised/write_further.R
suppressMessages(library(lme4))
control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11), calc.derivs = FALSE)
table <- function(name) read.csv(sprintf("data/datasets/%s.csv", name), stringsAsFactors = TRUE)

# Repeated fits of the working response, then R² with the blocks of V written out.
jaeger <- function(m, d, cluster) {
  family <- family(m); eta <- predict(m); offset <- getME(m, "offset")
  for (round in 1:60) {
    slope <- family$mu.eta(eta); mu <- family$linkinv(eta)
    d$working <- eta - offset + (getME(m, "y") - mu) / slope
    d$precision <- weights(m) * slope^2 / family$variance(mu)
    model <- as.formula(paste("working ~", sub(" + offset(log(size))", "", deparse1(formula(m)[[3]]), fixed = TRUE)))
    linear <- suppressMessages(lmer(model, d, weights = precision, control = tight))
    before <- eta; eta <- fitted(linear) + offset
    if (max(abs(eta - before)) < 1e-7) break
  }
  loadings <- as.matrix(getME(linear, "Z") %*% getME(linear, "Lambda"))
  blocks <- sapply(split(seq_len(nrow(d)), d[[cluster]]), function(i) {
    v <- tcrossprod(loadings[i, , drop = FALSE]) + diag(1 / d$precision[i], length(i))
    determinant(sigma(linear)^2 * v)$modulus / length(i)
  })
  n <- nrow(d); K <- length(blocks); k <- n / K
  Q <- (n - 1) * var(drop(getME(linear, "X") %*% fixef(linear))) / exp(mean(blocks))
  Q / (Q + if (K > k + 1) k * (K - k) + (k - 1) * (k - 2) / 2 else n - 1)
}

by_trial <- function(m, p) {
  hits <- round(getME(m, "y") * weights(m))
  mean(rep(p, hits)) - mean(rep(p, weights(m) - hits))
}

generalised <- function(data, formula, family, link, cluster) {
  d <- table(data); f <- as.formula(formula); distribution <- get(family)(link)
  m <- glmer(f, d, distribution, control = control)
  d$exposure <- getME(m, "offset")
  null <- glm(as.formula(paste(deparse1(f[[2]]), "~ offset(exposure)")), distribution, d)
  values <- list(mcfadden = 1 - c(logLik(m)) / c(logLik(null)), jaeger_beta = jaeger(m, d, cluster))
  if (family == "binomial") {
    values$tjur_marginal <- by_trial(m, predict(m, re.form = NA, type = "response"))
    binary <- all(weights(m) == 1)
    values$tjur_conditional <- if (binary) unname(performance::r2_tjur(m)) else by_trial(m, fitted(m))
  }
  case(data, formula, list(family = family, link = link), m, values)
}

case <- function(data, formula, options, m, values = NULL) {
  list(data = data, formula = formula, options = options, aic = AIC(m), bic = BIC(m), values = values)
}

herds <- "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
slopes <- "Reaction ~ Days + (Days | Subject)"
cake <- "angle ~ recipe + (1 | replicate)"
ticks <- "TICKS ~ factor(YEAR) + (1 | LOCATION)"
plain <- glm(use ~ age + urban, binomial, table("Contraception"))
cases <- list(
  grouped = generalised("cbpp", herds, "binomial", "logit", "herd"),
  cloglog = generalised("cbpp", herds, "binomial", "cloglog", "herd"),
  binary = generalised("Contraception", "use ~ age + urban + (urban | district)", "binomial", "logit", "district"),
  offset = generalised("cbpp", "incidence ~ factor(period) + (1 | herd) + offset(log(size))", "poisson", "log", "herd"),
  nested = generalised("grouseticks", "TICKS ~ cHEIGHT + (1 | BROOD) + (1 | LOCATION)", "poisson", "log", "LOCATION"),
  glm = case("Contraception", "use ~ age + urban", list(family = "binomial"), plain, list(
    mcfadden = unname(performance::r2_mcfadden(plain)$R2), tjur_marginal = unname(performance::r2_tjur(plain)))),
  reml = case("sleepstudy", slopes, list(reml = TRUE), lmer(slopes, table("sleepstudy"))),
  ml = case("sleepstudy", slopes, list(reml = FALSE), lmer(slopes, table("sleepstudy"), REML = FALSE)),
  weighted = case("cake", cake, list(weights = "temp"), lmer(cake, table("cake"), weights = temp)),
  negative_binomial = case("grouseticks", ticks, list(family = "negative_binomial"),
    glmer.nb(as.formula(ticks), table("grouseticks"), control = control))
)
saved <- lapply(c(slopes = "slopes", herds = "herds", overdispersed = "overdispersed"), function(name) {
  m <- readRDS(sprintf("data/models/%s.rds", name))
  c(AIC(m), BIC(m))
})
versions <- sapply(c("lme4", "performance"), function(p) format(packageVersion(p)), simplify = FALSE)
jsonlite::write_json(list(versions = versions, cases = cases, saved = saved), "data/generalised/further.json",
  auto_unbox = TRUE, digits = 10, pretty = TRUE, null = "null")
