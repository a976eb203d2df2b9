# Runs the examples of several packages, and saves each distinct mixed or gls model that they leave
# in a variable. Arguments: a folder, and the packages. nlme stands for the scripts that it ships.

arguments <- commandArgs(TRUE)
folder <- normalizePath(arguments[1])
kinds <- c("merMod", "glmmTMB", "lme", "gls", "clmm")
seen <- character()
pdf(NULL)
setwd(tempdir())

# A workspace, since some models name their table and do not hold it.
keep <- function(model, home, label) {
  if (!any(vapply(kinds, function(kind) inherits(model, kind), NA))) return()
  if (inherits(model, c("summary.lme", "summary.gls"))) return()
  key <- paste(class(model)[1], deparse1(formula(model)), signif(c(logLik(model))[1], 8))
  if (key %in% seen) return()
  seen <<- c(seen, key)
  saved <- list2env(list(.model = model))
  for (name in all.vars(getCall(model)$data)) {
    if (is.data.frame(table <- get0(name, home))) saved[[name]] <- table
  }
  file <- file.path(folder, sprintf("%s-%03d.RData", label, length(seen)))
  save(list = ls(saved, all.names = TRUE), envir = saved, file = file)
}

run <- function(file, label) {
  home <- globalenv()
  before <- ls(home)
  settings <- options()
  set.seed(1)
  for (expression in tryCatch(parse(file), error = function(problem) NULL)) {
    setTimeLimit(elapsed = 40)
    try(capture.output(suppressMessages(suppressWarnings(eval(expression, home)))), silent = TRUE)
    setTimeLimit()
    for (name in intersect(all.names(expression), setdiff(ls(home), before))) {
      try(keep(home[[name]], home, label), silent = TRUE)
    }
  }
  options(settings)
  rm(list = setdiff(ls(home), before), envir = home)
}

# Out of the examples' reach, which run in the global environment as they do for a user.
own <- list2env(mget(ls()))
environment(own$keep) <- environment(own$run) <- own
local({
  rm(list = ls(globalenv()), envir = globalenv())
  for (package in arguments[-1]) {
    library(package, character.only = TRUE)
    if (package == "nlme") {
      for (file in list.files(system.file("scripts", package = "nlme"), "^ch", full.names = TRUE)) {
        run(file, paste0("nlme-", sub("[.]R$", "", basename(file))))
      }
      next
    }
    pages <- tools::Rd_db(package)
    for (page in names(pages)) {
      tools::Rd2ex(pages[[page]], file <- tempfile(), commentDonttest = FALSE)
      if (file.exists(file)) run(file, paste0(package, "-", sub("[.]Rd$", "", basename(page))))
    }
  }
}, own)
