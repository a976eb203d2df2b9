"""Responses, or their weights, in any form: as one matrix whose samples are the data's rows."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from r2mixed.analyses.screening import matching
from r2mixed.analyses.screening.matching import Labels, Match
from r2mixed.arrays import Floats, Ints
from r2mixed.errors import DataError, R2MixedError
from r2mixed.genomics.labels import as_text, some
from r2mixed.reading import as_frame, select_columns
from r2mixed.reading.columns import find_column
from r2mixed.reading.messages import Remarks, in_rows, option, quote
from r2mixed.reading.statistical import require
from r2mixed.reading.tables import read_named
from r2mixed.reading.values.cells import MISSING_NUMBER, Cells
from r2mixed.reading.values.numerals import read_numerals

_AXES = {None: [0, 1], "columns": [0], "rows": [1]}  # along which the samples may lie
_is_sparse: Callable[[Any], bool] = sparse.issparse
_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Nov|Dec|Feb|Apr)(-\d+)?|\d{4}-\d\d-\d\d( 00:00:00)?")


@dataclass(frozen=True, eq=False)
class Matrix:
    """The user's numbers as they are stored, read a block of responses at a time."""

    values: Any  # (responses, samples), an array or a sparse matrix
    order: Ints  # the sample of each row of the data
    names: pd.Index[Any]
    notes: tuple[str, ...] = ()
    picks: Ints | None = None  # the line of `values` for each name, unless in order

    def block(self, which: Ints) -> Floats:
        """(B, rows of the data), with NaN for a missing value."""
        part = self.values[which if self.picks is None else self.picks[which]]
        dense = part.toarray() if isinstance(part, sparse.csr_array) else part
        return np.ma.filled(dense.astype(float), np.nan).take(self.order, axis=1)

    def like(self, other: Matrix) -> Matrix:
        """These weights, for the responses of `other`."""
        if _unnamed(self.names) or _unnamed(other.names):
            if len(self.names) != len(other.names):
                raise DataError(
                    f"There are weights for {len(self.names):,} responses, and "
                    f"{len(other.names):,} responses."
                )
            return self
        picks = as_text(self.names).get_indexer(as_text(other.names))
        if (picks < 0).any():
            raise DataError(f"There are no weights for {some(other.names[picks < 0])}.")
        return replace(self, picks=picks)


def _unnamed(labels: pd.Index[Any]) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def is_annotated(source: Any) -> bool:
    """Whether it is an AnnData object, or the path of one."""
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source).lower().endswith(".h5ad")
    return hasattr(source, "obs_names") and hasattr(source, "X")


def opened(source: Any, **options: Any) -> Any:
    """What a file holds; anything else as it is."""
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        return source
    if not is_annotated(source):
        return read_named(source, **options)
    anndata, path = require("anndata", "anndata", "an .h5ad file"), Path(source).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(source)!r}.")
    try:
        return anndata.read_h5ad(path)
    except Exception as error:
        raise DataError(f"Cannot read {source}. It may be damaged ({error}).") from error


def named_columns(responses: Any, data: pd.DataFrame) -> list[Any] | None:
    """The columns of the data that `responses` names, if that is what it does."""
    if isinstance(responses, str):
        return [responses] if responses in data.columns else None
    if isinstance(responses, list | tuple | pd.Index | np.ndarray | pd.Series) and all(
        isinstance(name, str) for name in responses
    ):
        return list(responses)
    return None


def from_columns(data: pd.DataFrame, names: list[Any]) -> Matrix:
    names = list(dict.fromkeys(names))
    if not names:
        raise DataError("There are no responses.")
    doubtful = ~pd.Index(names).isin(data.columns.drop_duplicates(keep=False))
    for j in np.flatnonzero(doubtful):
        find_column(data, names[j])
    return Matrix(_numbers(data[names]).T, np.arange(len(data)), pd.Index(names))


def read_matrix(
    source: Any, data: pd.DataFrame, id: str | None, way: str | None, what: str
) -> Matrix:
    """`what`, such as "responses", matched to the rows of `data`."""
    if not isinstance(way, str | None) or way not in _AXES:
        raise DataError(f'responses_in must be "columns" or "rows", not {way!r}.')
    source, keys = opened(source), matching.keys_of(data, id)
    try:
        found = _matrix(source, keys, _AXES[way], id is not None)
    except R2MixedError as error:
        raise type(error)(f"Cannot use the {what}. {error}") from None
    names, notes = _distinct(found.names)
    notes = [*found.notes, *notes]
    return replace(found, names=names, notes=tuple(f"The {what}: {note}" for note in notes))


def _matrix(source: Any, keys: list[Labels], axes: list[int], named: bool) -> Matrix:
    if is_annotated(source):
        return _from_annotated(source, keys, named)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    library = type(source).__module__.partition(".")[0]
    if isinstance(source, pd.DataFrame | Mapping) or library in ("polars", "pyarrow"):
        return _from_frame(as_frame(source), keys, axes, named)
    try:
        values: Any = source if _is_sparse(source) else np.asanyarray(source)
        values = values.astype(float) if values.dtype.kind == "O" else values
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim not in (1, 2) or values.dtype.kind not in "biuf":
        raise DataError(
            "Give a frame or an array of numbers, a path, AnnData, or names of the data's "
            f"columns, not this {type(source).__name__}."
        )
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    match = _by_position(values.shape, [None, None], keys, axes, named)
    return _stored(values, match, pd.RangeIndex(values.shape[1 - match.axis]), [])


def _by_position(
    shape: Any, sides: list[Labels | None], keys: list[Labels], axes: list[int], named: bool
) -> Match:
    match = matching.by_position(shape, sides, keys, axes)
    if named:
        raise DataError(f"No sample has a name that the data has in {keys[0].place}.")
    return match


def _stored(values: Any, match: Match, names: pd.Index[Any], notes: list[str]) -> Matrix:
    if not len(names):
        raise DataError("The table has no numbers.")
    values = values if match.axis else values.T
    if _is_sparse(values):
        values = sparse.csr_array(values)
    elif isinstance(values, np.matrix):
        values = np.asarray(values)
    return Matrix(values, match.order, names, tuple(filter(None, [*notes, match.note])))


def _from_annotated(source: Any, keys: list[Labels], named: bool) -> Matrix:
    source = source.to_memory() if source.isbacked else source
    if source.X is None:
        raise DataError("It has no X. Pass one of its layers, as in adata.to_df(layer).")
    samples = Labels(source.obs_names)
    sides: list[Labels | None] = [None if samples.counted else samples, None]
    match = matching.find_match([samples], keys, [0], named)
    match = match or _by_position(source.shape, sides, keys, [0], named)
    values = source.X if _is_sparse(source.X) else np.asarray(source.X)
    return _stored(values, match, source.var_names, [])


def _from_frame(table: pd.DataFrame, keys: list[Labels], axes: list[int], named: bool) -> Matrix:
    if not table.size:
        raise DataError("The table has no numbers.")
    notes = list(Remarks.of(table).table)
    match = matching.find_match(list(matching.labels_of(table, keys)), keys, axes, named)
    # The column that names the rows, whether they are samples or responses.
    column = match.column if match else None
    words = [j for j, t in enumerate(table.dtypes) if t.kind == "O" and _is_text(table.iloc[:, j])]
    if match and match.axis:
        words = [j for j in words if j not in match.order]
        if Labels(table.index).counted and 0 not in match.order and _is_whole(table.iloc[:, 0]):
            column = 0
            notes.append(f"They take their names from the column {quote(table.columns[0])}.")
    if column is None and words and Labels(table.index).counted and (not match or match.axis):
        column = words[0]
    if unused := [j for j in words if j != column]:
        notes.append(f"Left out as text: {some(table.columns[unused], 5)}.")
    rows = table.index if column is None else pd.Index(table.iloc[:, column])
    kept = np.setdiff1d(np.arange(table.shape[1]), [*words, -1 if column is None else column])
    if match is None:
        match = _in_order(Labels(rows), Labels(table.columns[kept], 1), keys, axes, named)
    elif match.axis:
        if len(extra := np.setdiff1d(kept, match.order)):
            raise matching.mismatch(table.columns[extra])
        match = replace(match, order=np.searchsorted(kept, match.order))
    table = table if len(kept) == table.shape[1] else table.iloc[:, kept]
    return _stored(_numbers(table), match, rows if match.axis else table.columns, notes)


def _in_order(
    rows: Labels, header: Labels, keys: list[Labels], axes: list[int], named: bool
) -> Match:
    sides = [None if side.counted else side for side in (rows, header)]
    match = _by_position((len(rows.text), len(header.text)), sides, keys, axes, named)
    index = keys[0].values
    shuffled = index.dtype.kind in "iu" and not index.is_monotonic_increasing
    if shuffled and not match.axis and rows.counted and index.isin(rows.values).all():
        raise DataError(
            "The data has the same row numbers in another order. Pass "
            "responses.loc[data.index] to match by them, or data.reset_index(drop=True) to "
            "match by position."
        )
    return match


def _is_whole(column: pd.Series[Any]) -> bool:
    return column.dtype.kind in "iu" or (column.dtype.kind == "O" and not _is_text(column))


def _strays(column: pd.Series[Any]) -> tuple[Cells, Any]:
    cells = Cells.of(column.astype(object)).trimmed(MISSING_NUMBER)
    return cells, np.isnan(read_numerals(cells.texts, exact=cells.exact).values)


def _is_text(column: pd.Series[Any]) -> bool:
    cells, stray = _strays(column)
    return bool(2 * stray.sum() > len(stray)) and cells.as_truth() is None


def _numbers(table: pd.DataFrame) -> Any:
    """The frame as an array, which is a view if it is all of one plain type."""
    odd = [j for j, t in enumerate(table.dtypes) if t.kind not in "biuf"]
    if odd:
        parsed = {j: _parsed(table, j) for j in odd}
        table = table.copy(deep=False)
        for j, values in parsed.items():
            table.isetitem(j, values)
    kinds = set(table.dtypes)
    if len(kinds) == 1 and isinstance(kinds.pop(), np.dtype):
        return table.to_numpy()
    return table.to_numpy(float, na_value=np.nan)


def _parsed(table: pd.DataFrame, j: int) -> Any:
    name, column = str(table.columns[j]), table.iloc[:, j]
    cells, stray = _strays(column)
    if refusal := Remarks.of(table).refusals.get(name):
        raise DataError(refusal)
    if cells.as_truth() is None and stray.any():
        first = cells.texts[int(stray.argmax())]
        raise DataError(
            f"Column {quote(name)} holds what is not a number: "
            f"{in_rows(cells.rows(stray), cells.texts, cells.codes)}. Correct those cells, or "
            f"mark them as missing with {option('missing', quote(first)[1:-1])}."
        )
    alone = pd.DataFrame({name: cells.as_text()})
    return select_columns(alone, [name], [])[0][name].to_numpy(float, na_value=np.nan)


def _distinct(names: pd.Index[Any]) -> tuple[pd.Index[Any], list[str]]:
    """A name of its own for each response, with notes on those that are not as they should be."""
    notes = []
    names = names.to_flat_index() if isinstance(names, pd.MultiIndex) else names
    if names.dtype.kind in "iu" and names.is_unique:
        return names, []
    if names.hasnans:
        notes.append('Some have no name, and are called "unnamed". pandas reads the name NA so.')
        names = names.astype(object).fillna("unnamed")
    text = as_text(names)
    if 0 < 2 * len(dates := [name for name in text if _DATE.fullmatch(name)]) < len(text):
        notes.append(f"A spreadsheet may have made dates of these names: {some(dates, 5)}.")
    if text.is_unique:
        return names, notes
    repeated = text[text.duplicated()].unique()
    notes.append(f"Names that repeat were numbered, as in {repeated[0]} (2): {some(repeated, 5)}.")
    taken, counts, fresh = set(text), Counter[str](), []
    for name in text:
        counts[name] += 1
        while counts[name] > 1 and f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        fresh.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return pd.Index(fresh), notes
