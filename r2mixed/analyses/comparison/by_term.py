"""The comparison's by-term block: several answers to "due to what?", side by side.

Each column is a measure whose `compute` gives (B, terms), in the order of the fixed terms. The
block's other rows may follow.
"""

from collections.abc import Sequence

import numpy as np

from r2mixed.analyses.comparison import further_columns
from r2mixed.analyses.decomposition import shares
from r2mixed.analyses.naming import listed
from r2mixed.analyses.parts import population, removal
from r2mixed.analyses.parts.conventions import convention_notes, full_model, variances
from r2mixed.analyses.parts.inclusive import inclusive_variances
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import cost_of
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.schreck import IDENTITY, decomposition_notes, why_no_decomposition
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population, as_share

MOST_TERMS = 50  # for which the block refits the model once each
_QUICK_CELLS = 50_000_000  # in the factors of all those refits: some ten seconds
BY_FACTOR = "share_by_factor"  # no column: the shares with a row for each grouping factor
_ROUNDING = 1e-7


class Share(Measure):
    key = "share"
    label = "Schreck–Wiesenfarth share"
    _needs = IDENTITY

    def compute(self, fits: FitBatch) -> Floats:
        return shares.shares(fits.restricted, shares.by_term(fits.design))

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return [
            *decomposition_notes(fits),
            *shares.negative_share_notes(fits, self.compute(fits)[0]),
        ]


class Part(Measure):
    key = "part_r2"
    label = "Part R²"
    _needs = (needs.FIXED_TERMS, needs.FINITE_EFFECTS)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return np.maximum(self._unclipped(fits), 0)

    def truth(self, drawn: Population) -> Floats:
        removals = list(self._removals(drawn.design).values())
        return population.part_and_partial(full_model(drawn), removals)[0]

    def _removals(self, design: Design) -> dict[str, removal.Removal]:
        return {label: removal.removal(design, {label}) for label in removal.term_labels(design)}

    def _unclipped(self, fits: FitBatch) -> Floats:
        removals = list(self._removals(fits.design).values())
        return removal.part_and_partial(full_model(fits), removals)[0]

    def too_costly(self, fits: FitBatch) -> str | None:
        count = len(fits.design.fixed.terms)
        large = count > 3 and count * cost_of(fits.design).footprint > _QUICK_CELLS
        return f"it needs {count} refits" if count > MOST_TERMS or large else None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        removals = self._removals(fits.design)
        values = zip(removals, self._unclipped(fits)[0], strict=True)
        notes = removal.removal_notes(full_model(fits).design, removals)
        if negative := [label for label, value in values if value < -_ROUNDING]:
            notes.append(f"The part R² of {listed(negative)} was negative, and is shown as 0.")
        return [*convention_notes(fits), *notes]


class Inclusive(Measure):
    key = "inclusive_r2"
    label = "Inclusive R²"
    _needs = Part._needs
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        full = full_model(fits)
        return inclusive_variances(full) / variances(full)[2][:, None]

    def truth(self, drawn: Population) -> Floats:
        return self.compute(drawn)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = convention_notes(fits)
        if wide := [term.label for term in fits.design.fixed.terms if len(term.columns) > 1]:
            notes.append(
                Routine(
                    f"The inclusive R² of {listed(wide)} takes all the term's columns together, "
                    "through their multiple correlation with Xβ̂."
                )
            )
        return notes


COLUMNS: tuple[Measure, ...] = (Share(), Part(), Inclusive(), *further_columns.COLUMNS)


def conventions(design: Design) -> dict[str, tuple[str, ...]]:
    """The keys of the columns that split one total, if a model's columns split several."""
    if design.family.linear:
        return {}
    unit = ", per row" * design.several_trials
    return {
        "On partR2's convention": (Part.key, Inclusive.key),
        f"On Nakagawa's convention{unit}": (further_columns.Shapley.key,),
    }


def _total(fits: FitBatch, key: str, values: Floats) -> Floats:
    """(B,) the marginal R² that a column of a generalised model takes apart."""
    if key == further_columns.Shapley.key:
        return np.asarray(values.sum(axis=1))
    fixed, _, total = variances(full_model(fits))
    return fixed / total


def rows(fits: FitBatch) -> tuple[str, ...]:
    """The fixed terms; where there are shares, the random coefficients and the residual too."""
    if why_no_decomposition(fits) is None:
        return (*shares.by_term(fits.design).labels, shares.RESIDUAL)
    return removal.term_labels(fits.design)


def statistic(fits: FitBatch, keys: Sequence[str]) -> dict[str, Floats]:
    """(B, rows) for the columns in `keys`; NaN in rows that it lacks. Any total comes last."""
    block = {c.key: _padded(c.compute(fits), c.key, fits) for c in COLUMNS if c.key in keys}
    if Share.key in keys:
        block[BY_FACTOR] = shares.shares(fits.restricted, shares.by_factor(fits.design))
    return block


def truth(drawn: Population, keys: Sequence[str]) -> dict[str, Floats]:
    """As `statistic`, for the columns that have population values."""
    own = (c for c in (Part(), Inclusive()) if c.key in keys)
    block = {c.key: as_share(_padded(c.truth(drawn), c.key, drawn)) for c in own}
    if Share.key in keys:
        block[Share.key] = shares.population_shares(drawn, shares.by_term(drawn.design))
        block[BY_FACTOR] = shares.population_shares(drawn, shares.by_factor(drawn.design))
    return block


def _padded(values: Floats, key: str, fits: FitBatch) -> Floats:
    totalled = bool(conventions(fits.design))
    block = np.full((len(fits), len(rows(fits)) + totalled), np.nan)
    block[:, : values.shape[1]] = values
    if totalled:
        block[:, -1] = _total(fits, key, values)
    return block
