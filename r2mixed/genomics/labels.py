"""The names of lines, which are matched by their text and never by position."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError


def _text(label: Any) -> str:
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", str(label).strip())


def as_text(labels: Iterable[Any]) -> "pd.Index[str]":
    """The form in which labels are compared: 775, 775.0 and "775" agree, 7 and "007" do not."""
    if isinstance(labels, pd.Index) and labels.dtype.kind in "iu":
        return pd.Index(list(map(str, labels.tolist())), dtype=object)
    return pd.Index([_text(label) for label in labels], dtype=object)


def distinct_text(labels: "pd.Index[Any]", what: str) -> "pd.Index[str]":
    """`as_text`, for labels that must name one thing each. `what` is such as "rows of K"."""
    if isinstance(labels, pd.MultiIndex):
        raise DataError(f"The {what} have several levels of labels. Give each a single name.")
    if labels.hasnans:
        raise DataError(f"Some {what} have no name.")
    text = as_text(labels.tolist())
    if not text.is_unique:
        raise DataError(
            f"Several {what} have the same name: {some(text[text.duplicated()].unique())}. "
            "Remove or rename the copies."
        )
    return text


def some(labels: Iterable[Any], most: int = 20) -> str:
    """The first labels, and how many more there are."""
    names = [str(label) for label in labels]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
