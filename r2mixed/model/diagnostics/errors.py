"""What a reader must know about the estimates of a residual structure."""

import numpy as np

from r2mixed.engine import endless, entangled, inside
from r2mixed.model.batch import FitBatch
from r2mixed.reading.messages import listing

_NO_VARIANCE = 1e-8  # of the mean variance
_DETERMINED = 1e-6  # the share of a row's variance that the rows before it leave


def residual_notes(fits: FitBatch) -> list[str]:
    """On the first fit."""
    residual = fits.design.residual
    if not residual or not np.isfinite(fits.loglik[0]):
        return []
    errors, notes = fits.errors, []
    if residual.follows_mean:
        notes.append(
            "The variance follows the fitted values, so as in nlme the fit was repeated until they "
            "settled. The likelihood takes them as known, and compares models only roughly."
        )
    if count := np.count_nonzero(errors.relative[0] < _NO_VARIANCE):
        notes.append(
            f"The residual variance is about zero in {count:,} rows, which the model fits exactly. "
            "The likelihood may have no maximum: pool strata, or simplify the variance function."
        )
    if endless(fits.design, fits.reml, errors.free)[0]:
        return [*notes, _ENDLESS]
    if errors.correlation and errors.correlation.logdets[0].min() < np.log(_DETERMINED):
        return [*notes, _SINGULAR]
    names = [
        f"{part.kind}'s {name}"
        for part in residual.parts
        for name, estimated in zip(part.names, part.estimated, strict=True)
        if estimated
    ]
    if not names or count:
        return notes
    if idle := [names[j] for j in np.flatnonzero(~inside(fits.solved)[0])]:
        notes.append(
            f"The fit no longer changes with {listing(idle)}, as at the end of a parameter's "
            "range. A simpler residual structure does as well."
        )
    if mixed := [names[j] for j in np.flatnonzero(entangled(fits.solved))]:
        notes.append(
            f"The data cannot tell {listing(mixed)} from the model's other parameters, as with "
            "corCompSymm or corSymm beside a random intercept. Their estimates are arbitrary, and "
            "so may be the ICC and the other measures that split the variance."
        )
    return notes


_ENDLESS = (
    "The correlation hardly falls with distance, so REML cannot bound the residual variance. That, "
    "and every measure that divides by it, is arbitrary. Model the trend, or use ML."
)
_SINGULAR = (
    "The residual correlation matrix is nearly singular: some rows follow exactly from others, so "
    "the standard errors may be far too small. Use fewer correlations, or add a nugget."
)
