"""Snijders and Bosker (1994): the fall in the error of predicting a row, or a cluster's mean."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_RI
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import divisions


def has_slopes(fits: FitBatch) -> bool:
    return any(term.columns != (INTERCEPT,) for term in fits.design.random)


def _without_slopes(fits: FitBatch) -> FitBatch:
    if not has_slopes(fits):
        return fits
    design = fits.design.derive(relatives.random_intercepts)
    return fits.relative(design, "the refit without random slopes")


class Rows(Measure):
    key = "snijders_bosker_1"
    label = "Snijders–Bosker R₁² (rows)"
    question = "fixed"
    null_model = NULL_RI
    citation = "Snijders and Bosker (1994)"
    formula = "1 − (σ̂² + τ̂²)/(σ²₀ + τ²₀)"
    applies = "Gaussian models with one grouping factor and no weights; slopes are left out"
    pitfalls = "It is called level 1, but concerns all the variance, not that within clusters."
    negative = "It compares two fits, so chance or a misspecified predictor can take it below zero."
    checked_against = "its definition on lme4's fits"
    _needs = (needs.RESIDUAL_VARIANCE, needs.TWO_LEVELS)
    any_residual = True

    def rows_averaged(self, fits: FitBatch) -> float:
        """The number of rows whose mean is to be predicted."""
        return 1.0

    def compute(self, fits: FitBatch) -> Floats:
        model, null, size = _without_slopes(fits), fits.null_ri, self.rows_averaged(fits)
        error = model.sigma2 / size + model.random_variance
        return 1 - error / (null.sigma2 / size + null.random_variance)

    def why_not(self, fits: FitBatch) -> str | None:
        design = fits.design
        if design.weights is not None and design.weights.min() < design.weights.max():
            return "it needs one residual variance for all rows, and the weights differ"
        if design.variances is not None and has_slopes(fits):
            return "it needs a refit without the random slopes, and variances were given with them"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        note = Routine(
            "Taken from a refit without the random slopes, as Snijders and Bosker advise."
        )
        return (note,) if has_slopes(fits) else ()


class Means(Rows):
    key = "snijders_bosker_2"
    label = "Snijders–Bosker R₂² (cluster means)"
    question = "between"
    formula = "1 − (σ̂²/h + τ̂²)/(σ²₀/h + τ²₀), with h the harmonic mean of the cluster sizes"
    pitfalls = "It depends on the size of the clusters, so it differs between designs."

    def rows_averaged(self, fits: FitBatch) -> float:
        return float(1 / (1 / divisions(fits.design)[0].sizes).mean())


MEASURES = (Rows(), Means())
