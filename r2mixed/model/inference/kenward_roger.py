"""The F test of Kenward and Roger (1997)."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.residual import information_of
from r2mixed.model.inference.whitening import FTest, finite

_EXACT = 1e-7


def kenward_roger(fits: FitBatch, contrasts: Floats) -> FTest:
    """Test REML fits for Lβ = 0, with L (q, p) on the orthonormal basis of X.

    The result is NaN where the approximation has no positive degrees of freedom or scale.
    """
    information, q = information_of(fits), len(contrasts)
    rows = np.linalg.qr((contrasts @ information.white.root).mT)[0].mT
    covariance = information.expected_covariance()
    slopes = rows[:, None] @ information.slopes @ rows[:, None].mT
    traces, flat = slopes.trace(0, 2, 3), slopes.reshape(*slopes.shape[:2], q * q)
    a1 = np.vecdot(traces, (covariance @ traces[..., None])[..., 0])
    a2 = (covariance * (flat @ flat.mT)).sum(axis=(1, 2))
    adjusted = np.eye(q) + 2 * rows @ information.second_order(covariance) @ rows.mT
    estimates = rows @ information.white.beta[..., None]
    wald = (estimates.mT @ np.linalg.solve(finite(adjusted), estimates))[:, 0, 0]
    with np.errstate(all="ignore"):
        df, scale = _match_moments(a1, a2, q)
    sound = np.where((df > 0) & (scale > 0), 1, np.nan)
    return FTest(sound * scale * wald / q, q, sound * df)


def _match_moments(a1: Floats, a2: Floats, q: int) -> tuple[Floats, Floats]:
    """The denominator degrees of freedom, and the factor on the Wald F."""
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
    mean = 1 / (1 - a2 / q)
    variance = 2 / q * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    df = 4 + (q + 2) / (q * variance / (2 * mean**2) - 1)
    # Where all contrasts share one error, as in a single one, the above reduces to an exact test,
    # but by way of 0/0 at two degrees of freedom.
    exact = np.abs(a1 - q * a2) <= _EXACT * a1
    return np.where(exact, 2 * q / a2, df), np.where(exact, 1, df / (mean * (df - 2)))
