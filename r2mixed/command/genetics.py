"""Joining kinship, a pedigree, markers and covariates of lines to the data of a command."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from r2mixed.analyses.fitting.genetics import Markers
from r2mixed.analyses.fitting.pedigree import Pedigree
from r2mixed.command.results import say_notes
from r2mixed.errors import DataError, ModelError
from r2mixed.formula.language.syntax import parse_formula
from r2mixed.formula.language.terms import lay_out
from r2mixed.genomics.labels import as_text, distinct_text, some
from r2mixed.reading.columns import find_column

FLAGS = (
    "kinship",
    "markers",
    "pedigree",
    "pedigree_columns",
    "maternal",
    "covariates",
    "id",
    "map",
    "by_chromosome",
    "pcs",
    "vanraden",
    "no_call",
)


@dataclass
class Joined:
    """The data on the lines that every file has, and what the files say of those lines."""

    frame: pd.DataFrame
    id: str = ""
    covariance: Any = None
    markers: Markers | None = None
    pedigree: Pedigree | None = None
    maternal: Sequence[str] = ()

    def groups(self, formula: str, column: str) -> list[str]:
        """The names of a formula's grouping factors that are this column as it stands."""
        columns = [str(name) for name in self.frame.columns]
        layout = lay_out(parse_formula(formula, columns)[1], columns)
        ids = [(label,) for label, node in layout.variables.items() if node.text == column]
        groups = (bar.group for bar in layout.bars)
        return [g.name for g in groups if g.parts in ids or g.name.strip("`") == column]

    def cov(self, formula: str) -> dict[str, Any] | None:
        """The `cov` argument for a formula, which may be one without the lines' random term."""
        given = dict.fromkeys(self.maternal, self.pedigree) | {self.id: self.covariance}
        if self.pedigree and self.covariance is not None:
            other = "markers" if self.covariance is self.markers else "kinship"
            given[self.id] = {"pedigree": self.pedigree, other: self.covariance}
        elif self.pedigree:
            given[self.id] = self.pedigree
        known = ((column, source) for column, source in given.items() if source is not None)
        return {g: source for column, source in known for g in self.groups(formula, column)} or None


def _check_flags(arguments: argparse.Namespace) -> None:
    needs = dict.fromkeys(("map", "by_chromosome", "pcs", "vanraden", "no_call"), "markers")
    needs |= dict.fromkeys(("pedigree_columns", "maternal"), "pedigree")
    for name, needed in needs.items():
        if getattr(arguments, name) is not None and not getattr(arguments, needed):
            raise ModelError(f"--{name.replace('_', '-')} needs --{needed}.")
    chosen = [name for name in ("kinship", "by_chromosome", "vanraden") if getattr(arguments, name)]
    if len(chosen) > 1:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in chosen)
        raise ModelError(f"{flags} each set the covariance of the lines. Give one of them.")


def _id_column(frame: pd.DataFrame, name: str | None, formulas: str) -> tuple[pd.DataFrame, str]:
    """The column of lines. TASSEL and GAPIT differ on Taxa and taxa, so its case is free."""
    first = str(frame.columns[0])
    if name is None:
        spelled = re.search(rf"\|\s*`?({re.escape(first)})`?\s*\)", formulas, re.IGNORECASE)
        name = spelled[1] if spelled else first
    if name not in frame.columns and name.lower() == first.lower():
        frame = frame.rename(columns={first: name})
    find_column(frame, name)
    return frame, name


def _by_line(path: str, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    from r2mixed.reading.genetic.covariates import read_covariates

    notes: list[str] = []
    table = read_covariates(path, name, set(as_text(frame[name].unique())), notes)
    say_notes(f"{path}: {note}" for note in notes)
    return table.set_axis(distinct_text(table.index, f"lines of {path}"))


def _read_markers(arguments: argparse.Namespace, lines: "pd.Series[Any]") -> Markers:
    codes = arguments.no_call and [code for code in arguments.no_call if code.lower() != "none"]
    markers = Markers.read(
        arguments.markers,
        map=arguments.map,
        by_chromosome=bool(arguments.by_chromosome),
        missing=codes,
    )
    own = as_text(lines.unique())
    if not own.isin(as_text(markers.lines)).any() and own.isin(as_text(markers.names)).mean() > 0.5:
        raise DataError(
            f"The lines of the data are the columns of {arguments.markers}, and its rows were read "
            "as lines. Transpose it, or add columns Chromosome and Position after its first."
        )
    return markers


def _keep(frame: pd.DataFrame, name: str, lines: "pd.Index[Any]", path: str) -> pd.DataFrame:
    """The rows whose line is in a file, with a note of those lost."""
    own, theirs = as_text(frame[name]), as_text(lines)
    kept = own.isin(theirs)
    if not kept.any():
        raise DataError(
            f"No line of {path} ({some(theirs[:3])}, ...) is in the column {name} of the data "
            f"({some(own.unique()[:3])}, ...). Name the column of lines with --id."
        )
    lost, total = own[~kept].unique(), own.nunique()
    if len(lost):
        outcome = f"lost {len(lost):,} of {total:,} lines, which it lacks: {some(lost, 30)}"
    else:
        outcome = f"kept all {total:,} lines"
    say_notes([f"Joining {path} {outcome}."])
    return frame[kept]


def _with_columns(frame: pd.DataFrame, name: str, table: pd.DataFrame, what: str) -> pd.DataFrame:
    if len(shared := frame.columns.intersection(table.columns)):
        raise DataError(f"The data already have the columns {some(shared)} of {what}.")
    added = table.loc[as_text(frame[name])]
    return frame.assign(**{str(column): added[column].array for column in added.columns})


def join(arguments: argparse.Namespace, frame: pd.DataFrame, formulas: list[str]) -> Joined:
    """Read the files that the flags name, and join them to the data."""
    _check_flags(arguments)
    if not (arguments.kinship or arguments.markers or arguments.pedigree or arguments.covariates):
        if arguments.id:
            raise ModelError("--id needs --kinship, --markers, --pedigree or --covariates.")
        return Joined(frame)
    from r2mixed.reading.genetic.kinship import read_kinship

    named = arguments.id or (arguments.pedigree and _animal_column(arguments, frame, formulas))
    frame, name = _id_column(frame, named or None, " ".join(formulas))
    covariance = markers = None
    if arguments.kinship:
        covariance = read_kinship(arguments.kinship)
        frame = _keep(frame, name, covariance.index, arguments.kinship)
    for path in arguments.covariates or ():
        table = _by_line(path, frame, name)
        frame = _with_columns(_keep(frame, name, table.index, path), name, table, path)
    if arguments.markers:
        markers = _read_markers(arguments, frame[name])
        frame = _keep(frame, name, markers.lines, arguments.markers)
        if arguments.pcs is not None:
            scores = markers.principal_components(arguments.pcs)
            frame = _with_columns(frame, name, scores.set_axis(as_text(scores.index)), "--pcs")
    joined = Joined(frame, name, covariance, markers)
    if markers and covariance is None:
        joined.covariance = markers.kinship() if arguments.vanraden else markers
    in_a_fit = not arguments.kinship and any(map(joined.cov, formulas))
    if markers and not in_a_fit and not getattr(arguments, "scans", False):
        say_notes(markers.notes)  # a fit or a scan says them itself
    _check_used(arguments, joined, formulas)
    if arguments.pedigree:
        _add_pedigree(arguments, joined, formulas)
    return joined


def _animal_column(arguments: argparse.Namespace, frame: pd.DataFrame, formulas: list[str]) -> str:
    """The only grouping column, or the only one with a usual name for animals; else none."""
    own = [str(name) for name in frame.columns if name not in (arguments.maternal or ())]
    used = [name for name in own if any(Joined(frame).groups(text, name) for text in formulas)]
    usual = [name for name in used if name.lower() in ("animal", "id")]
    return used[0] if len(used) == 1 else usual[0] if len(usual) == 1 else ""


def _add_pedigree(arguments: argparse.Namespace, joined: Joined, formulas: list[str]) -> None:
    joined.maternal = arguments.maternal or ()
    for column in (joined.id, *joined.maternal):
        find_column(joined.frame, column)
        if not any(joined.groups(text, column) for text in formulas):
            other = ", or name the column of animals with --id" * (column == joined.id)
            raise ModelError(
                f"The pedigree belongs to a term (1 | {column}), and no formula has one. Add "
                f"it{other}."
            )
    columns = arguments.pedigree_columns and map(str.strip, arguments.pedigree_columns.split(","))
    joined.pedigree = Pedigree(arguments.pedigree, list(columns) if columns else None)


def _check_used(arguments: argparse.Namespace, joined: Joined, formulas: list[str]) -> None:
    """Refuse a file that would have no effect."""
    other_use = arguments.pcs or getattr(arguments, "scans", False)
    if joined.covariance is not None and not any(joined.cov(text) for text in formulas):
        if arguments.kinship or arguments.vanraden or arguments.by_chromosome or not other_use:
            raise ModelError(
                f"The covariance of the lines belongs to a term (1 | {joined.id}), and no formula "
                "has one. Add it, or name the column of lines with --id."
            )
    elif arguments.kinship and arguments.markers and not other_use:
        raise ModelError(
            "With --kinship as the covariance, --markers would be unused. Add --pcs, or leave out "
            "one of the two."
        )
