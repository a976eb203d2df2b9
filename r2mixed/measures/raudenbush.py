"""Raudenbush and Bryk (2002): the fall in each variance component from the null model."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_RI
from r2mixed.measures.snijders import has_slopes
from r2mixed.model.batch import SINGULAR, FitBatch
from r2mixed.model.diagnostics.notes import splitting_notes
from r2mixed.model.moments import own_variances


def _intercept_variance(fits: FitBatch) -> Floats:
    total = np.zeros(len(fits))
    for term, covariance in zip(fits.design.random, fits.covariances, strict=True):
        if INTERCEPT in term.columns:
            place = term.columns.index(INTERCEPT)
            known = np.broadcast_to(own_variances(term), fits.n)
            total += covariance[:, place, place] * fits.mean(known)
    return total


def _null_variance(fits: FitBatch) -> Floats:
    """τ²₀, or NaN where it is zero."""
    variance = fits.null_ri.random_variance
    return np.where(variance > SINGULAR**2 * fits.null_ri.sigma2, variance, np.nan)


class Level1(Measure):
    key = "raudenbush_bryk_1"
    label = "Raudenbush–Bryk, level 1"
    question = "within"
    null_model = NULL_RI
    citation = "Raudenbush and Bryk (2002)"
    formula = "1 − σ̂²/σ²₀"
    applies = "Gaussian models with one grouping factor"
    pitfalls = "It credits random slopes as well as fixed effects."
    negative = "The model can leave more variation within clusters than the null model does."
    checked_against = "its definition on lme4's fits"
    _needs = (needs.RESIDUAL_VARIANCE, needs.TWO_LEVELS)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.sigma2 / fits.null_ri.sigma2

    def same_as(self, fits: FitBatch) -> str | None:
        return "xu_r2"


class Level2(Measure):
    key = "raudenbush_bryk_2"
    label = "Raudenbush–Bryk, level 2"
    question = "between"
    null_model = NULL_RI
    citation = Level1.citation
    formula = "1 − τ̂²/τ²₀, with τ² the variance of the random intercept"
    applies = "Gaussian models with one grouping factor and a random intercept"
    pitfalls = (
        "With random slopes τ² is the variance where they are zero, and moves with that zero."
    )
    negative = (
        "A predictor that varies within clusters lowers σ̂², so that more of the spread of the "
        "cluster means is put down to τ̂²."
    )
    checked_against = Level1.checked_against
    _needs = (needs.RESIDUAL_VARIANCE, needs.TWO_LEVELS, needs.RANDOM_INTERCEPT)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - _intercept_variance(fits) / _null_variance(fits)

    def why_not(self, fits: FitBatch) -> str | None:
        if np.isnan(_null_variance(fits)).all():
            return "the null model has no variance between clusters to explain"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return [self.pitfalls, *splitting_notes(fits.design)] if has_slopes(fits) else []


MEASURES = (Level1(), Level2())
