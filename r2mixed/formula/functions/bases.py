"""Polynomials, splines and contrast matrices with R's columns.

This is the one module that uses formulaic, and it imports it only when a basis is asked for.
"""

import math
from collections.abc import Sequence
from importlib import import_module
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.formula.values import (
    Basis,
    Memory,
    Unsuitable,
    Value,
    cells,
    constant_numbers,
    flag,
    missing,
    numbers,
    observed,
    whole,
)


def check_size(rows: int, columns: int) -> None:
    """Refuse a model matrix that is too wide or too large."""
    advice = "Is a number or an id being used as a factor?"
    limits.check_limit(columns, limits.FIXED_COLUMNS, "columns in the model matrix", advice)
    limits.check_limit(rows * columns, limits.MATRIX_CELLS, "cells in the model matrix", advice)


def _formulaic(module: str) -> Any:
    return import_module(f"formulaic.transforms.{module}")


def contrast_matrix(kind: str, count: int) -> Floats:
    """(count, count - 1) as from R's `contr.sum`, `contr.helmert`, `contr.sdif` or `contr.poly`."""
    if kind == "poly":  # formulaic's own lose their orthogonality with many levels
        return _orthogonal(np.arange(float(count)), count - 1, Memory(), 0)
    name = "Diff" if kind == "sdif" else kind.title()
    coding = getattr(_formulaic("contrasts"), f"{name}Contrasts")()
    return np.asarray(coding.get_coding_matrix(list(range(count))), dtype=float)


def _orthogonal(x: Floats, degree: int, memory: Memory, column: int) -> Floats:
    """(n, degree) orthonormal polynomials in x, each orthogonal to a constant."""
    # On a range of length 4 monic polynomials neither overflow nor vanish.
    middle, unit = memory.keep(f"range {column}", lambda: (x.mean(), np.ptp(x) / 4))
    state: dict[str, Any] = memory.keep(f"recurrence {column}", dict)
    basis = np.asarray(_formulaic("poly").poly((x - middle) / unit, degree, _state=state))
    if memory.replaying:
        return basis
    if not np.isfinite(basis).all():
        raise Unsuitable("the degree is too high for these values")
    # The recurrence loses orthogonality at high degrees.
    q, r = np.linalg.qr(np.column_stack([np.ones(len(x)), basis]))
    return np.asarray((q * np.sign(np.diag(r)))[:, 1:])


def saved_polynomials(coefs: Sequence[tuple[Floats, Floats]]) -> dict[str, Any]:
    """What `poly` remembers, from the `alpha` and `norm2` that R keeps for each column."""
    learnt: dict[str, Any] = {}
    for column, (alpha, norms) in enumerate(coefs):
        learnt[f"range {column}"] = (0.0, 1.0)
        learnt[f"recurrence {column}"] = {"alpha": alpha, "norms2": norms[1:]}
    return learnt


def poly(
    x: Value, *more: Value, degree: Value | None = None, raw: Value | None = None, memory: Memory
) -> Basis:
    """Of several columns, every product of their polynomials up to this total degree."""
    if len(more) == 1 and not cells(more[0]).ndim and degree is None:
        degree, more = more[0], ()
    order = 1 if degree is None else whole(degree, "the degree")
    columns = [*(x.matrix.T if isinstance(x, Basis) else [x]), *more]
    if not all(numbers(column).ndim for column in columns):
        raise Unsuitable("it needs columns, and then degree and raw by name")
    check_size(len(numbers(columns[0])), math.comb(len(columns) + order, len(columns)) - 1)
    singles = [
        _polynomials(column, order, flag(raw), memory, j) for j, column in enumerate(columns)
    ]
    if len(singles) == 1:
        return singles[0]
    # Each choice of `order` factors, some of them the constant. The first column varies fastest.
    choices = combinations_with_replacement(range(len(columns) + 1), order)
    powers = sorted(
        (tuple(map(c.count, range(len(columns)))) for c in choices), key=lambda p: p[::-1]
    )[1:]
    products = [
        math.prod(single.matrix[:, k - 1] for single, k in zip(singles, power, strict=True) if k)
        for power in powers
    ]
    return Basis(np.array(products).T, tuple(".".join(map(str, power)) for power in powers))


def _polynomials(x: Value, order: int, raw: bool, memory: Memory, column: int) -> Basis:
    present = _column(x, order, memory)
    if raw:
        return _spread(x, present[:, None] ** np.arange(1, order + 1))
    if not memory.replaying and order >= (distinct := len(np.unique(present))):
        raise Unsuitable(f"the degree must be less than the number of distinct values, {distinct}")
    return _spread(x, _orthogonal(present, order, memory, column))


def bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    memory: Memory,
) -> Basis:
    order = 3 if degree is None else whole(degree, "the degree")
    skip = int(not flag(intercept))
    present, inner, ends = _knots(x, df, knots, Boundary_knots, order + 1 - skip, memory)
    limits.check_limit(order, 20, "degrees in a spline's pieces")
    columns = _formulaic("basis_spline").basis_spline(
        present, None, inner, order, not skip, *ends, extrapolation="extend", _state={}
    )
    return _spread(x, np.column_stack(list(columns.values())))


def ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    memory: Memory,
) -> Basis:
    """formulaic's natural splines span the same curves, but with other columns than R's."""
    from scipy.interpolate import BSpline

    skip = int(not flag(intercept))
    present, inner, ends = _knots(x, df, knots, Boundary_knots, 2 - skip, memory)
    splines = BSpline(np.r_[[ends[0]] * 4, inner, [ends[1]] * 4], np.eye(len(inner) + 4), 3)
    inside = np.clip(present, *ends)
    basis = splines(inside)
    if (beyond := present - inside).any():  # a natural spline goes on as a straight line
        basis += beyond[:, None] * splines(inside, 1)
    curvature = splines(ends, 2)[:, skip:]
    straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _spread(x, basis[:, skip:] @ straight_ends)


def _knots(
    x: Value,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    least: int,
    memory: Memory,
) -> tuple[Floats, Floats, Floats]:
    """The values, inner knots and end knots of a spline with `least` columns when it has none."""
    inner = np.empty(0) if knots is None else np.sort(constant_numbers(knots))
    by_quantile = knots is None and df is not None
    count = whole(df, "df", least) - least if knots is None and df is not None else len(inner)
    present = _column(x, count + least, memory)
    if boundary is None:
        ends = memory.keep("ends", lambda: np.quantile(observed(x), [0, 1]))
    else:
        ends = np.sort(constant_numbers(boundary))
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
        raise Unsuitable("it needs two different boundary knots")
    inside = present[(present >= ends[0]) & (present <= ends[1])]
    if not inside.size and not memory.replaying:
        raise Unsuitable("no value lies between its boundary knots")
    if by_quantile:
        inner = memory.keep(
            "inner", lambda: np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        )
    if not np.all((inner > ends[0]) & (inner < ends[1])):
        raise Unsuitable("a knot lies on or beyond the boundary; lower df, or give other knots")
    return present, inner, ends


def _column(x: Value, width: int, memory: Memory) -> Floats:
    """The values that are present, once a basis of this width is known to be allowed."""
    if not numbers(x).ndim:
        raise Unsuitable("its first argument must be a column")
    check_size(len(numbers(x)), width)
    return numbers(x)[~missing(x)] if memory.replaying else observed(x)


def _spread(x: Value, basis: Floats) -> Basis:
    """A basis of the values that are present, put back among the missing rows."""
    present = ~np.isnan(numbers(x))
    matrix = np.full((len(present), basis.shape[1]), np.nan, order="F")
    matrix[present] = basis
    return Basis(matrix, tuple(str(column + 1) for column in range(basis.shape[1])))
