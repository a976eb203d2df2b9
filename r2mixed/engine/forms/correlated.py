"""Covariances whose correlations R follow from one number ρ, the last parameter.

With one variance v, D = vR. Otherwise D = SRS, and the parameters are the standard deviations in
S. As in lme4 none is negative, since that would turn the sign of its correlations.
"""

from abc import abstractmethod

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.forms.bounded import Bounded

# Where searches begin, as shares of the way from 0 to a bound of ρ. Zero itself can be stationary.
_FIRST = 0.5
_OTHERS = (-0.6, 0.95, -0.95, 0.1, 0.8, -0.2, 0.995)


class Correlated(Bounded):
    def __init__(self, k: int, homogeneous: bool, lowest: float) -> None:
        super().__init__(k, 2 if homogeneous else k + 1)
        self._homogeneous, self._lowest = homogeneous, lowest

    @abstractmethod
    def _correlations(self, rho: Floats, order: int = 0) -> Floats:
        """(B, k, k): R, or its derivative of this `order`, at `rho` (B,)."""

    @abstractmethod
    def _factor(self, rho: Floats) -> Floats:
        """(B, k, k) a root of R."""

    @abstractmethod
    def _nearest(self, covariance: Floats, products: Floats) -> Floats:
        """(B,) the ρ of a `covariance`, given the `products` of its standard deviations."""

    def _parts(self, point: Floats) -> tuple[Floats, Floats]:
        """(B, 1, 1) v or (B, k, 1) the standard deviations, and (B,) ρ."""
        return np.maximum(point[:, :-1, None], 0), np.clip(point[:, -1], self._lowest, 1)

    def _room(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        distance, sign, unit = super()._room(point)
        if not self._homogeneous:
            lengths = np.sqrt(distance[:, :-1])
            unit[:, :-1] = 0.7 * lengths + 0.1 * lengths.max(axis=1, keepdims=True) + 1e-3
        rho = self._parts(point)[1]
        distance[:, -1] = np.minimum(1 - rho, rho - self._lowest)
        sign[:, -1] = np.where(1 - rho < rho - self._lowest, -1, 1)
        unit[:, -1] = 0.4 * np.sqrt((1 - self._lowest) / 2)  # too short to cross the other bound
        return distance, sign, unit

    def _sizes(self, point: Floats) -> Floats:
        sizes = super()._sizes(point)
        sizes[:, -1] = (1 - self._lowest) / 2
        return sizes

    def root(self, point: Floats, zero: float = 0.0) -> Floats:
        scales, rho = self._parts(point)
        lengths = np.sqrt(scales) if self._homogeneous else scales
        return np.where(lengths < zero, 0, lengths) * self._factor(rho)

    def point(self, root: Floats) -> Floats:
        covariance = root @ root.mT
        variances = covariance.diagonal(0, 1, 2)
        lengths = np.sqrt(variances)
        rho = self._nearest(covariance, lengths[:, None] * lengths[..., None])
        scales = variances.mean(axis=1) if self._homogeneous else lengths
        return np.column_stack([scales, np.clip(rho, self._lowest, 1)])

    def _outer(self, scales: Floats) -> Floats:
        return scales if self._homogeneous else scales * scales.mT

    def _by_scales(self, scales: Floats, weighted: Floats) -> Floats:
        """(B, m − 1): the derivative in the scales of the sum of `weighted` times `_outer`."""
        if self._homogeneous:
            return np.asarray(weighted.sum(axis=(1, 2))[:, None])
        return ((weighted + weighted.mT) @ scales)[..., 0]

    def gradient(self, point: Floats, derivative: Floats) -> Floats:
        scales, rho = self._parts(point)
        by_rho = (derivative * self._correlations(rho, 1) * self._outer(scales)).sum(axis=(1, 2))
        by_scales = self._by_scales(scales, derivative * self._correlations(rho))
        return np.column_stack([by_scales, by_rho])

    def bend(self, point: Floats, derivative: Floats) -> Floats:
        (scales, rho), bend = self._parts(point), super().bend(point, derivative)
        plain, first, second = (derivative * self._correlations(rho, j) for j in range(3))
        if not self._homogeneous:
            bend[:, :-1, :-1] = plain + plain.mT
        bend[:, -1, :-1] = bend[:, :-1, -1] = self._by_scales(scales, first)
        bend[:, -1, -1] = (second * self._outer(scales)).sum(axis=(1, 2))
        return bend

    def directions(self, point: Floats, scores: Floats, out: Floats) -> None:
        scales, rho = self._parts(point)
        correlations, each = self._correlations(rho), np.arange(self.k)
        out[:, -1] = self._correlations(rho, 1) * self._outer(scales) @ scores
        if self._homogeneous:
            out[:, 0] = correlations @ scores
        else:
            rows = correlations * scales.mT
            out[:, :-1] = rows[..., None] * scores[:, :, None]
            out[:, each, each] += rows @ scores

    def _at(self, lengths: Floats, shares: Floats) -> Floats:
        rho = shares * np.where(shares < 0, -self._lowest, 1)
        return self.root(np.column_stack([lengths**2 if self._homogeneous else lengths, rho]))

    def start(self, count: int) -> Floats:
        return self._at(np.ones((count, self.count - 1)), np.full(count, _FIRST))

    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats:
        shares = rng.uniform(0.05, 1, (len(scales), self.count - 1)) ** 2
        lengths = scales[:, None] * shares / shares.max(axis=1, keepdims=True)
        return self._at(lengths, np.resize(_OTHERS, len(scales)))
