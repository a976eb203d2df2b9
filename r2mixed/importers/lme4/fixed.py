"""The fixed part of an lme4 model: its own matrix, and the means to code reduced models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, FixedPart, FixedTerm
from r2mixed.errors import R2MixedError
from r2mixed.formula.coding import Coder, frozen
from r2mixed.formula.functions.bases import orthogonal_polynomials
from r2mixed.formula.syntax import Node
from r2mixed.formula.terms import Terms, lay_out
from r2mixed.formula.values import Basis, Factor, Logical, Value, from_text, take
from r2mixed.importers.lme4.language import as_text
from r2mixed.reading.r.objects import RObject

_NOT_RECODED = (
    "A reduced model of this fit drops its terms' columns, and is not coded afresh as in R. That "
    "changes the part R² of a term that is dropped from under its interaction."
)


@dataclass(frozen=True, eq=False)
class _Contrasted(Coder):
    """Codes factors with the contrasts that the model used, each (levels, columns)."""

    contrasts: Mapping[str, Floats]

    def __call__(self, labels: Sequence[str]) -> FixedPart:
        usual = super().__call__(labels)
        assert isinstance(usual.recode, Coder)
        coder = replace(self, terms=usual.recode.terms)
        if not self.contrasts:
            return usual
        matrix = coder.matrix()
        part = coder.part(matrix, coder.independent(matrix))
        pairs = zip(part.terms, usual.terms, strict=True)
        return replace(part, terms=tuple(replace(a, factors=b.factors) for a, b in pairs))

    @cached_property
    def _pieces(self) -> list[list[Any]]:
        usual = Coder(self.terms, self.variables, self.rows)._pieces
        return [[self._with_contrast(piece) for piece in term] for term in usual]

    def _with_contrast(self, piece: Any) -> Any:
        if piece.full or piece.label not in self.contrasts:
            return piece
        contrast = self.contrasts[piece.label]
        names = tuple(str(j + 1) for j in range(contrast.shape[1]))
        return replace(piece, value=Basis(contrast[piece.value.codes], names))


def read_fixed(model: RObject, right: Node, rows: Ints) -> FixedPart:
    """X on `rows`. It can be recoded if the model's frame and formula reproduce it."""
    stored = model["pp"]["X"]
    matrix = frozen(stored.numbers[rows])
    names = tuple(stored.attribute("dimnames").items[1].strings) if matrix.shape[1] else ()
    assign = stored.attribute("assign").numbers
    dropped = stored.attribute("col.dropped")
    labels = _variable_labels(model["frame"])
    columns = dict(zip(labels, model["frame"].items, strict=False))
    terms = _terms(right, labels)
    if terms is None or len(assign) != len(names) or assign.max(initial=0) > len(terms.terms):
        alone = [(j, name) for j, name in enumerate(names) if name != INTERCEPT]
        own = tuple(FixedTerm(name, (name,), (), (j,)) for j, name in alone)
        return FixedPart(matrix, names, own, tuple(dropped.names))

    used = {label for term in terms.terms for label in term} & columns.keys()
    values = {label: take(_value(columns[label]), rows) for label in used}
    factors = {label for label in used if isinstance(values[label], Factor | Logical)}
    described = tuple(
        FixedTerm(
            ":".join(term),
            term,
            tuple(label for label in term if label in factors),
            tuple(np.flatnonzero(assign == number).tolist()),
        )
        for number, term in enumerate(terms.terms, 1)
    )
    given = stored.attribute("contrasts")
    titles = dict(zip(labels, model["frame"].names, strict=False))
    contrasts = {label: _contrast(given[titles[label]], values[label]) for label in factors}
    known = {label: found for label, found in contrasts.items() if found is not None}
    coder = _Contrasted(terms, values, len(rows), known)
    faithful = _reproduces(coder, matrix, dropped.numbers.astype(int) - 1)
    return FixedPart(matrix, names, described, tuple(dropped.names), coder if faithful else None)


def recoding_notes(fixed: FixedPart) -> tuple[str, ...]:
    """Dropping columns and coding afresh differ under an interaction or without an intercept."""
    exposed = any(
        ":" in term.label or (term.factors and INTERCEPT not in fixed.columns)
        for term in fixed.terms
    )
    return (_NOT_RECODED,) if exposed and fixed.recode is None else ()


def _variable_labels(frame: RObject) -> list[str]:
    """The expressions behind the first columns of a model frame, the response first."""
    return [as_text(item) for item in frame.attribute("terms").attribute("variables").items[1:]]


def _terms(right: Node, labels: Sequence[str]) -> Terms | None:
    try:
        terms = lay_out(right, [label.strip("`") for label in labels[1:]]).fixed
    except R2MixedError:
        return None
    return replace(terms, terms=tuple(term for term in terms.terms if term != tuple(labels[:1])))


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


def _contrast(given: RObject, value: Value) -> Floats | None:
    """A factor's contrasts, or None for those that its kind gets anyway and for unknown ones."""
    if given.kind != "text":
        return given.numbers if given.numbers.ndim == 2 else None
    count = len(value.levels) if isinstance(value, Factor) else 2
    name, identity = given.strings[0], np.eye(count)
    if name == ("contr.poly" if isinstance(value, Factor) and value.ordered else "contr.treatment"):
        return None
    if name == "contr.poly":
        return orthogonal_polynomials(np.arange(float(count)), count - 1)
    return {
        "contr.treatment": identity[:, 1:],
        "contr.SAS": identity[:, :-1],
        "contr.sum": identity[:, :-1] - identity[:, -1:],
        "contr.helmert": (np.diag(np.arange(count)) - np.triu(1 - identity))[:, 1:],
    }.get(name)


def _reproduces(coder: Coder, matrix: Floats, dropped: Ints) -> bool:
    try:
        rebuilt = np.delete(coder.matrix(), dropped, axis=1)
    except (R2MixedError, LookupError):
        return False
    return same_columns(rebuilt, matrix)


def same_columns(left: Floats, right: Floats) -> bool:
    """Whether two matrices agree, each column to the rounding of its largest value."""
    if left.shape != right.shape:
        return False
    return bool((np.abs(left - right) <= 1e-9 * np.abs(right).max(axis=0)).all())
