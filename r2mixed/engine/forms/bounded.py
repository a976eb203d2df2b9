"""What the structured forms share: parameters that each have a range of their own.

A step is taken in the square root of a parameter's distance from its nearer bound, so that the
bound is an ordinary point. These forms hold in the design's columns, so their terms' bases only
rescale: each column by itself, or all alike where they share one variance.
"""

from abc import ABC, abstractmethod

import numpy as np

from r2mixed.arrays import Bools, Floats
from r2mixed.engine.forms.protocols import Chart, Patch

_AT_BOUND = 1e-9


class Bounded(ABC):
    """Unless a subclass says otherwise, the parameters are variances, and D is linear in them."""

    def __init__(self, k: int, count: int) -> None:
        self.k, self.count = k, count

    @abstractmethod
    def root(self, point: Floats, zero: float = 0.0) -> Floats: ...

    @abstractmethod
    def point(self, root: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, point: Floats, derivative: Floats) -> Floats: ...

    @abstractmethod
    def directions(self, point: Floats, scores: Floats, out: Floats) -> None: ...

    @abstractmethod
    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats: ...

    def bend(self, point: Floats, derivative: Floats) -> Floats:
        """(B, m, m): tr(Γ d²D), which the curvature of the form adds to a Hessian."""
        return np.zeros((len(point), self.count, self.count))

    def _room(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Each (B, m): the distance from the nearer bound, the sign that leads away from it, and
        the longest step to be trusted in the root of that distance."""
        distance = np.maximum(point, 0)
        return distance, np.ones_like(point), 2 * np.sqrt(distance) + 1e-3

    def _sizes(self, point: Floats) -> Floats:
        """(B, m) a large move away from the nearer bound, which stays within the other."""
        return 1 + np.maximum(point, 0)

    def inside(self, point: Floats) -> Bools:
        """(B, m) which parameters are not at a bound."""
        return self._room(point)[0] > _AT_BOUND

    def matrices(self, point: Floats) -> Floats:
        """(B, m, k, k): the derivative of D in each parameter."""
        out = np.zeros((*point.shape, self.k, self.k))
        self.directions(point, np.broadcast_to(np.eye(self.k), out[:, 0].shape), out)
        return out

    def start(self, count: int) -> Floats:
        return self.root(np.ones((count, self.count)))

    def chart(self, point: Floats, gradient: Floats) -> Chart:
        distance, sign, unit = self._room(point)
        square, identity = sign * unit**2, np.eye(self.count)
        # The ridge holds still whatever the data say nothing about.
        bend = 2 * square * gradient + 1e-9 * unit**2 / (1 + distance)
        slope = 2 * sign * unit * np.sqrt(distance)
        return Chart(
            slope[:, None] * identity,
            bend[:, None] * identity,
            np.ones(len(point)),
            lambda step: square * step**2,
        )

    def lift(self, point: Floats, gradient: Floats) -> Floats:
        moves = self._room(point)[1] * self._sizes(point)
        steepest = (moves * gradient).argmin(axis=1)[:, None] == np.arange(self.count)
        return np.asarray(moves * steepest / (1 + np.abs(point).max(axis=1, keepdims=True)))

    def probes(self, point: Floats) -> tuple[Floats, Floats]:
        return self._room(point)[1][:, None] * np.eye(self.count), self._sizes(point)

    def patch(self, root: Floats) -> Patch:
        point = self.point(root[None])
        moves = np.diag(self._room(point)[0][0])[self.inside(point)[0]]
        return Patch(
            len(moves),
            lambda steps: self.root(point + steps @ moves),
            lambda steps, derivative: self.gradient(point + steps @ moves, derivative) @ moves.T,
        )


class Spectral(Bounded):
    """D has fixed orthonormal `axes` (k, k). Each row of `members` (m, k) shares a variance."""

    def __init__(self, axes: Floats, members: Floats) -> None:
        super().__init__(len(axes), len(members))
        self._axes, self._members = axes, members

    def root(self, point: Floats, zero: float = 0.0) -> Floats:
        lengths = np.sqrt(np.maximum(point, 0))
        lengths[lengths < zero] = 0
        return self._axes * (lengths @ self._members)[:, None]

    def point(self, root: Floats) -> Floats:
        variances: Floats = ((self._axes.T @ root) ** 2).sum(axis=2)
        return np.asarray(variances @ self._members.T / self._members.sum(axis=1))

    def gradient(self, point: Floats, derivative: Floats) -> Floats:
        along: Floats = (derivative @ self._axes * self._axes).sum(axis=1)
        return along @ self._members.T

    def directions(self, point: Floats, scores: Floats, out: Floats) -> None:
        along = self._axes.T @ scores
        for j, own in enumerate(self._members > 0):
            out[:, j] = self._axes[:, own] @ along[:, own]

    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats:
        shares = rng.uniform(0.05, 1, (len(scales), self.count)) ** 2
        return self.root((scales[:, None] * shares / shares.max(axis=1, keepdims=True)) ** 2)
