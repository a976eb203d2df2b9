"""The fixed effects in coordinates in which their covariance is the identity."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.engine import response_products
from r2mixed.model.batch import FitBatch


@dataclass(frozen=True, eq=False)
class Whitened:
    """A fit with σ = 1 and X'V⁻¹X = I. A replicate whose fit failed has NaN in `beta`."""

    root: Floats  # (B, p, p) takes coefficients to the fitter's orthonormal basis
    to_columns: Floats  # (B, p, p) takes them to the design's columns, in units of σ
    beta: Floats  # (B, p)
    scores: Floats  # (B, p + 1, q) X'V⁻¹Z, and last (y − Xβ̂)'V⁻¹Z
    quadratic: Floats  # (B,) (y − Xβ̂)'V⁻¹(y − Xβ̂)


@dataclass(frozen=True, eq=False)
class FTest:
    """One hypothesis, tested in B fits."""

    statistic: Floats  # (B,)
    num_df: int
    den_df: Floats  # (B,); infinite where the variances are known

    @classmethod
    def missing(cls, count: int) -> "FTest":
        """What stands for a term with no hypothesis."""
        return cls(np.full(count, np.nan), 0, np.full(count, np.nan))

    @property
    def p_value(self) -> Floats:
        known = special.chdtrc(self.num_df, self.num_df * self.statistic)
        estimated = special.fdtrc(self.num_df, self.den_df, self.statistic)
        return np.where(np.isinf(self.den_df), known, estimated)


def finite(matrices: Floats) -> Floats:
    """`matrices` (B, i, j), with the identity for any that LAPACK would refuse the batch for."""
    sound = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    return np.where(sound, matrices, np.eye(*matrices.shape[1:]))


def _solution(fits: FitBatch) -> tuple[Floats, Floats, Floats]:
    """β̂ in the basis of X; and Z'V⁻¹r and r'V⁻¹r for r = y − Xβ̂, with V in units of σ²."""
    if fits.design.residual:
        solution = fits.solved.solution
        return solution.beta, solution.scores, solution.quadratic
    equations, response = fits.equations, response_products(fits.design, fits.y)
    effects, scores = equations.factor.solve(response.ze[:, None])
    absorbed = effects @ equations.zx.mT
    shift = -absorbed @ equations.phi
    remainder = response.ee - np.vecdot(effects[:, 0], response.ze)
    return (
        response.coefficients + shift[:, 0],
        (scores - shift @ equations.x_scores)[:, 0],
        remainder + np.vecdot(shift, absorbed)[:, 0],
    )


def whitened(fits: FitBatch) -> Whitened:
    equations, sigma = fits.equations, np.sqrt(fits.sigma2)[:, None]
    beta, scores, quadratic = _solution(fits)
    variances, axes = np.linalg.eigh(finite(equations.phi))
    lengths = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    root = axes * lengths[:, None]
    return Whitened(
        root=root,
        to_columns=equations.products.inverse @ root,
        beta=((beta / sigma)[:, None] @ axes)[:, 0] / lengths,
        scores=np.concatenate([root.mT @ equations.x_scores, (scores / sigma)[:, None]], axis=1),
        quadratic=quadratic / fits.sigma2,
    )
