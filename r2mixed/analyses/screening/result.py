"""Many responses on one design, as users see them."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.analyses import naming
from r2mixed.analyses.screening import layout
from r2mixed.analyses.screening.quantities import TESTS
from r2mixed.analyses.screening.records import Findings
from r2mixed.arrays import Floats
from r2mixed.errors import ModelError
from r2mixed.output.documents import Document
from r2mixed.output.files import Destination, check_ending, write_whole
from r2mixed.output.tables import Tabular
from r2mixed.reading.statistical import require
from r2mixed.resampling import check_count

# Each table, with what its columns start with in `to_frame`.
_PREFIXES = {"fits": "", "measures": "", "shares": "share: ", "groups": "group share: "}
_PREFIXES |= {"icc": "icc: ", "fractions": "fraction: "}
_PREFIXES |= {name: f"{name}: " for name in (*TESTS, "q_value")}


def false_discovery(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) adjustment, among the values that are not NaN."""
    from scipy.stats import false_discovery_control

    adjusted, known = p_values.copy(), ~np.isnan(p_values)
    adjusted[known] = false_discovery_control(p_values[known].clip(0, 1)) if known.any() else []
    return adjusted


class Screen(Tabular):
    """What `screen` found. Each frame has a row for each response; printing gives a summary."""

    def __init__(self, names: pd.Index[Any], found: Findings, about: layout.About) -> None:
        self._names, self._found, self._about = names.rename("response"), found, about
        for (table, label), values in list(found.columns.items()):
            if table == "p_value":
                found.columns["q_value", label] = false_discovery(values)

    def _table(self, name: str) -> pd.DataFrame:
        own = {label: v for (table, label), v in self._found.columns.items() if table == name}
        return pd.DataFrame(own, self._names, dtype=float)

    @property
    def measures(self) -> pd.DataFrame:
        """A column for each measure's key, with NaN where it does not apply."""
        return self._table("measures")

    @property
    def shares(self) -> pd.DataFrame:
        """The shares of `decompose(fit).terms`, which sum to 1. No columns if it does not apply."""
        return self._table("shares")

    @property
    def groups(self) -> pd.DataFrame:
        """The share of each grouping factor, as in `decompose(fit).groups`."""
        return self._table("groups")

    @property
    def icc(self) -> pd.DataFrame:
        """The adjusted ICC of each grouping factor, as in `icc(fit).terms`."""
        return self._table("icc")

    @property
    def fractions(self) -> pd.DataFrame:
        """variancePartition's fractions (Hoffman and Schadt 2016), by fixed term and factor."""
        return self._table("fractions")

    @property
    def tests(self) -> pd.DataFrame:
        """Under statistic, df, den_df, p_value and q_value, a column for each term and factor.

        Fixed terms have the tests of `fit.anova()`, and factors those of `icc`. A q-value is the
        p-value adjusted over the responses by Benjamini and Hochberg's method.
        """
        if not self._about.tests:
            raise ModelError("This screen has no tests. Ask for them with tests=True.")
        return pd.concat({name: self._table(name) for name in (*TESTS, "q_value")}, axis=1)

    @property
    def fits(self) -> pd.DataFrame:
        """Each fit's nobs and loglik, and whether it is singular; missing where there is no fit."""
        return self._table("fits").astype({"nobs": "Int64", "singular": "boolean"})

    @property
    def notes(self) -> pd.DataFrame:
        """The column note: why a response has no numbers, or a caveat on them. Often empty."""
        notes = np.full(len(self._names), "", dtype=object)
        notes[list(self._found.notes)] = list(self._found.notes.values())
        return pd.DataFrame({"note": notes}, self._names)

    @property
    def remarks(self) -> list[str]:
        """The caveats on the whole screen, with a count of each kind of note."""
        return layout.remarks(self)

    def _notes(self) -> Sequence[str]:
        return self.remarks

    def to_frame(self) -> pd.DataFrame:
        """Every table side by side, between the columns response and note."""
        tables = [self._table(name).add_prefix(prefix) for name, prefix in _PREFIXES.items()]
        parts = [self.fits, *tables[1:], self.notes]
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        frame.insert(0, "response", self._names, allow_duplicates=True)
        return frame

    def _record(self) -> Mapping[str, Any]:
        return {"formula": self._about.formula, "rows": self.to_frame(), "notes": self.remarks}

    def to_parquet(self, path: Destination) -> None:
        """Write `to_frame` as Parquet, whole or not at all. It needs the extra "parquet"."""
        require("pyarrow", "parquet", "or writing Parquet")
        frame, content = self.to_frame(), io.BytesIO()
        if frame["response"].dtype == object:
            frame["response"] = frame["response"].map(str)
        frame.to_parquet(content, engine="pyarrow", index=False)
        write_whole(path, content.getvalue())

    def report(self, path: Destination, *, title: str | None = None) -> Path:
        """Write the summary, the plots and a methods paragraph to one HTML file."""
        check_ending(path)
        write_whole(path, layout.page(self, title))
        return Path(path).expanduser()

    def plot(
        self, kind: str = "both", *, top: int = 20, by: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the shares, or the fractions where there are none, and return the axes.

        Args:
            kind: "distribution" of each term's share, the "top" responses as stacked bars, or
                "both", which takes and returns two axes.
            top: How many responses have a bar.
            by: The term whose share chooses them; by default all but the residual.
            ax: Where to draw; by default in a new figure.
        """
        from r2mixed.output.plots import canvas, screens

        canvas.check_kind(kind, ("both", "distribution", "top"))
        check_count(top, "top", 1)
        shares, axis = layout.partition(self)
        if shares.empty:
            raise ModelError("No response has shares to plot. The notes say why.")
        term = None if by is None else naming.match(by, list(shares.columns), "term")
        return screens.screen_plot(kind, shares, layout.leading(shares, top, term), axis, ax)

    def _document(self) -> Document:
        return layout.summary(self)
