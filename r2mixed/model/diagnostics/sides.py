"""What a reader must know about a zero part or a dispersion that has run to a boundary."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from r2mixed.families import ZERO
from r2mixed.families.base import NEGLIGIBLE
from r2mixed.model.batch import FitBatch


def limit_notes(fits: FitBatch) -> Iterator[str]:
    """On the free extras of the first fit."""
    family, extra = fits.design.family, fits.row_extras()[0]
    mu = family.mean(fits.linear_predictor[0]).reshape(len(extra), -1)
    whole = list(family.at_limits(mu, extra))
    yield from whole
    if fits.design.dispersion and not whole:
        ends = np.argsort(extra[:, 0])[[0, -1], None]
        for note in {note for row in ends for note in family.at_limits(mu[row], extra[row])}:
            yield (
                f"{note.partition(':')[0]} in some rows, so some coefficients of the dispersion "
                "formula have no finite estimate. The fitted values are sound."
            )
    if fits.design.zero:
        yield from _zero_notes(fits)


def _zero_notes(fits: FitBatch) -> Iterator[str]:
    logit = fits.sides[ZERO].marginal_predictor[0]
    never, always = (np.count_nonzero(special.expit(x) < NEGLIGIBLE) for x in (logit, -logit))
    if never == fits.n and special.expit(fits.sides[ZERO].linear_predictor[0]).max() < NEGLIGIBLE:
        cause = "the family accounts for all the zeros"
        cause = cause if (fits.y[0] == 0).any() else "no response is zero"
        yield (
            f"The chance π of the zero part runs to 0, since {cause}: this is the "
            f"{fits.design.family.inner.title} fit. The zero part's coefficients are arbitrary."
        )
    elif never or always:
        ends = [f"to {end} in {count:,}" for end, count in enumerate((never, always)) if count]
        yield (
            f"The chance π of the zero part runs {' and '.join(ends)} of {fits.n:,} rows, so some "
            "of its coefficients have no finite estimate. The fitted values are sound."
        )
