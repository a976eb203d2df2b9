"""R's own files (rds and RData) to a frame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.grids.encodings import decode
from r2mixed.reading.grids.workbooks import choose
from r2mixed.reading.messages import Remarks, option, quote, quoted
from r2mixed.reading.r.objects import MISSING_INTEGER, NULL, RObject
from r2mixed.reading.r.serialised import unserialise
from r2mixed.reading.sources import DAMAGED
from r2mixed.reading.statistical import with_labels

_VECTORS = ("logical", "integer", "double", "complex", "raw", "text")


def read_r(
    data: bytes, sheet: str | int | None, encoding: str | None, remarks: Remarks, matrices: bool
) -> pd.DataFrame:
    """The data frame in uncompressed `data`; `sheet` chooses among several."""
    if encoding:
        decode(b"    ", encoding, remarks)  # refuses an unknown name
    content = unserialise(data, encoding)
    if (content.kind == "s4" and content["devcomp"]) or {"lme", "gls", "lm"} & {*content.classes}:
        raise DataError(
            "It holds a fitted model, not a table. Give it alone, with no formula, as in "
            '`r2mixed compare model.rds` or compare("model.rds").'
        )

    def is_table(item: RObject) -> bool:
        return is_frame(item) or (matrices and len(item.attribute("dim").numbers) == 2)

    named = (
        [("", content)] if is_table(content) else zip(content.names, content.items, strict=False)
    )
    frames = {name: item for name, item in named if is_table(item)}
    if not frames:
        raise DataError("This R file holds no data frame. Save one with saveRDS(as.data.frame(x)).")
    if sheet is None and len(frames) > 1:
        raise DataError(
            f"This R file holds several data frames: {quoted(frames, 20)}. Choose one with "
            f"{option('sheet', 'NAME')}."
        )
    name = next(iter(frames)) if sheet is None else choose("data frame", sheet, list(frames))
    return _frame(frames[name], remarks) if is_frame(frames[name]) else _matrix(frames[name])


def _matrix(table: RObject) -> pd.DataFrame:
    if (numbers := table.numbers).ndim != 2:
        raise DataError("This R matrix does not hold numbers.")
    rows, columns = (
        side.strings or None for side in table.attribute("dimnames").items or [NULL] * 2
    )
    return pd.DataFrame(numbers, rows, columns)


def as_table(frame: RObject) -> pd.DataFrame:
    """A data frame as R's models see it: dates and labelled numbers are plain numbers."""
    columns = [
        column
        if {"factor", "integer64"} & set(column.classes)
        else replace(column, attributes={"dim": column.attribute("dim")})
        for column in frame.items
    ]
    return _frame(replace(frame, value=columns), Remarks())


def row_labels(frame: RObject) -> "pd.Index[Any] | None":
    """A data frame's row names; None where R keeps only their count."""
    stored = frame.attribute("row.names")
    if stored.kind == "text":
        return pd.Index(stored.strings)
    numbers = stored.numbers
    return None if not len(numbers) or np.isnan(numbers[0]) else pd.Index(numbers.astype(int))


def is_frame(item: RObject) -> bool:
    classes = item.classes + item.attribute(".S3Class").strings
    return item.kind == "list" and "data.frame" in classes


def _frame(table: RObject, remarks: Remarks) -> pd.DataFrame:
    names = table.names or [f"V{j + 1}" for j in range(len(table.items))]
    if len(names) != len(table.items):
        raise DataError(DAMAGED)
    kept = []
    for name, column in zip(names, table.items, strict=True):
        if forms := [v.value for v in (column, column.attribute("levels")) if v.kind == "absent"]:
            remarks.table.append(
                f"Column {quote(name)} was left out: it is saved in a form that only R can read "
                f"({quote(forms[0])}). In R, copy it with x[seq_along(x)] and save it again."
            )
        elif column.kind not in _VECTORS or column.attribute("dim").numbers[1:].prod() != 1:
            remarks.table.append(f"Column {quote(name)} is a list or a matrix and was left out.")
        else:
            kept.append((name, _column(name, column, remarks)))
    if len({len(values) for _, values in kept}) > 1:
        raise DataError(DAMAGED)
    frame = pd.DataFrame({j: values for j, (_, values) in enumerate(kept)})
    frame.columns = pd.Index([name for name, _ in kept])
    rows = row_labels(table)
    if rows is not None and len(rows) == len(frame):
        counted = frame.index + 1
        if not rows.equals(counted if rows.dtype.kind == "i" else counted.astype(str)):
            frame.index = rows
    return frame


def _column(name: str, column: RObject, remarks: Remarks) -> Any:
    classes = column.classes
    if "factor" in classes and column.kind == "integer":
        if contrasts := stored_contrasts(column.attribute("contrasts")):
            remarks.contrasts[name] = {"levels": column.attribute("levels").strings, **contrasts}
        return _factor(column)
    if "integer64" in classes:
        whole = column.value.astype(float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if {"Date", "POSIXct"} & set(classes) and column.kind != "text":
        return _dates(name, column.numbers.ravel(), "D" if "Date" in classes else "s", remarks)
    if "haven_labelled" in classes:
        return _labelled(name, column, remarks)
    return _vector(column)


def stored_contrasts(stored: RObject) -> dict[str, Any]:
    """A factor's contrasts: the name of R's function, or a matrix. Empty if they are neither."""
    if stored.kind == "text":
        return {"kind": "".join(stored.strings)}
    if stored.numbers.ndim != 2 or not stored.numbers.size or np.isnan(stored.numbers).any():
        return {}
    titles = stored.attribute("dimnames").items
    return {"matrix": stored.numbers.tolist(), "names": titles[-1].strings if titles else []}


def _labelled(name: str, column: RObject, remarks: Remarks) -> Any:
    """As the SPSS or Stata file that the R package haven took it from. Text keeps its codes."""
    codes = pd.Series(_vector(column))
    if declared := column.attribute("na_values"):
        codes = codes.mask(codes.isin(_vector(declared)))
    if column.kind == "text":
        return codes
    if declared := column.attribute("na_range"):
        codes = codes.mask(codes.between(*declared.numbers))
    labels = column.attribute("labels")
    return with_labels(name, codes, dict(zip(labels.numbers, labels.names, strict=False)), remarks)


def _vector(column: RObject) -> Any:
    if column.kind == "text":
        return np.array(column.value, dtype=object)
    if column.kind in ("integer", "logical"):
        missing = column.value == MISSING_INTEGER
        if column.kind == "logical":
            truth = column.value != 0
            return pd.arrays.BooleanArray(truth, missing) if missing.any() else truth
        return column.numbers.ravel() if missing.any() else column.value.astype(np.int32)
    if column.kind == "double":
        return column.numbers.ravel()
    return column.value.astype(column.value.dtype.newbyteorder("="))


def _factor(column: RObject) -> Any:
    """A level that is NA, as from addNA(), counts as missing."""
    levels = column.attribute("levels")
    places, distinct = pd.factorize(np.array(levels.value if levels else [], dtype=object))
    codes = np.where(column.value == MISSING_INTEGER, 0, column.value)
    if ((codes < 0) | (codes > len(places))).any():
        raise DataError(DAMAGED)
    labels = pd.Index([str(level) for level in distinct])
    return pd.Categorical.from_codes(
        np.append(-1, places)[codes], labels, "ordered" in column.classes
    )


def _dates(name: str, numbers: Any, unit: Any, remarks: Remarks) -> Any:
    """In UTC. An infinite date, which R prints as NA, is missing."""
    numbers = np.where(np.isinf(numbers), np.nan, numbers)
    try:
        return pd.to_datetime(numbers, unit=unit)
    except (ValueError, OverflowError):
        remarks.notes[name] = (
            f"Column {quote(name)} holds a date outside the calendar, so the numbers that the "
            "file stores for its dates were used. Check its least and greatest values."
        )
        return numbers
