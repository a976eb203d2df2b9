"""What a fit finds, whoever fitted it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.families import ZERO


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
    # As `roots` and `effects`, for the random terms of a zero part.
    zero_roots: tuple[Floats, ...] = ()
    zero_effects: tuple[Floats, ...] = ()

    def joint_covariance(self, design: Design, y: Floats) -> Floats:
        """Of β and then of any `extra_beta`."""
        return self.cov_beta


def side_spans(design: Design) -> dict[str, slice]:
    """The place in `extra_beta` of each formula's coefficients."""
    ends = np.cumsum(design.extra_widths).tolist()
    return {
        each.name: slice(end - design.sides[each.name].p, end)
        for each, end in zip(design.family.extras, ends, strict=True)
        if each.name in design.sides
    }


def side_estimates(design: Design, whole: Estimates) -> dict[str, Estimates]:
    """Those of each of the design's `sides`. Their covariance is in the whole's joint one."""
    found = {}
    for name, span in side_spans(design).items():
        assert whole.extra_beta is not None
        beta = whole.extra_beta[:, span]
        unknown = np.broadcast_to(np.nan, (*beta.shape, beta.shape[1]))
        roots, effects = (whole.zero_roots, whole.zero_effects) if name == ZERO else ((), ())
        shared = whole.penalty, whole.sigma2, whole.loglik, whole.converged, whole.steps
        found[name] = Estimates(beta, unknown, roots, effects, *shared)
    return found


def extras_at(design: Design, estimates: Estimates, predictors: Mapping[str, Floats]) -> Floats:
    """(B, n or 1, e) the family's extras, given the `predictors` (B, n) of its sides."""
    if not predictors:
        return estimates.extra[:, None]
    columns = [
        each.swap(predictors[each.name], back=True)
        if each.name in predictors
        else estimates.extra[:, j, None]
        for j, each in enumerate(design.family.extras)
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=2)
