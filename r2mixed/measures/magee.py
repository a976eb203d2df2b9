"""Magee (1990): R² from the likelihood ratio, and Nagelkerke's (1991) rescaling of it."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_0
from r2mixed.model.batch import FitBatch


def null_loglik(fits: FitBatch) -> Floats:
    """ℓ₀: the maximised log-likelihood of an intercept alone."""
    if not fits.design.family.linear:
        return fits.null_glm.loglik
    weights = np.log(fits.design.unit_weights + (fits.design.unit_weights == 0)).sum(axis=-1)
    loglik: Floats = (weights - fits.n * (1 + np.log(2 * np.pi * fits.tss / fits.n))) / 2
    return loglik


def observations(fits: FitBatch) -> float:
    """n. With no dispersion to absorb it, a generalised model's prior weight repeats its row."""
    return fits.n * (1.0 if fits.design.family.linear else fits.design.weight_scale)


class LikelihoodRatio(Measure):
    key = "r2_lr"
    label = "Likelihood-ratio R²_LR"
    question = "whole"
    null_model = NULL_0
    citation = "Magee (1990)"
    formula = "1 − exp(−2(ℓ − ℓ₀)/n), both likelihoods by ML"
    range = "0 to 1 where the model contains the null"
    pitfalls = (
        "It never falls when a term is added. It measures likelihood gained, not variance, and "
        "credits random effects far less than measures built on their predictions."
    )
    negative = "This model does not contain the null model, so it can be less likely."
    checked_against = "MuMIn 1.47.5 and rr2 1.1.1"
    applies = "all models"
    _needs: tuple[needs.Need, ...] = (needs.LIKELIHOOD,)
    tier = "core"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return -np.expm1(-2 * (fits.ml.loglik - null_loglik(fits)) / observations(fits))

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design = fits.design
        if design.family.linear:
            return (
                (Routine("Taken from a refit by ML, as its definition requires."),)
                if fits.reml
                else ()
            )
        offset = "" if design.offset is None else " and the offset"
        offset = " in each part" * bool(design.zero) + offset
        offset += ", with one dispersion" * bool(design.dispersion)
        count = "the number of rows" if design.weights is None else "the sum of the prior weights"
        if design.several_trials:
            count += ", not of trials"
        return (Routine(f"Against a GLM with only an intercept{offset}; n is {count}."),)

    def label_for(self, fits: FitBatch) -> str:
        kind = "quadrature" if fits.design.nodes > 1 else "Laplace"
        laplace = fits.design.all_random and not fits.design.family.linear
        return f"{self.label}, {kind} likelihood" if laplace else self.label


class Nagelkerke(LikelihoodRatio):
    key = "nagelkerke"
    label = "Nagelkerke R²"
    citation = "Nagelkerke (1991)"
    formula = "R²_LR/(1 − exp(2ℓ₀/n)), which is 1 where every response has probability 1"
    applies = "counts, proportions of trials and ratings"
    pitfalls = (
        "Only a binary response can reach 1. With counts or several trials the rescaling is "
        "slight, and the value depends on how trials are grouped into rows."
    )
    checked_against = "rr2 1.1.1"
    _needs = (needs.LINK_SCALE, needs.PROBABILITIES, needs.LIKELIHOOD)

    def compute(self, fits: FitBatch) -> Floats:
        return super().compute(fits) / -np.expm1(2 * null_loglik(fits) / observations(fits))


MEASURES = (LikelihoodRatio(), Nagelkerke())
