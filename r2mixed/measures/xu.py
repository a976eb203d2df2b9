"""Xu (2003): the fall in residual variation from a null model, by three yardsticks."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_0, NULL_RI
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import spans_constant

_NULL_0_TERMS = "σ²₀ is TSS/n under ML and TSS/(n − 1) under REML, and RSS₀ is TSS"


class _Xu(Measure):
    citation = "Xu (2003)"
    question = "within"
    null_model = NULL_RI
    checked_against = "its definition on lme4's fits, and Orelien's dental tables"
    pitfalls = "Predictors that are constant within clusters cannot raise it."
    negative = "The model can leave more variation within clusters than the null model does."
    tier = "core"

    def null(self, fits: FitBatch) -> tuple[Floats, Floats]:
        """The null model's residual variance and residual sum of squares."""
        if self.null_model == NULL_0:
            return fits.tss / (fits.n - fits.reml), fits.tss
        return fits.null_ri.sigma2, fits.null_ri.rss


class Variance(_Xu):
    key = "xu_r2"
    label = "Xu r² (residual variances)"
    formula = "1 − σ̂²/σ²₀"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.sigma2 / self.null(fits)[0]


class Squares(_Xu):
    key = "xu_r2_rss"
    label = "Xu R₂² (sums of squares)"
    formula = "1 − RSS/RSS₀, both from conditional residuals"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.rss / self.null(fits)[1]


class Randomness(_Xu):
    key = "xu_rho2"
    label = "Xu ρ² (explained randomness)"
    formula = "1 − (σ̂²/σ²₀) exp(RSS/(nσ̂²) − RSS₀/(nσ²₀))"

    def compute(self, fits: FitBatch) -> Floats:
        sigma2, rss = self.null(fits)
        exponent = (fits.rss / fits.sigma2 - rss / sigma2) / fits.n
        return 1 - fits.sigma2 / sigma2 * np.exp(exponent)


class _AgainstIntercept(_Xu):
    question = "whole"
    null_model = NULL_0
    pitfalls = "Random effects absorb a missing group-level predictor, so it hardly notices one."
    negative = "The model can leave more residual variation than an intercept alone does."


class VarianceNull0(_AgainstIntercept, Variance):
    key = "xu_r2_null0"
    formula = f"{Variance.formula}; {_NULL_0_TERMS}"

    def same_as(self, fits: FitBatch) -> str | None:
        estimated = fits.reml and fits.design.variances is None and not fits.design.residual
        return "schreck_r2" if estimated and spans_constant(fits.design) else None


class SquaresNull0(_AgainstIntercept, Squares):
    key = "xu_r2_rss_null0"
    formula = "1 − RSS/TSS, from conditional residuals"

    def same_as(self, fits: FitBatch) -> str | None:
        return "vonesh_r1_conditional"


class RandomnessNull0(_AgainstIntercept, Randomness):
    key = "xu_rho2_null0"
    formula = f"{Randomness.formula}; {_NULL_0_TERMS}"


MEASURES = (Variance(), Squares(), Randomness(), VarianceNull0(), SquaresNull0(), RandomnessNull0())
