"""Values that are allowed but are often mistakes. Each gets a note."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2mixed.reading.messages import listing, option, quote, quoted
from r2mixed.reading.values.cells import NO_VALUE, spell
from r2mixed.reading.values.numerals import read_numerals

_NINES = [float(digit * length) for digit in "987" for length in range(2, 10)]
_NINES += [97.0, 98.0, 997.0, 998.0, 9998.0, 99.9, 99.99, 999.9, 999.99, 9999.9]
_CODES = frozenset([*_NINES, *(-code for code in _NINES), -9.0])


def code_notes(name: str, values: NDArray[Any], low: float, high: float) -> list[str]:
    """A note for each extreme, `low` or `high`, that looks like a code for a missing value."""
    suspects = [extreme for extreme in (low, high) if extreme in _CODES]
    if not suspects:
        return []
    others = values[~np.isin(values, [code for code in _CODES if low <= code <= high])]
    others = others[~np.isnan(others)]
    if not others.size:
        return []
    least, most = float(others.min()), float(others.max())
    return [
        f"Column {quote(name)} holds {spell(code)} in {_rows(int((values == code).sum()))}, far "
        f"from its other values ({least:g} to {most:g}). If it marks a missing value, give "
        f"{option('missing', spell(code))}."
        for code in suspects
        if least < most and (max(least - code, code - most) > most - least or code < 0 <= least)
    ]


def label_notes(name: str, labels: Sequence[str], is_value: bool) -> list[str]:
    """Notes on labels that may mean a missing value, or be one label typed in two ways."""
    notes = _missing_labels(name, labels, is_value)
    notes += _lookalikes(name, labels, _plain, "case, spaces or a closing mark")
    if any("." in label or label.startswith("0") for label in labels):
        numerals = read_numerals(labels, ".")
        if numerals.complete and numerals.values.max(initial=0) < 1e15:
            numbers = dict(zip(labels, numerals.values.tolist(), strict=True))
            notes += _lookalikes(name, labels, numbers.get, "how the number is written")
    return notes


def _missing_labels(name: str, labels: Sequence[str], is_value: bool) -> list[str]:
    real = {"Na", "Nd", "Nan", "ND", *("-–—" if "+" in labels else "")}  # elements, a name, a state
    suspects = [
        label
        for label in labels
        if label not in real
        and (NO_VALUE.fullmatch(label.strip()) or (not is_value and label.lower() == "none"))
    ]
    if not suspects:
        return []
    return [
        f"Column {quote(name)} holds {quoted(suspects)}, which was used as a level like any other. "
        f"If it marks a missing value, give {option('missing', suspects[0])}."
    ]


def _plain(label: str) -> str:
    """Without case, full-width forms, extra spaces, or a full stop or comma at the end."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;")


def _lookalikes(
    name: str, labels: Sequence[str], key: Callable[[str], object], difference: str
) -> list[str]:
    keys = list(map(key, labels))
    if len(set(keys)) == len(keys):
        return []
    groups = defaultdict(list)
    for label, shared in zip(labels, keys, strict=True):
        groups[shared].append(label)
    alike = [" and ".join(map(quote, group[:4])) for group in groups.values() if len(group) > 1]
    return [
        f"Column {quote(name)} has labels that differ only in {difference}, which were kept "
        f"apart: {listing(alike)}."
    ]


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
