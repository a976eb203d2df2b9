# The R side of the cross-check: each adapter calls one package and flattens what it returns.

exported <- function(package, name) getExportedValue(package, name)

# Numbers named by their place in a result, as in "delta/R2m".
flatten <- function(x, prefix = NULL) {
  label <- function(...) paste(c(prefix, ...), collapse = "/")
  if (is.matrix(x)) {
    places <- expand.grid(row = seq_len(nrow(x)), column = seq_len(ncol(x)))
    names <- mapply(function(i, j) label(rownames(x)[i], colnames(x)[j]), places$row, places$column)
    return(setNames(suppressWarnings(as.numeric(x)), names))
  }
  if (is.null(names(x))) return(setNames(NA_real_, label("result")))
  setNames(vapply(x, function(value) as.numeric(value)[1], 0), vapply(names(x), label, ""))
}

# The numbers of one call, or its error, as a list that can be joined to others.
attempt <- function(prefix, expression) {
  tryCatch({
    utils::capture.output(value <- quietly(expression)$value)
    as.list(flatten(value, prefix))
  }, error = function(problem) {
    setNames(list(conditionMessage(problem)), paste(c(prefix, "error"), collapse = "/"))
  })
}

ask_performance <- function(model, data, terms) {
  ask <- function(name, ...) exported("performance", name)(model, ...)
  nakagawa <- attempt(NULL, ask("r2_nakagawa"))
  if (inherits(model, "clmm")) return(list(r2_nakagawa = nakagawa, icc = attempt(NULL, ask("icc"))))
  if ("approximation" %in% names(formals(exported("performance", "r2_nakagawa")))) {
    others <- if (family(model)$family == "binomial") "observation_level"
    if (family(model)$link == "log") others <- c("delta", "trigamma")
    for (name in others) {
      nakagawa <- c(nakagawa, attempt(name, ask("r2_nakagawa", approximation = name)))
    }
  }
  binary <- family(model)$family == "binomial" && all(weights(model) == 1) &&
    !is.matrix(model.frame(model)[[1]])
  icc <- attempt(NULL, ask("icc"))
  if (!is.null(icc$ICC_adjusted)) {
    icc <- c(icc, attempt("by_group", with(ask("icc", by_group = TRUE), setNames(ICC, Group))))
  }
  c(list(r2_nakagawa = nakagawa, icc = icc),
    if (binary) list(r2_tjur = attempt(NULL, c(R2 = unname(ask("r2_tjur"))))),
    if (family(model)$family == "beta") list(r2_ferrari = attempt(NULL, ask("r2_ferrari"))),
    if (inherits(model, "lmerMod")) list(r2_xu = attempt(NULL, c(R2 = unname(ask("r2_xu"))))))
}

ask_MuMIn <- function(model, data, terms) {
  shares <- list(r.squaredGLMM = attempt(NULL, exported("MuMIn", "r.squaredGLMM")(model)))
  if (!inherits(model, "merMod")) return(shares)
  # Its null model is a call to glm, which would be handed lme4's control settings.
  loose <- model
  loose@call$control <- NULL
  c(shares, list(r.squaredLR = attempt("default_null", {
    value <- exported("MuMIn", "r.squaredLR")(loose)
    c(R2 = as.numeric(value), adj = attr(value, "adj.r.squared"))
  })))
}

ask_partR2 <- function(model, data, terms) {
  ask <- function(kind) attempt(kind, {
    result <- exported("partR2", "partR2")(model, partvars = if (length(terms)) terms, data = data,
                                           R2_type = kind, max_level = if (length(terms)) 1)
    tables <- if (kind == "marginal") c("R2", "IR2", "SC", "BW") else "R2"
    unlist(lapply(tables, function(name) {
      # The columns' names have changed between releases, and their order has not.
      labels <- Filter(Negate(is.numeric), as.list(result[[name]]))
      values <- Filter(is.numeric, as.list(result[[name]]))[[1]]
      setNames(values, paste(name, labels[[length(labels)]], sep = "/"))
    }))
  })
  list(partR2 = c(ask("marginal"), ask("conditional")))
}

ask_r2glmm <- function(model, data, terms) {
  ask <- function(name, method, model) attempt(name, {
    result <- exported("r2glmm", "r2beta")(model, partial = FALSE, method = method)
    c("Model/Rsq" = result$Rsq[result$Effect == "Model"])
  })
  if (!lme4::isLMM(model)) return(list(r2beta = ask("sgv", "sgv", model)))
  answers <- c(ask("nsj", "nsj", model), ask("sgv", "sgv", model), ask("kr", "kr", model))
  cluster <- as.integer(model@flist[[length(model@flist)]])
  if (is.unsorted(cluster) && nrow(data) == length(cluster)) {
    answers <- c(answers, ask("sgv_rows_sorted_by_cluster", "sgv", sorted(model, data, cluster)))
  }
  list(r2beta = answers)
}

sorted <- function(model, data, key) {
  call <- model@call
  call$data <- data[order(key), ]
  home <- environment(formula(model))
  for (name in intersect(c("weights", "offset"), names(call))) {
    call[[name]] <- eval(call[[name]], home)[order(key)]
  }
  eval(call, home)
}

ask_r2mlm <- function(model, data, terms) {
  if (!lme4::isLMM(model) || length(model@flist) > 1) {
    return(list(r2mlm = list(error = "it takes Gaussian models with one grouping factor")))
  }
  list(r2mlm = attempt("R2s", unclass(exported("r2mlm", "r2mlm")(model, bargraph = FALSE)$R2s)))
}

ask_rr2 <- function(model, data, terms) list(R2 = attempt(NULL, exported("rr2", "R2")(model)))

ask_rsq <- function(model, data, terms) {
  name <- if (lme4::isLMM(model)) "rsq.lmm" else "rsq.glmm"
  setNames(list(attempt(NULL, exported("rsq", name)(model))), name)
}

# For each package, its functions' flattened results. `model` holds the arguments of `fit_source`.
ask_peers <- function(model, packages, terms) {
  model <- do.call(fit_source, model, quote = TRUE)$value
  home <- environment(formula(model))
  offsets <- length(attr(terms(model), "offset")) + !is.null(getCall(model)$offset)
  if (offsets > 1 && !inherits(model, "lmerMod")) {
    stop("Their null models keep only some of several offsets. Write the offsets as one.")
  }
  # The packages run the model's call again in various places, and expect lme4 to be attached.
  visible <- c(as.list(home, all.names = TRUE),
               mget(c("fixef", "ranef", "getME", "VarCorr"), asNamespace("lme4"), inherits = TRUE))
  # MuMIn looks for a method under the model's own class, and not under those it inherits from.
  visible[c("logLik.lmerMod", "logLik.glmerMod")] <- list(utils::getS3method("logLik", "merMod"))
  attach(visible, name = "r2mixed_model", warn.conflicts = FALSE)
  on.exit(detach("r2mixed_model"))
  sapply(packages, simplify = FALSE, function(package) {
    get(paste0("ask_", package))(model, home$.r2mixed_data, terms)
  })
}
