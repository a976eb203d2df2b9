"""The questions and null models of the measures, which to report, and which are absent."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from r2mixed.design import Design

# The questions that measures answer, in the order in which tables show them.
QUESTIONS = {
    "fixed": "How much do the fixed effects explain alone?",
    "whole": "How much does the whole model explain, random effects included?",
    "random": "How much is due to the random effects?",
    "within": "How much is explained within clusters?",
    "between": "How much is explained between clusters?",
    "covariance": "Does the covariance structure suit the data?",
}

NO_NULL = "none"
NULL_0 = "intercept"
NULL_RI = "random intercept"
NULL_MIXED = "same random terms"

RECOMMENDED = {
    "nakagawa_marginal": "The fixed effects' share of the variance; most papers report it.",
    "nakagawa_marginal_trial": "The same for a single trial, not a row's proportion.",
    "nakagawa_conditional": "Fixed and random effects together; report it beside the marginal.",
    "nakagawa_conditional_trial": "The same for a single trial.",
    "icc_adjusted": "How much of what the fixed effects leave is due to the groups.",
    "icc_adjusted_trial": "The same for a single trial, which is what most papers mean.",
    "schreck_r2": "The share explained in this very sample, like an adjusted R².",
    "r2_lr": "For ranking models of the same rows, whatever their random terms.",
}
# These come first where the link scale leaves out a zero part, or may not be known.
OF_THE_RESPONSE = {
    "response_marginal": "The fixed effects' share of the variance of the response, zeros and all.",
    "response_conditional": "The same for fixed and random effects together.",
}
ADVICE = OF_THE_RESPONSE | RECOMMENDED


def response_leads(design: Design) -> bool:
    return bool(design.zero or (design.foreign and not design.family.linear))


def recommended(*designs: Design) -> list[str]:
    """The keys to report for these models, less those that would add nothing to the others."""
    mixed = any(design.random or (design.zero and design.zero.random) for design in designs)
    trials = any(design.several_trials for design in designs)
    return [
        key
        for key in (ADVICE if any(map(response_leads, designs)) else RECOMMENDED)
        if mixed or not ("conditional" in key or key.startswith("icc"))
        if trials or not key.endswith("_trial")
    ]


# The rows of the short table: each published measure, with its key for each question that it
# answers. Other keys are variants or parts of these, and are in the long table alone.
PUBLISHED = {
    "Nakagawa R²": ("nakagawa_marginal", "nakagawa_conditional", "icc_unadjusted"),
    "Nakagawa R², delta": ("nakagawa_marginal_delta", "nakagawa_conditional_delta"),
    "Nakagawa R², trigamma": ("nakagawa_marginal_trigamma", "nakagawa_conditional_trigamma"),
    "Nakagawa R², per trial": ("nakagawa_marginal_trial", "nakagawa_conditional_trial"),
    "Response-scale R²": ("response_marginal", "response_conditional"),
    "Adjusted ICC": ("icc_adjusted",),
    "Adjusted ICC, per trial": ("icc_adjusted_trial",),
    "Response-scale ICC": ("icc_response",),
    "Narrow-sense heritability": ("narrow_h2",),
    "Yang genomic heritability": ("yang_h2",),
    "Cullis heritability": ("cullis_h2",),
    "Schreck–Wiesenfarth R²": ("schreck_fixed", "schreck_r2", "schreck_random"),
    "Piepho 2023 R²": ("piepho_fixed", "piepho_total", "piepho_random"),
    "Zhang R²": ("zhang_fixed", "zhang_total", "zhang_random"),
    "Likelihood-ratio R²_LR": ("r2_lr",),
    "Nagelkerke R²": ("nagelkerke",),
    "McFadden R²": ("mcfadden",),
    "Tjur D": ("tjur_marginal", "tjur_conditional"),
    "Ferrari R²": ("ferrari",),
    "Cross-validated R²": ("cv_groups", "cv_rows"),
    "Vonesh concordance r_c": ("vonesh_rc_marginal", "vonesh_rc_conditional"),
    "Vonesh R₁²": ("vonesh_r1_marginal", "vonesh_r1_conditional"),
    "Zheng P_rand": ("zheng_prand_marginal", "zheng_prand"),
    "Zheng D_rand": ("zheng_drand",),
    "Ives R²_resid": ("ives_resid",),
    "Ives R²_pred": ("ives_pred",),
    "Liu R², groups as fixed": ("liu_fixed_groups",),
    "Buse R²_W": ("r2_w",),
    "Edwards R²_β": ("edwards_beta",),
    "Jaeger R²_Σ": ("jaeger_sigma",),
    "Jaeger R²_β*": ("jaeger_beta",),
    "Piepho 2019 R²": ("piepho_2019",),
    "Xu r²": ("xu_r2_null0", "xu_r2"),
    "Xu R₂²": ("xu_r2_rss_null0", "xu_r2_rss"),
    "Xu ρ²": ("xu_rho2_null0", "xu_rho2"),
    "Rights–Sterba R²": (
        *("rights_sterba_f", "rights_sterba_fvm"),
        *("rights_sterba_within_fv", "rights_sterba_between_fv"),
    ),
    "Snijders–Bosker R²": ("snijders_bosker_1", "snijders_bosker_2"),
    "Raudenbush–Bryk R²": ("raudenbush_bryk_1", "raudenbush_bryk_2"),
    "Orelien modified R₂² and MEC₁": ("orelien_r2_mod", "orelien_mec1"),
}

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
