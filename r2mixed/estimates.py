"""What a fit finds, whoever fitted it."""

from dataclasses import dataclass, field

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates for B responses on one design, in the design's own columns and units."""

    beta: Floats  # (B, p)
    cov_beta: Floats  # (B, p, p)
    # For each random term a (B, k, k) matrix F whose F F' is the term's covariance.
    roots: tuple[Floats, ...]
    effects: tuple[Floats, ...]  # for each random term, (B, L, k) predicted effects
    penalty: Floats  # (B,) b' D⁻¹ b, taken from the spherical effects
    # (B,) residual variance, with the weights scaled to mean 1; ones outside a linear model.
    # Under a residual structure it is the mean of the rows' variances, and never nlme's σ².
    sigma2: Floats
    loglik: Floats  # (B,) as lme4 reports it, restricted under REML
    converged: Bools  # (B,)
    steps: Ints  # (B,) evaluations of the criterion
    # (B, e) the family's extra parameters; a linear model has none beside `sigma2`.
    # One that has a formula differs by row, and is NaN here.
    extra: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    notes: tuple[str, ...] = ()
    # (B, M) the free parameters of a residual structure, and (B, n) any means that it follows.
    residual: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    residual_means: Floats | None = None
    # (B, Σ `extra_widths`) the extras on their link scales, with any formulas' coefficients.
    extra_beta: Floats | None = None

    def joint_covariance(self, design: Design, y: Floats) -> Floats:
        """Of β and then of any `extra_beta`."""
        return self.cov_beta
