"""Association mapping: the scan of markers, and the overlap of two models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from r2mixed.analyses.association.marker_tests import REASONS, add_each
from r2mixed.analyses.comparison.outcomes import mismatch
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.fitting.genetics import Markers
from r2mixed.analyses.fitting.random_effects import p_text
from r2mixed.analyses.resampled import Resampled, interval_frame, numbers
from r2mixed.arrays import Floats, Ints
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.errors import DataError, ModelError
from r2mixed.genomics.labels import as_text, some
from r2mixed.measures.registry import REGISTRY
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.model.nesting import contains, union_design
from r2mixed.output.documents import Cell, Document, Number, simple_table
from r2mixed.output.tables import Tabular
from r2mixed.resampling import Bootstrap, Options
from r2mixed.resampling.failures import failures
from r2mixed.resampling.options import check_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10  # markers
_BY_ML = "The likelihoods come from refits by ML, as R²_LR requires."


def _r2(fits: FitBatch) -> Floats:
    return REGISTRY["r2_lr"].compute(fits)


def _estimated(model: Any, task: str) -> FitBatch:
    fits = as_fit(model)._fits
    if fits.design.variances is not None:
        raise ModelError(f"{task} estimates the variances. Fit the model without `variances`.")
    if fits.design.residual:
        raise ModelError(f"{task} needs independent errors. Fit the model without `residual`.")
    return fits


class Scan(Tabular):
    """Each marker's gain in R²_LR over a model, with its likelihood-ratio test."""

    def __init__(self, base: FitBatch, markers: pd.DataFrame, notes: Sequence[str]) -> None:
        self._base, self._markers, self._remarks = base, markers, notes

    @property
    def markers(self) -> pd.DataFrame:
        """A row for each marker, in the order given.

        The columns are chromosome, position, estimate (the gain in R²_LR), lower, upper, r2_lr
        (with the marker), statistic, p_value, effect (of one more allele), se, missing (calls)
        and note.
        """
        return self._markers.copy()

    @property
    def baseline(self) -> float:
        """R²_LR of the model without a marker."""
        return float(_r2(self._base)[0])

    @property
    def notes(self) -> list[str]:
        """Caveats on the model, and the markers that have no test."""
        return list(self._remarks)

    def to_frame(self) -> pd.DataFrame:
        """`markers`, with its index as the column marker."""
        return self._markers.reset_index()

    def plot(self, kind: str = "gain", *, ax: Axes | None = None) -> Axes:
        """Draw each marker's "gain" or "p_value" along the chromosomes, on `ax` if given."""
        from r2mixed.analyses.association.plots import plot_scan

        return plot_scan(self.markers, kind, ax)

    def _record(self) -> Mapping[str, Any]:
        model = {"formula": self._base.design.formula, "nobs": self._base.n}
        return {**model, "baseline": self.baseline, "rows": self.to_frame(), "notes": self.notes}

    def _document(self) -> Document:
        tested = self.to_frame().dropna(subset="statistic")
        best = tested.sort_values("statistic", ascending=False, kind="stable").head(_SHOWN)
        places = [key for key in ("chromosome", "position") if tested[key].notna().any()]
        rows: list[list[Cell]] = [
            [
                str(row["marker"]),
                *(_place_text(row[key]) for key in places),
                Number(row["estimate"], row["lower"], row["upper"], digits=4),
                f"{row['effect']:.3g}",
                f"{row['se']:.3g}",
                Number(row["statistic"], digits=2),
                p_text(row["p_value"]),
            ]
            for row in best.to_dict("records")
        ]
        headers = ["Marker", *map(str.title, places), "Gain", "Effect", "SE", "Statistic", "p"]
        title = f"The {len(best)} largest gains of {len(tested):,} markers tested"
        lines = [
            f"{self._base.design.formula}  (ML, {self._base.n:,} rows)",
            f"R²_LR without a marker: {self.baseline:.3f}",
        ]
        return Document("Marker scan", lines, [simple_table(headers, rows, title)], self.notes)


def _place_text(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def _row_lines(design: Design, lines: Any, genotyped: pd.Index[str]) -> pd.Index[str]:
    """The name of each row's line."""
    factors = {term.group: term for term in design.random}
    if isinstance(lines, pd.Series):
        if design.frame is not None and lines.index.equals(design.frame.index):
            return as_text(lines.to_numpy()[design.positions])
        if not (lines.index.is_unique and design.rows.isin(lines.index).all()):
            raise DataError("`lines` must have the index of the data that the model was fitted to.")
        return as_text(lines.loc[design.rows])
    if lines is None:
        known = {term.group for term in design.random if term.kernel}
        matching = {g for g, term in factors.items() if as_text(term.levels).isin(genotyped).any()}
        candidates = (matching & known) or matching or known
        lines = candidates.pop() if len(candidates) == 1 else None
    if not isinstance(lines, str) or lines not in factors:
        choice = f"the name of a grouping factor ({some(factors)}), or " if factors else ""
        raise ModelError(
            f"Say which line each row belongs to: give lines= {choice}the column itself, such as "
            'data["taxa"].'
        )
    return as_text(factors[lines].levels)[factors[lines].codes]


def _genotype_rows(design: Design, markers: Markers, lines: Any) -> Ints:
    genotyped = as_text(markers.lines)
    names = _row_lines(design, lines, genotyped)
    found = genotyped.get_indexer(names)
    if len(absent := names[found < 0].unique()):
        raise DataError(
            f"The markers lack {len(absent):,} of the {names.nunique():,} phenotyped lines: "
            f"{some(absent, 50)}. Fit the model without their rows."
        )
    return found


def scan(
    model: Any,
    markers: Markers | pd.DataFrame,
    *,
    lines: Any = None,
    conf_level: float = 0.95,
    n_jobs: int = 1,
) -> Scan:
    """Add each marker in turn to a model as a fixed effect, and estimate its variances again by ML.

    Args:
        model: The fitted model without a marker, such as Q+K.
        markers: `Markers`, or a frame of lines by markers. Missing calls take the marker's mean.
        lines: Each row's line, as the name of a grouping factor or as a column of the data. By
            default it is the grouping factor whose levels are the markers' lines.
        conf_level: The level of each gain's interval, which needs no bootstrap.
        n_jobs: The number of processes; -1 for all cores.
    """
    check_options(0, None, conf_level, n_jobs)
    fits = _estimated(model, "A scan")
    markers = markers if isinstance(markers, Markers) else Markers(markers)
    rows = _genotype_rows(fits.design, markers, lines)
    if fits.design.fractional:
        raise ModelError(f"A scan compares likelihoods, and {fits.why_no_likelihood()}.")
    base = fits.ml
    if not isinstance(base.backend, NativeBackend):  # both likelihoods must come from one fitter
        base = FitBatch.fit(fits.design, fits.y, False, NativeBackend())
    if not base.estimates.converged[0]:
        reasons = " ".join(base.estimates.notes)
        raise ModelError(f"The model without a marker did not converge by ML. {reasons}".strip())
    genotypes = markers._panel.genotypes
    tests = add_each(base, genotypes, rows, n_jobs)
    statistic = np.maximum(2 * (tests.loglik - base.loglik[0]), 0)
    baseline = _r2(base)[0]
    # The signed root of the statistic is about normal, with a variance of 1.
    roots = np.sqrt(statistic) + ndtri((1 + conf_level) / 2) * np.array([[-1], [1]])
    statistics = np.vstack([statistic, np.maximum(roots, 0) ** 2])
    gain, lower, upper = -(1 - baseline) * np.expm1(-statistics / base.n)
    frame = genotypes.located(np.arange(len(gain))).assign(
        estimate=gain,
        lower=lower,
        upper=upper,
        r2_lr=baseline + gain,
        statistic=statistic,
        p_value=chdtrc(1, statistic),
        effect=tests.effect,
        se=tests.se,
        missing=tests.missing,
        note=np.array(REASONS, dtype=object)[tests.reasons],
    )
    notes = [
        *markers.notes,
        *fit_notes(base),
        *[_BY_ML] * fits.reml,
        *_scan_notes(frame, conf_level),
    ]
    return Scan(base, frame, list(dict.fromkeys(notes)))


def _scan_notes(frame: pd.DataFrame, conf_level: float) -> list[str]:
    notes = []
    for reason in REASONS[1:]:
        if len(names := frame.index[frame["note"] == reason]):
            notes.append(f"No test of {len(names):,} of the markers ({some(names, 3)}). {reason}")
    if missing := int(frame["missing"].sum()):
        notes.append(f"Set {missing:,} missing calls of phenotyped lines to their marker's mean.")
    if (tested := int(frame["p_value"].notna().sum())) > 1:
        notes.append(
            f"The p-values are not adjusted for {tested:,} tests. Bonferroni's threshold for 5% "
            f"is {0.05 / tested:.2g}. Nor are the gains and their {100 * conf_level:g}% intervals, "
            "which overstate a marker that is chosen for being among the best."
        )
    return notes


_ROWS = ("first", "second", "union", "overlap", "first_only", "second_only")


def _overlap_values(first: Design, second: Design, union: FitBatch) -> dict[str, Floats]:
    one = _r2(union.relative(first, "the first model", reml=False))
    two = _r2(union.relative(second, "the second model", reml=False))
    both = _r2(union)
    return {"terms": np.column_stack([one, two, both, one + two - both, both - two, both - one])}


def _unshared(one: Design, two: Design) -> str | None:
    """What two models differ in, that keeps them from having one null model."""
    if what := mismatch(one, two):
        return f"{what} ({one.n:,} and {two.n:,} rows)"
    for name in ("unit_weights", "offset", "trials"):
        left, right = (0.0 if (v := getattr(d, name)) is None else v for d in (one, two))
        if not np.allclose(left, right, rtol=1e-12, atol=0):
            return name.removeprefix("unit_")
    return None if one.family == two.family else "family and link"


class Overlap(Resampled):
    """The part of R²_LR that two models share: first + second − union."""

    def __init__(
        self, formulas: Sequence[str], values: Floats, boot: Bootstrap | None, notes: Sequence[str]
    ) -> None:
        self._formulas, self._values, self._boot, self._remarks = formulas, values, boot, notes

    @property
    def estimate(self) -> float:
        """The overlap."""
        return float(self._values[_ROWS.index("overlap")])

    def __float__(self) -> float:
        return self.estimate

    @property
    def terms(self) -> pd.DataFrame:
        """R²_LR of "first", "second" and "union", then "overlap", "first_only", "second_only"."""
        return interval_frame(self._values, pd.Index(_ROWS, name="term"), self._boot, "terms")

    @property
    def notes(self) -> list[str]:
        """Caveats on the three fits and on the bootstrap."""
        return list(dict.fromkeys([*self._remarks, *(self._boot.notes if self._boot else ())]))

    def to_frame(self) -> pd.DataFrame:
        """`terms`, with its index as the column term."""
        return self.terms.reset_index()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw what the two models share and what each adds, on `ax` if given."""
        from r2mixed.analyses.association.plots import plot_overlap

        return plot_overlap(self.terms, self._formulas, ax)

    def _record(self) -> Mapping[str, Any]:
        return {
            "formulas": dict(zip(_ROWS, self._formulas, strict=False)),
            "rows": self.to_frame(),
            "bootstrap": self._bootstrap_record(),
            "notes": self.notes,
        }

    def _document(self) -> Document:
        labels = [row.replace("_", " ").capitalize() for row in _ROWS]
        lines = [f"{a}: {b}" for a, b in zip(labels, self._formulas, strict=False)]
        table = simple_table(["", "R²_LR"], zip(labels, numbers(self.terms), strict=True))
        return Document("Overlap of two models", lines, [table], self.notes)


def overlap(
    first: Any,
    second: Any,
    union: Any = None,
    *,
    n_boot: int = 0,
    seed: int | None = None,
    conf_level: float = 0.95,
    n_jobs: int = 1,
    interval: str = "percentile",
) -> Overlap:
    """R²_LR(first) + R²_LR(second) − R²_LR(union), for models on the same rows.

    Args:
        first: A fitted model, such as Q.
        second: Another, such as K.
        union: The model with the terms of both, such as Q+K. It is fitted if not given.
        n_boot: The number of bootstrap replicates, which are drawn from the union.
        seed: A seed for the bootstrap.
        conf_level: The level of the intervals.
        n_jobs: The number of processes; -1 for all cores.
        interval: The method of the intervals, as in `compare`.
    """
    options = Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    if interval == "cluster":
        raise ModelError(
            "The overlap has no cluster bootstrap. For what each model adds to the other, compare "
            "them with their union and read the differences."
        )
    models = (first, second) if union is None else (first, second, union)
    given = [_estimated(model, "The overlap") for model in models]
    for other in given[1:]:
        if what := _unshared(given[0].design, other.design):
            raise ModelError(
                f"The models do not share the same {what}, so their likelihoods cannot be "
                "compared. Fit them alike, to the rows that all of them can use."
            )
    one, two = (fits.design for fits in given[:2])
    whole = union_design(one, two)
    notes = [note for fits in given for note in fit_notes(fits)]
    if union is not None:
        if not contains(given[2].design, whole):
            raise ModelError("The union must have the fixed and random terms of both models.")
        if not contains(whole, given[2].design):
            notes.append("The union has terms that neither model has, which lower the overlap.")
        whole = given[2].design
    both = FitBatch.fit(whole, given[0].y, False, NativeBackend())
    statistic = partial(_overlap_values, one, two)
    values = statistic(both)["terms"][0]
    notes += [_BY_ML] * any(fits.reml for fits in given)
    notes += [f"By ML, {name} did not converge." for name in failures(both)]
    if values[3] < -5e-4:
        notes.append("The overlap is negative: each model gains more once the other is there.")
    boot = options.resample(both, statistic)
    return Overlap([one.formula, two.formula, whole.formula], values, boot, notes)
