"""Columns i and j have the correlation ρ^|i − j|: `ar1` and `hetar1`."""

import numpy as np
from scipy.special import perm

from r2mixed.arrays import Floats, sum_by
from r2mixed.engine.forms.correlated import Correlated

# A smaller power of ρ is zero. Left to underflow, it would make all arithmetic on it slow.
_NEGLIGIBLE = 1e-30


class Autoregressive(Correlated):
    def __init__(self, k: int, homogeneous: bool) -> None:
        super().__init__(k, homogeneous, lowest=-1)
        self._steps = np.arange(k)
        self._lags = np.abs(self._steps[:, None] - self._steps)
        self._falling = [perm(self._steps, order) for order in range(3)]

    def _correlations(self, rho: Floats, order: int = 0) -> Floats:
        powers = self._falling[order] * rho[:, None] ** np.maximum(self._steps - order, 0)
        powers[np.abs(powers) < _NEGLIGIBLE] = 0
        return np.asarray(powers.take(self._lags, axis=1))

    def _factor(self, rho: Floats) -> Floats:
        lower = np.tril(self._correlations(rho))
        lower[:, :, 1:] *= np.sqrt((1 - rho) * (1 + rho))[:, None, None]
        return lower

    def _nearest(self, covariance: Floats, products: Floats) -> Floats:
        """Where variances are zero, the shortest lag that is left tells the size of ρ, and the
        shortest odd one its sign."""
        both = np.stack([covariance, products]).reshape(2, len(products), -1)
        found, most = sum_by(self._lags.ravel(), self.k, both)[..., 1:]
        by_lag, rows = found / np.where(most > 0, most, 1), np.arange(len(found))
        shortest, odd = (most > 0).argmax(axis=1), 2 * (most[:, ::2] > 0).argmax(axis=1)
        size = np.abs(by_lag[rows, shortest]) ** (1 / (shortest + 1))
        return np.asarray(np.where(by_lag[rows, odd] < 0, -size, size))
