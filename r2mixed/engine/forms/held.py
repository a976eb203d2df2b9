"""A covariance that is given, and so has no parameters."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.forms.protocols import Chart, Patch


class Held:
    count = 0

    def __init__(self, given: Floats) -> None:
        """`given` (k, k) is Λ."""
        self.given, self.k = given, len(given)

    def root(self, point: Floats, zero: float = 0.0) -> Floats:
        return np.tile(self.given, (len(point), 1, 1))

    def point(self, root: Floats) -> Floats:
        return np.zeros((len(root), 0))

    def gradient(self, point: Floats, derivative: Floats) -> Floats:
        return point

    def directions(self, point: Floats, scores: Floats, out: Floats) -> None:
        pass

    def chart(self, point: Floats, gradient: Floats) -> Chart:
        empty = np.zeros((len(point), 0, 0))
        return Chart(empty, empty, np.ones(len(point)), np.copy)

    def lift(self, point: Floats, gradient: Floats) -> Floats:
        return point

    def probes(self, point: Floats) -> tuple[Floats, Floats]:
        return np.zeros((len(point), 0, 0)), point

    def patch(self, root: Floats) -> Patch:
        return Patch(0, self.root, self.gradient)

    def start(self, count: int) -> Floats:
        return np.tile(np.eye(self.k), (count, 1, 1))

    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats:
        return self.start(len(scales))
