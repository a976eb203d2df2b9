"""The columns of the by-term block that come from further papers."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np

from r2mixed.analyses.parts import removal
from r2mixed.arrays import Floats
from r2mixed.backends.native import NativeBackend
from r2mixed.engine import cost_of, fit_reduced
from r2mixed.limits import COMBINATIONS
from r2mixed.measures import edwards, latent, needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.hypotheses import type_three
from r2mixed.model.inference.information import why_slow
from r2mixed.model.inference.satterthwaite import term_tests
from r2mixed.model.moments import centred_root, term_moments
from r2mixed.resampling.failures import passing_fit

_FEWEST = 8  # reduced models that gain from being fitted together
_QUICK_REFITS = 62
_QUICK_CELLS = 50_000_000  # over all refits: a few seconds
_ROUNDING = 1e-7


class Edwards(Measure):
    """Edwards et al. (2008): each term's type III test as an R², as r2glmm gives it."""

    key = "edwards_beta"
    label = "Edwards R²_β"
    _needs = (needs.RESIDUAL_VARIANCE, needs.FIXED_TERMS, needs.ESTIMATED_VARIANCES)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        tests = fits.restricted.memo(term_tests)
        return np.stack([edwards.r_squared(test) for test in tests], axis=1)

    def too_costly(self, fits: FitBatch) -> str | None:
        return why_slow(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        own = Routine(
            "A term's Edwards R²_β is from its type III test with Satterthwaite's degrees of "
            "freedom, on the REML fit. Each has its own denominator, so they do not add up."
        )
        return [own, *fits.design.derive(type_three).notes]


class Shapley(Measure):
    """Lai et al. (2022): what a term adds to the marginal R², averaged over all orders of entry."""

    key = "shapley"
    label = "Shapley share"
    _needs = (needs.FIXED_TERMS,)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_shapley)

    def why_not(self, fits: FitBatch) -> str | None:
        count = len(fits.design.fixed.terms)
        if 2**count > COMBINATIONS:
            return f"it needs a refit for every subset of {count} terms"
        return None

    def too_costly(self, fits: FitBatch) -> str | None:
        design = fits.design
        refits = 2 ** len(design.fixed.terms) - 2
        cells = design.n * design.p + 10 * cost_of(design).footprint
        if refits > _QUICK_REFITS or (refits > 2 and refits * cells > _QUICK_CELLS):
            return f"it needs {refits} refits"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design = fits.design
        notes: list[str] = [Routine("Shapley shares add up to Nakagawa's marginal R².")]
        if reason := needs.FINITE_EFFECTS.lack(fits):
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
    if len(fits) == 1 and needs.FINITE_EFFECTS.lack(fits):
        return shares + np.nan
    subsets = [kept for size in range(1, count + 1) for kept in combinations(labels, size)]
    together = marginal_together(fits, subsets[:-1])
    for kept in subsets:
        # A subset counts for each of its terms, and against each that could come next.
        own, others = comb(count - 1, len(kept) - 1), -comb(count - 1, len(kept))
        weights = np.array([1 / (own if label in kept else others) for label in labels]) / count
        marginal = together[kept] if kept in together else _marginal(fits, kept)
        shares += marginal[:, None] * weights
    return shares


def marginal_together(
    fits: FitBatch, subsets: Sequence[removal.Labels]
) -> dict[removal.Labels, Floats]:
    """Nakagawa's marginal R² (1,) of those reduced models that can share one search."""
    design = fits.design
    if len(fits) > 1 or len(subsets) < _FEWEST or not isinstance(fits.backend, NativeBackend):
        return {}
    if design.residual:
        return {}
    matrices = (relatives.keeping(design, labels).fixed.matrix for labels in subsets)
    if not (found := fit_reduced(design, fits.y, fits.reml, matrices, len(subsets))):
        return {}
    fixed = ((found.beta @ centred_root(design).T) ** 2).sum(axis=1)
    pairs = zip(term_moments(design), found.lambdas, strict=True)
    random = sum((root.mT @ moments.second @ root).trace(0, 1, 2) for moments, root in pairs)
    values = fixed / (fixed + (1 + random) * found.sigma2)
    return {subsets[j]: value for j, value in zip(found.positions, values[:, None], strict=True)}


def _marginal(fits: FitBatch, labels: removal.Labels) -> Floats:
    """(B,) Nakagawa's marginal R² of the model with only these terms."""
    if fits.design.family.linear:
        fixed, _, total = removal.reduced_variances(fits, labels)
        return fixed / total
    description = f"the model reduced to {' + '.join(labels)}"
    reduced = passing_fit(fits, relatives.keeping(fits.design, labels), description)
    # The distribution's variance comes from a null model that all share, and from any extras.
    source = reduced if fits.extras else fits
    rest = reduced.random_variance + latent.distribution_variance(source)
    return reduced.fixed_variance / (reduced.fixed_variance + rest)


COLUMNS: tuple[Measure, ...] = (Edwards(), Shapley())
