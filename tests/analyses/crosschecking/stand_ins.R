# Stand-ins for the packages that neither Debian nor conda-forge has. Each has the package's own
# arguments and returns the numbers recorded for a case, in the package's own shape.
# Usage: Rscript stand_ins.R CASE.json DATA.csv FOLDER_OF_ADAPTERS; prints the adapters' results.
paths <- commandArgs(trailingOnly = TRUE)
case <- jsonlite::read_json(paths[1])
for (script in c("fitting.R", "peers.R")) source(file.path(paths[3], script))

recorded <- function(name, prefix = "") {
  values <- unlist(Filter(is.numeric, case$peers[[which(endsWith(names(case$peers), name))]]))
  values <- values[startsWith(names(values), prefix)]
  setNames(values, substring(names(values), nchar(prefix) + 1))
}

as_matrix <- function(values) {
  tapply(values, list(dirname(names(values)), basename(names(values))), identity)
}

stand_ins <- list(
  partR2 = function(mod, partvars = NULL, data = NULL, R2_type = "marginal", max_level = NULL) {
    stopifnot(nrow(data) == nobs(mod), partvars %in% attr(terms(mod), "term.labels"))
    sapply(c("R2", "IR2", "SC", "BW"), simplify = FALSE, function(table) {
      values <- recorded("::partR2", sprintf("%s/%s/", R2_type, table))
      data.frame(term = names(values), estimate = values, CI_lower = values * NA)
    })
  },
  r2beta = function(model, partial = TRUE, method = "sgv", data = NULL) {
    data.frame(Effect = factor("Model"), F = 1, Rsq = recorded("::r2beta", method)[["/Model/Rsq"]])
  },
  r2mlm = function(model, bargraph = TRUE) {
    stopifnot(!bargraph)
    values <- as_matrix(recorded("::r2mlm", "R2s/"))
    list(R2s = noquote(array(format(values, digits = 15), dim(values), dimnames(values))))
  },
  R2 = function(mod = NULL, mod.r = NULL, ...) recorded("::R2", "")[c("R2_lik", "R2_resid", "R2_pred")]
)
case$peers <- case$peers[!startsWith(names(case$peers), "explainedVariance")]
exported <- function(package, name) stand_ins[[name]]

table <- read.csv(paths[2])
columns <- lapply(table, function(column) list(kind = "number", values = column))
settings <- c(case[c("family", "link", "reml")], derivatives = FALSE, evaluations = 3000,
              structured = FALSE, badly_scaled = FALSE, linear = case$family == "gaussian", nAGQ = 1)
model <- list(source = case$formula, columns = columns, rows = seq_len(nrow(table)), weights = NULL,
              offset = NULL, settings = settings)
packages <- c("partR2", "r2glmm", "r2mlm", "rr2")
answers <- ask_peers(model, packages, character())
stopifnot(!"r2mixed_model" %in% search())
cat(jsonlite::toJSON(answers, auto_unbox = TRUE, digits = NA))
