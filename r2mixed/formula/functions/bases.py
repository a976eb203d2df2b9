"""Polynomial and spline bases with R's columns."""

import math
from itertools import combinations_with_replacement

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.formula.values import (
    Basis,
    Unsuitable,
    Value,
    cells,
    constant_numbers,
    flag,
    numbers,
    observed,
    whole,
)


def check_size(rows: int, columns: int) -> None:
    """Refuse a model matrix that is too wide or too large."""
    advice = "Is a number or an id being used as a factor?"
    limits.check_limit(columns, limits.FIXED_COLUMNS, "columns in the model matrix", advice)
    limits.check_limit(rows * columns, limits.MATRIX_CELLS, "cells in the model matrix", advice)


def orthogonal_polynomials(x: Floats, degree: int) -> Floats:
    """(n, degree) orthonormal polynomials in x, each orthogonal to a constant."""
    from formulaic.transforms import poly as recurrence  # type: ignore[import-untyped]

    # On a range of length 4 monic polynomials neither overflow nor vanish.
    basis = np.asarray(recurrence((x - x.mean()) * (4 / np.ptp(x)), degree, _state={}))
    if not np.isfinite(basis).all():
        raise Unsuitable("the degree is too high for these values")
    # The recurrence loses orthogonality at high degrees.
    q, r = np.linalg.qr(np.column_stack([np.ones(len(x)), basis]))
    return np.asarray((q * np.sign(np.diag(r)))[:, 1:])


def poly(x: Value, *more: Value, degree: Value | None = None, raw: Value | None = None) -> Basis:
    """Of several columns, every product of their polynomials up to this total degree."""
    if len(more) == 1 and not cells(more[0]).ndim and degree is None:
        degree, more = more[0], ()
    order = 1 if degree is None else whole(degree, "the degree")
    columns = [*(x.matrix.T if isinstance(x, Basis) else [x]), *more]
    if not all(numbers(column).ndim for column in columns):
        raise Unsuitable("it needs columns, and then degree and raw by name")
    check_size(len(numbers(columns[0])), math.comb(len(columns) + order, len(columns)) - 1)
    singles = [_polynomials(column, order, raw) for column in columns]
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


def _polynomials(x: Value, order: int, raw: Value | None) -> Basis:
    present = _column(x, order)
    if flag(raw):
        return _spread(x, present[:, None] ** np.arange(1, order + 1))
    if order >= (distinct := len(np.unique(present))):
        raise Unsuitable(f"the degree must be less than the number of distinct values, {distinct}")
    return _spread(x, orthogonal_polynomials(present, order))


def bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Basis:
    order = 3 if degree is None else whole(degree, "the degree")
    skip = int(not flag(intercept))
    present, inner, ends = _knots(x, df, knots, Boundary_knots, order + 1 - skip)
    return _spread(x, _b_splines(present, inner, ends, order)[:, skip:])


def ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Basis:
    skip = int(not flag(intercept))
    present, inner, ends = _knots(x, df, knots, Boundary_knots, 2 - skip)
    inside = np.clip(present, *ends)
    basis = _b_splines(inside, inner, ends, 3)
    if (beyond := present - inside).any():  # a natural spline goes on as a straight line
        basis += beyond[:, None] * _b_splines(inside, inner, ends, 3, derivative=1)
    curvature = _b_splines(ends, inner, ends, 3, derivative=2)[:, skip:]
    straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _spread(x, basis[:, skip:] @ straight_ends)


def _knots(
    x: Value, df: Value | None, knots: Value | None, boundary: Value | None, least: int
) -> tuple[Floats, Floats, Floats]:
    """The values, inner knots and end knots of a spline with `least` columns when it has none."""
    inner = np.empty(0) if knots is None else np.sort(constant_numbers(knots))
    by_quantile = knots is None and df is not None
    count = whole(df, "df", least) - least if knots is None and df is not None else len(inner)
    present = _column(x, count + least)
    ends = np.array([present.min(), present.max()])
    if boundary is not None:
        ends = np.sort(constant_numbers(boundary))
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
        raise Unsuitable("it needs two different boundary knots")
    inside = present[(present >= ends[0]) & (present <= ends[1])]
    if not inside.size:
        raise Unsuitable("no value lies between its boundary knots")
    if by_quantile:
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    if not np.all((inner > ends[0]) & (inner < ends[1])):
        raise Unsuitable("a knot lies on or beyond the boundary; lower df, or give other knots")
    return present, inner, ends


def _b_splines(x: Floats, inner: Floats, ends: Floats, degree: int, derivative: int = 0) -> Floats:
    from scipy.interpolate import BSpline

    limits.check_limit(degree, 20, "degrees in a spline's pieces")
    knots = np.concatenate([[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)])
    return np.asarray(BSpline(knots, np.eye(len(inner) + degree + 1), degree)(x, derivative))


def _column(x: Value, width: int) -> Floats:
    """The values that are present, once a basis of this width is known to be allowed."""
    if not numbers(x).ndim:
        raise Unsuitable("its first argument must be a column")
    check_size(len(numbers(x)), width)
    return observed(x)


def _spread(x: Value, basis: Floats) -> Basis:
    """A basis of the values that are present, put back among the missing rows."""
    present = ~np.isnan(numbers(x))
    matrix = np.full((len(present), basis.shape[1]), np.nan, order="F")
    matrix[present] = basis
    return Basis(matrix, tuple(str(column + 1) for column in range(basis.shape[1])))
