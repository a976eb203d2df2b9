"""The way in: any source of data to a pandas frame."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError, LimitError, R2MixedError
from r2mixed.reading import statistical
from r2mixed.reading.columns import find_column
from r2mixed.reading.datasets import dataset_names, find_dataset, load_dataset
from r2mixed.reading.foreign import from_arrow, from_mapping, from_polars
from r2mixed.reading.genetic import tassel
from r2mixed.reading.grids.delimited import read_delimited
from r2mixed.reading.grids.encodings import decode
from r2mixed.reading.grids.separators import check_separator
from r2mixed.reading.grids.workbooks import read_workbook
from r2mixed.reading.messages import ReadingNote, Remarks, option, quote
from r2mixed.reading.r import serialised
from r2mixed.reading.r.frames import read_r
from r2mixed.reading.sources import Source, read_bytes, source_name, unpack
from r2mixed.reading.values.cells import MISSING, Cells, spell, trim
from r2mixed.reading.values.inference import Conventions
from r2mixed.reading.values.numerals import read_numerals

_WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
_TYPED_FORMATS = {
    rb"\$FL[23]@": statistical.read_spss,
    rb"(?s).{0,200} SPSS PORT FILE.{200,700}S\s*P\s*S\s*S\s*P\s*O": statistical.read_portable,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": statistical.read_stata,
    rb"\0{12}\xc2\xea\x81\x60": statistical.read_sas,
    rb"PAR1[\0-\x08\x15-\x1f]": statistical.read_parquet,
}


def read_table(
    source: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    factors: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read delimited text, a spreadsheet, or a file of R, SPSS, Stata, SAS or Parquet.

    The format is told from the content. Numerals that numbers would alter or merge (007 and 7,
    1.1 and 1.10) stay text; a model that uses such a column as a value reads it as numbers.
    Notes on the file, such as on a row of totals that was left out, are given as warnings. They
    also stay with the frame, and come again among the notes of a model that is fitted to it.

    Args:
        source: A path, an open file, or "-" for standard input.
        sep: The separator in a text file: one character, "tab" or "space". Found if not given.
        decimal: The decimal mark, "." or ",". The other one may then separate thousands.
        encoding: The encoding of a file that does not mark its own, such as "cp1252".
        missing: Codes for a missing value, such as -999, besides NA and the other usual ones.
        factors: Columns to return as Categoricals, whatever they hold.
        sheet: The sheet of a workbook or the data frame in an RData file, by name or from 1.
    """
    remarks = Remarks()
    frame = _load(source, _conventions(sep, decimal, missing), encoding, sheet, remarks)
    for column in _several(factors):
        frame[column] = _as_factor(find_column(frame, column))
    remarks.attach(frame)
    for note in remarks.table:
        warnings.warn(note, ReadingNote, stacklevel=2)
    return frame


def read_named(
    source: Source, decimal: str | None = None, missing: Any = None, sheet: str | None = None
) -> pd.DataFrame:
    """A table of numbers whose first column may name its rows, or an R matrix. It warns of none."""
    remarks, conventions = Remarks(), replace(_conventions(None, decimal, missing), named=True)
    frame = _load(source, conventions, None, sheet, remarks)
    remarks.attach(frame)
    return frame


def _conventions(sep: str | None, decimal: str | None, missing: Any) -> Conventions:
    if decimal not in (None, ".", ","):
        raise DataError(f'The decimal mark must be "." or ",", not {quote(decimal)}.')
    codes = frozenset(trim(spell(code)) for code in _several(missing))
    return Conventions(decimal, codes, None if sep is None else check_separator(sep))


def _load(
    source: Source,
    conventions: Conventions,
    encoding: str | None,
    sheet: str | int | None,
    remarks: Remarks,
) -> pd.DataFrame:
    name = source_name(source)
    try:
        return _read(unpack(read_bytes(source)), conventions, encoding, sheet, remarks)
    except R2MixedError as error:
        raise type(error)(f"Cannot read {name}. {error}") from None
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}.") from None
    except MemoryError:
        raise LimitError(f"Cannot read {name}. It does not fit in memory.") from None
    except BaseException as error:
        # Each library has its own errors for a damaged file, and a Rust panic is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = getattr(error, "strerror", None) or f"It may be damaged or cut short ({error})"
        raise DataError(f"Cannot read {name}. {cause}.") from error


def read_quietly(source: Source, **options: Any) -> pd.DataFrame:
    """As `read_table`, for a caller that passes on the frame's notes itself."""
    with warnings.catch_warnings(action="ignore", category=ReadingNote):
        return read_table(source, **options)


def as_frame(data: object) -> pd.DataFrame:
    """A frame from a pandas, Polars or Arrow table, a mapping of columns, a path or a data set.

    A pandas frame is returned as it is. A file wins over a shipped data set of the same name.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str) and data != "-" and not os.path.isfile(data):  # noqa: PTH113
        if find_dataset(data):
            return load_dataset(data)
        if data.isalnum() and not os.path.exists(data):  # noqa: PTH110
            raise DataError(
                f"There is no file or data set {quote(data)}. The data sets are "
                f"{', '.join(dataset_names())}."
            )
    if isinstance(data, str | os.PathLike) or hasattr(data, "read"):
        return read_quietly(data)  # type: ignore[arg-type]
    if isinstance(data, Mapping):
        return from_mapping(data)
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "lazy"):
        return from_polars(data)
    if library == "pyarrow" and hasattr(data, "column_names"):
        return from_arrow(data)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame(data)
    raise DataError(
        "The data must be a pandas, Polars or Arrow table, a mapping of columns, a path or the "
        f"name of a data set, not a {type(data).__name__}."
    )


def has_types(data: bytes) -> bool:
    """Whether a file stores its columns' names and types, unlike text or a workbook."""
    return bool(serialised.HEADER.match(data)) or any(re.match(m, data) for m in _TYPED_FORMATS)


def _read(
    data: bytes,
    conventions: Conventions,
    encoding: str | None,
    sheet: str | int | None,
    remarks: Remarks,
) -> pd.DataFrame:
    if re.match(_WORKBOOK, data):
        return read_workbook(data, sheet, conventions, remarks)
    if serialised.HEADER.match(data):
        frame = read_r(data, sheet, encoding, remarks, matrices=conventions.named)
        return _tidy(frame, conventions, frozenset(), remarks)
    if sheet is not None:
        raise DataError(f"This file has no sheets. Leave out {option('sheet', str(sheet))}.")
    for magic, read in _TYPED_FORMATS.items():
        if re.match(magic, data):
            return _tidy(read(data, encoding, remarks), conventions, frozenset({""}), remarks)
    text = decode(data, encoding, remarks)
    read_text = tassel.read_tassel if tassel.is_tassel(text) else read_delimited
    return read_text(text, conventions, remarks)


def _tidy(
    frame: pd.DataFrame, conventions: Conventions, blank: frozenset[str], remarks: Remarks
) -> pd.DataFrame:
    """Apply the missing codes and decimal mark to a frame whose columns came with their types."""
    numbers = conventions.missing_numbers()
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j]
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = remarks.codes.get(str(column.name), {})
            gone = [
                c
                for c in column.cat.categories
                if spell(c) in conventions.missing or codes.get(c) in numbers
            ]
            frame.isetitem(j, column.cat.remove_categories(gone).array)
        elif column.dtype.kind in "iuf" and numbers:
            frame.isetitem(j, column.mask(column.isin(numbers)).array)
        elif pd.api.types.infer_dtype(column) == "string":
            cells = Cells.of(column).trimmed(conventions.missing | blank)
            if conventions.decimal:
                filled = cells.without(MISSING)
                numerals = read_numerals(filled.texts, conventions.decimal)
                cells = filled.renamed(numerals.spellings) if numerals.complete else cells
            frame.isetitem(j, cells.as_text())
    return frame


def _as_factor(column: pd.Series) -> Any:
    """Levels in numerical order if they are numbers, and else alphabetical whatever their case."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    cells = Cells.of(column)
    numerals = read_numerals(cells.texts, ".", cells.exact)
    if numerals.complete:
        levels = [text for _, text in sorted(zip(numerals.values, cells.texts, strict=True))]
    else:
        levels = sorted(cells.texts, key=lambda text: (text.casefold(), text.swapcase()))
    return pd.Categorical(cells.as_text(), levels)


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]
