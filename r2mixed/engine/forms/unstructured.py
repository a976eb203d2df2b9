"""A covariance with no constraint. Its parameters are the entries of its lower triangle.

Steps are taken in a triangular factor Λ, so that a singular D is an ordinary point. Λ is laid anew
along the principal axes of D at each step, which keeps it as well conditioned as a pivoted
Cholesky factor.
"""

from functools import partial

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.forms.protocols import Chart, Patch


class Unstructured:
    def __init__(self, k: int) -> None:
        self.k, self.count = k, k * (k + 1) // 2
        self._rows, self._columns = rows, columns = np.tril_indices(k)
        self._square = np.empty((k, k), dtype=np.intp)  # the position of each entry
        self._square[rows, columns] = self._square[columns, rows] = np.arange(self.count)
        self._multiplicity = 2.0 - (rows == columns)
        self._same_column, self._ridge = columns[:, None] == columns, 1e-9 * np.eye(self.count)

    def _axes(self, point: Floats) -> tuple[Floats, Floats]:
        """Axes U (B, k, k) and lengths s (B, k), longest first, with D = U s² U'."""
        if self.k == 1:
            return np.ones((len(point), 1, 1)), np.sqrt(np.maximum(point, 0))
        variances, axes = np.linalg.eigh(point.take(self._square, axis=1))
        return axes[:, :, ::-1], np.sqrt(np.maximum(variances[:, ::-1], 0))

    def _derivative(self, gradient: Floats) -> Floats:
        """The inverse of `gradient`."""
        return np.take(gradient / self._multiplicity, self._square, axis=1)

    def root(self, point: Floats, zero: float = 0.0) -> Floats:
        axes, lengths = self._axes(point)
        if zero:
            lengths[lengths < zero * np.maximum(lengths[:, :1], 1)] = 0
        return axes * lengths[:, None]

    def point(self, root: Floats) -> Floats:
        return (root @ root.mT)[:, self._rows, self._columns]

    def gradient(self, point: Floats, derivative: Floats) -> Floats:
        entries: Floats = derivative[:, self._rows, self._columns] * self._multiplicity
        return entries

    def directions(self, point: Floats, scores: Floats, out: Floats) -> None:
        for j in range(self.k):
            out[:, self._square[j], j] = scores

    def chart(self, point: Floats, gradient: Floats) -> Chart:
        rows, columns, (axes, lengths) = self._rows, self._columns, self._axes(point)
        first, second = axes[:, rows], axes[:, columns]
        change = first[..., rows] * second[..., columns] + first[..., columns] * second[..., rows]
        slope = axes.mT @ self._derivative(gradient) @ axes
        bend = 2 * slope[:, rows[:, None], rows] * self._same_column
        # The ridge holds still whatever the data say nothing about.
        bend += self._ridge / (1 + lengths[:, :1, None] ** 2)
        reach = 2 * lengths[:, 0] + 1e-3
        return Chart(change * lengths[:, None, columns], bend, reach, partial(self._squared, axes))

    def _squared(self, axes: Floats, step: Floats) -> Floats:
        lower = np.zeros_like(axes)
        lower[:, self._rows, self._columns] = step
        return self.point(axes @ lower)

    def lift(self, point: Floats, gradient: Floats) -> Floats:
        if self.k == 1:
            return np.ones((len(point), 1))
        axis = np.linalg.eigh(self._derivative(gradient))[1][:, :, 0]
        direction: Floats = axis[:, self._rows] * axis[:, self._columns]
        return direction

    def probes(self, point: Floats) -> tuple[Floats, Floats]:
        rows, columns, (axes, lengths) = self._rows, self._columns, self._axes(point)
        lines = (axes[:, :, rows] + axes[:, :, columns]).mT / 2
        return lines[..., rows] * lines[..., columns], 1 + lengths[:, rows] ** 2

    def patch(self, root: Floats) -> Patch:
        """A column of zeros is left alone: by symmetry no Hessian links it to anything else."""
        axes, lengths, _ = np.linalg.svd(root)
        each = [
            max(lengths[i], lengths[j] / 100) * np.outer(axes[:, i], np.arange(self.k) == j)
            for i, j in zip(self._rows, self._columns, strict=True)
            if lengths[j] > 1e-5
        ]
        moves = np.reshape(each, (len(each), self.k**2))

        def roots(steps: Floats) -> Floats:
            return root + (steps @ moves).reshape(-1, self.k, self.k)

        def slopes(steps: Floats, derivative: Floats) -> Floats:
            return 2 * (derivative @ roots(steps)).reshape(len(steps), -1) @ moves.T

        return Patch(len(moves), roots, slopes)

    def start(self, count: int) -> Floats:
        return np.tile(np.eye(self.k), (count, 1, 1))

    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats:
        axes = np.linalg.qr(rng.normal(size=(len(scales), self.k, self.k)))[0]
        lengths = np.cumprod(rng.uniform(0.05, 1, (len(scales), 1, self.k)), axis=2)
        return np.asarray(axes * scales[:, None, None] * lengths * 2)
