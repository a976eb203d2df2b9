"""What a fit finds, whoever fitted it."""

from dataclasses import dataclass

from r2mixed.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates for B responses on one design, in the design's own columns and units."""

    beta: Floats  # (B, p)
    cov_beta: Floats  # (B, p, p)
    # For each random term a (B, k, k) matrix F whose F F' is the term's covariance.
    roots: tuple[Floats, ...]
    effects: tuple[Floats, ...]  # for each random term, (B, L, k) predicted effects
    penalty: Floats  # (B,) b' D⁻¹ b, taken from the spherical effects
    # (B,) residual variance, with the weights scaled to mean 1; ones outside the Gaussian family.
    sigma2: Floats
    loglik: Floats  # (B,) as lme4 reports it, restricted under REML
    converged: Bools  # (B,)
    steps: Ints  # (B,) evaluations of the criterion
    size: Floats | None = None  # (B,) of a negative binomial
    notes: tuple[str, ...] = ()
