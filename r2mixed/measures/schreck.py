"""Schreck and Wiesenfarth (2022): the sample variance of y, decomposed exactly.

At the REML estimates s² = S_X + S_Z + S_XZ + σ̂². The paper proves this for independent random
effects. It needs only the REML equations for σ² and for the overall scale of D, so it also holds
with correlated effects, at a boundary and with weights.
"""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_0
from r2mixed.model.batch import FitBatch


def fixed_variance(fits: FitBatch) -> Floats:
    """S_X: the variance of Xβ̂, less the part that the error of β̂ is expected to add."""
    return fits.fixed_variance - fits.equations.fixed_trace


def random_variance(fits: FitBatch) -> Floats:
    """S_Z: the variance of Zb̂, plus the part that shrinkage is expected to remove."""
    return fits.variance(fits.random_part) + fits.equations.random_trace


def cross_variance(fits: FitBatch) -> Floats:
    """S_XZ: twice the covariance of Xβ̂ and Zb̂."""
    centred = fits.centre(fits.fixed_part), fits.centre(fits.random_part)
    return 2 * fits.sum_products(*centred) / (fits.n - 1)


IDENTITY = (needs.RESIDUAL_VARIANCE, needs.ESTIMATED_VARIANCES, needs.FIXED_INTERCEPT)


def why_no_decomposition(fits: FitBatch) -> str | None:
    """Why the identity fails for this model, if it does."""
    need, reason = needs.unmet(IDENTITY, fits) or (None, None)
    if fits.design.residual:
        return needs.ONE_VARIANCE
    return "it is defined only for Gaussian models" if need and need.of_family else reason


def decomposition_notes(fits: FitBatch) -> list[str]:
    notes: list[str] = (
        [] if fits.reml else [Routine("Taken from a refit by REML, as its definition requires.")]
    )
    correlated = any(len(term.columns) > 1 for term in fits.design.random)
    if correlated or fits.design.weights is not None:
        notes.append(
            Routine(
                "Schreck and Wiesenfarth treat independent, unweighted effects. This is an "
                "extension: their identity also holds exactly with correlated effects and weights."
            )
        )
    return notes


class _Schreck(Measure):
    citation = "Schreck and Wiesenfarth (2022)"
    applies = "Gaussian models with an intercept and estimated variances; always on the REML fit"
    checked_against = "explainedVariance 0.6.0, and Table 1 of the paper"
    negative = "The correction for the error of β̂ can exceed what weak predictors explain."
    tier = "core"
    _needs = IDENTITY
    _parametric = True

    def compute(self, fits: FitBatch) -> Floats:
        return self.part(fits.restricted) / fits.total_variance

    def part(self, fits: FitBatch) -> Floats:
        """Its part of s², from the REML fit."""
        return fits.total_variance - fits.sigma2

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return decomposition_notes(fits)


class SchreckR2(_Schreck):
    key = "schreck_r2"
    label = "Schreck–Wiesenfarth R²"
    question = "whole"
    null_model = NULL_0
    formula = "1 − σ̂²/s², with s² the sample variance of y"
    pitfalls = (
        "It describes the groups in this sample, not new ones. With no random terms it is the "
        "adjusted R² of least squares."
    )


class SchreckFixed(_Schreck):
    key = "schreck_fixed"
    label = "Schreck–Wiesenfarth fixed share"
    question = "fixed"
    formula = "S_X/s², with S_X = β̂'Σ_X β̂ − tr(Σ_X cov β̂)"
    range = "usually 0 to 1"
    pitfalls = "It leaves out the covariance of the fixed and the random part, the cross share."
    any_residual = True

    def part(self, fits: FitBatch) -> Floats:
        return fixed_variance(fits)


class SchreckRandom(_Schreck):
    key = "schreck_random"
    label = "Schreck–Wiesenfarth random share"
    question = "random"
    formula = "S_Z/s², with S_Z = b̂'Σ_Z b̂ + tr(Σ_Z PEV)"
    range = "at least 0, usually at most 1"
    pitfalls = "It belongs to the effects that this sample happened to draw."

    def part(self, fits: FitBatch) -> Floats:
        return random_variance(fits)


class SchreckCross(_Schreck):
    key = "schreck_cross"
    label = "Schreck–Wiesenfarth cross share"
    question = "random"
    formula = "S_XZ/s², with S_XZ = 2 β̂'Σ_XZ b̂"
    range = "either sign"
    pitfalls = "It is zero in a balanced design, and large where predictors follow the groups."
    negative = "It is a covariance: here the fixed and the predicted random effects partly cancel."
    _parametric = False

    def part(self, fits: FitBatch) -> Floats:
        return cross_variance(fits)


class SchreckPopulation(_Schreck):
    key = "schreck_population"
    label = "Schreck–Wiesenfarth population R²"
    question = "whole"
    formula = "(S_X + tr Σ_Z D)/(S_X + tr Σ_Z D + σ̂²)"
    pitfalls = "Its denominator is the variance that the model implies, not the one observed."
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        fits = fits.restricted
        explained: Floats = fixed_variance(fits) + fits.population_variances.sum(axis=1)
        return explained / (explained + fits.population_residual)


MEASURES = (SchreckR2(), SchreckFixed(), SchreckRandom(), SchreckCross(), SchreckPopulation())
