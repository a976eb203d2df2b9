"""Part R² (Stoffel, Nakagawa and Schielzeth 2021): what is lost when fixed terms are removed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from r2mixed.analyses.naming import listed
from r2mixed.analyses.parts.conventions import variances
from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design
from r2mixed.engine import fixed_basis
from r2mixed.limits import COMBINATIONS, check_limit
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import centred_root
from r2mixed.resampling.failures import passing_fit

INTERACTIONS = ("unique", "pooled", "main_first")
# Reduced designs are kept for the next batch while their matrices hold fewer numbers than this.
_KEPT_CELLS = 10_000_000

Labels = tuple[str, ...]


@dataclass(frozen=True)
class Removal:
    """Two models, each named by its fixed terms in the formula's order."""

    start: Labels
    reduced: Labels

    @property
    def removed(self) -> Labels:
        return tuple(label for label in self.start if label not in self.reduced)


def term_labels(design: Design) -> Labels:
    return tuple(term.label for term in design.fixed.terms)


def above(design: Design, labels: Collection[str]) -> set[str]:
    """The interactions, not among `labels`, that contain any of them."""
    terms = design.fixed.terms
    own = [set(term.variables) for term in terms if term.label in labels and term.variables]
    higher = (term for term in terms if any(inner < set(term.variables) for inner in own))
    return {term.label for term in higher} - set(labels)


def removal(design: Design, labels: Collection[str], interactions: str = "unique") -> Removal:
    """The models to compare for these terms, in one of the three ways with `INTERACTIONS`."""
    higher = set() if interactions == "unique" else above(design, labels)
    every = term_labels(design)
    start = tuple(t for t in every if t not in higher) if interactions == "main_first" else every
    return Removal(start, tuple(t for t in every if t not in higher and t not in labels))


def combine(units: Mapping[str, Labels], max_level: int | None) -> list[tuple[str, set[str]]]:
    """The name and the terms of each combination of up to `max_level` units, smallest first."""
    top, count, at_level = min(max_level or len(units), len(units)), 0, 1
    for level in range(1, top + 1):
        at_level = at_level * (len(units) - level + 1) // level
        count += at_level
        if count > COMBINATIONS:
            cure = f"Set max_level to {level - 1} or less" if level > 1 else "Even max_level=1 is"
            rest = ", or name fewer terms." if level > 1 else " too many: put terms in batches."
            check_limit(count, COMBINATIONS, f"combinations of up to {level} terms", cure + rest)
    return [
        ("+".join(names), {label for name in names for label in units[name]})
        for level in range(1, top + 1)
        for names in combinations(units, level)
    ]


class _Reduced:
    """The reduced designs of one design, of which only as many are kept as is cheap."""

    def __init__(self, design: Design) -> None:
        self.design, self.room = design, _KEPT_CELLS
        self.kept: dict[Labels, Design] = {}
        self.widths: dict[Labels, int] = {}

    def get(self, labels: Labels) -> Design:
        if labels in self.kept:
            return self.kept[labels]
        reduced = relatives.keeping(self.design, labels)
        self.widths[labels] = reduced.p
        effects = sum(len(term.levels) * len(term.columns) for term in reduced.random)
        cells = (2 * reduced.n + effects) * (reduced.p + 1)
        if cells <= self.room:
            self.kept[labels], self.room = reduced, self.room - cells
        return reduced


def column_count(design: Design, labels: Labels) -> int:
    """The number of fixed columns, with the intercept, in the model that has only these terms."""
    reduced = design.derive(_Reduced)
    return reduced.widths[labels] if labels in reduced.widths else reduced.get(labels).p


def reduced_variances(fits: FitBatch, labels: Labels) -> tuple[Floats, Floats, Floats]:
    """`variances` of the model with only these terms. Its fit is not kept."""
    return fits.memo(_fit_reduced, labels)


def _fit_reduced(fits: FitBatch, labels: Labels) -> tuple[Floats, Floats, Floats]:
    return variances(_reduced(fits, labels))


def _reduced(fits: FitBatch, labels: Labels) -> FitBatch:
    description = f"the model reduced to {' + '.join(labels) or 'no fixed terms'}"
    return passing_fit(fits, fits.design.derive(_Reduced).get(labels), description)


def reduced_fixed_variance(fits: FitBatch, labels: Labels) -> Floats:
    """(B,) f of the model with only these terms; with an intercept alone it needs no fit."""
    if not labels and column_count(fits.design, labels) == (INTERCEPT in fits.design.fixed.columns):
        return np.zeros(len(fits))
    return reduced_variances(fits, labels)[0]


@dataclass(frozen=True, eq=False)
class Form:
    """f of a reduced model, and the A for which it is about β̂'Aβ̂ in the full model's β̂."""

    variance: Floats  # (B,)
    matrix: Floats  # (B, p, p)


def fixed_form(fits: FitBatch, labels: Labels) -> Form:
    return fits.memo(_fixed_form, labels)


def _fixed_form(fits: FitBatch, labels: Labels) -> Form:
    design = fits.design.derive(_Reduced).get(labels)
    half = np.broadcast_to(centred_root(design), (len(fits), design.p, design.p))
    if not half.any():
        return Form(np.zeros(len(fits)), np.zeros((len(fits), fits.p, fits.p)))
    reduced = _reduced(fits, labels)
    if reduced is not fits:
        equations, x = reduced.equations, fixed_basis(design).values
        fitted = (
            equations.solve(np.broadcast_to(x, (len(fits), *x.shape))) @ fits.design.fixed.matrix
        )
        half = half @ equations.products.inverse @ equations.phi @ fitted
    return Form(reduced.fixed_variance, half.mT @ half)


def part_and_partial(
    fits: FitBatch, removals: Sequence[Removal], conditional: bool = False
) -> tuple[Floats, Floats]:
    """Part R² and partial R², each (B, removals) and not clipped, for a `full_model`."""
    part, partial = np.empty((2, len(fits), len(removals)))
    for j, models in enumerate(removals):
        fixed, random, total = reduced_variances(fits, models.start)
        left = reduced_fixed_variance(fits, models.reduced)
        part[:, j] = (fixed - left + conditional * random) / total
        partial[:, j] = (fixed - left) / (total - left)
    return part, partial


def removal_notes(design: Design, removals: Mapping[str, Removal]) -> list[str]:
    """What makes these part R² read otherwise than one would think."""
    same_width = [
        name
        for name, models in removals.items()
        if column_count(design, models.reduced) >= column_count(design, models.start)
    ]
    beneath = [
        name
        for name, models in removals.items()
        if name not in same_width and above(design, models.removed) & set(models.reduced)
    ]
    removed = {label for models in removals.values() for label in models.removed}
    notes = []
    if same_width:
        notes.append(
            f"Removing {listed(same_width, 6)} drops no column: the terms that remain, coded "
            "afresh, fill its place. Its part R² then says nothing of its effect."
        )
    if beneath:
        notes.append(
            f"An interaction stays in the model without {listed(beneath, 6)}, so that part R² "
            "depends on the zero or the reference level of the other variable."
        )
    if INTERCEPT not in design.fixed.columns and removed:
        notes.append(
            "The model has no intercept, so a reduced model may be forced through the origin, "
            "which distorts part R². If the mean is not known to be zero, fit it with an intercept."
        )
    if sloped := [label for label in _with_slopes(design) if label in removed]:
        notes.append(
            f"The random slope of {listed(sloped)} stays in the reduced model: part R² is the "
            "average effect's."
        )
    return notes


def _with_slopes(design: Design) -> list[str]:
    """The fixed terms that also vary at random."""
    slopes = {frozenset(name.split(":")) for term in design.random for name in term.columns}
    names = design.fixed.columns
    return [
        term.label
        for term in design.fixed.terms
        if any(frozenset(names[j].split(":")) in slopes for j in term.columns)
    ]
