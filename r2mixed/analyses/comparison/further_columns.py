"""The columns of the by-term block that come from further papers."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from r2mixed.analyses.comparison import subspaces
from r2mixed.analyses.comparison.columns import TermColumn
from r2mixed.analyses.parts import removal
from r2mixed.arrays import Floats
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.limits import COMBINATIONS
from r2mixed.measures import edwards, latent
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.hypotheses import type_three
from r2mixed.model.inference.information import why_slow
from r2mixed.model.inference.satterthwaite import term_tests
from r2mixed.resampling.failures import passing_fit

_NO_TERMS = "the model has no fixed terms"
_QUICK_REFITS = 62
_QUICK_CELLS = 50_000_000  # over all refits: a few seconds
_ROUNDING = 1e-7


class Edwards(TermColumn):
    """Edwards et al. (2008): each term's type III test as an R², as r2glmm gives it."""

    key = "edwards_beta"
    label = "Edwards R²_β"

    def compute(self, fits: FitBatch) -> Floats:
        tests = fits.restricted.memo(term_tests)
        return np.stack([edwards.r_squared(test) for test in tests], axis=1)

    def why_not(self, fits: FitBatch) -> str | None:
        if not fits.design.family.gaussian:
            return "it is defined for Gaussian models only"
        if not fits.design.fixed.terms:
            return _NO_TERMS
        return edwards.why_no_df(fits)

    def too_costly(self, fits: FitBatch) -> str | None:
        return why_slow(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        own = (
            "A term's Edwards R²_β is from its type III test with Satterthwaite's degrees of "
            "freedom, on the REML fit. Each has its own denominator, so they do not add up."
        )
        return [own, *fits.design.derive(type_three).notes]


class Shapley(TermColumn):
    """Lai et al. (2022): what a term adds to the marginal R², averaged over all orders of entry."""

    key = "shapley"
    label = "Shapley share"

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_shapley)

    def why_not(self, fits: FitBatch) -> str | None:
        count = len(fits.design.fixed.terms)
        if 2**count > COMBINATIONS:
            return f"it needs a refit for every subset of {count} terms"
        return None if count else _NO_TERMS

    def too_costly(self, fits: FitBatch) -> str | None:
        design = fits.design
        refits = 2 ** len(design.fixed.terms) - 2
        cells = design.n * design.p + 10 * structure_of(design).footprint
        if refits > _QUICK_REFITS or (refits > 2 and refits * cells > _QUICK_CELLS):
            return f"it needs {refits} refits"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design = fits.design
        notes = ["Shapley shares add up to Nakagawa's marginal R²."]
        if reason := latent.why_no_latent_variance(fits):
            return [f"There are no Shapley shares: {reason}."]
        if any(removal.above(design, {label}) for label in removal.term_labels(design)):
            notes.append(
                "Shapley shares let an interaction enter before its main effects, so they depend "
                "on the zero or the coding of its variables."
            )
        if (self.compute(fits)[0] < -_ROUNDING).any():
            notes.append("A Shapley share is negative if refitting with its term lowers that R².")
        return notes


def _shapley(fits: FitBatch) -> Floats:
    labels = removal.term_labels(fits.design)
    count, shares = len(labels), np.zeros((len(fits), len(labels)))
    if len(fits) == 1 and latent.why_no_latent_variance(fits):
        return shares + np.nan
    subsets = [kept for size in range(1, count + 1) for kept in combinations(labels, size)]
    together = subspaces.marginal_r2(fits, subsets[:-1])
    for kept in subsets:
        # A subset counts for each of its terms, and against each that could come next.
        own, others = comb(count - 1, len(kept) - 1), -comb(count - 1, len(kept))
        weights = np.array([1 / (own if label in kept else others) for label in labels]) / count
        marginal = together[kept] if kept in together else _marginal(fits, kept)
        shares += marginal[:, None] * weights
    return shares


def _marginal(fits: FitBatch, labels: removal.Labels) -> Floats:
    """(B,) Nakagawa's marginal R² of the model with only these terms."""
    if fits.design.family.gaussian:
        fixed, _, total = removal.reduced_variances(fits, labels)
        return fixed / total
    description = f"the model reduced to {' + '.join(labels)}"
    reduced = passing_fit(fits, relatives.keeping(fits.design, labels), description)
    # The distribution's variance comes from a null model that all share, and from the size.
    source = fits if fits.estimates.size is None else reduced
    rest = reduced.random_variance + source.memo(latent.distribution_variance, "default")
    return reduced.fixed_variance / (reduced.fixed_variance + rest)


COLUMNS: tuple[TermColumn, ...] = (Edwards(), Shapley())
