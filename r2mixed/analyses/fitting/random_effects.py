"""What a fit says of its random effects: predictions, their equations, and tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.model.batch import FitBatch
from r2mixed.model.henderson import system_of
from r2mixed.model.inference.dropping import drop_each
from r2mixed.model.prediction import prediction_errors
from r2mixed.output.documents import MISSING, Document, Group, Row, Table, simple_table
from r2mixed.output.tables import Tabular

_BLUP_COLUMNS = ["group", "level", "coefficient", "rows", "estimate", "pev", "se", "reliability"]
_MOST_SHOWN = 60  # equations


def blup_frame(fits: FitBatch) -> pd.DataFrame:
    """A row for each predicted effect."""
    frames = []
    for position, term in enumerate(fits.design.random):
        pev, reliability = prediction_errors(fits, position)
        counts = np.bincount(term.codes, minlength=len(term.levels))
        for j, column in enumerate(term.columns):
            labels = [term.name, term.levels.to_numpy(dtype=object), column, counts]
            estimates = fits.estimates.effects[position][0, :, j]
            values = [*labels, estimates, pev[:, j], np.sqrt(pev[:, j]), reliability[:, j]]
            frames.append(pd.DataFrame(dict(zip(_BLUP_COLUMNS, values, strict=True))))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_BLUP_COLUMNS)


def p_text(p_value: float) -> str:
    """A p-value to two significant digits."""
    if np.isnan(p_value):
        return MISSING
    return f"{p_value:#.2g}" if p_value > 1e-300 else "< 1e-300"


class MixedModelEquations(Tabular):
    """Henderson's equations at the fitted variances: `left @ solution` equals `right`."""

    def __init__(self, fits: FitBatch) -> None:
        self._design, self._system = fits.design, system_of(fits)

    @property
    def left(self) -> pd.DataFrame:
        """[X Z]'W[X Z], with σ²D⁻¹ added to the random block. σ² times its inverse holds PEV."""
        labels = self._system.labels
        return pd.DataFrame(self._system.left, labels, labels, copy=True)

    @property
    def right(self) -> pd.Series[float]:
        """[X Z]'Wy."""
        return pd.Series(self._system.right, self._system.labels, name="right", copy=True)

    @property
    def solution(self) -> pd.Series[float]:
        """The fixed effects, then the predicted random effects."""
        return pd.Series(self._system.solution, self._system.labels, name="solution", copy=True)

    @property
    def notes(self) -> list[str]:
        """How these equations differ from the textbook's, if they do."""
        notes = []
        if not self._design.family.linear:
            notes.append("W and y are the working weights and response at the fitted values.")
        if names := ", ".join(dict.fromkeys(self._system.singular)):
            notes.append(
                f"The covariance D of {names} has no inverse, so its rows are multiplied by D/σ² "
                "on both sides. The left side is then not symmetric, and its inverse is not PEV."
            )
        return notes

    def to_frame(self) -> pd.DataFrame:
        """A row for each equation: its name, its left side, the solution and its right side."""
        sides = pd.concat([self.left, self.solution, self.right], axis=1)
        return sides.rename_axis("equation").reset_index(allow_duplicates=True)

    def _record(self) -> Mapping[str, Any]:
        frame = self.to_frame()
        # A record keeps one field of a name, so later ones are numbered as R would number them.
        names = frame.columns.to_series()
        repeats = names.groupby(level=0).cumcount()
        frame.columns = [f"{n}.{k}" if k else n for n, k in zip(names, repeats, strict=True)]
        return {"rows": frame, "notes": self.notes}

    def _document(self) -> Document:
        system, notes = self._system, self.notes
        shown = len(system.labels) <= _MOST_SHOWN
        if not shown:
            notes.append(f"The left side has {len(system.labels):,} columns, and is in `.left`.")
        left = system.left if shown else system.left[:, :0]
        numbers = np.column_stack([left, system.solution, system.right])
        pairs = zip(system.labels, numbers, strict=True)
        rows = [[label, *(f"{value:z.6g}" for value in row)] for label, row in pairs]
        headers = ["", *system.labels[: left.shape[1]], "Solution", "Right side"]
        table = simple_table(headers, rows)
        return Document("Mixed-model equations", [self._design.title], [table], notes)


class RandomTests(Tabular):
    """A likelihood-ratio test of each random term, with the boundary correction."""

    def __init__(self, fits: FitBatch) -> None:
        self._fits, self._tests = fits, drop_each(fits)

    @property
    def terms(self) -> pd.DataFrame:
        """By coefficient: loglik (without it), statistic, df, p_value and note."""
        return self.to_frame().set_index("term")

    def to_frame(self) -> pd.DataFrame:
        """`terms`, with its index as the column term."""
        return pd.DataFrame([asdict(test) for test in self._tests])

    def _document(self) -> Document:
        rows = [
            Row(
                [test.term, test.loglik, test.statistic, test.df, p_text(test.p_value)],
                [test.note] if test.note else [],
            )
            for test in self._tests
        ]
        table = Table(["Dropped", "Log-likelihood", "Statistic", "df", "p"], [Group("", rows)])
        fits = self._fits
        criterion = f"{'REML' if fits.reml else 'ML'} log-likelihood {fits.loglik[0]:.3f}"
        note = (
            "A variance cannot be negative, so p comes from an equal mixture of χ² on df − 1 and "
            "on df degrees of freedom. For df = 1 that is half the usual p-value."
        )
        lines = [f"{fits.design.title}  ({criterion})"]
        return Document("Likelihood-ratio tests of the random terms", lines, [table], [note])
