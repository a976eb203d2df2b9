# The models that lme4 cannot fit, in glmmTMB or, for ratings, in ordinal's clmm.

further_family <- function(settings) {
  name <- switch(settings$family, gamma = quote(Gamma), negative_binomial = quote(glmmTMB::nbinom2),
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
  formula[[3]] <- respelt(lme4::expandDoubleVerts(formula[[3]]))
  if (settings$package == "glmmTMB") {
    call <- c(quote(glmmTMB), formula = formula, arguments, family = further_family(settings))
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
      useMatrix = .(settings$nAGQ == 1), gradTol = 1e-8, maxIter = 200, checkRanef = "message", rel.tol = 1e-13, x.tol = 1e-12,
      iter.max = 1000, eval.max = 2000))
  }
  fitter <- if (mixed) quote(ordinal::clmm) else quote(ordinal::clm)
  quietly(eval(as.call(c(fitter, formula = formula, arguments, link = settings$link)), home))
}

further_formula <- function(...) {
  model <- fit_source(...)$value
  list(loglik = as.numeric(logLik(model)), rows = nrow(model.frame(model)))
}

# As `fit_matrices`, with a vector for each column of a random term, since clmm takes no matrix.
further_matrices <- function(y, X, terms, weights, offset, settings) {
  home <- formula_home()
  data <- list2DF(list(.weights = weights, .offset = offset))
  data$y <- y
  data$X <- X
  bars <- vapply(seq_along(terms), function(i) {
    values <- terms[[i]]$values
    names <- sprintf("z%d_%d", i, seq_len(ncol(values)))
    data[c(names, paste0("g", i))] <<- data.frame(values, factor(terms[[i]]$codes))
    first <- "0"
    if (all(values[, 1] == 1)) first <- names[1] <- "1"
    sprintf(terms[[i]]$bar, sprintf("%s | g%d", paste(union(first, names), collapse = " + "), i))
  }, "")
  rated <- settings$package == "ordinal"
  formula <- reformulate(c(if (rated) "1" else "0", if (ncol(X)) "X", bars), "y", env = home)
  home$.r2mixed_data <- data
  arguments <- alist(data = .r2mixed_data, weights = .weights, offset = .offset)
  fit <- fit_further(formula, arguments, settings)
  read <- if (rated) read_clmm else read_glmmTMB
  groups <- sprintf("g%d", seq_along(terms))
  c(quietly(read(fit$value, groups))$value, list(warnings = fit$warnings))
}

# The extra parameters are on the scales on which they are searched for here.
read_glmmTMB <- function(model, groups) {
  at <- model$obj$env$parList(model$fit$par, model$fit$parfull)
  power <- switch(family(model)$family, Gamma = -1, gaussian = 2, binomial = , poisson = ,
                  truncated_poisson = NULL, 1)
  list(beta = at$beta, cov_beta = as.matrix(vcov(model)$cond), loglik = -model$fit$objective,
       extras = c(at$betadisp * power, at$psi), converged = model$fit$convergence == 0,
       covariances = lapply(glmmTMB::VarCorr(model)$cond[groups], c),
       effects = lapply(glmmTMB::ranef(model, condVar = FALSE)$cond[groups], as.matrix))
}

# The first threshold becomes an intercept, and the others are measured from it.
read_clmm <- function(model, groups) {
  first <- model$alpha[1]
  kept <- c(1, length(model$alpha) + seq_along(model$beta))
  signs <- c(-1, rep(1, length(model$beta)))
  covariance <- tryCatch(vcov(model)[kept, kept], error = function(problem) NaN)
  code <- if (length(groups)) model$optRes$convergence else min(model$convergence$code)
  list(beta = c(-first, model$beta), cov_beta = covariance * outer(signs, signs),
       loglik = model$logLik, extras = model$alpha[-1] - first,
       converged = code == 0 || isTRUE(max(abs(model$gradient)) < 1e-3),
       covariances = if (length(groups)) lapply(ordinal::VarCorr(model)[groups], c),
       effects = if (length(groups)) lapply(ordinal::ranef(model)[groups], as.matrix))
}
