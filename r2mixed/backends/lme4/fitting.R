# The R side of the lme4 backend. Python calls these functions through `answer`.

# Calls a function by name and serialises its value or its error, leaving out environments.
answer <- function(name, arguments) {
  before <- options(contrasts = c("contr.treatment", "contr.poly"), na.action = "na.omit",
                    OutDec = ".", useFancyQuotes = FALSE, lme4.doublevert.default = "split")
  on.exit(options(before))
  reply <- tryCatch(list(value = do.call(name, arguments, quote = TRUE)),
                    error = function(problem) list(error = conditionMessage(problem)))
  serialize(reply, NULL, refhook = function(reference) "")
}

# The user's data frame of this name, or NULL.
table_named <- function(name) {
  found <- get0(name, globalenv(), mode = "list")
  if (is.data.frame(found)) found
}

# The version of each package, or "" if it cannot be loaded.
versions <- function(packages) {
  vapply(packages, function(name) {
    found <- suppressWarnings(suppressMessages(requireNamespace(name, quietly = TRUE)))
    if (found) unname(getNamespaceVersion(name)) else ""
  }, "")
}

# The value of an expression and its warnings. Messages are dropped: lme4's are about singular
# fits and dropped columns, which have notes of their own.
quietly <- function(expression) {
  warnings <- character()
  value <- withCallingHandlers(
    expression,
    warning = function(w) {
      warnings <<- union(warnings, conditionMessage(w))
      invokeRestart("muffleWarning")
    },
    message = function(m) invokeRestart("muffleMessage")
  )
  list(value = value, warnings = warnings)
}

# The parts of a model that are read, under the names that they have in the object itself.
plain <- function(model, matrices = TRUE) {
  pp <- model@pp
  resp <- model@resp
  parts <- list(cnms = model@cnms, theta = model@theta, beta = model@beta, u = model@u,
                Gp = model@Gp, devcomp = model@devcomp, optinfo = model@optinfo,
                reCovs = attr(model, "reCovs"), pp = list(VtV = pp$VtV, RZX = pp$RZX),
                resp = list(weights = resp$weights, y = resp$y))
  if (lme4::isGLMM(model)) {
    parts$resp$n <- resp$n
    parts$resp$family <- resp$family[c("family", "link")]
    parts$size <- c(environment(resp$family$aic)$.Theta, Inf)[1]
  }
  if (matrices) {
    parts[c("frame", "flist", "call")] <- list(model@frame, model@flist, model@call["formula"])
    parts$pp[c("X", "Zt")] <- list(pp$X, pp$Zt)
    parts$resp$offset <- resp$offset
  }
  structure(parts, class = class(model))
}

# A negative binomial of infinite size is a Poisson.
as_family <- function(settings, size = settings$size) {
  name <- switch(settings$family, gamma = "Gamma", inverse_gaussian = "inverse.gaussian",
                 negative_binomial = "poisson", settings$family)
  if (!isTRUE(is.finite(size))) return(call(name, settings$link))
  bquote(MASS::negative.binomial(.(size), .(settings$link)))
}

# bobyqa, kept just inside the range of a structured term's parameters: at the very edge lme4's
# likelihood can be NaN, and with variances of exactly zero it refuses its own fit.
within_edges <- function(fn, par, lower, upper, control) {
  lower <- lower + 1e-10
  upper <- upper - 1e-10
  from_bobyqa(minqa::bobyqa(pmin(pmax(par, lower), upper), fn, lower, upper, control))
}

from_bobyqa <- function(found, par = found$par) {
  list(par = par, fval = found$fval, feval = found$feval, conv = found$ierr,
       message = paste(found$msg, "from bobyqa"))
}

# The matrix that makes these columns orthonormal. Aliased columns are left as they are.
unit_basis <- function(columns) {
  parts <- qr(columns / sqrt(nrow(columns)))
  if (parts$rank < ncol(columns)) diag(ncol(columns)) else inverted(qr.R(parts))
}

inverted <- function(matrix) solve(matrix, tol = 0)
as_root <- function(theta, like) replace(0 * like, lower.tri(like, TRUE), theta)

# The theta of the covariance that `theta` has once its term's effects are multiplied by `turn`.
turned <- function(theta, turn) {
  upper <- qr.R(qr(t(turn %*% as_root(theta, turn)), tol = 0))
  t(upper * (1 - 2 * (diag(upper) < 0)))[lower.tri(turn, TRUE)]
}

# For each term, and for the fixed effects if they are searched: its places in `lower`, its basis,
# and how a basis acts on it. A term's `noise` is the variance of a level's mean error.
parameter_blocks <- function(pp, lower) {
  blocks <- list()
  at <- rows <- 0
  while (at < length(pp$theta)) {
    k <- match(0, c(lower[seq_along(pp$theta)][-seq_len(at + 1)], 0))
    levels <- sum(pp$Lind == at + 1)
    columns <- Matrix::crossprod(pp$Zt[rows + seq_len(k * levels), , drop = FALSE],
                                 diag(k)[rep(1:k, levels), , drop = FALSE])
    blocks <- c(blocks, list(list(places = at + seq_len(choose(k + 1, 2)), move = turned,
                                  basis = unit_basis(as.matrix(columns)),
                                  noise = levels / nrow(columns))))
    at <- at + choose(k + 1, 2)
    rows <- rows + k * levels
  }
  if (at == length(lower)) return(blocks)
  c(blocks, list(list(places = (at + 1):length(lower), move = function(beta, turn) turn %*% beta,
                      basis = unit_basis(pp$X))))
}

# bobyqa on lme4's own criterion, in the parameters that the model would have with orthonormal
# columns. In those of badly scaled columns it creeps along a narrow valley, and stops short.
# A search that is still slow goes on in the axes of the covariances that it has reached.
on_unit_scale <- function(fn, par, lower, upper, control) {
  blocks <- lapply(parameter_blocks(environment(fn)$pp, lower), function(b) c(b, unit = list(b$basis)))
  moved <- function(x, way) unlist(lapply(blocks, function(b) b$move(x[b$places], way(b$basis))))
  criterion <- function(x) fn(moved(x, identity))
  # lme4's own start is meant for columns of unit size, and an earlier optimum for these.
  theta <- seq_along(environment(fn)$pp$theta)
  start <- moved(par, inverted)
  plain <- replace(start, theta, par[theta])
  height <- function(x) min(tryCatch(criterion(x), error = function(e) Inf), Inf, na.rm = TRUE)
  if (height(plain) < height(start)) start <- plain
  used <- 0
  for (most in 50 * length(par) * c(1, 1, 2, 4, 8)) {
    steps <- list(rhobeg = 0.2, rhoend = control$rhoend, maxfun = most)
    found <- suppressWarnings(minqa::bobyqa(start, criterion, control = steps))
    par <- moved(found$par, identity)
    found$feval <- used <- used + found$feval
    if (found$ierr != 1) break
    blocks <- lapply(blocks, function(b) {
      if (is.null(b$noise)) return(b)
      root <- as_root(turned(par[b$places], inverted(b$unit)), b$unit)
      axes <- svd(root)
      b$basis <- b$unit %*% axes$u %*% diag(sqrt(axes$d^2 + b$noise), nrow(root))
      b
    })
    start <- moved(par, inverted)
  }
  from_bobyqa(found, par)
}

tight_control <- function(settings, ...) {
  # The design has passed our own checks on levels and rows.
  control <- list(optimizer = "bobyqa", calc.derivs = settings$derivatives,
                  optCtrl = list(rhoend = 1e-10, maxfun = settings$evaluations),
                  check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
                  check.nlev.gtr.1 = "ignore")
  if (settings$structured) {
    control[c("optimizer", "boundary.tol")] <- list(within_edges, 0)
    # Left to itself lme4 takes none at an edge, where a step beyond turns its estimates to NaN.
    if (settings$derivatives) control$calc.derivs <- NULL
  } else if (settings$badly_scaled) {
    control$optimizer <- on_unit_scale
  }
  control[names(list(...))] <- list(...)
  do.call(if (settings$linear) lme4::lmerControl else lme4::glmerControl, control)
}

# glmer with the tightest inner tolerance that it can meet, since its likelihood is off by about the
# root of that. Its first stage, with nAGQ = 0, is often all that fails. The fit's call names this
# function, so the null models of other packages get the same care.
patient_glmer <- function(...) {
  call <- sys.call()
  call[[1]] <- quote(lme4::glmer)
  caller <- parent.frame()
  for (tolerance in 10^-c(13:10, 7)) for (first_stage in c(TRUE, FALSE)) {
    call$control <- bquote(.r2mixed_control(tolPwrss = .(tolerance), nAGQ0initStep = .(first_stage)))
    model <- tryCatch(eval(call, caller), error = identity)
    if (inherits(model, "error")) next
    if (tolerance > 1e-12) warning(sprintf("glmer ran only with tolPwrss = %g", tolerance))
    model@call[[1]] <- quote(glmer)
    return(model)
  }
  stop(model)
}

# Runs lmer, glmer or glmer.nb in the environment of the formula, which holds the variables that
# `arguments` name. The call that the model keeps can be run again there, as other packages do.
fit_mixed <- function(formula, arguments, settings) {
  home <- environment(formula)
  home$.r2mixed_control <- function(...) tight_control(settings, ...)
  run <- function(fitter, ..., control = quote(.r2mixed_control())) {
    quietly(eval(as.call(c(fitter, formula = formula, arguments, control = control, list(...))), home))
  }
  if (settings$linear) {
    linear <- function(...) run(quote(lmer), REML = settings$reml, ...)
    fit <- searched(linear)
    # lmer's own optimiser can find a higher maximum, which is then tightened. On badly scaled
    # columns it would creep on for 100,000 evaluations.
    most <- if (settings$badly_scaled) list(maxeval = 2000) else list()
    own <- bquote(.r2mixed_control(optimizer = "nloptwrap", optCtrl = .(most)))
    usual <- tryCatch(linear(control = own), error = function(problem) fit)
    if (gain(usual, fit) < 1e-6) return(fit)
    return(settled(linear, from(linear, list(theta = searched_for(usual$value)), usual)))
  }
  if (settings$nAGQ != 1) arguments$nAGQ <- settings$nAGQ
  at_size <- function(size, ...) run(quote(glmer), family = as_family(settings, size), ...)
  best <- function(size) searched(function(...) at_size(size, ...))
  if (!size_is_free(settings)) return(best(settings$size))
  # Without overdispersion the size is infinite, and glmer.nb stops at some large number.
  limit <- best(Inf)
  far <- at_size(1e3 * mean(lme4::getME(limit$value, "y")))
  # It has only the log link, and under quadrature it compares sizes by the wrong likelihood.
  if (settings$link != "log" || settings$nAGQ > 1) {
    return(if (gain(far, limit) <= 0) limit else best(refined(at_size, 2)))
  }
  rough <- run(quote(glmer.nb))
  if (gain(far, limit) <= 0 && gain(rough, limit) <= 1e-3) return(limit)
  best(refined(at_size, lme4::getME(rough$value, "glmer.nb.theta")))
}

size_is_free <- function(settings) settings$family == "negative_binomial" && is.null(settings$size)

# glmer.nb searches a bounded range of sizes, with a tolerance that cannot be set in every release.
# Newton steps on glmer's likelihood finish the search.
refined <- function(at_size, size, width = 0.01) {
  for (round in 1:20) {
    near <- vapply(size * exp(c(-width, 0, width)), function(x) height(at_size(x)$value), 0)
    slope <- (near[3] - near[1]) / (2 * width)
    curvature <- (2 * near[2] - near[1] - near[3]) / width^2
    step <- if (curvature > abs(slope)) slope / curvature else sign(slope)
    size <- size * exp(step)
    if (abs(step) < 1e-3) break
  }
  size
}

# At the edge of a cs() term's range lme4's likelihood is NaN, which counts as the lowest.
height <- function(model) {
  value <- max(as.numeric(logLik(model)), -1e300, na.rm = TRUE)
  if (!isTRUE(model@devcomp$dims["nAGQ"] > 1)) return(value)
  # Under quadrature it is measured from the saturated model, which depends on any size.
  r <- model@resp
  value - r$family$aic(r$y, r$n, pmax(r$y, 1e-100), r$weights, 0) / 2
}

gain <- function(fit, before) height(fit$value) - height(before$value)

# The parameters that lme4 searches over, and takes as `start$theta`. A structured term has fewer
# of them than of theta.
searched_for <- function(model) {
  if (is.null(attr(model, "reCovs"))) model@theta else unname(lme4::getME(model, "par"))
}

from <- function(run, start, otherwise) {
  fit <- tryCatch(run(start = start), error = function(problem) otherwise)
  fit$value@call$start <- NULL
  fit
}

# bobyqa can come to rest on a boundary that is no optimum, so such a fit gets a second start.
searched <- function(run) {
  fit <- run()
  if (lme4::isSingular(fit$value)) {
    theta <- ifelse(fit$value@lower == 0, pmax(searched_for(fit$value), 0.1), 0)
    other <- from(run, list(theta = theta), fit)
    if (gain(other, fit) > 1e-9) fit <- other
  }
  settled(run, fit)
}

# Held to so small a step, bobyqa may use up its evaluations or fail to improve long after it has
# the optimum. Such a fit has converged if a fresh search from it gains nothing.
settled <- function(run, fit) {
  for (round in 1:10) {
    model <- fit$value
    if (model@optinfo$conv$opt == 0) break
    start <- list(theta = searched_for(model))
    if (isTRUE(model@devcomp$dims["nAGQ"] > 0)) start$fixef <- lme4::fixef(model)
    again <- from(run, start, fit)
    if (identical(again$value@optinfo, model@optinfo)) break
    gained <- gain(again, fit)
    if (gained > 0) fit <- again
    if (gained < 1e-7) {
      fit$value@optinfo$conv$opt <- 0
      fit$value@optinfo$warnings <- list()
      fit$warnings <- grep("from bobyqa", fit$warnings, invert = TRUE, value = TRUE)
    }
  }
  fit
}

# An environment for a formula, in which nothing of the user's workspace masks a function.
formula_home <- function() {
  functions <- list(ns = splines::ns, bs = splines::bs, dummy = lme4::dummy,
                    lmer = lme4::lmer, glmer = patient_glmer, glmer.nb = lme4::glmer.nb)
  list2env(functions, parent = asNamespace("stats"))
}

# The variables that an expression compares or selects as text, which fails on a factor.
text_variables <- function(expression) {
  if (!is.call(expression)) return(character())
  if (deparse(expression[[1]])[1] %in% c("ifelse", "<", ">", "<=", ">=")) {
    return(all.vars(expression))
  }
  unlist(lapply(as.list(expression)[-1], text_variables))
}

# With (x | g) for ar1(x | g) and the like, which are no functions that a model frame could call.
unwrapped <- function(expression) {
  if (!is.call(expression)) return(expression)
  if (deparse(expression[[1]])[1] %in% c("diag", "cs", "ar1")) return(call("(", expression[[2]]))
  for (i in seq_along(expression)[-1]) {
    if (is.call(expression[[i]])) expression[[i]] <- unwrapped(expression[[i]])
  }
  expression
}

as_data_frame <- function(columns, formula) {
  as_text <- text_variables(formula)
  vectors <- Map(function(column, name) {
    if (column$kind == "number") return(column$values)
    if (column$kind == "logical") return(as.logical(column$values))
    labels <- factor(column$values, seq_along(column$levels), column$levels,
                     ordered = column$kind == "ordered")
    if (!is.null(column$contrasts)) contrasts(labels, ncol(column$contrasts)) <- column$contrasts
    if (column$kind == "text" && name %in% as_text) as.character(labels) else labels
  }, columns, names(columns))
  structure(vectors, class = "data.frame", row.names = seq_len(NROW(vectors[[1]])))
}

# The user's model. `source` is regenerated from a validated formula; labels arrive only as data.
# `weights` and `offset` are on `rows`, and the offset includes those of the formula.
fit_source <- function(source, columns, rows, weights, offset, settings) {
  home <- formula_home()
  formula <- eval(str2lang(source), home)
  whole <- formula
  for (right in setdiff(settings$sides, ".")) whole[[3]] <- call("+", whole[[3]], str2lang(right))
  data <- as_data_frame(columns, whole)
  variables <- function(data, of = whole) {
    quietly(model.frame(lme4::subbars(unwrapped(of)), data, na.action = na.pass))$value
  }
  frame <- variables(data)
  if (!is.null(own <- model.offset(variables(data, formula))[rows])) {
    offset <- if (is.null(offset)) -own else offset - own
    if (all(abs(offset) <= 1e-14 * max(abs(own)))) offset <- NULL
  }
  arguments <- list(data = quote(.r2mixed_data))

  # Terms such as scale(x) depend on the rows that are dropped, and then need the whole table.
  coded <- which(!vapply(lapply(data, attr, "contrasts"), is.null, NA))
  kept <- droplevels(data[rows, , drop = FALSE], except = coded)
  values <- function(frame) lapply(frame, function(column) as.vector(column))
  if (identical(values(variables(kept)), values(frame[rows, , drop = FALSE]))) {
    data <- kept
    rows <- seq_along(rows)
  } else {
    home$.r2mixed_rows <- seq_len(nrow(data)) %in% rows
    arguments$subset <- quote(.r2mixed_rows)
  }
  on_all_rows <- function(values) replace(rep(NA_real_, nrow(data)), rows, values)
  if (!is.null(weights)) {
    home$.r2mixed_weights <- on_all_rows(weights)
    arguments$weights <- quote(.r2mixed_weights)
  }
  if (!is.null(offset)) {
    home$.r2mixed_offset <- on_all_rows(offset)
    arguments$offset <- quote(.r2mixed_offset)
  }
  home$.r2mixed_data <- data
  (if (is.null(settings$package)) fit_mixed else fit_further)(formula, arguments, settings)
}

fit_formula <- function(...) {
  fit <- fit_source(...)
  list(model = plain(fit$value), warnings = fit$warnings)
}

# One response on given matrices. Term i has the columns `terms[[i]]$values` and the group "g<i>".
fit_matrices <- function(y, X, terms, weights, offset, settings) {
  home <- formula_home()
  data <- list2DF(list(.weights = weights, .offset = offset))
  data$y <- y
  data$X <- X
  for (i in seq_along(terms)) {
    data[[paste0("Z", i)]] <- terms[[i]]$values
    data[[paste0("g", i)]] <- factor(terms[[i]]$codes)
  }
  bars <- sprintf(vapply(terms, `[[`, "", "bar"),
                  sprintf("0 + Z%d | g%d", seq_along(terms), seq_along(terms)))
  formula <- reformulate(c("0", if (ncol(X)) "X", bars), "y", env = home)
  home$.r2mixed_data <- data
  arguments <- alist(data = .r2mixed_data, weights = .weights, offset = .offset)
  if (!length(terms)) return(fit_fixed(formula, arguments, settings))
  fit <- fit_mixed(formula, arguments, settings)
  list(model = plain(fit$value, matrices = FALSE), warnings = fit$warnings)
}

# lme4 takes no model without random terms, so those go to lm, glm and glm.nb.
fit_fixed <- function(formula, arguments, settings) {
  control <- list(control = glm.control(epsilon = 1e-12, maxit = 100))
  run <- function(...) quietly(eval(as.call(c(..., formula, arguments)), environment(formula)))
  family <- settings$family
  size <- if (size_is_free(settings)) Inf else settings$size
  fit <- if (family == "gaussian") run(quote(lm)) else {
    run(quote(glm), family = as_family(settings, size), control)
  }
  if (size_is_free(settings)) {
    # glm.nb gives nonsense where the size is infinite, which the score at the Poisson fit shows.
    score <- with(fit$value, sum(prior.weights * ((y - fitted.values)^2 - y)))
    if (score > 0) fit <- run(quote(MASS::glm.nb), control, link = as.name(settings$link))
    size <- c(fit$value$theta, Inf)[1]
  }
  model <- fit$value
  reml <- settings$reml && model$rank > 0
  sigma2 <- if (family == "gaussian") deviance(model) / (nobs(model) - reml * model$rank) else 1
  unscaled <- if (model$rank) summary(model)$cov.unscaled else matrix(0, 0, 0)
  loglik <- if (reml) logLik(model, REML = TRUE) else logLik(model)
  list(beta = as.numeric(coef(model)), cov_beta = sigma2 * unscaled, sigma2 = sigma2,
       loglik = as.numeric(loglik), size = size, converged = !isFALSE(model$converged),
       warnings = fit$warnings)
}
