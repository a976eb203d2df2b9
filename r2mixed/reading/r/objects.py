"""An R object as a tree of plain values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from r2mixed.arrays import Floats

MISSING_INTEGER = -(2**31)
MISSING_DOUBLE = 1954  # the low word of the NaN that is NA


@dataclass(eq=False, slots=True)
class RObject:
    """An R value: an array, a list of strings or objects, a symbol's name, or nothing."""

    kind: str
    value: Any = None
    attributes: dict[str, RObject] = field(default_factory=dict)
    tags: list[str] | None = None  # the names in a call, a pair list or an environment

    def __bool__(self) -> bool:
        return self.kind != "null"

    def __getitem__(self, name: str) -> RObject:
        """An element, slot or field; NULL if there is none."""
        if self.kind == "function":  # a variable of its environment
            variable: RObject = self.value[name]
            return variable
        if self.kind == "s4":
            fields = self.attribute(".xData")
            # A reference class keeps a typed field behind an accessor.
            return self.attribute(name) or (fields[f".->{name}"] or fields[name])
        names = self.names
        if self.kind in ("list", "pairs", "call", "environment") and name in names:
            element: RObject = self.value[names.index(name)]
            return element
        return NULL

    def attribute(self, name: str) -> RObject:
        return self.attributes.get(name, NULL)

    @property
    def names(self) -> list[str]:
        return self.attribute("names").strings if self.tags is None else self.tags

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").strings

    @property
    def items(self) -> list[RObject]:
        return self.value if self.kind in ("list", "pairs", "call", "environment") else []

    @property
    def strings(self) -> list[str]:
        """All the text in a vector or in nested lists."""
        if self.kind == "text":
            return ["NA" if text is None else text for text in self.value]
        return [text for item in self.value for text in item.strings] if self.kind == "list" else []

    @property
    def numbers(self) -> Floats:
        """A fresh array in R's dimensions, with NaN for missing."""
        if self.kind not in ("double", "integer", "logical"):
            return np.empty(0)
        absent = np.isnan(self.value) if self.kind == "double" else self.value == MISSING_INTEGER
        values = np.where(absent, np.nan, self.value)
        shape = self.attribute("dim")
        return values.reshape(tuple(shape.value), order="F") if shape else values

    @property
    def named_numbers(self) -> dict[str, float]:
        return dict(zip(self.names, self.numbers.tolist(), strict=True))


NULL = RObject("null")
