"""Carrying draws of the covariances from a working linear model over to the generalised model.

The working model holds its weights and β still. It so overstates what few binary rows can say of a
variance, by up to a half. Each draw's move from the estimates is therefore stretched until it costs
the likelihood as much deviance as it cost the working model, and β follows along its profile.
"""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine import Profile
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import proper_roots

_ROUNDS = 2
_FLOOR = 0.05  # added to both deviances, whose ratio is all rounding beside the estimates
_RATIOS = (0.25, 2.0)
_POWERS = (0.75, 3.0)  # of the stretch, with which a deviance may grow


def _profile(fits: FitBatch) -> Profile:
    return Profile(fits.design, fits.y, fits.estimates, fits.linear_predictor)


def stretches(fits: FitBatch, moves: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The stretch (B,) of the terms' `moves` (B, k, k), and the move of β (B, p) with them."""
    profile, fitted = fits.memo(_profile), fits.covariances

    def moved(by: Sequence[Floats], stretch: Floats | float) -> list[Floats]:
        scale = np.reshape(stretch, (-1, 1, 1))
        return proper_roots(fits.design, (d + scale * m for d, m in zip(fitted, by, strict=True)))

    def floored(rise: Floats) -> Floats:
        return np.asarray(np.maximum(rise, 0) + _FLOOR)

    roots = moved(moves, 1.0)
    half = moved([root @ root.mT - own for root, own in zip(roots, fitted, strict=True)], 0.5)
    growth = floored(profile.working(roots)) / floored(profile.working(half))
    power = np.clip(np.log2(growth), *_POWERS)
    for _ in range(_ROUNDS):
        ratio = floored(profile.actual(roots)[0]) / floored(profile.working(roots))
        stretch = np.nan_to_num(np.clip(ratio, *_RATIOS) ** (-1 / power), nan=1.0)
        roots = moved(moves, stretch)
    rise, shift = profile.actual(roots)
    return stretch, np.where(np.isfinite(rise)[:, None], shift, 0)
