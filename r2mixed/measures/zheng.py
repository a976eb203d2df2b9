"""Zheng (2000): the reductions in deviance and in penalised quasi-likelihood."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_0
from r2mixed.measures.latent import own_effect_notes
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.residuals import deviances, null_predictor


class Drand(Measure):
    key = "zheng_drand"
    label = "Zheng D_rand, deviance, response scale"
    question = "whole"
    null_model = NULL_0
    citation = "Zheng (2000)"
    formula = "1 − Σd(y, μ̂)/Σd(y, μ̂₀), with d the deviance, μ̂ conditional and μ̂₀ the null GLM's"
    applies = "generalised models; in a Gaussian one it is vonesh_r1_conditional"
    pitfalls = (
        "The predicted effects were fitted to these same rows, so it flatters small groups. It is "
        "far lower for single trials than for the same trials gathered into proportions."
    )
    negative = "Without an intercept the model can do worse than a mean."
    checked_against = "its definition on lme4's fits"
    _needs = (needs.LINK_SCALE, needs.ONE_PART)
    tier = "core"

    def compute(self, fits: FitBatch) -> Floats:
        left: Floats = deviances(fits, fits.linear_predictor).sum(axis=1)
        if fits.design.family.rated:  # the null model's thresholds are its own
            return 1 + left / (2 * fits.null_glm.loglik)
        whole: Floats = deviances(fits, null_predictor(fits)).sum(axis=1)
        return 1 - left / whole

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = own_effect_notes(fits.design)
        if names := " and ".join([*fits.design.sides, *(each.name for each in fits.extras)]):
            notes.append(
                Routine(f"Both deviances are taken at the {names} that the model estimates.")
            )
        return notes


class Prand(Measure):
    key = "zheng_prand"
    label = "Zheng P_rand"
    question = "whole"
    null_model = NULL_0
    citation = "Zheng (2000)"
    formula = "1 − (RSS + σ̂² b̂'D⁻¹b̂)/TSS"
    pitfalls = "Under ML it is Xu's r² against the intercept."
    negative = "The penalty on the random effects can exceed what the fitted values explain."
    checked_against = "its definition on lme4's fits"
    tier = "core"

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - (fits.rss + fits.sigma2 * fits.estimates.penalty) / fits.tss

    def same_as(self, fits: FitBatch) -> str | None:
        return "xu_r2_null0" if not fits.reml and fits.design.variances is None else None


class _Variant(Prand):
    def notes(self, fits: FitBatch) -> Sequence[str]:
        return (Routine(self.pitfalls),) if fits.design.random else ()

    def same_as(self, fits: FitBatch) -> str | None:
        return None


class PrandMarginal(_Variant):
    key = "zheng_prand_marginal"
    label = "Zheng P_rand, marginal"
    question = "fixed"
    citation = "Zheng (2000); Orelien and Edwards (2008)"
    formula = "1 − (‖y − Xβ̂‖² + σ̂² b̂'D⁻¹b̂)/TSS"
    pitfalls = "This form is disputed: it charges for random effects that it does not use."

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - (fits.rss_marginal + fits.sigma2 * fits.estimates.penalty) / fits.tss


class PrandSd(_Variant):
    key = "zheng_prand_sd"
    label = "Zheng P_rand, with σ̂ for σ̂²"
    formula = "1 − (RSS + σ̂ b̂'D⁻¹b̂)/TSS"
    pitfalls = (
        "It takes Zheng's dispersion for a standard deviation, so it changes with the unit of y. "
        "Use it only to reproduce tables computed that way."
    )
    tier = "optional"

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - (fits.rss + np.sqrt(fits.sigma2) * fits.estimates.penalty) / fits.tss


MEASURES = (Drand(), Prand(), PrandMarginal(), PrandSd())
