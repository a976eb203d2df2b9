"""The files of SPSS, Stata and SAS, and Parquet: formats that store each column's type."""

import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.errors import DependencyError
from r2mixed.reading import sizes
from r2mixed.reading.foreign import from_arrow
from r2mixed.reading.messages import Remarks, as_factor, listing, quote
from r2mixed.reading.values.cells import spell


def read_spss(data: bytes, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    return _readstat("read_sav", "an SPSS file", data, encoding, remarks)


def read_portable(data: bytes, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    remarks.table.append("An SPSS portable file keeps the names of its columns in capitals.")
    return _readstat("read_por", "an SPSS portable file", data, None, remarks)


def read_stata(data: bytes, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            named = pd.read_stata(io.BytesIO(data))
    except (ValueError, OverflowError):  # two codes with one label, a wild date, an old version
        return _readstat("read_dta", "this Stata file", data, encoding, remarks)
    for name in named.select_dtypes("category"):
        first = ~frame[name].duplicated()
        pairs = zip(frame[name][first], named[name][first], strict=True)
        labels = {code: label for code, label in pairs if isinstance(label, str)}
        frame[name] = with_labels(str(name), frame[name], labels, remarks)
    return frame


def read_sas(data: bytes, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    # pandas.read_sas needs no extra, but mixes up the text columns of files that haven wrote.
    return _readstat("read_sas7bdat", "a SAS file", data, encoding, remarks)


def read_parquet(data: bytes, encoding: str | None, remarks: Remarks) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet", "a Parquet file")
    file = parquet.ParquetFile(io.BytesIO(data))
    sizes.check_table(file.metadata.num_rows, file.metadata.num_columns)
    table = file.read(use_threads=False)
    frame = from_arrow(table)
    # Parquet keeps a Categorical of numbers only as a remark in pandas' metadata.
    for column in (table.schema.pandas_metadata or {}).get("columns", ()):
        name = column["name"]
        if column["pandas_type"] == "categorical" and name in frame.columns:
            frame[name] = pd.Categorical(frame[name], ordered=column["metadata"]["ordered"])
    return frame


def with_labels(name: str, codes: pd.Series, labels: Mapping[Any, str], remarks: Remarks) -> Any:
    """A factor in the order of the codes if every code has a label, and otherwise the codes.

    A factor's codes are kept in `remarks`, for a model that needs numbers.
    """
    found = sorted(code for code in codes.dropna().unique() if code != "")
    labelled = [code for code in found if code in labels]
    if not labelled:
        return codes
    if len(labelled) < len(found):
        pairs = listing([f"{spell(code)} = {quote(labels[code])}" for code in labelled])
        remarks.notes[name] = (
            f"Only some values of column {quote(name)} have labels ({pairs}), so its codes "
            f"were used. {as_factor(name)}"
        )
        return codes
    uses = Counter(labels[code] for code in found)
    levels = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({spell(c)})" for c in found]
    if not any(isinstance(code, str) for code in found):
        remarks.codes[name] = dict(zip(levels, map(float, found), strict=True))
    return pd.Categorical.from_codes(pd.Index(found).get_indexer(pd.Index(codes)), pd.Index(levels))


def value_codes(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, dict[str, float]]:
    """For those of the columns that were read with value labels, the code of each label."""
    stored, found = Remarks.of(frame).codes, {}
    for name in names:
        if stored and isinstance(dtype := frame[name].dtype, pd.CategoricalDtype):
            labels = set(dtype.categories)
            # A column that was renamed or copied is known by its labels.
            choices = [stored[name]] if name in stored else stored.values()
            fitting = [codes for codes in choices if labels <= codes.keys()]
            if labels and len({tuple(map(codes.get, labels)) for codes in fitting}) == 1:
                found[name] = {label: fitting[0][label] for label in dtype.categories}
    return found


def _readstat(
    function: str, what: str, data: bytes, encoding: str | None, remarks: Remarks
) -> pd.DataFrame:
    reader = getattr(require("pyreadstat", "readstat", what), function)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        read = partial(reader, str(path), **({"encoding": encoding} if encoding else {}))
        _, about = read(metadataonly=True)
        sizes.check_table(about.number_rows or 0, about.number_columns)
        try:
            frame, about = read()
        except (ValueError, OverflowError):
            frame, about = read(disable_datetime_conversion=True)
            _convert_dates(read, frame, about.column_names, remarks)
    for name, labels in about.variable_value_labels.items():
        frame[name] = with_labels(name, frame[name], labels, remarks)
    return pd.DataFrame(frame)


def _convert_dates(read: Any, frame: pd.DataFrame, names: list[str], remarks: Remarks) -> None:
    """Convert the dates among `names`, by halves, so that one wild date spoils only its column."""
    try:
        frame[names] = read(usecols=names)[0]
    except (ValueError, OverflowError):
        if len(names) > 1:
            _convert_dates(read, frame, names[::2], remarks)
            _convert_dates(read, frame, names[1::2], remarks)
        else:
            remarks.notes[names[0]] = (
                f"Column {quote(names[0])} holds a date outside the calendar, so the numbers that "
                "the file stores for its dates were used. Check its least and greatest values."
            )


def require(module: str, extra: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise DependencyError(
            f"Reading {what} needs {module.partition('.')[0]}, which comes with the extra "
            f'"{extra}". In the r2mixed folder, run: pip install ".[{extra}]"'
        ) from None
