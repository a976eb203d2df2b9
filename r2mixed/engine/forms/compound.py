"""Compound symmetry, in which all pairs have one correlation: `cs` and `homcs`."""

import numpy as np
from scipy.linalg import helmert

from r2mixed.arrays import Floats
from r2mixed.engine.forms.bounded import Bounded, Spectral
from r2mixed.engine.forms.correlated import Correlated


class _Unequal(Correlated):
    def __init__(self, k: int) -> None:
        super().__init__(k, homogeneous=False, lowest=-1 / (k - 1))
        self._pairs = 1 - np.eye(k)

    def _correlations(self, rho: Floats, order: int = 0) -> Floats:
        between = rho if order == 0 else np.full_like(rho, order == 1)
        return between[:, None, None] * self._pairs + (order == 0) * np.eye(self.k)

    def _factor(self, rho: Floats) -> Floats:
        of_mean = np.sqrt(np.maximum(1 + (self.k - 1) * rho, 0))[:, None, None]
        of_contrasts = np.sqrt(1 - rho)[:, None, None]
        return np.asarray(of_contrasts * np.eye(self.k) + (of_mean - of_contrasts) / self.k)

    def _nearest(self, covariance: Floats, products: Floats) -> Floats:
        found, most = ((each * self._pairs).sum(axis=(1, 2)) for each in (covariance, products))
        return np.asarray(found / np.where(most > 0, most, 1))


def compound_symmetry(k: int, homogeneous: bool) -> Bounded:
    """With equal variances it has two eigenvalues: that of the mean, and that of all contrasts."""
    if not homogeneous:
        return _Unequal(k)
    mean = np.arange(k) == 0
    return Spectral(helmert(k, full=True).T, np.array([mean, ~mean], dtype=float))
