"""Whether one model contains another on the same rows, and the smallest that contains two."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, Design, FixedPart, Kernel, RandomTerm
from r2mixed.formula.rank import independent_columns
from r2mixed.model.rows import further, is_held


def _joined(
    first: Floats, names: tuple[str, ...], second: Floats, others: tuple[str, ...]
) -> tuple[Floats, tuple[str, ...]]:
    """The columns of `first`, and those of `second` that add anything, with their names."""
    both = np.column_stack([first, second])
    kept = independent_columns(both, None, lambda: np.ones(both.shape[1]))
    every = (*names, *(f"{name}.1" if name in names else name for name in others))
    return both[:, kept], tuple(name for name, keep in zip(every, kept, strict=True) if keep)


def _same_levels(one: RandomTerm, two: RandomTerm) -> bool:
    """Whether two terms group the rows alike, with the same covariance between groups."""
    rows = np.unique(one.codes, return_index=True)[1]
    left, right = one.codes[rows], two.codes[rows]
    if len(np.unique(right)) != len(rows) or not np.array_equal(
        right[np.searchsorted(left, one.codes)], two.codes
    ):
        return False
    if one.kernel is None or two.kernel is None:
        return one.kernel is two.kernel
    first, second = _probed(one.kernel, left), _probed(two.kernel, right)
    return bool(np.abs(first - second).max() <= 1e-9 * np.abs(first).max())


def _probed(kernel: Kernel, levels: Ints) -> Floats:
    """The covariance among `levels`, scaled to trace 1, times a random vector."""
    vector = np.zeros(len(kernel.diagonal))
    vector[levels] = np.random.default_rng(0).standard_normal(len(levels))
    return kernel.times(vector)[levels] / float(kernel.diagonal[levels].sum())


def _merged(terms: list[RandomTerm], new: RandomTerm) -> list[RandomTerm]:
    """`terms` and `new`, which takes in every term with which it shares a coefficient.

    Structured terms do not merge: each stays, unless another term contains it.
    """
    if new.structured and any(_within(new, term) for term in terms):
        return terms
    kept = []
    for term in terms:
        if term.structured or new.structured:
            if _within(term, new):
                continue
        elif _same_levels(term, new):
            values, columns = _joined(term.values, term.columns, new.values, new.columns)
            if len(columns) < len(term.columns) + len(new.columns):
                new = replace(term, values=values, columns=columns)
                continue
        kept.append(term)
    return [*kept, new]


def _within(inner: RandomTerm, outer: RandomTerm) -> bool:
    if outer.structured:
        one, two = inner.form, outer.form
        nested = one.structure in (two.structure, "diag") and one.homogeneous >= two.homogeneous
        return nested and np.array_equal(inner.values, outer.values) and _same_levels(inner, outer)
    columns = _joined(outer.values, outer.columns, inner.values, inner.columns)[1]
    return len(columns) == len(outer.columns) and _same_levels(inner, outer)


def contains(outer: Design, inner: Design) -> bool:
    """Whether every fixed column and random term of `inner` lies within `outer`."""
    one, two = outer.fixed, inner.fixed
    fixed = len(_joined(one.matrix, one.columns, two.matrix, two.columns)[1]) == outer.p
    return fixed and all(any(_within(t, whole) for whole in outer.random) for t in inner.random)


def _same_part(one: Any, two: Any) -> bool:
    """Whether two parts of a residual covariance are alike in every field."""
    names = [field.name for field in fields(one)]
    return type(one) is type(two) and all(
        np.array_equal(getattr(one, name), getattr(two, name)) for name in names
    )


def _holds_errors(outer: Design, inner: Design) -> bool:
    """Whether `outer` has each part of the R of `inner`, and its other parts can vanish."""
    spare, needed = (list(d.residual.parts) if d.residual else [] for d in (outer, inner))
    for part in needed:
        if (twin := next((own for own in spare if _same_part(own, part)), None)) is None:
            return False
        spare.remove(twin)
    return not any(map(is_held, spare))


def generalises(outer: Design, inner: Design) -> bool:
    """Whether `inner` is known to be `outer` at some values of its parameters, row for row."""
    if outer.family != inner.family or outer.variances or further(outer) or further(inner):
        return False
    scaled = "unit_weights" if outer.family.linear else "prior_weights"
    for name in ("y", scaled, "offset", "trials"):
        one, two = (np.zeros(d.n) if (v := getattr(d, name)) is None else v for d in (outer, inner))
        if len(one) != len(two) or not np.allclose(one, two, rtol=1e-12, atol=0):
            return False
    return contains(outer, inner) and _holds_errors(outer, inner)


def union_design(first: Design, second: Design) -> Design:
    """The fixed columns and the random terms of both."""
    one, two = first.fixed, second.fixed
    fixed = FixedPart(*_joined(one.matrix, one.columns, two.matrix, two.columns))
    random = list(first.random)
    for term in second.random:
        random = _merged(random, term)
    slopes = [name for name in fixed.columns if name != INTERCEPT]
    constant = ["0"] if INTERCEPT not in fixed.columns else ["1"] * (not slopes)
    formula = (
        f"{first.response} ~ {' + '.join([*constant, *slopes, *(term.text for term in random)])}"
    )

    return replace(
        first, formula=formula, fixed=fixed, random=tuple(random), parent=None, frame=None, notes=()
    )
