"""Which measures most readers should report, and which published ones are absent."""

from r2mixed.measures.base import NULL_0, NULL_MIXED, NULL_RI

RECOMMENDED = {
    "nakagawa_marginal": "The fixed effects' share of the variance; the one most papers report.",
    "nakagawa_marginal_trial": "The same for a single trial, not a row's proportion.",
    "nakagawa_conditional": "Fixed and random effects together; report it beside the marginal R².",
    "nakagawa_conditional_trial": "The same for a single trial.",
    "icc_adjusted": "How much of what the fixed effects leave is due to the groups.",
    "icc_adjusted_trial": "The same for a single trial, which is what most papers mean.",
    "schreck_r2": "The share explained in this very sample; it extends the adjusted R².",
    "r2_lr": "For ranking models of the same rows, even if their random terms differ.",
}
# Those that add nothing to the others in a model without random terms.
NEED_RANDOM_TERMS = (
    "nakagawa_conditional",
    "nakagawa_conditional_trial",
    "icc_adjusted",
    "icc_adjusted_trial",
)
# Those that add nothing unless a row holds several trials.
NEED_TRIALS = ("nakagawa_marginal_trial", "nakagawa_conditional_trial", "icc_adjusted_trial")

WHY_THEY_DIFFER = (
    "Answers to one question differ in their null model, in using variances or fitted values, and "
    "in correcting for bias. The command r2mixed explain gives each one's key and definition."
)

NULL_MODELS = {
    NULL_0: "an intercept alone",
    "intercept, same V": "an intercept under the model's own covariance",
    NULL_RI: "an intercept and a random intercept for each grouping factor",
    NULL_MIXED: "an intercept and the model's own random terms",
}
# For the foot of the table, where the other null models need no gloss.
NULL_GLOSSES = {
    NULL_RI: '"random intercept" has one for each factor',
    "intercept, same V": '"same V" keeps the model\'s covariance',
}

_NO_SOURCE = "Its definition could not be checked against the paper or the authors' software."
NOT_BUILT = {
    "Demidenko et al. (2012)": _NO_SOURCE,
    "Gelman and Pardoe (2006)": "It needs posterior draws, and these fits are not Bayesian.",
    "Hössjer (2008)": _NO_SOURCE,
    "Hu, Shao and Palta (2010)": _NO_SOURCE,
}

# Each symbol's meaning, under a pattern that finds it in a formula.
NOTATION = {
    r"(?<![a-z])n(?![a-zᵢ])": "n is the number of rows",
    "nᵢ": "nᵢ is the size of cluster i",
    "β̂": "β̂ are the fixed effects and X their columns",
    "b̂|Z": "b̂ are the predicted random effects and Z their columns",
    r"D(?![a-z_])": "D is the covariance of the random effects",
    "σ̂": "σ̂² is the residual variance",
    "τ": "τ² is the variance of a random intercept",
    r"(?<![A-Z])V": "V = ZDZ' + σ̂²I is the covariance of y",
    "TSS": "TSS is the sum of squares of y about its mean",
    "RSS": "RSS is the sum of squares of y − Xβ̂ − Zb̂",
    "s²": "s² is the sample variance of y",
    "Σ_": "Σ_X, Σ_Z and Σ_XZ are sample covariances of the columns",
    "PEV": "PEV is the covariance of the prediction errors b̂ − b",
    "ℓ": "ℓ is the log-likelihood",
    "₀": "a subscript ₀ marks the null model",
}
COMMON_RULES = (
    "A measure uses the fit as given, REML or ML, unless its entry says otherwise, and so does its "
    "null model. Every refit keeps the model's rows, weights, offset and trials. In a Gaussian "
    "model y is the response less the offset. Prior weights are scaled to mean 1, and means and "
    "sums of squares are weighted. Values are never clipped. Where a measure is not defined it is "
    "NaN, with the reason."
)
