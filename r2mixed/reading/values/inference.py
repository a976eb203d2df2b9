"""The type of each column of a file, decided without losing what tells two ids apart."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.reading.messages import Remarks, option, quote
from r2mixed.reading.values.cells import EXACT_INTEGERS, MISSING, MISSING_NUMBER, Cells
from r2mixed.reading.values.numerals import Numerals, is_infinity, is_numeral, read_numerals

_ZERO_PADDED = re.compile(r"\n0\d")
_CODE = re.compile(r"(?![ACGT]{2}|[AB]{2})[A-Z]{2}")  # of a country or region, not a genotype
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Conventions:
    """How a file writes its numbers and its missing values."""

    decimal: str | None = None
    missing: frozenset[str] = field(default_factory=frozenset)  # beyond the usual codes
    sep: str | None = None
    named: bool = False  # its text names rows of numbers, so that NA there is a name

    def missing_numbers(self) -> list[float]:
        """The missing codes that are numbers, so that -999 also stands for -999.0."""
        values = (read_numerals([code], self.decimal).values[0] for code in self.missing)
        return [value for value in values if not np.isnan(value)]


def infer_columns(
    names: Sequence[str], columns: Sequence[Any], conventions: Conventions, remarks: Remarks
) -> list[Any]:
    """Arrays for `columns`. Each is Cells, or an array of numbers that were plainly written."""
    missing, codes = MISSING | conventions.missing, conventions.missing_numbers()
    arrays = list(columns)
    numeric: dict[int, tuple[Cells, Numerals]] = {}
    marks = set()
    for i, column in enumerate(columns):
        if not isinstance(column, Cells):
            marks.add("." if column.dtype.kind == "f" and (column[:1000] % 1 > 0).any() else None)
            continue
        text = column.trimmed(missing)
        cells = text.without(MISSING_NUMBER)
        if (numerals := _numerals(cells, conventions.decimal)) and (cells.texts or not text.texts):
            numeric[i] = cells, numerals
            marks.add(numerals.mark)
        elif conventions.named and not i and cells.as_truth() is None:
            arrays[i] = column.trimmed(frozenset({""})).as_strings()
        else:
            truth = cells.as_truth()
            arrays[i] = text.as_strings() if truth is None else truth
            if (
                "NA" in column.texts
                and len(text.texts) > 1
                and all(map(_CODE.fullmatch, text.texts))
            ):
                remarks.table.append(
                    f"In column {quote(names[i])}, NA was read as missing, though the other labels "
                    "are two capitals too. If it is a label, spell it otherwise or pass a frame."
                )
    shown = {mark for mark in marks if mark}
    for i, (cells, numerals) in numeric.items():
        if numerals.doubtful and not conventions.decimal:
            mark = _settle(names[i], cells, numerals.doubtful, shown, conventions.sep, remarks)
            if mark is None:
                arrays[i] = cells.as_strings()
                continue
            numerals = read_numerals(cells.texts, mark, cells.exact)
        arrays[i] = _numbers_or_ids(cells, numerals, codes)
    return arrays


def ambiguous_mark(name: str, cell: str) -> str:
    """The message for a number whose one mark may be decimal or stand between thousands."""
    return (
        f"Column {quote(name)} is ambiguous: the mark in {quote(cell)} may be a decimal mark or "
        f"separate thousands. Name the decimal mark with {option('decimal', ',')} "
        '(or "." for a point).'
    )


def _numerals(cells: Cells, decimal: str | None) -> Numerals | None:
    if not all(map(is_numeral, cells.texts[:3])):
        return None
    numerals = read_numerals(cells.texts, decimal, cells.exact)
    return numerals if numerals.complete else None


def _settle(
    name: str, cells: Cells, cell: str, shown: set[str], sep: str | None, remarks: Remarks
) -> str | None:
    """The decimal mark for a column such as 1,234 from the rest of the file, if that shows it."""
    written = "," if "," in cell else "."
    if written == "." and (shown == {"."} or sep == "," or (not shown and sep != ";")):
        return "."
    if len(shown) == 1:
        (mark,) = shown
    elif not shown and sep == ",":
        mark = "."
    elif sep == ";" and all(written in text for text in cells.texts):
        mark = written
    else:
        remarks.refusals[name] = ambiguous_mark(name, cell)
        return None
    if shown != {written}:
        other = "," if mark == "." else "."
        remarks.notes[name] = (
            f"Column {quote(name)} was read with a decimal {_MARK_NAMES[mark]}, so {quote(cell)} "
            f"is {read_numerals([cell], mark).spellings[0]}. If that is wrong, give "
            f"{option('decimal', other)}."
        )
    return mark


def _numbers_or_ids(cells: Cells, numerals: Numerals, missing: Sequence[float]) -> Any:
    """Numbers, unless they would merge or alter what may be ids: those stay text."""
    values, spellings = numerals.values, numerals.spellings
    if missing and (coded := np.isin(values, missing)).any():
        cells = cells.without(frozenset(np.array(cells.texts, dtype=object)[coded]))
        values = values[~coded]
        spellings = [text for text, gone in zip(spellings, coded, strict=True) if not gone]
    joined = "\n".join(["", *spellings])
    whole = not any(character in joined for character in ".eEiI")
    if (
        _ZERO_PADDED.search(joined)
        or (whole and (np.abs(values) >= EXACT_INTEGERS).any())
        or not all(is_infinity(spellings[i]) for i in np.flatnonzero(np.isinf(values)).tolist())
        or _merges(values, spellings, cells)
    ):
        return cells.renamed(spellings).as_strings()
    if whole and cells.codes.min(initial=0) >= 0:
        return values.astype(np.int64)[cells.codes]
    return cells.as_numbers(values)


def _merges(values: Any, spellings: Sequence[str], cells: Cells) -> bool:
    """Whether one number has two spellings. Negative decimals are ids only if they repeat."""
    if any(text.startswith("-") and "." in text for text in spellings):
        if np.median(cells.counts()) < 2:
            return False
        broken = values != np.floor(values)  # rounding writes both 0.00 and -0.00
        values, spellings = values[broken], list(compress(spellings, broken))
    return len(pd.unique(values)) < len(set(spellings))
