"""Piepho (2019, 2023): shares of the variance that the model expects a sample to have."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT
from r2mixed.measures import needs, schreck
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_MIXED
from r2mixed.model.batch import FitBatch

_WHOLE = "(S_X + tr Σ_Z D + σ̂²), with S_X = β̂'Σ_X β̂ − tr(Σ_X cov β̂)"


def _shares(fits: FitBatch) -> tuple[Floats, Floats]:
    fixed, random = schreck.fixed_variance(fits), fits.population_variances.sum(axis=1)
    total = fixed + random + fits.population_residual
    return fixed / total, random / total


class _Piepho(Measure):
    citation = "Piepho (2023)"
    applies = "Gaussian models; always on the REML fit"
    negative = schreck.SchreckFixed.negative
    checked_against = "its definition on lme4's fits"
    any_residual = True
    _parametric = True

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return (
            ()
            if fits.reml
            else (Routine("Taken from a refit by REML, as its definition requires."),)
        )


class Fixed(_Piepho):
    key = "piepho_fixed"
    label = "Piepho fixed share"
    question = "fixed"
    formula = f"S_X/{_WHOLE}"
    pitfalls = "It is Nakagawa's marginal R² less the bias from the error of β̂, so it is lower."

    def compute(self, fits: FitBatch) -> Floats:
        return fits.restricted.memo(_shares)[0]


class Random(_Piepho):
    key = "piepho_random"
    label = "Piepho random share"
    question = "random"
    formula = f"tr Σ_Z D/{_WHOLE}"
    range = "at least 0, usually at most 1"
    pitfalls = (
        "It leaves out what the random effects add to the mean, which counts with few groups."
    )

    def compute(self, fits: FitBatch) -> Floats:
        return fits.restricted.memo(_shares)[1]


class Total(_Piepho):
    key = "piepho_total"
    label = "Piepho total R²"
    question = "whole"
    formula = f"(S_X + tr Σ_Z D)/{_WHOLE}"
    pitfalls = schreck.SchreckPopulation.pitfalls

    def compute(self, fits: FitBatch) -> Floats:
        fixed, random = fits.restricted.memo(_shares)
        return fixed + random

    def same_as(self, fits: FitBatch) -> str | None:
        return None if needs.unmet(schreck.IDENTITY, fits) else "schreck_population"


def _unexplained(fits: FitBatch) -> Floats:
    """(B,) tr(CV)/(n − 1)."""
    expected: Floats = fits.population_variances.sum(axis=1) + fits.population_residual
    return expected


class Semivariance(_Piepho):
    key = "piepho_2019"
    label = "Piepho 2019 R² (semivariance)"
    question = "fixed"
    null_model = NULL_MIXED
    citation = "Piepho (2019)"
    formula = (
        "1 − tr(CV)/tr(CV₀), where C centres a vector and the null model has an intercept and the "
        "same random terms"
    )
    pitfalls = (
        "Without random terms it is the adjusted R². A random slope in the null model absorbs the "
        "mean slope, so with one it measures something else than the marginal R²."
    )
    negative = "The fixed terms leave more estimated variance than the null model has."
    _needs = (needs.RESIDUAL_VARIANCE, needs.ESTIMATED_VARIANCES)
    _parametric = False

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - _unexplained(fits.restricted) / _unexplained(fits.restricted.null_mixed)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        slopes = any(term.columns != (INTERCEPT,) for term in fits.design.random)
        note = "Its null model keeps the random slopes, which there absorb the mean slopes."
        return (*super().notes(fits), *[note] * slopes)


MEASURES = (Fixed(), Random(), Total(), Semivariance())
