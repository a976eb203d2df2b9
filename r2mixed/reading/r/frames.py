"""R's own files (rds and RData) to a frame."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.grids.workbooks import choose
from r2mixed.reading.messages import Remarks, option, quote, quoted
from r2mixed.reading.r.objects import RObject, unserialise
from r2mixed.reading.statistical import with_labels

Attributes = Mapping[str, Any]


def read_r(
    data: bytes, sheet: str | int | None, encoding: str | None, remarks: Remarks
) -> pd.DataFrame:
    """The data frame in uncompressed `data`; `sheet` chooses among several."""
    constructors = {
        "data.frame": partial(_frame, remarks=remarks),
        "factor": _factor,
        "ordered": partial(_factor, ordered=True),
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
        "integer64": _integer64,
        "haven_labelled": _Labelled,
    }
    try:
        objects = _by_library(data, constructors, encoding)
    except (MemoryError, UnicodeError):
        raise
    except Exception:  # rdata fails in many ways on the functions and models of a workspace
        objects = _past_compiled_code(data, constructors)
    frames = {str(k): value for k, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError("This R file holds no data frame. Save one with saveRDS(as.data.frame(x)).")
    if sheet is not None:
        return frames[choose("data frame", sheet, list(frames))]
    if len(frames) > 1:
        raise DataError(
            f"This R file holds several data frames: {quoted(frames, 20)}. Choose one with "
            f"{option('sheet', 'NAME')}."
        )
    return next(iter(frames.values()))


def _by_library(data: bytes, constructors: Any, encoding: str | None) -> Mapping[str, Any]:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of classes with no constructor, like tibbles
        parsed = rdata.parser.parse_data(data)
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
    return content if isinstance(content, dict) else {"": content}


def _past_compiled_code(data: bytes, constructors: Mapping[str, Any]) -> Mapping[str, Any]:
    """The data frames of a file, whatever else it holds."""
    content = unserialise(data)
    if content["devcomp"] and content.kind == "s4":
        raise DataError(
            "It holds a fitted model, not a table. Give it alone, with no formula, as in "
            '`r2mixed compare model.rds` or compare("model.rds").'
        )
    objects = {"": content}
    if "data.frame" not in content.classes:
        objects = dict(zip(content.names, content.items, strict=False))
    frames = {name: item for name, item in objects.items() if "data.frame" in item.classes}
    return {name: _converted(frame, constructors) for name, frame in frames.items()}


def _converted(item: RObject, constructors: Mapping[str, Any]) -> Any:
    """A frame, a column or an attribute in the form that rdata gives it."""
    values: Any = []
    if "data.frame" in item.classes:
        columns = (_converted(column, constructors) for column in item.items)
        values = dict(zip(item.names, columns, strict=True))
    elif item.kind == "text":
        shape = item.attribute("dim").numbers.astype(int).tolist() or [-1]
        values = np.array(item.value, dtype=object).reshape(shape, order="F")
    elif item.kind == "double":
        values = item.value.astype(float) if "integer64" in item.classes else item.numbers
    elif item.kind in ("integer", "logical"):
        numbers = item.numbers
        whole = np.nan_to_num(numbers).astype(bool if item.kind == "logical" else int)
        values = np.ma.array(whole, mask=np.isnan(numbers))
    known = [name for name in item.classes if name in constructors]
    if not known or isinstance(values, list):
        return values
    attributes = {name: _converted(value, constructors) for name, value in item.attributes.items()}
    if labels := item.attribute("labels"):
        attributes["labels"] = dict(zip(attributes["labels"], labels.names, strict=False))
    return constructors[known[0]](values, attributes)


class _Labelled:
    """A vector with value labels, as the R package haven keeps it."""

    def __init__(self, codes: Any, attributes: Attributes) -> None:
        self.codes = pd.Series(_vector(codes))
        labels: Any = attributes.get("labels")
        names = labels.coords[labels.dims[0]].values if hasattr(labels, "coords") else ()
        named = {np.asarray(labels)[i]: str(name) for i, name in enumerate(names)}
        self.labels = labels if isinstance(labels, dict) else named


def _frame(columns: Any, attributes: Attributes, remarks: Remarks) -> pd.DataFrame:
    arrays = {}
    for key, column in columns.items():
        name = str(key)
        if isinstance(column, _Labelled):
            arrays[name] = with_labels(name, column.codes, column.labels, remarks)
        elif isinstance(column, list | dict | pd.DataFrame) or np.prod(column.shape[1:]) != 1:
            remarks.table.append(f"Column {quote(name)} is a list or a matrix and was left out.")
        else:
            arrays[name] = _vector(column)
    frame = pd.DataFrame(arrays)
    names = attributes["row.names"]
    if len(names) == len(frame) and not np.ma.is_masked(names):
        numbered = np.array_equal(np.asarray(names, dtype=str), (frame.index + 1).astype(str))
        frame.index = frame.index if numbered else pd.Index(np.asarray(names).tolist())
    return frame


def _vector(column: Any) -> Any:
    if isinstance(column, pd.Categorical | pd.Index | pd.arrays.IntegerArray):
        return column
    if not np.ma.is_masked(column):
        return np.asarray(column).ravel()
    if column.dtype == bool:
        return pd.arrays.BooleanArray(column.data.ravel(), column.mask.ravel())
    return _floats(column)


def _floats(column: Any) -> Any:
    """With R's NA, a signalling NaN, made an ordinary one."""
    values = np.ma.filled(np.ma.asarray(column).astype(float), np.nan).ravel()
    return np.where(np.isnan(values), np.nan, values)


def _factor(codes: Any, attributes: Attributes, ordered: bool = False) -> Any:
    levels = np.asarray(attributes["levels"], dtype=object)
    labels = np.append(None, levels)[np.ma.filled(np.ma.asarray(codes), 0)]  # type: ignore[call-overload]
    return pd.Categorical(labels, [str(level) for level in levels if level is not None], ordered)


def _integer64(bits: Any, _: Attributes) -> Any:
    values = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)
