"""How a design was made from its table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from r2mixed.formula.terms import Layout
from r2mixed.formula.values import Value


@dataclass(frozen=True, eq=False)
class Specification:
    """A formula with all that it took from the table."""

    layout: Layout
    others: tuple[str, ...]  # the columns that `.` stands for
    foreign: Mapping[str, Value]  # on the kept rows, the variables that R could not compute
