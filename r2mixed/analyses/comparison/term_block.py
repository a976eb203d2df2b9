"""The by-term block of a comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2mixed.analyses.comparison import by_term, further_columns
from r2mixed.analyses.decomposition.shares import extra_cells, factor_rows
from r2mixed.analyses.resampled import failure_notes
from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT
from r2mixed.errors import R2MixedError
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.evaluation import Absence, why_absent
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Cell, Group, Number, Row, Table
from r2mixed.resampling import Bootstrap, Options
from r2mixed.resampling.intervals import OUTSIDE, UNCALIBRATED

_OTHER_ROW = "Not defined: it is for fixed terms."
_ASK = "ask for it with by_term=True or --by-term"
_BRIEFLY = {by_term.Share.label: "Variance share"}
_SUM = ", in all"
_TOTAL = "Total (marginal R²)"


@dataclass(frozen=True, eq=False)
class TermBlock:
    """Several measures for each term of one model."""

    terms: Sequence[str]
    n_fixed: int  # the fixed terms come first
    columns: Sequence[Measure]
    estimates: Mapping[str, Floats]  # for each column that applies: the terms, then any total
    reasons: Mapping[str, str]  # for each of the others
    notes: Mapping[str, Sequence[str]]  # by column
    general_notes: Sequence[str]
    draws: Bootstrap | None
    conventions: Mapping[str, Sequence[str]]  # the keys of the columns under each, if they differ
    # Before the first of a factor's several coefficients: its name, its row among the factors, and
    # the coefficients' rows.
    factor_sums: Mapping[int, tuple[str, int, Sequence[int]]]

    def _number(self, key: str, i: int) -> tuple[Number, list[str]]:
        """One value, with what its interval calls for."""
        estimate = float(self.estimates[key][i]) if key in self.estimates else np.nan
        if self.draws is None or key not in self.draws.draws or np.isnan(estimate):
            return Number(estimate), []
        lower, upper = (float(end[i]) for end in self.draws.interval(key))
        outside = self.draws.outside(key, self.estimates[key])[i]
        return Number(estimate, lower, upper), [OUTSIDE] if outside else []

    def records(self) -> Iterator[tuple[str, str, float, float, float, str]]:
        """The term, key, estimate, interval and note of every cell."""
        for i, term in enumerate(self.terms):
            for key in (column.key for column in self.columns):
                number, notes = self._number(key, i)
                if key in self.reasons:
                    notes = [f"Not computed: {self.reasons[key]}."]
                elif np.isnan(number.estimate):
                    notes = [_OTHER_ROW if i >= self.n_fixed else "Not defined for this term."]
                else:
                    notes = [*self.notes[key], *self.general_notes, *notes]
                yield term, key, number.estimate, number.lower, number.upper, " ".join(notes)

    def tables(self, title: str, short: bool = False) -> list[Table]:
        """The block as it is shown: one table, or one with its total for each convention."""
        shown = [column for column in self.columns if column.key in self.estimates]
        tables = [
            self._table(f"{title} {name}".strip(), own, [*self.terms, _TOTAL])
            for name, keys in self.conventions.items()
            if (own := [column for column in shown if column.key in keys])
        ] or [self._table(title, shown, self.terms if shown else ())]
        tables = [self._shortened(table) for table in tables] if short else tables
        remarks = [*self.general_notes, *self._left_out(short)]
        return [*tables[:-1], replace(tables[-1], remarks=remarks)]

    def _table(self, title: str, shown: Sequence[Measure], labels: Sequence[str]) -> Table:
        rows = []
        for i, term in enumerate(labels):
            if i in self.factor_sums and by_term.BY_FACTOR in self.estimates:
                name, j, _ = self.factor_sums[i]
                share = self._number(by_term.BY_FACTOR, j)[0]
                rows.append(Row([name + _SUM, share, *[""] * (len(shown) - 1)]))
            cells: list[Cell] = [term]
            outside = []
            for column in shown:
                number, notes = self._number(column.key, i)
                cells.append("" if i >= self.n_fixed and np.isnan(number.estimate) else number)
                outside += [column.label] if notes else []
            rows.append(Row(cells, [f"{', '.join(outside)}: {OUTSIDE}"] if outside else []))
        headers = ["Term", *(column.label for column in shown)]
        by_column = {j: self.notes[column.key] for j, column in enumerate(shown, 1)}
        return Table(headers, [Group("", rows)], title, column_footnotes=by_column)

    def _shortened(self, table: Table) -> Table:
        """With a factor's sum for its coefficients, and only the notes on this fit."""
        summed = {self.terms[i] for _, _, own in self.factor_sums.values() for i in own}
        rows = [row for row in table.rows if row.cells[0] not in summed]
        names = (str(r.cells[0]).removesuffix(_SUM).removeprefix(f"{INTERCEPT} | ") for r in rows)
        rows = [replace(r, cells=[name, *r.cells[1:]]) for name, r in zip(names, rows, strict=True)]
        headers = [table.title, *(_BRIEFLY.get(name, name) for name in table.headers[1:])]
        notes = {
            j: [text for text in texts if not isinstance(text, Routine)]
            for j, texts in table.column_footnotes.items()
        }
        return Table(headers, [Group("", rows)], column_footnotes=notes)

    def _left_out(self, short: bool) -> Iterator[str]:
        for reason in dict.fromkeys(self.reasons.values()) if self.n_fixed else ():
            labels = [c.label for c in self.columns if self.reasons.get(c.key) == reason]
            # The long table says once, for all measures, which are for Gaussian models.
            if _ASK in reason or not (short or "Gaussian" in reason):
                yield f"Not computed by term ({reason}): {', '.join(labels)}."


def _why_not(column: Measure, fits: FitBatch, at_any_cost: bool) -> str | None:
    absence, reason = why_absent(column, fits, at_any_cost) or (None, None)
    if absence is Absence.SKIPPED:
        return f"{reason}; {_ASK}"
    return reason


def term_block(fits: FitBatch, options: Options, *, further: bool, at_any_cost: bool) -> TermBlock:
    """The block, with the columns from `further` papers or without, and intervals if asked."""
    columns = [c for c in by_term.COLUMNS if further or c not in further_columns.COLUMNS]
    estimates: dict[str, Floats] = {}
    reasons, notes = {}, {}
    for column in columns:
        try:
            with np.errstate(all="ignore"):
                if reason := _why_not(column, fits, at_any_cost):
                    reasons[column.key] = reason
                    continue
                found = by_term.statistic(fits, [column.key])
                notes[column.key] = column.notes(fits)
            estimates |= {k: np.where(np.isfinite(v[0]), v[0], np.nan) for k, v in found.items()}
        except (R2MixedError, np.linalg.LinAlgError) as error:
            reasons[column.key] = str(error).rstrip(".")
    general, draws = failure_notes(fits), None
    if options.n_boot and estimates:
        statistic = partial(by_term.statistic, keys=list(estimates))
        truth = partial(by_term.truth, keys=list(estimates))
        cells = extra_cells(fits.design)
        draws = options.resample(fits, statistic, truth, extra_cells=cells, label="By term")
        general += draws.notes[1:] if draws and draws.n_failed else []
        for key in notes:
            if draws and draws.fell_back(key).all():
                notes[key] = [*notes[key], UNCALIBRATED]
    n_fixed = len(fits.design.fixed.terms)
    terms, kinds = by_term.rows(fits), by_term.conventions(fits.design)
    factors = enumerate(factor_rows(fits.design).items() if terms[n_fixed:] else (), n_fixed)
    sums = {own[0]: (name, j, own) for j, (name, own) in factors if len(own) > 1}
    return TermBlock(
        terms, n_fixed, columns, estimates, reasons, notes, general, draws, kinds, sums
    )
