"""The columns that a model uses, checked for the role that they play."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.errors import DataError
from r2mixed.reading.messages import Remarks, in_rows, option, quote, unknown
from r2mixed.reading.values.cells import EXACT_INTEGERS, Cells
from r2mixed.reading.values.dates import days_note, to_days
from r2mixed.reading.values.oddities import code_notes, label_notes
from r2mixed.reading.values.text_values import read_values


def select_columns(
    frame: pd.DataFrame, values: Sequence[str], labels: Sequence[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Fresh copies of the named columns, with all rows and the same index, and notes on them.

    `values` are used as they come, so text that spells numbers or dates becomes numbers.
    `labels` only tell groups apart, so text stays text. A column in both counts as a value.
    Each column comes back as float64, integers, bool, "boolean", a Categorical or text.
    """
    remarks = Remarks.of(frame)
    notes = list(remarks.table)
    arrays = {}
    for name in dict.fromkeys([*values, *labels]):
        column, is_value = find_column(frame, name), name in values
        if is_value and not isinstance(column.dtype, pd.CategoricalDtype):
            if name in remarks.refusals and column.dtype.kind == "O":
                raise DataError(remarks.refusals[name])
            if name in remarks.notes:
                notes.append(remarks.notes[name])
        arrays[name] = _convert(name, column, is_value, notes, frame)
    return pd.DataFrame(arrays, index=frame.index, copy=False), tuple(notes)


def find_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column called `name`."""
    if name not in frame.columns:
        raise DataError(_no_column(frame, name))
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The name {quote(name)} stands for {column.shape[1]} columns. Give each column a "
            "name of its own."
        )
    return column


def _no_column(frame: pd.DataFrame, name: str) -> str:
    if name in frame.index.names:
        return f"{quote(name)} is in the frame's index. Make it a column with reset_index()."
    message = unknown("column", name, frame.columns)
    if frame.shape[1] == 1 and str(name) in str(frame.columns[0]):
        message += f" If the file was not split into columns, give {option('sep', 'CHARACTER')}."
    return " ".join([message, *Remarks.of(frame).table])


def _convert(
    name: str, column: pd.Series, is_value: bool, notes: list[str], frame: pd.DataFrame
) -> Any:
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        column = column.array.__arrow_array__().to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.categories.dtype.kind == "O":
            notes += label_notes(name, list(map(str, column.dtype.categories.tolist())), is_value)
        return column.array.copy()
    if dtype.kind == "b":
        return column.astype("boolean").array if column.hasnans else column.to_numpy(bool, True)
    if dtype.kind in "iuf":
        return _numbers(name, column, is_value, notes)
    if dtype.kind == "c":
        raise DataError(f"Column {quote(name)} holds complex numbers, which cannot be used.")
    if is_value and dtype.kind == "M":
        notes.append(days_note(name))
        return to_days(column)
    if is_value and isinstance(dtype, pd.PeriodDtype):
        notes.append(days_note(name))
        return to_days(column.dt.start_time)
    if is_value and dtype.kind == "m":
        notes.append(f"Column {quote(name)} holds durations, which were used as days.")
        return pd.TimedeltaIndex(column).to_numpy() / np.timedelta64(1, "D")
    return _objects(name, column, is_value, notes, frame)


def _numbers(name: str, column: pd.Series, is_value: bool, notes: list[str]) -> Any:
    if column.dtype.kind == "f":
        array = column.to_numpy(np.float64, copy=True, na_value=np.nan)
    elif isinstance(column.dtype, np.dtype) or not column.hasnans:
        wide = np.uint64 if column.dtype.kind == "u" and column.max() >= 2**63 else np.int64
        array = column.to_numpy(wide, copy=True)
    else:
        array = column.to_numpy(np.float64, na_value=np.nan)
        if not is_value and (np.abs(array) >= EXACT_INTEGERS).any():
            return Cells.of(column).as_text()
    return _checked(name, array, is_value, notes)


def _checked(name: str, array: NDArray[Any], is_value: bool, notes: list[str]) -> NDArray[Any]:
    if array.size == 0 or array.dtype.kind == "b":
        return array
    low, high = float(np.fmin.reduce(array)), float(np.fmax.reduce(array))
    if low == -np.inf or high == np.inf:
        where = in_rows(np.isinf(array), ["Inf", "-Inf"], (array < 0).astype(np.intp))
        raise DataError(
            f"Column {quote(name)} holds infinite values: {where}. Correct them, or mark them as "
            f"missing with {option('missing', 'Inf' if high == np.inf else '-Inf')}."
        )
    if not is_value and array.dtype.kind == "f" and max(-low, high) >= EXACT_INTEGERS:
        raise DataError(
            f"Column {quote(name)} holds ids such as {max(low, high, key=abs):g} as "
            "floating-point numbers, which have lost their last digits, so different ids may have "
            "merged. Store the ids as text, or read the original file with read_table."
        )
    if is_value or low < 0:  # a large id is no oddity
        notes += code_notes(name, array, low, high)
    return array


def _objects(
    name: str, column: pd.Series, is_value: bool, notes: list[str], frame: pd.DataFrame
) -> Any:
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind == "floating" or (is_value and kind in ("integer", "mixed-integer-float")):
            with suppress(OverflowError):  # such an integer is named below, as infinite
                return _checked(name, column.to_numpy(np.float64, na_value=np.nan), is_value, notes)
        if kind == "timedelta":
            return _convert(name, pd.to_timedelta(column), is_value, notes, frame)
        if kind == "boolean":
            return _convert(name, column.astype("boolean"), is_value, notes, frame)
        if is_value and kind == "decimal":
            return _checked(name, column.fillna(np.nan).to_numpy(np.float64), is_value, notes)
    try:
        cells = Cells.of(column)
    except (TypeError, RuntimeError):  # unhashable in pandas, or in Arrow
        raise DataError(
            f"Column {quote(name)} holds lists or the like. Give one number or label a row."
        ) from None
    typed = is_value and any(dtype.kind in "iuf" for dtype in frame.dtypes)
    if is_value and (array := read_values(name, cells, notes, typed)) is not None:
        return _checked(name, array, is_value, notes)
    cells = cells.without(frozenset(text for text in cells.texts if not text.strip()))
    notes += label_notes(name, cells.texts, is_value)
    return pd.Series(cells.as_text(), index=column.index, dtype=object, copy=False)
