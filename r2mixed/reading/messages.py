"""Wording that the reader's errors and notes share, and the remarks that travel with a frame."""

import difflib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Bools, Ints

_ATTRIBUTE = "r2mixed"
_SHOWN = 5


class ReadingNote(UserWarning):
    """A note on a file, for a caller who has no fit yet to carry it."""


@dataclass
class Remarks:
    """What reading a file turned up, kept until it is known which columns a model uses."""

    table: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)  # by column, when used as a value
    refusals: dict[str, str] = field(default_factory=dict)  # likewise
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # by column and value label
    # By column: an R factor's `levels`, and its contrasts' `kind`, or their `matrix` and `names`.
    contrasts: dict[str, dict[str, Any]] = field(default_factory=dict)

    def attach(self, frame: pd.DataFrame) -> None:
        if any(vars(self).values()):
            # pandas copies attrs at every step, and a survey has thousands of labels.
            frame.attrs[_ATTRIBUTE] = {**vars(self), "codes": json.dumps(self.codes)}

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Remarks":
        stored = frame.attrs.get(_ATTRIBUTE, {})
        return cls(**{**stored, "codes": json.loads(stored.get("codes", "{}"))})


def option(name: str, value: str) -> str:
    """How to give a reading option, in Python and on the command line."""
    argument = f'["{value}"]' if name in ("missing", "factors") else f'"{value}"'
    flag = f'--{name}="{value}"' if value.startswith("-") else f'--{name} "{value}"'
    return f"{name}={argument} in read_table, or {flag}"


def as_factor(name: str) -> str:
    """How to say that a column holds labels."""
    term = name if name.replace(".", "_").isidentifier() else f"`{name}`"
    return f"If it holds labels, write factor({term}) or give {option('factors', name)}."


def quote(cell: object) -> str:
    """A cell or name for a message: quoted, on one line, and short."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Sequence[str], total: int | None = None, shown: int = _SHOWN) -> str:
    """The first few items, and a count of the rest."""
    rest = (len(items) if total is None else total) - min(len(items), shown)
    return ", ".join(items[:shown]) + (f" and {rest:,} more" if rest else "")


def quoted(items: Iterable[object], shown: int = _SHOWN) -> str:
    every = list(items)
    return listing([quote(item) for item in every[:shown]], len(every), shown)


def in_rows(mask: Bools, cells: Sequence[object], codes: Ints) -> str:
    """The cells `cells[codes]` where `mask` (n,) holds, each with its row of data from 1."""
    rows = np.flatnonzero(mask)
    found = [f"{quote(cells[codes[row]])} in row {row + 1}" for row in rows[:_SHOWN]]
    return listing(found, len(rows))


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """The message for a name that is not among `known`, with the nearest one."""
    names = [str(item) for item in known]
    folded = {item.strip().casefold(): item for item in reversed(names)}
    near = difflib.get_close_matches(str(name).strip().casefold()[:200], folded, n=1)
    hint = f" Did you mean {quote(folded[near[0]])}?" if near else ""
    choices = f" The {kind}s are {quoted(names, 20)}." if names else ""
    return f"There is no {kind} {quote(name)}.{hint}{choices}"
