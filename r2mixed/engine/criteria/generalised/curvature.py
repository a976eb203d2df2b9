"""The covariance of β̂ in a generalised model, from the Hessian in all its parameters."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.criteria.generalised.extras import extra_basis
from r2mixed.engine.criteria.generalised.laplace import batches, positive_inverse
from r2mixed.engine.criteria.generalised.quadrature import approximate
from r2mixed.engine.forms.parameters import parameters_of

# Differences are taken over this share of a standard error or of a standard deviation.
_STEP = 1e-3


def full_covariance(
    design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats, eta: Floats, phi: Floats
) -> Floats:
    """Of β and any free extras for one response, by central differences of the gradient.

    `phi` is their covariance at known Λ, in their bases. As in lme4 it stands in where the Hessian
    is not positive definite, and a dispersion that is not free is taken as known.
    """
    terms = zip(parameters_of(design).forms, lambdas[: len(design.random)], strict=False)
    patches = [form.patch(root) for form, root in terms]
    ends = np.cumsum([patch.count for patch in patches])
    m, p = sum(patch.count for patch in patches), len(free)
    variances, axes = np.linalg.eigh(phi)
    steps = axes * _STEP * np.sqrt(np.clip(variances, 1e-12, 1))
    beta_moves = np.concatenate([np.zeros((m, p)), steps.T])
    moves = np.split(_STEP * np.eye(m + p, m), ends[:-1], axis=1)

    def slopes(sign: int, chosen: slice) -> Floats:
        """The derivatives along all moves, after each of the `chosen` ones."""
        betas, taken = free + sign * beta_moves[chosen], [sign * each[chosen] for each in moves]
        roots = [patch.roots(step) for patch, step in zip(patches, taken, strict=False)]
        roots += [np.tile(root, (len(betas), 1, 1)) for root in lambdas[len(patches) :]]
        shape = (len(betas), len(y))
        laplace = approximate(
            design, np.broadcast_to(y, shape), roots, betas, np.broadcast_to(eta, shape)
        )
        by_form, by_beta = laplace.derivatives()
        each = zip(patches, taken, by_form, strict=False)
        parts = [_STEP * patch.slopes(step, derivative) for patch, step, derivative in each]
        along = np.concatenate([*parts, by_beta @ steps], axis=1)
        return np.where(laplace.mode.found[:, None], along, np.nan)

    chunks = batches(design, m + p)
    hessian = np.concatenate([slopes(1, chunk) - slopes(-1, chunk) for chunk in chunks]) / 2
    profile = _profiled((hessian + hessian.T) / 2, m)
    inner = phi if profile is None else 2 * steps @ positive_inverse(profile[None])[0] @ steps.T
    back: Floats = block_diag(
        fixed_basis(design).inverse * design.unit, extra_basis(design).inverse
    )
    return back @ inner @ back.T


def _profiled(hessian: Floats, m: int) -> Floats | None:
    """The Hessian with its first m parameters profiled out; None unless it is positive definite."""
    if not np.isfinite(hessian).all():
        return None
    profile = hessian[m:, m:]
    if m:
        scale = 1 / np.sqrt(np.abs(hessian.diagonal()[:m]) + 1e-300)
        between = hessian[m:, :m] * scale
        # Variances that the data cannot tell apart leave a flat direction.
        inverse = np.linalg.pinv(hessian[:m, :m] * np.outer(scale, scale), 1e-6, hermitian=True)
        profile = profile - between @ inverse @ between.T
    return profile if np.linalg.eigvalsh(profile)[0] > 0 else None
