"""Ives (2019): three R², from the likelihood, the residual variance and the predictions."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import latent, magee, needs
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_0
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import spans_constant

_LIKELIHOODS = {measure.key: measure for measure in magee.MEASURES}


class _Ives(Measure):
    citation = "Ives (2019)"
    question = "whole"
    null_model = NULL_0
    applies = "all but ordinal models"
    _needs: tuple[needs.Need, ...] = (needs.MEANS,)
    checked_against = "rr2 1.1.1"
    any_residual = True


class Likelihood(_Ives):
    key = "ives_lik"
    label = "Ives R²_lik"
    formula = "1 − exp(−2(ℓ − ℓ₀)/n) by ML; in a GLMM divided by 1 − exp(2ℓ₀/n), as Nagelkerke's"
    applies = "all models"
    range = magee.LikelihoodRatio.range
    pitfalls = magee.LikelihoodRatio.pitfalls
    negative = magee.LikelihoodRatio.negative
    _needs = (needs.LIKELIHOOD,)

    def same_as(self, fits: FitBatch) -> str:
        return "nagelkerke" if fits.design.family.discrete else "r2_lr"

    def compute(self, fits: FitBatch) -> Floats:
        return _LIKELIHOODS[self.same_as(fits)].compute(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return _LIKELIHOODS[self.same_as(fits)].notes(fits)


class Residual(_Ives):
    key = "ives_resid"
    label = "Ives R²_resid"
    formula = (
        "1 − σ̂²/(TSS/n); in a GLMM 1 − d/(f + r + d), with d the variance of the working "
        "residuals (y − μ̂) dη/dμ"
    )
    pitfalls = (
        "In a GLMM it counts an observation-level effect as explained, and a few rows with "
        "extreme fitted values can dominate d."
    )
    negative = "It sets σ̂² against TSS/n, which σ̂² can exceed when little is explained."
    _needs = (needs.MEANS, needs.ONE_PART, needs.FINITE_EFFECTS)

    def compute(self, fits: FitBatch) -> Floats:
        if fits.design.family.linear:
            return 1 - fits.sigma2 * fits.n / fits.tss
        _, working = fits.likelihood.working(fits.linear_predictor)
        explained = fits.fixed_variance + fits.random_variance
        return explained / (explained + fits.variance(working))

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return latent.own_effect_notes(fits.design)

    def same_as(self, fits: FitBatch) -> str | None:
        return "xu_r2_null0" if fits.design.family.linear and not fits.reml else None


class Prediction(_Ives):
    key = "ives_pred"
    label = "Ives R²_pred"
    formula = "1 − var(y − μ̂)/var(y), with μ̂ the conditional fitted values"
    pitfalls = (
        "The predicted effects were fitted to these same rows, so it flatters small groups. In a "
        "binomial model rows count alike, whatever their trials."
    )
    negative = "The fit does not minimise this variance, so the mean can do better."

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.variance(fits.response - fits.conditional) / fits.total_variance

    def same_as(self, fits: FitBatch) -> str | None:
        centred = fits.design.family.linear and spans_constant(fits.design)
        return "vonesh_r1_conditional" if centred and not fits.design.residual else None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = latent.own_effect_notes(fits.design)
        if fits.design.offset is not None and not fits.design.family.linear:
            notes.append("What the offset predicts counts as explained here.")
        return notes


MEASURES = (Likelihood(), Residual(), Prediction())
