# The models that lme4 cannot fit, in glmmTMB or, for ratings, in ordinal's clmm.

further_family <- function(settings) {
  name <- switch(settings$family,
                 gamma = if (is.null(settings$sides$ziformula)) quote(Gamma) else quote(glmmTMB::ziGamma),
                 negative_binomial = quote(glmmTMB::nbinom2),
                 beta = quote(glmmTMB::beta_family), beta_binomial = quote(glmmTMB::betabinomial),
                 gaussian = , binomial = , poisson = as.name(settings$family),
                 call("::", quote(glmmTMB), as.name(settings$family)))
  as.call(list(name, link = settings$link))
}

# nlminb stops well short of the digits that are compared, so Newton steps finish its search.
polished <- function(par, fn, gr, ...) {
  found <- nlminb(par, fn, gr, control = list(iter.max = 2000, eval.max = 3000))
  for (round in 1:8) {
    slope <- drop(gr(found$par))
    if (!all(is.finite(slope)) || max(abs(slope)) < 1e-7) break
    hessian <- optimHess(found$par, fn, gr, control = list(ndeps = rep(1e-5, length(par))))
    if (!all(is.finite(hessian))) break
    parts <- eigen(hessian, symmetric = TRUE)
    step <- drop(parts$vectors %*% (crossprod(parts$vectors, slope) / pmax(parts$values, 1e-8)))
    value <- fn(found$par - step)
    if (!isTRUE(value <= found$objective + 1e-10)) break
    found[c("par", "objective")] <- list(found$par - step, c(value))
  }
  if (isTRUE(max(abs(gr(found$par))) < 1e-4)) found$convergence <- 0
  found
}

# glmmTMB starts from η = 0 and variances of 1, which suits only a link that is free of units. The
# fit's call names this function, so the null models of other packages get the same care.
patient_glmmTMB <- function(...) {
  call <- sys.call()
  call[[1]] <- quote(glmmTMB::glmmTMB)
  call$control <- glmmTMB::glmmTMBControl(optimizer = polished, optCtrl = list())
  call$doFit <- FALSE
  setup <- eval(call, parent.frame())
  family <- setup$family
  if (family$family %in% c("gaussian", "Gamma")) {
    y <- setup$data.tmb$yobs
    centre <- family$linkfun(mean(y))
    if (length(setup$parameters$beta)) {
      setup$parameters$beta[] <- qr.solve(setup$data.tmb$X, centre - setup$data.tmb$offset)
    }
    spread <- log(sd(y) / abs(family$mu.eta(centre)) / 4)
    setup$parameters$theta[] <- unlist(lapply(setup$condReStruc, function(term) {
      alike <- names(term$blockCode) %in% c("ar1", "homcs", "homdiag")
      spread * (seq_len(term$blockNumTheta) <= if (alike) 1 else term$blockSize)
    }))
  }
  model <- glmmTMB::fitTMB(setup)
  model$call <- sys.call()
  model
}

# From lme4's spelling of the structured terms to glmmTMB's.
respelt <- function(expression) {
  if (!is.call(expression)) return(expression)
  if (is.logical(as.list(expression)$hom)) {
    name <- paste0(if (expression$hom) "hom" else "het", deparse(expression[[1]]))
    return(call(switch(name, homar1 = "ar1", hetcs = "cs", hetdiag = "diag", name), expression[[2]]))
  }
  as.call(lapply(expression, respelt))
}

# As `fit_mixed`.
fit_further <- function(formula, arguments, settings) {
  home <- environment(formula)
  home$glmmTMB <- patient_glmmTMB
  # glmmTMB reads || as diag(), which differs for a factor, and clmm does not read it.
  spelt <- function(right) respelt(quietly(lme4::expandDoubleVerts(right))$value)
  formula[[3]] <- spelt(formula[[3]])
  if (settings$package == "glmmTMB") {
    sides <- lapply(settings$sides, function(right) eval(call("~", spelt(str2lang(right))), home))
    call <- c(quote(glmmTMB), formula = formula, arguments, sides, REML = settings$reml,
              family = further_family(settings))
    return(quietly(eval(as.call(call), home)))
  }
  ranks <- rep(NA, nrow(home$.r2mixed_data))
  ranks[if (is.null(arguments$subset)) TRUE else home$.r2mixed_rows] <- settings$ratings
  home$.r2mixed_data$.r2mixed_rating <- ordered(ranks)
  formula[[2]] <- quote(.r2mixed_rating)
  if (!is.null(arguments$offset)) formula[[3]] <- bquote(.(formula[[3]]) + offset(.(arguments$offset)))
  arguments$offset <- NULL
  mixed <- "|" %in% all.names(formula)
  if (mixed) {
    arguments$nAGQ <- settings$nAGQ
    # Without useMatrix, clmm swaps the links cloglog and loglog.
    arguments$control <- bquote(ordinal::clmm.control(
      useMatrix = .(settings$nAGQ == 1), gradTol = 1e-8, maxIter = 200, checkRanef = "message",
      rel.tol = 1e-13, x.tol = 1e-12, iter.max = 1000, eval.max = 2000))
  }
  fitter <- if (mixed) quote(ordinal::clmm) else quote(ordinal::clm)
  fit <- quietly(eval(as.call(c(fitter, formula = formula, arguments, link = settings$link)), home))
  # These come from trial points, at a tolerance near the rounding error.
  fit$warnings <- grep("when\\s+updating", fit$warnings, invert = TRUE, value = TRUE)
  if (mixed && isTRUE(max(abs(fit$value$gradient)) < 1e-3)) fit$value$optRes$convergence <- 0
  fit
}

# The whole fit, as it would be saved.
further_formula <- function(...) {
  fit <- fit_source(...)
  list(model = serialize(fit$value, NULL), warnings = fit$warnings)
}

# glmmTMB's logLik() is NA wherever its Hessian is not positive definite, as at a variance of zero.
# A search that it cannot finish counts for nothing: it ends where the Laplace determinant vanishes
# or digits are lost, at any height up to 1e88.
further_loglik <- function(...) {
  model <- fit_source(...)$value
  if (!inherits(model, "glmmTMB")) return(model$logLik)
  if (isTRUE(max(abs(model$obj$gr(model$fit$par))) < 0.01)) -model$fit$objective else NaN
}
