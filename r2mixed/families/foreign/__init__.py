"""Families that only glmmTMB fits. A saved model needs their densities and moments, and no more.

Their extras are glmmTMB's parameters, on its scales. None is in `FAMILIES`.
"""

from r2mixed.families.foreign import continuous, counts
from r2mixed.families.foreign.base import Foreign

_KINDS: tuple[type[Foreign], ...] = (
    *(continuous.Student, continuous.SkewNormal, continuous.Lognormal, continuous.OrderedBeta),
    *(counts.TruncatedNbinom1, counts.Nbinom12, counts.Bell),
    *(counts.GeneralisedPoisson, counts.TruncatedGeneralisedPoisson),
    *(counts.ConwayMaxwellPoisson, counts.TruncatedConwayMaxwellPoisson),
)
FOREIGN = {kind.name: kind for kind in _KINDS}
