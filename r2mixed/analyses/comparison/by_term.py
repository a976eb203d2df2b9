"""The comparison's by-term block: several answers to "due to what?", side by side."""

from collections.abc import Sequence

import numpy as np

from r2mixed.analyses.comparison import further_columns
from r2mixed.analyses.comparison.columns import TermColumn
from r2mixed.analyses.decomposition import shares
from r2mixed.analyses.naming import listed
from r2mixed.analyses.parts import removal
from r2mixed.analyses.parts.conventions import convention_notes, full_model, variances
from r2mixed.analyses.parts.inclusive import inclusive_variances
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.measures.latent import why_no_latent_variance
from r2mixed.measures.schreck import decomposition_notes, why_no_decomposition
from r2mixed.model.batch import FitBatch
from r2mixed.resampling.failures import failures

MOST_TERMS = 50  # for which the block refits the model once each
_ROUNDING = 1e-7


class Share(TermColumn):
    key = "share"
    label = "Schreck–Wiesenfarth share"

    def compute(self, fits: FitBatch) -> Floats:
        return shares.shares(fits.restricted, shares.by_term(fits.design))

    def why_not(self, fits: FitBatch) -> str | None:
        return why_no_decomposition(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return [
            *decomposition_notes(fits),
            *shares.negative_share_notes(fits, self.compute(fits)[0]),
        ]


class Part(TermColumn):
    key = "part_r2"
    label = "Part R²"

    def compute(self, fits: FitBatch) -> Floats:
        return np.maximum(self._unclipped(fits), 0)

    def _removals(self, design: Design) -> dict[str, removal.Removal]:
        return {label: removal.removal(design, {label}) for label in removal.term_labels(design)}

    def _unclipped(self, fits: FitBatch) -> Floats:
        removals = list(self._removals(fits.design).values())
        return removal.part_and_partial(full_model(fits), removals)[0]

    def why_not(self, fits: FitBatch) -> str | None:
        return _why_no_part(fits)

    def too_costly(self, fits: FitBatch) -> str | None:
        count = len(fits.design.fixed.terms)
        return f"it needs {count} refits" if count > MOST_TERMS else None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        removals = self._removals(fits.design)
        values = zip(removals, self._unclipped(fits)[0], strict=True)
        notes = removal.removal_notes(full_model(fits).design, removals)
        if negative := [label for label, value in values if value < -_ROUNDING]:
            notes.append(f"The part R² of {listed(negative)} was negative, and is shown as 0.")
        return [*convention_notes(fits.design), *notes]


class Inclusive(TermColumn):
    key = "inclusive_r2"
    label = "Inclusive R²"

    def compute(self, fits: FitBatch) -> Floats:
        full = full_model(fits)
        return inclusive_variances(full) / variances(full)[2][:, None]

    def why_not(self, fits: FitBatch) -> str | None:
        return _why_no_part(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = convention_notes(fits.design)
        if wide := [term.label for term in fits.design.fixed.terms if len(term.columns) > 1]:
            notes.append(
                f"The inclusive R² of {listed(wide)} takes all the term's columns together, "
                "through their multiple correlation with Xβ̂."
            )
        return notes


def _why_no_part(fits: FitBatch) -> str | None:
    if not fits.design.fixed.terms:
        return "the model has no fixed terms"
    return why_no_latent_variance(fits)


COLUMNS: tuple[TermColumn, ...] = (Share(), Part(), Inclusive(), *further_columns.COLUMNS)


def columns(fits: FitBatch) -> list[TermColumn]:
    """The columns that apply to this model, at a cost that suits a default."""
    return [column for column in COLUMNS if not (column.why_not(fits) or column.too_costly(fits))]


def rows(fits: FitBatch) -> tuple[str, ...]:
    """The fixed terms; where there are shares, the random coefficients and the residual too."""
    if why_no_decomposition(fits) is None:
        return (*shares.by_term(fits.design).labels, shares.RESIDUAL)
    return removal.term_labels(fits.design)


def statistic(fits: FitBatch, keys: Sequence[str] | None = None) -> dict[str, Floats]:
    """(B, rows) for the `columns`, or for those in `keys`; NaN in rows that it lacks."""
    block = {}
    for column in columns(fits) if keys is None else (c for c in COLUMNS if c.key in keys):
        values = column.compute(fits)
        block[column.key] = np.full((len(fits), len(rows(fits))), np.nan)
        block[column.key][:, : values.shape[1]] = values
    return block


def notes(fits: FitBatch) -> list[str]:
    """The block's caveats, each once. Call it after `statistic`, on the batch of one."""
    found = [note for column in columns(fits) for note in column.notes(fits)]
    return list(dict.fromkeys([*found, *failure_notes(fits)]))


def failure_notes(fits: FitBatch) -> list[str]:
    """A note on the refits, made so far for this batch of one, that did not converge."""
    failed = [model for model in failures(fits) if model != "the model"]
    if not failed:
        return []
    return [f"Numbers that rest on a refit may be wrong, for {listed(failed, 4)} did not converge."]


extra_cells = shares.extra_cells
