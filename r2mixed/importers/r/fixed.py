"""The fixed part of a model from R: its own matrix, and the means to code reduced models."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, FixedPart, FixedTerm
from r2mixed.errors import ModelError, R2MixedError
from r2mixed.formula.coding import Coder, frozen, same_columns
from r2mixed.formula.language.terms import Terms, lay_out
from r2mixed.formula.values import Factor, Logical, take
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node, as_text, fixed_side
from r2mixed.reading.r.objects import RObject

_NOT_RECODED = (
    "A reduced model of this fit drops its terms' columns, and is not coded afresh as in R. That "
    "changes the part R² of a term that is dropped from under its interaction."
)


def read_fixed(stored: RObject, frame: ModelFrame, right: RObject, rows: Ints) -> FixedPart:
    """X on `rows`, unscaled. It can be recoded if the frame and the formula reproduce it.

    Unless X's values or names bear out the terms of the formula, each column is its own term.
    """
    names = tuple(stored.attribute("dimnames").items[1].strings) if stored.numbers.size else ()
    matrix = frozen(_before_scaling(stored, names)[rows])
    assign, dropped = stored.attribute("assign").numbers, stored.attribute("col.dropped")
    alone = [
        FixedTerm(name, (name,), (), (j,)) for j, name in enumerate(names) if name != INTERCEPT
    ]
    by_column = FixedPart(matrix, names, tuple(alone), tuple(dropped.names))
    labels = frame.labels
    terms = _terms(right, labels, INTERCEPT in names)
    if terms is None or len(assign) != len(names) or assign.max(initial=0) > len(terms.terms):
        return by_column

    titles = dict(zip(labels, frame.columns.names, strict=False))
    used = {label for term in terms.terms for label in term} & titles.keys()
    values = {label: take(frame.value(titles[label]), rows) for label in used}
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
    kept = ~np.isin(np.arange(len(names) + len(dropped.numbers)) + 1, dropped.numbers)
    coder = Coder(terms, values, len(rows), kept=kept)
    rebuilt = _rebuilt(coder)
    if rebuilt is not None and same_columns(rebuilt, stored.numbers[rows]):
        return replace(by_column, terms=described, recode=coder)
    if rebuilt is not None and (
        same_columns(rebuilt, matrix) or _autoscaled(rebuilt, stored, rows)
    ):
        return replace(by_column, matrix=frozen(rebuilt), terms=described, recode=coder)
    named = all((t.columns or dropped) and _bears_name(t, names, frame) for t in described)
    return replace(by_column, terms=described) if named else by_column


def coded_fixed(frame: ModelFrame, right: RObject, rows: Ints, intercept: bool) -> FixedPart:
    """X on `rows`, for a model that keeps only its frame."""
    terms = _terms(right, frame.labels, intercept)
    if terms is None:
        raise ModelError(f"Cannot read the terms of this model: {as_text(right)}.")
    titles = dict(zip(frame.labels, frame.columns.names, strict=False))
    values = {k: take(frame.value(titles[k]), rows) for term in terms.terms for k in term}
    coder = Coder(terms, values, len(rows))
    matrix = coder.matrix()
    return coder.part(matrix, coder.independent(matrix))


def _before_scaling(stored: RObject, names: Sequence[str]) -> Floats:
    """X as it was before the control `autoscale` or `check.scaleX` changed its columns."""
    matrix, scales = stored.numbers, stored.attribute("scaled:scale")
    if len(scales.numbers):  # a single column's scale has no name
        changed = [j for j, name in enumerate(names) if name in (scales.names or names[-1:])]
        matrix[:, changed] *= scales.numbers
        if centres := stored.attribute("scaled:center"):
            matrix[:, changed] += centres.numbers
    return matrix


def _autoscaled(rebuilt: Floats, stored: RObject, rows: Ints) -> bool:
    """Whether X is `rebuilt`, standardised. lme4 forgets its scaling when it drops a column."""
    matrix = stored.numbers
    return is_standard(matrix) and same_columns(_standard(rebuilt), _standard(matrix[rows]))


def is_standard(matrix: Floats) -> bool:
    """Whether every column that varies has mean 0 and standard deviation 1."""
    return same_columns(_standard(matrix), matrix[:, np.ptp(matrix, axis=0) > 0])


def _standard(matrix: Floats) -> Floats:
    varying = matrix[:, np.ptp(matrix, axis=0) > 0]
    scaled: Floats = (varying - varying.mean(axis=0)) / varying.std(axis=0, ddof=1)
    return scaled


def _bears_name(term: FixedTerm, names: Sequence[str], frame: ModelFrame) -> bool:
    """Whether the columns of `term` are named after its variables, as R spells those."""
    in_r = frame.terms.attribute("factors").attribute("dimnames").items[0].strings
    spelled = dict(zip(frame.labels, in_r, strict=True))
    pattern = ":".join(re.escape(spelled.get(label, label)) + ".*" for label in term.variables)
    return all(re.fullmatch(pattern, names[j], re.DOTALL) for j in term.columns)


def recoding_notes(fixed: FixedPart) -> tuple[str, ...]:
    """Dropping columns and coding afresh differ under an interaction or without an intercept."""
    exposed = any(
        ":" in term.label or (term.factors and INTERCEPT not in fixed.columns)
        for term in fixed.terms
    )
    return (_NOT_RECODED,) if exposed and fixed.recode is None else ()


def _terms(right: RObject, labels: Sequence[str], intercept: bool) -> Terms | None:
    fixed = fixed_side(right, labels)
    if not fixed:
        return Terms((), intercept)
    try:
        terms = lay_out(as_node(fixed), [label.strip("`") for label in labels[1:]]).fixed
    except R2MixedError:
        return None
    return Terms(tuple(term for term in terms.terms if term != tuple(labels[:1])), intercept)


def _rebuilt(coder: Coder) -> Floats | None:
    try:
        return coder.matrix()[:, coder.kept]
    except (R2MixedError, LookupError):
        return None
