"""Directions in which the covariances can change, and the traces tr(V⁻¹VᵢV⁻¹Vⱼ) between them.

Tests do not depend on the directions chosen, as long as they span each term's form. Each term gets
axes uₐ that make its D diagonal and the sum over levels of Z'V⁻¹Z the identity. Unstructured, its
directions are Eₐᵦ = uₐuᵦ' + uᵦuₐ' for a ≥ b; structured, they are the derivatives of D in its
parameters. Vᵢ = Z Eᵢ Z', and V and D are in units of σ².
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.engine import Bounded, Equations, parameters_of
from r2mixed.model.inference.whitening import finite

_EPSILON = float(np.finfo(float).eps)
_ABSENT = 1e-14  # of the largest eigenvalue: a column of zeros
_BOUNDARY = 1e-9  # a variance this small, in units of its sampling error or less, is zero
_RETRIES = 3

# Takes U (B, k, r) and one of the directions, in which to judge the error. Gives (B, m) the
# traces between UU' and all directions.
Fall = Callable[[Floats, int], Floats]


@dataclass(frozen=True, eq=False)
class FreeDirections:
    """The directions of an unstructured term."""

    span: slice  # their positions among all
    axes: Floats  # (B, k, k), as columns
    rounding: Floats  # (B,) the relative error of the term's traces
    a: Ints
    b: Ints
    variances: Floats  # (B, k) D along the axes, largest first

    def slopes(self, matrix: Floats) -> Floats:
        """(B, directions): tr(Eᵢ matrix)."""
        return 2 * (self.axes.mT @ matrix @ self.axes)[:, self.a, self.b]

    def times(self, scores: Floats) -> Floats:
        """(B, directions, c, k, L): each Eᵢ times `scores` (B, c, k, L)."""
        left, right = self.axes.mT[:, self.a], self.axes.mT[:, self.b]
        half = left[..., None] * right[:, :, None]
        return (half + half.mT)[:, :, None] @ scores[:, None]

    def curvature(self, gradient: Floats) -> tuple[Floats, Bools]:
        """What steps in a factor of D add to the Hessian, and which directions they can take."""
        variances = self.variances[:, self.b, None]
        inside, along = variances > _BOUNDARY, self.axes.mT @ gradient @ self.axes
        bend = 2 * along[:, self.a[:, None], self.a] * (self.b[:, None] == self.b)
        return bend / np.where(inside, variances, np.inf), inside[..., 0]

    def second_traces(self, fall: Fall) -> Floats:
        """(B, directions, m). For v = uₐ + uᵦ, vv' is Eₐᵦ + (Eₐₐ + Eᵦᵦ)/2."""
        a, b = self.a, self.b
        vectors = (self.axes[..., a] + self.axes[..., b]).transpose(2, 0, 1)
        along = np.stack([fall(v[..., None], j) for j, v in enumerate(vectors)], axis=1)
        diagonal = along[:, a == b]
        return along - (diagonal[:, a] + diagonal[:, b]) / 4


@dataclass(frozen=True, eq=False)
class FormDirections:
    """The directions of a structured term, with the methods of `FreeDirections`."""

    span: slice
    axes: Floats
    rounding: Floats
    form: Bounded
    point: Floats  # (B, directions)
    trace: Floats  # (B, k, k)

    def slopes(self, matrix: Floats) -> Floats:
        return self.form.gradient(self.point, matrix)

    def times(self, scores: Floats) -> Floats:
        moved = np.zeros((*self.point.shape, *scores.shape[1:]))
        for j in range(scores.shape[1]):
            self.form.directions(self.point, scores[:, j], moved[:, :, j])
        return moved

    def curvature(self, gradient: Floats) -> tuple[Floats, Bools]:
        return self.form.bend(self.point, gradient), self.form.inside(self.point)

    def second_traces(self, fall: Fall) -> Floats:
        """Each Eᵢ is a difference of two covariances, here scaled to the size of uₐuₐ'."""
        dual, rows = self.trace @ self.axes, []
        for j, matrix in enumerate(self.form.matrices(self.point).swapaxes(0, 1)):
            values, vectors = np.linalg.eigh(finite(dual.mT @ matrix @ dual))
            size = np.abs(values).max(axis=1, keepdims=True)
            values /= np.where(size > 0, size, 1)
            row: Floats | float = 0.0
            for sign in (1, -1):
                if sign == 1 or values.min() < -_BOUNDARY:
                    lengths = np.sqrt(np.maximum(sign * values, 0))
                    row = row + sign * size * fall(self.axes @ vectors * lengths[:, None], j)
            rows.append(row)
        return np.stack(rows, axis=1)


TermDirections = FreeDirections | FormDirections


def term_directions(equations: Equations, traces: list[Floats]) -> list[TermDirections]:
    found: list[TermDirections] = []
    design, span = equations.design, slice(0, 0)
    forms = parameters_of(design).forms
    for trace, root, term, form in zip(
        traces, equations.lambdas, design.random, forms, strict=False
    ):
        span = slice(span.stop, span.stop + term.n_parameters)
        values, vectors = np.linalg.eigh(finite(trace))
        present = values > _ABSENT * values[:, -1:]
        values = np.where(present, values, np.inf)
        lengths = np.sqrt(np.where(present, values, 0))
        turn, spread, _ = np.linalg.svd(finite((vectors * lengths[:, None]).mT @ root))
        axes = vectors / np.sqrt(values)[:, None] @ turn
        # The traces are what is left of Z'WZ, whose own trace is about n.
        rounding = _EPSILON * np.maximum(design.n / values.min(axis=1), 1)
        if isinstance(form, Bounded):
            found.append(FormDirections(span, axes, rounding, form, form.point(root), trace))
        else:
            a, b = np.tril_indices(form.k)
            found.append(FreeDirections(span, axes, rounding, a, b, spread**2))
    return found


def second_traces(
    equations: Equations, terms: list[TermDirections], traces: list[Floats]
) -> Floats:
    """(B, m, m): tr(V⁻¹VᵢV⁻¹Vⱼ)."""
    random, free = equations.design.random, [t for t in terms if isinstance(t, FreeDirections)]
    if free == terms and all(t.kernel is None and t.codes is random[0].codes for t in random):
        return _by_levels(equations, free)
    start = np.concatenate([t.slopes(trace) for t, trace in zip(terms, traces, strict=True)], 1)
    falls = [partial(_fall, equations, terms, start, j) for j in range(len(terms))]
    rows = [term.second_traces(fall) for term, fall in zip(terms, falls, strict=True)]
    matrix = np.concatenate(rows, axis=1)
    return (matrix + matrix.mT) / 2


def _by_levels(equations: Equations, terms: list[FreeDirections]) -> Floats:
    """Exactly, for one factor: Z'V⁻¹Z has a block for each level, and an axis takes one solve."""
    structure, count = equations.structure, len(equations.sigma2)
    starts = np.cumsum([0, *(run.k for run in structure.runs)])
    probes = np.zeros((count, starts[-1], structure.size))
    for run, term, start in zip(structure.runs, terms, starts, strict=False):
        run.of(probes)[:, start : start + run.k] = term.axes.mT[..., None]
    scores = equations.factor.solve(equations.products.gram.multiply(probes))[1]
    pairs = zip(structure.runs, terms, strict=True)
    blocks = np.concatenate([t.axes.mT[:, None] @ run.of(scores) for run, t in pairs], axis=2)
    flat = blocks.reshape(count, starts[-1] ** 2, -1)
    sums = (flat @ flat.mT).reshape(count, *[starts[-1]] * 4)
    a = np.concatenate([t.a + start for t, start in zip(terms, starts, strict=False)])
    b = np.concatenate([t.b + start for t, start in zip(terms, starts, strict=False)])
    first, second = a[:, None], b[:, None]
    matrix: Floats = sums[:, first, a, second, b] + sums[:, first, b, second, a]
    return 2 * matrix


def _fall(
    equations: Equations,
    terms: list[TermDirections],
    start: Floats,
    moved: int,
    vectors: Floats,
    own: int,
) -> Floats:
    """(B, m): minus the derivative of the traces along UU', by a difference of second order.

    D can always grow by that, even at a boundary.
    """
    root, term = equations.lambdas[moved], terms[moved]

    def slope(step: Floats) -> Floats:
        wider = np.concatenate([root, np.sqrt(step)[..., None] * vectors], axis=2)
        lambdas = list(equations.lambdas)
        lambdas[moved] = np.asarray(np.linalg.qr(wider.mT, mode="r")).mT
        traces = equations.products.gram.factor(lambdas).traces()
        slopes = [t.slopes(trace) for t, trace in zip(terms, traces, strict=True)]
        return (start - np.concatenate(slopes, axis=1)) / step

    # The error is about the square of the slope's relative change over a step, plus the rounding
    # over that change. The first step suits levels that are alike; unequal ones need a shorter.
    wanted = np.cbrt(term.rounding)[:, None]
    step = wanted * len(equations.design.random[moved].levels) / 2
    for _ in range(_RETRIES):
        near, far = slope(step), slope(2 * step)
        size = np.abs(near[:, term.span]).max(axis=1, keepdims=True)
        change = np.abs(near - far)[:, term.span][:, [own]] / np.maximum(size, np.finfo(float).tiny)
        if not (long := change > 30 * wanted).any():
            break
        step = np.where(long, step * wanted / np.maximum(change, wanted), step)
    return 2 * near - far
