"""Tjur (2009): how far apart the fitted probabilities of successes and failures lie."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.model.batch import FitBatch

_DIFFERENCE = "the mean fitted probability of the successes less that of the failures"


class _Tjur(Measure):
    citation = "Tjur (2009)"
    range = "−1 to 1, and rarely below 0"
    applies = "binary responses, and proportions of trials with each trial counted singly"
    negative = "The fitted probabilities are higher among the failures than among the successes."
    _needs = (needs.TRIALS,)

    @abstractmethod
    def probabilities(self, fits: FitBatch) -> Floats:
        """(B, n)."""

    def compute(self, fits: FitBatch) -> Floats:
        counts, fitted = fits.likelihood.weights, self.probabilities(fits)
        successes, failures = fits.y * counts, (1 - fits.y) * counts
        high, low = (np.vecdot(fitted, each) / each.sum(axis=1) for each in (successes, failures))
        difference: Floats = high - low
        return difference

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return (Routine("Each trial counts singly."),) if fits.design.several_trials else ()


class Marginal(_Tjur):
    key = "tjur_marginal"
    label = "Tjur D, marginal"
    question = "fixed"
    formula = f"{_DIFFERENCE}, with the random effects at zero"
    pitfalls = "Its probabilities are those of a typical group, not the means over all groups."
    checked_against = "its definition on lme4's fits"

    def probabilities(self, fits: FitBatch) -> Floats:
        return fits.marginal

    def same_as(self, fits: FitBatch) -> str | None:
        return None if fits.design.random else Conditional.key


class Conditional(_Tjur):
    key = "tjur_conditional"
    label = "Tjur D, conditional"
    question = "whole"
    formula = f"{_DIFFERENCE}, with the predicted random effects"
    pitfalls = "The random effects come from the same outcomes, so small groups flatter it."
    checked_against = "performance 0.18.2"

    def probabilities(self, fits: FitBatch) -> Floats:
        return fits.conditional


MEASURES = (Marginal(), Conditional())
