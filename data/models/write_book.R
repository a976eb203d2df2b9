# Saves every lme, gls and lm model that nlme's scripts fit for chapters 1, 2, 4 and 5 of Pinheiro
# and Bates (2000), each in a workspace with its table, and their log-likelihoods.
#   Rscript data/models/write_book.R FOLDER
folder <- normalizePath(commandArgs(trailingOnly = TRUE)[1])
suppressMessages({library(nlme); library(lattice)})
setwd(tempdir())
slow <- "LRTsim|^(plot|pairs|qqnorm|bwplot|summary|anova|intervals|Variogram|ACF|pdf|proc.time)\\("
found <- list()
for (chapter in c("01", "02", "04", "05")) {
  script <- parse(system.file("scripts", paste0("ch", chapter, ".R"), package = "nlme"))
  for (step in seq_along(script)) {
    if (grepl(slow, deparse(script[[step]])[1])) next
    capture.output(model <- eval(script[[step]], globalenv()))
    fits <- grepl("\\b(lme?|gls|update)\\(", paste(deparse(script[[step]]), collapse = ""))
    if (!fits || !inherits(model, c("lme", "gls", "lm"))) next
    name <- paste0("ch", chapter, "_", step)
    table <- if (inherits(model, "gls")) as.character(model$call$data)
    save(list = c("model", table), file = file.path(folder, paste0(name, ".rda")))
    value <- if (inherits(model, "lm")) logLik(model, REML = TRUE) else logLik(model)
    found[[name]] <- data.frame(name, class = class(model)[1], loglik = c(value),
                                df = attr(value, "df"))
  }
}
write.csv(do.call(rbind, found), file.path(folder, "expected.csv"), row.names = FALSE)
