"""Heritabilities: Yang et al. (2010), and Cullis, Smith and Coombes (2006)."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch
from r2mixed.model.prediction import difference_variances


class Yang(Measure):
    key = "yang_h2"
    label = "Yang genomic heritability"
    question = "random"
    citation = "Yang et al. (2010)"
    formula = "tr(Σ_Z D)/s² over the terms with a known covariance"
    range = "at least 0, usually at most 1"
    applies = "Gaussian models with markers or a kinship matrix"
    pitfalls = (
        "It is the variance expected of markers whose effects are independent, so it leaves out "
        "what their linkage adds or cancels in this sample; schreck_random includes that."
    )
    checked_against = "dense algebra in R on the wheat and mice data of BGLR"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        known = [term.kernel is not None for term in fits.design.random]
        expected: Floats = fits.population_variances[:, known].sum(axis=1)
        return expected / fits.total_variance

    def why_not(self, fits: FitBatch) -> str | None:
        known = any(term.kernel for term in fits.design.random)
        return None if known else "it needs markers or a kinship matrix"


class Cullis(Measure):
    """For the term called `name`; without one, for the only term that can be the genotypes."""

    key = "cullis_h2"
    label = "Cullis heritability"
    question = "random"
    citation = "Cullis, Smith and Coombes (2006)"
    formula = "1 − (mean PEV of a difference of two levels)/(2 × the term's variance)"
    range = "0 to 1"
    applies = (
        "Gaussian models with a random intercept for genotypes: the only random term, the only "
        "one with a known covariance, or the one named in the key, as in cullis_h2:line"
    )
    pitfalls = (
        "It is the reliability of comparisons between genotypes, not a share of the variance of "
        "the rows, and it grows with replication."
    )
    checked_against = "dense algebra, and σ²g/(σ²g + σ²/r) in a balanced trial"
    any_residual = True

    def __init__(self, name: str | None = None) -> None:
        self.name = name
        if name is not None:
            self.key = f"{Cullis.key}:{name}"

    def _candidates(self, design: Design) -> list[int]:
        terms = list(enumerate(design.random))
        if self.name is not None:
            return [j for j, term in terms if term.name == self.name]
        return [j for j, term in terms if term.kernel] or [j for j, _ in terms]

    def compute(self, fits: FitBatch) -> Floats:
        errors, whole = difference_variances(fits, self._candidates(fits.design)[0])
        # As the variance goes to zero, so does the heritability.
        return 1 - np.divide(errors, whole, out=np.ones(len(fits)), where=whole != 0)

    def why_not(self, fits: FitBatch) -> str | None:
        terms = [fits.design.random[j] for j in self._candidates(fits.design)]
        if not terms:
            return "it needs a random term" + ("" if self.name is None else f" called {self.name}")
        if len({term.name for term in terms}) > 1:
            return "it needs the genotype term named in its key, as in cullis_h2:NAME"
        if len(terms) > 1 or terms[0].columns != (INTERCEPT,):
            return "it needs genotypes with a random intercept and no slope"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        term = fits.design.random[self._candidates(fits.design)[0]]
        if term.kernel is None:
            return () if self.name else (f"It takes the levels of {term.name} for the genotypes.",)
        return (
            "With a known covariance, twice the variance becomes the mean variance of a "
            "difference of two phenotyped lines, so the unit of the covariance does not matter.",
        )

    def label_for(self, fits: FitBatch) -> str:
        return self.label if self.name is None else f"{self.label} of {self.name}"


MEASURES: tuple[Measure, ...] = (Yang(), Cullis())
