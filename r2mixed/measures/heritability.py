"""Heritabilities: in the narrow sense, Yang et al. (2010), and Cullis, Smith and Coombes (2006)."""

from collections.abc import Iterable, Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, RESIDUAL, Design
from r2mixed.measures import latent
from r2mixed.measures.base import Measure, Routine
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import divisions
from r2mixed.model.prediction import difference_variances


def _listed(names: Iterable[str]) -> str:
    return " + ".join(dict.fromkeys(names))


def _genomic(design: Design) -> list[bool]:
    return [term.kernel is not None and not term.has_pedigree for term in design.random]


def _additive(design: Design) -> list[int]:
    """The pedigree's and markers' terms of the animals themselves, whose levels lie within dams."""
    terms = design.random
    related = [own for own in divisions(design) if any(terms[j].has_pedigree for j in own.terms)]
    if not related or not all(other.holds(related[0]) for other in related):
        return []
    group = next(terms[j].group for j in related[0].terms if terms[j].has_pedigree)
    kernels = {j: term.kernel for j, term in enumerate(terms) if term.group == group}
    return [j for j, kernel in kernels.items() if kernel and kernel.origin != "matrix"]


def narrow_ratio(design: Design) -> str:
    """Which variances the narrow-sense heritability holds, in words."""
    names = [term.name for term in design.random]
    rest = RESIDUAL if design.family.linear else "the distribution"
    slopes = any(term.columns != (INTERCEPT,) for term in design.random)
    return (
        f"the variance of {_listed(names[j] for j in _additive(design))} over those of "
        f"{_listed([*names, rest])}{', averaged over the rows' * slopes}"
    )


class Narrow(Measure):
    key = "narrow_h2"
    label = "Narrow-sense heritability"
    question = "random"
    citation = "Falconer and Mackay (1996)"
    formula = (
        "σ²a/(σ²a + all other random variances + σ̂²), with σ²a the additive variance of the "
        "pedigree's founders and of any markers of the same animals"
    )
    range = "0 to 1"
    applies = "animal models with a pedigree; generalised ones on the link scale"
    pitfalls = (
        "The denominator leaves out the variance of the fixed effects, so a herd or a year changes "
        "it by being fixed or random. In a sire model the heritability is four times this."
    )
    checked_against = "dense algebra, and the analysis of variance of balanced families"
    _needs = ()
    any_residual = True
    _parametric = True

    def compute(self, fits: FitBatch) -> Floats:
        design, variances = fits.design, fits.term_variances.copy()
        for j, term in enumerate(design.random):
            if term.has_pedigree:  # that of animals that are not inbred
                squares = term.values.T * design.unit_weights @ term.values / design.n
                variances[:, j] = (fits.covariances[j] * squares).sum(axis=(1, 2))
        rest = fits.sigma2 if design.family.linear else latent.distribution_variance(fits)
        additive: Floats = variances[:, _additive(design)].sum(axis=1)
        return np.asarray(additive / (variances.sum(axis=1) + rest))

    def why_not(self, fits: FitBatch) -> str | None:
        if not any(term.has_pedigree for term in fits.design.random):
            return "it needs a pedigree"
        if not _additive(fits.design):
            return "it needs a term for the animals themselves, and those with a pedigree cross"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design, additive = fits.design, _additive(fits.design)
        direct = design.random[additive[0]]
        notes = [f"It is {narrow_ratio(design)}. That of the fixed effects is left out."]
        notes += latent.scale_notes(fits)[:1]
        own = next(each for each in divisions(design) if additive[0] in each.terms)
        if len(own) < design.n and all(design.random[j].kernel for j in own.terms):
            notes.append(
                f"Levels of {direct.group} have several rows. If these are an animal's own records,"
                f" add (1 | factor({direct.group})), or its permanent environment counts as "
                "additive. If they are its offspring's, multiply by 4."
            )
        return notes

    def label_for(self, fits: FitBatch) -> str:
        family = fits.design.family
        part = f", {latent.part_name(fits.design)}" * bool(fits.design.zero)
        return self.label if family.linear else f"{self.label}{part}, {family.link} scale"


class Yang(Measure):
    key = "yang_h2"
    label = "Yang genomic heritability"
    question = "random"
    citation = "Yang et al. (2010)"
    formula = "tr(Σ_Z D)/s² over the terms with markers or a kinship matrix"
    range = "at least 0, usually at most 1"
    applies = "Gaussian models with markers or a kinship matrix"
    pitfalls = (
        "It is the variance expected of markers whose effects are independent, so it leaves out "
        "what their linkage adds or cancels in this sample; schreck_random includes that."
    )
    checked_against = "dense algebra in R on the wheat and mice data of BGLR"
    any_residual = True
    _parametric = True

    def compute(self, fits: FitBatch) -> Floats:
        expected: Floats = fits.population_variances[:, _genomic(fits.design)].sum(axis=1)
        return expected / fits.total_variance

    def why_not(self, fits: FitBatch) -> str | None:
        return None if any(_genomic(fits.design)) else "it needs markers or a kinship matrix"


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
            return (
                ()
                if self.name
                else (Routine(f"It takes the levels of {term.name} for the genotypes."),)
            )
        return (
            "With a known covariance, twice the variance becomes the mean variance of a "
            "difference of two phenotyped lines, so the unit of the covariance does not matter.",
        )

    def label_for(self, fits: FitBatch) -> str:
        return self.label if self.name is None else f"{self.label} of {self.name}"


MEASURES: tuple[Measure, ...] = (Narrow(), Yang(), Cullis())
