"""Part R², and the other ways of the partR2 paper to weigh a predictor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from r2mixed import resampling
from r2mixed.analyses import naming
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.parts import inclusive, removal
from r2mixed.analyses.parts.conventions import convention_notes, full_model
from r2mixed.analyses.parts.request import Request
from r2mixed.analyses.resampled import TermTables, failure_notes, numbers
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.measures.needs import FINITE_EFFECTS
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.output.documents import Document, Table, simple_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FULL = "Full"
KINDS = ("marginal", "conditional")
_ROUNDING = 1e-7


_AXES = {
    "terms": "Part R²",
    "partial": "Partial R²",
    "inclusive": "Inclusive R²",
    "inclusive_by_term": "Inclusive R²",
    "structure": "Structure coefficient",
    "beta_weights": "Beta weight",
}


class PartR2(TermTables):
    """What the fixed terms explain, as `part_r2` returns it.

    Every frame has the columns estimate, lower and upper, and a note for each row.
    """

    _request: Request

    @property
    def kind(self) -> str:
        """Whether the R² is "marginal" or "conditional"."""
        return self._request.kind

    @property
    def interactions(self) -> str:
        """How a term under an interaction was treated."""
        return self._request.interactions

    @property
    def terms(self) -> pd.DataFrame:
        """The model's R² as "Full", then the part R² of each term, batch and combination.

        The column n_columns counts the fixed columns of the reduced model, with the intercept.
        """
        design, frame = self._fits.design, self._table("terms")
        reduced = (models.reduced for models in self._request.removals.values())
        widths = [design.p, *(removal.column_count(design, labels) for labels in reduced)]
        frame.insert(3, "n_columns", np.array(widths))
        return frame

    @property
    def partial(self) -> pd.DataFrame:
        """Partial R², for the rows of `terms`: relative to what the reduced model leaves."""
        return self._table("partial")

    @property
    def inclusive(self) -> pd.DataFrame:
        """Inclusive R² of each fixed column: what it explains, alone or jointly with others."""
        return self._table("inclusive")

    @property
    def inclusive_by_term(self) -> pd.DataFrame:
        """Inclusive R² of each fixed term, with all its columns together."""
        return self._table("inclusive_by_term")

    @property
    def structure(self) -> pd.DataFrame:
        """Structure coefficients: the correlation of each fixed column with Xβ̂."""
        return self._table("structure")

    @property
    def beta_weights(self) -> pd.DataFrame:
        """Standardised coefficients. That of a two-valued column is left unscaled."""
        return self._table("beta_weights")

    def to_frame(self) -> pd.DataFrame:
        """Every table in one: table, term, estimate, lower, upper, n_columns and note."""
        frame = super().to_frame().drop(columns="detail")
        widths = pd.Series(self.terms["n_columns"].to_numpy(), dtype="Int64")
        frame.insert(5, "n_columns", widths)
        return frame

    def plot(self, kind: str = "terms", *, ax: Axes | None = None) -> Axes:
        """Draw a forest plot of the table named `kind`, such as "inclusive", on `ax` if given."""
        from r2mixed.output.plots import canvas, dots

        canvas.check_kind(kind, _AXES)
        name = _AXES[kind]
        name += f" ({self.kind})" * (name in ("Part R²", "Inclusive R²"))
        rows, remark = dots.forest_rows(getattr(self, kind))
        return dots.dot_plot(rows, canvas.with_level(name, self.conf_level) + remark, ax)

    def _shown(self) -> Mapping[str, str]:
        return {
            "terms": "part R²",
            "partial": "partial R²",
            "inclusive": "inclusive R²",
            "structure": "structure coefficient",
            "beta_weights": "beta weight",
        }

    def _document(self) -> Document:
        terms = self.terms
        cells = (terms.index, numbers(terms), numbers(self.partial), terms["n_columns"].tolist())
        headers = ("Terms", "Part R²", "Partial R²", "Columns")
        legend = "Full is the model's R². Columns counts the fixed effects of the reduced model."
        groups = simple_table(headers, zip(*cells, strict=True)).groups
        tables = [Table(headers, groups, remarks=[legend])]
        if len(self._indexes["structure"]):
            tables.append(self._columns_table())
        kind = self.kind + " and corrected" * self._request.corrected
        title = f"Part R², {kind} (Stoffel, Nakagawa and Schielzeth)"
        return Document(title, [self._model_line()], tables, self.notes)

    def _columns_table(self) -> Table:
        frames = (self.inclusive, self.structure, self.beta_weights)
        rows = zip(frames[0].index, *map(numbers, frames), strict=True)
        headers = ("Column", "Inclusive R²", "Structure coefficient", "Beta weight")
        return simple_table(headers, rows)


def part_r2(
    model: Any,
    terms: str | Sequence[str] | None = None,
    *,
    batches: Mapping[str, Sequence[str]] | None = None,
    max_level: int | None = None,
    kind: str = "marginal",
    interactions: str = "unique",
    allow_negative: bool = False,
    corrected: bool = False,
    n_boot: int = 0,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    interval: str = "percentile",
) -> PartR2:
    """The share of the variance that fixed terms explain and no other term does.

    The method is that of Stoffel, Nakagawa and Schielzeth (2021).

    Args:
        model: A `Fit`, or a model fitted elsewhere.
        terms: Fixed terms to remove, singly and in every combination. By default all of them,
            or none if there are `batches`.
        batches: Named lists of terms that are only removed together.
        max_level: The most terms and batches in one combination; 1 for no combinations.
        kind: "marginal", or "conditional" to add the random effects' variance to every part.
        interactions: For a term that is within an interaction: "unique" removes it alone,
            "pooled" removes its interactions with it, and "main_first" removes it from the model
            without its interactions.
        allow_negative: Keep negative values, which otherwise become 0.
        corrected: Subtract what the error of β̂ adds to each R², which overstates weak terms.
            Negative values are then kept.
        n_boot: The number of parametric bootstrap replicates; 0 for no intervals.
        seed: Makes the intervals repeatable. Without it one is drawn, and kept on the result.
        conf_level: The level of the intervals.
        n_jobs: The number of joblib workers; -1 for all.
        interval: "percentile"; "calibrated", for few groups; or "cluster", to resample clusters.

    Raises:
        R2MixedError: If a term is unknown, or there are too many combinations.
    """
    options = resampling.Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    _check_choice("kind", kind, KINDS)
    _check_choice("interactions", interactions, removal.INTERACTIONS)
    for name, flag in (("allow_negative", allow_negative), ("corrected", corrected)):
        if not isinstance(flag, bool | np.bool_):
            raise ModelError(f"{name} must be True or False, not {flag!r}.")
    if max_level is not None:
        resampling.check_count(max_level, "max_level", 1)
    given = as_fit(model)._fits
    if reason := FINITE_EFFECTS.lack(given):
        raise ModelError(
            f"There is no part R²: {reason}. The fit's notes name the columns at fault."
        )
    removals = _removals(
        given.design, _units(given.design, terms, batches), max_level, interactions
    )
    request = Request(removals, kind, interactions, bool(allow_negative), bool(corrected))
    fits = full_model(given)
    with np.errstate(invalid="ignore", divide="ignore"):  # Xβ̂ may be constant
        estimates = request(fits)
    boot = options.resample(fits, request, request.truth, extra_cells=8 * len(removals))
    notes = [*fit_notes(given), *convention_notes(given), *_notes(fits, request)]
    notes += failure_notes(given)
    result = PartR2(fits, _indexes(fits.design, removals), estimates, boot, notes)
    result._request = request
    return result


def _check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _units(design: Design, terms: Any, batches: Any) -> dict[str, removal.Labels]:
    """The terms and batches that are combined, by name."""
    labels = removal.term_labels(design)
    named = naming.match_sets(batches, labels, "batches", "fixed term")
    if terms is None:
        terms = () if named else labels
    single = naming.match_all(terms, labels, "fixed term")
    units: dict[str, removal.Labels] = {naming.apart_from(t, FULL): (t,) for t in single}
    if taken := [name for name in named if name in units or name == FULL]:
        raise ModelError(f"A row of the table is already called {taken[0]}. Rename that batch.")
    return units | named


def _removals(
    design: Design, units: Mapping[str, removal.Labels], max_level: int | None, interactions: str
) -> dict[str, removal.Removal]:
    removals: dict[str, removal.Removal] = {}
    for name, labels in removal.combine(units, max_level):
        if name in removals:
            raise ModelError(f"Two combinations would be called {name}. Rename the batch.")
        removals[name] = removal.removal(design, labels, interactions)
    return removals


def _indexes(design: Design, removals: Mapping[str, Any]) -> dict[str, pd.Index[Any]]:
    rows = pd.Index([FULL, *removals], name="term")
    names = [design.fixed.columns[j] for j in inclusive.predictor_columns(design)]
    columns = pd.Index(names, name="column", dtype=str)
    return {
        "terms": rows,
        "partial": rows,
        "inclusive": columns,
        "inclusive_by_term": pd.Index(removal.term_labels(design), name="term", dtype=str),
        "structure": columns,
        "beta_weights": columns,
    }


def _notes(fits: FitBatch, request: Request) -> list[str]:
    design, removals = fits.design, request.removals
    notes = [*_interaction_notes(design, request), *removal.removal_notes(design, removals)]
    conditional = request.kind == "conditional"
    part = removal.part_and_partial(fits, list(removals.values()), conditional)[0][0]
    if negative := [name for name, value in zip(removals, part, strict=True) if value < -_ROUNDING]:
        shown = "" if request.keeps_negative else " It is shown as 0; allow_negative keeps it."
        notes.append(
            f"The part R² of {naming.listed(negative, 6)} is negative: the other coefficients "
            f"shift in the reduced model, and its Xβ̂ varies more than the full model's.{shown}"
        )
    if request.corrected:
        notes.append(
            "Each R² is corrected for the error of β̂, which partR2 does not do. The correction "
            "can exceed what a weak term explains, and leave a negative value."
        )
    if conditional:
        notes.append("Every conditional part R² holds the whole variance of the random effects.")
    if inclusive.two_valued(design).any():
        names = np.array(design.fixed.columns)[inclusive.predictor_columns(design)]
        unscaled = naming.listed(names[inclusive.two_valued(design)], 6)
        notes.append(
            f"The beta weight of a two-valued column is its plain coefficient: {unscaled}."
        )
    return notes


def _interaction_notes(design: Design, request: Request) -> list[str]:
    if request.interactions == "unique":
        if not any(removal.above(design, m.removed) for m in request.removals.values()):
            return []
        return [
            'A term is removed while its interactions stay. Set interactions to "main_first" or '
            '"pooled" for the two other ways to credit a main effect.'
        ]
    if not any(removal.above(design, {label}) for label in removal.term_labels(design)):
        return []
    if request.interactions == "pooled":
        return ["Pooled: each term is removed together with the interactions that contain it."]
    return [
        "Main effects first: each term is removed from the model that lacks the interactions "
        "containing it, and the total variance is that model's."
    ]
