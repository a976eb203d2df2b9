"""The model frame of a model from R: its variables as R evaluated them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Ints
from r2mixed.formula.coding import frozen
from r2mixed.formula.contrasting import from_stored
from r2mixed.formula.language.printing import counted
from r2mixed.formula.values import Basis, Factor, Logical, Value, as_factor, from_text
from r2mixed.importers.r.language import as_text
from r2mixed.reading.r.frames import row_labels, stored_contrasts
from r2mixed.reading.r.objects import NULL, RObject


@dataclass(frozen=True, eq=False)
class ModelFrame:
    columns: RObject  # from model.frame(), with its terms
    contrasts: RObject  # those that the factors have in X, by name
    levels: RObject = field(default_factory=lambda: NULL)  # those of text, in R's order

    @property
    def terms(self) -> RObject:
        return self.columns.attribute("terms")

    @property
    def labels(self) -> list[str]:
        """The expressions behind its first columns, the response first."""
        return [as_text(item) for item in self.terms.attribute("variables").items[1:]]

    def value(self, title: str) -> Value:
        """A variable, with the contrasts that it has in X, or else its own."""
        column = self.columns[title]
        given = self.contrasts[title] or column.attribute("contrasts")
        value, contrast = _value(column), from_stored(stored_contrasts(given))
        if isinstance(value, Factor) and value.text and (levels := self.levels[title].strings):
            value = value.among(replace(value, levels=pd.Index(levels)))
        usual = "poly" if "ordered" in column.classes else "treatment"
        if not contrast or contrast.kind == usual or not isinstance(value, Factor | Logical):
            return value
        return replace(as_factor(value), contrast=contrast)

    def row_labels(self, rows: Ints) -> pd.Index[Any]:
        labels = row_labels(self.columns)
        return pd.Index(rows + 1) if labels is None else labels[rows]

    def row_notes(self, weightless: int) -> list[str]:
        """Of the rows that R dropped, and of those that we drop for their weight of zero."""
        notes = []
        if omitted := len(self.columns.attribute("na.action").numbers):
            notes.append(f"R dropped {counted(omitted, 'row')} with missing values.")
        if weightless:
            notes.append(f"Dropped {counted(weightless, 'row')} with no trials or weight.")
        return notes


def read_group(factor: RObject, rows: Ints) -> tuple[pd.Index[Any], Ints, Ints]:
    """The levels that occur on `rows`, the rows' positions in those, and in all of R's."""
    own = factor.numbers.astype(np.intp)[rows] - 1
    used, codes = np.unique(own, return_inverse=True)
    return pd.Index(factor.attribute("levels").strings)[used], frozen(codes), own


def _value(column: RObject) -> Value:
    if "factor" in column.classes:
        levels = pd.Index(column.attribute("levels").strings)
        return Factor(column.numbers.astype(np.intp) - 1, levels, "ordered" in column.classes)
    if column.kind == "text":
        codes, labels = pd.factorize(pd.Series(column.strings))
        return from_text(codes, labels.tolist())
    values = column.numbers
    if values.ndim < 2:
        return Logical(values) if column.kind == "logical" else values
    titles = column.attribute("dimnames").items
    names = titles[1].strings if titles else []
    return Basis(values, tuple(names or (str(j + 1) for j in range(values.shape[1]))))
