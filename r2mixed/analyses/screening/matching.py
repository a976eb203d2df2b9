"""Which way round a table of responses lies, and which of its lines is each row of the data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Ints
from r2mixed.errors import DataError
from r2mixed.genomics.labels import as_text, some
from r2mixed.reading.columns import find_column

_WAY = 'Say which with responses_in="columns" or "rows" (--responses-in).'
_ID = 'Name the column of the data that holds the names with id="..." (--sample-id).'


@dataclass(frozen=True, eq=False)
class Labels:
    """What may name the samples: along one axis of a table, or in the data."""

    values: pd.Index[Any]
    axis: int = 0
    column: int | None = None  # the position of the column that holds them, if one does

    @cached_property
    def text(self) -> pd.Index[str]:
        return as_text(self.values.tolist())

    @cached_property
    def numeric(self) -> bool:
        return bool(pd.to_numeric(self.text[:50].to_series(), errors="coerce").notna().all())

    @cached_property
    def counted(self) -> bool:
        """Whether they may be mere row numbers."""
        count = len(self.text)
        return any(self.text.equals(as_text(range(j, count + j))) for j in (0, 1) if self.numeric)

    @property
    def place(self) -> str:
        name = self.values.name
        return "its index" if self.column is None else f"its column {name}"


@dataclass(frozen=True, eq=False)
class Match:
    """The samples lie along `axis`. Row i of the data is the one at `order[i]`."""

    axis: int
    order: Ints
    column: int | None = None  # the table's column of the samples' names
    note: str = ""


def keys_of(data: pd.DataFrame, id: str | None) -> list[Labels]:
    """The labels in the data that may name its rows."""
    if id is not None:
        indexed = id == data.index.name and id not in data.columns
        return [Labels(data.index) if indexed else Labels(pd.Index(find_column(data, id)), 0, 0)]
    columns = [(j, data.iloc[:, j]) for j in range(data.shape[1])]
    names = [(j, c) for j, c in columns if 2 * c.nunique() > len(c) and _may_name(c)]
    return [Labels(data.index), *(Labels(pd.Index(c), 0, j) for j, c in names)]


def _may_name(column: pd.Series[Any]) -> bool:
    return column.dtype.kind not in "fb" or bool((column.dropna() % 1 == 0).all())


def labels_of(table: pd.DataFrame, keys: list[Labels]) -> Iterator[Labels]:
    """The labels in a table that may name its samples."""
    yield from (Labels(table.index), Labels(table.columns, 1))
    known = {key.values.name for key in keys}
    words = np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes])[:5]
    for j in sorted({0, *words, *np.flatnonzero(table.columns.isin(known))}):
        column = table.iloc[:, j]
        if _may_name(column) and (column.dtype.kind == "O" or column.nunique() > 0.9 * len(column)):
            yield Labels(pd.Index(column), 0, int(j))


def _overlap(labels: Labels, key: Labels) -> float:
    """How many of the data's names are among the labels, unless that may be by chance."""
    if isinstance(labels.values, pd.RangeIndex) and labels.counted:
        return 0
    if key.column is None and key.counted and (labels.axis or labels.column is not None):
        return 0
    shared = len(key.text.unique().intersection(labels.text))
    if labels.values.name is not None and labels.values.name == key.values.name:
        return shared + 0.5
    sizes = len(key.text), len(labels.text)
    if labels.counted:
        return shared * (shared == sizes[0] >= sizes[1] - labels.axis)
    return shared * (not key.numeric or 2 * shared > max(sizes))


def find_match(
    labels: list[Labels], keys: list[Labels], axes: list[int], named: bool
) -> Match | None:
    """The match by name along one of `axes`, if names agree. `named` is whether the user chose."""
    pairs = [(_overlap(own, key), own, key) for own in labels if own.axis in axes for key in keys]
    most = max((score for score, _, _ in pairs), default=0)
    best = [(own, key) for score, own, key in pairs if score == most > 0]
    if not best:
        return None
    if len({own.axis for own, _ in best}) > 1:
        raise DataError(f"Both the rows and the columns have the names of the samples. {_WAY}")
    best.sort(key=lambda pair: pair[0].column is None)
    own, key = best[0]
    orders = [_order(*pair) for pair in best]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        places = " and ".join(dict.fromkeys(key.place for _, key in best))
        raise DataError(f"The samples match the data in several ways, by {places}. {_ID}")
    moved = bool((np.diff(orders[0]) < 0).any())
    if moved and own.counted and key.column is not None and not (named or most % 1):
        raise DataError(
            f"The samples are numbered in order, and the data has those numbers in another order "
            f"in {key.place}. If they are its names, give id={key.values.name!r} (--sample-id); "
            "if not, give the samples names."
        )
    note = f"Samples were matched to the data by {key.place}, in another order." * moved
    return Match(own.axis, orders[0], own.column, note if own.numeric else "")


def _order(labels: Labels, key: Labels) -> Ints:
    """Where each of the data's names is. A header may have others, which the caller judges."""
    if key.values.hasnans:
        raise DataError(f"Some rows of the data have no name in {key.place}.")
    own = labels.text
    twice = own[own.duplicated() & own.isin(key.text)]
    for place, names in (("here", twice), ("in the data", key.text[key.text.duplicated()])):
        if len(names):
            raise DataError(f"Several samples {place} have the same name: {some(names.unique())}.")
    extra = ~own.isin(key.text)
    if not key.text.isin(own).all() or (extra.any() and not labels.axis):
        raise mismatch(own[extra], key.text[~key.text.isin(own)], key.place)
    return np.flatnonzero(~extra)[own[~extra].get_indexer(key.text)]


def mismatch(extra: Any, absent: Any = (), place: str = "") -> DataError:
    sides = (("Only here", extra), ("Only in the data", absent))
    lists = [f"{side} ({len(names):,}): {some(names)}." for side, names in sides if len(names)]
    where = f", in {place}" * bool(place)
    cure = "Correct the names, or remove those samples."
    return DataError(" ".join([f"The names do not match the data's{where}.", *lists, cure]))


def by_position(
    shape: tuple[int, int], sides: list[Labels | None], keys: list[Labels], axes: list[int]
) -> Match:
    """The match where no names agree. `sides` holds any names of the rows and of the columns."""
    n = len(keys[0].text)
    fitting = [axis for axis in axes if shape[axis] == n]
    names = [key for key in keys if not key.numeric and key.text.is_unique]
    if len(fitting) > 1:
        if sides[0] or not sides[1]:
            raise DataError(
                "The table is square, and no names show whether a response is a column or a "
                f"row. {_WAY}"
            )
        fitting = [0]
    axis = fitting[0] if fitting else min(axes, key=lambda axis: abs(shape[axis] - n))
    if (own := sides[axis]) and names:
        raise mismatch(own.text, names[0].text, names[0].place)
    if not fitting:
        raise DataError(
            f"The table has {shape[0]:,} rows and {shape[1]:,} columns of numbers, and no names "
            f"that match. It needs one {' or '.join(('row', 'column')[a] for a in axes)} for each "
            f"of the {n:,} rows of the data."
        )
    note = ""
    if own or names or shape[0] == shape[1]:
        line = ("rows", "columns")[axis]
        note = f"No names of samples are shared, so the {line} were taken in the data's order."
    return Match(axis, np.arange(n), None, note)
