"""Directions in which the covariances can change, and the traces tr(V⁻¹VᵢV⁻¹Vⱼ) between them.

V is linear in the covariances, so tests do not depend on the directions chosen. Each term gets
axes uₐ that make its D diagonal and the sum over levels of Z'V⁻¹Z the identity; its directions
are Eₐᵦ = uₐuᵦ' + uᵦuₐ' for a ≥ b, and Vᵢ = Z Eᵢ Z'. V and D are in units of σ².
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.engine import Equations
from r2mixed.model.inference.whitening import finite

_EPSILON = float(np.finfo(float).eps)
_ABSENT = 1e-14  # of the largest eigenvalue: a column of zeros
_RETRIES = 3


@dataclass(frozen=True, eq=False)
class TermDirections:
    """The directions of one term."""

    span: slice  # their positions among all
    a: Ints
    b: Ints
    axes: Floats  # (B, k, k), as columns
    variances: Floats  # (B, k) D along them, largest first
    rounding: Floats  # (B,) the relative error of the term's traces

    def project(self, matrix: Floats) -> Floats:
        """(B, k, k): a derivative in D, such as the traces, along the axes."""
        return self.axes.mT @ matrix @ self.axes

    def slopes(self, matrix: Floats) -> Floats:
        """(B, directions): tr(Eᵢ matrix)."""
        return 2 * self.project(matrix)[:, self.a, self.b]

    def matrices(self) -> Floats:
        """(B, directions, k, k): each Eᵢ."""
        left, right = self.axes.mT[:, self.a], self.axes.mT[:, self.b]
        half = left[..., None] * right[:, :, None]
        return half + half.mT


def term_directions(equations: Equations, traces: list[Floats]) -> list[TermDirections]:
    found, span = [], slice(0, 0)
    for trace, root in zip(traces, equations.lambdas, strict=True):
        a, b = np.tril_indices(root.shape[1])
        span = slice(span.stop, span.stop + len(a))
        values, vectors = np.linalg.eigh(finite(trace))
        present = values > _ABSENT * values[:, -1:]
        values = np.where(present, values, np.inf)
        lengths = np.sqrt(np.where(present, values, 0))
        turn, spread, _ = np.linalg.svd(finite((vectors * lengths[:, None]).mT @ root))
        axes = vectors / np.sqrt(values)[:, None] @ turn
        # The traces are what is left of Z'WZ, whose own trace is about n.
        rounding = _EPSILON * np.maximum(equations.design.n / values.min(axis=1), 1)
        found.append(TermDirections(span, a, b, axes, spread**2, rounding))
    return found


def second_traces(
    equations: Equations, terms: list[TermDirections], traces: list[Floats]
) -> Floats:
    """(B, m, m): tr(V⁻¹VᵢV⁻¹Vⱼ)."""
    random = equations.design.random
    if all(term.kernel is None and term.codes is random[0].codes for term in random):
        return _by_levels(equations, terms)
    rows = [_by_differences(equations, terms, traces, j) for j in range(len(terms))]
    matrix = np.concatenate(rows, axis=1)
    return (matrix + matrix.mT) / 2


def _by_levels(equations: Equations, terms: list[TermDirections]) -> Floats:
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


def _by_differences(
    equations: Equations, terms: list[TermDirections], traces: list[Floats], moved: int
) -> Floats:
    """(B, directions of one term, m), from the fall of the exact traces as its D grows.

    D can always grow by vv', even at a boundary. For v = uₐ + uᵦ that is Eₐᵦ + (Eₐₐ + Eᵦᵦ)/2.
    """
    term = terms[moved]
    start = np.concatenate([t.slopes(trace) for t, trace in zip(terms, traces, strict=True)], 1)
    a, b = term.a, term.b
    vectors = (term.axes[..., a] + term.axes[..., b]).transpose(2, 0, 1)
    falls = [
        _fall(equations, terms, start, moved, vector, own)
        for own, vector in enumerate(vectors, term.span.start)
    ]
    along = np.stack(falls, axis=1)
    diagonal = along[:, a == b]
    return along - (diagonal[:, a] + diagonal[:, b]) / 4


def _fall(
    equations: Equations,
    terms: list[TermDirections],
    start: Floats,
    moved: int,
    vector: Floats,
    own: int,
) -> Floats:
    """(B, m): minus the derivative of the traces along vv', by a difference of second order."""
    root, term = equations.lambdas[moved], terms[moved]

    def slope(step: Floats) -> Floats:
        wider = np.concatenate([root, (np.sqrt(step) * vector)[..., None]], axis=2)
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
        change = np.abs(near - far)[:, own : own + 1] / np.maximum(size, np.finfo(float).tiny)
        if not (long := change > 30 * wanted).any():
            break
        step = np.where(long, step * wanted / np.maximum(change, wanted), step)
    return 2 * near - far
