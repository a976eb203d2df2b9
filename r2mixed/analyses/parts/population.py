"""Part R² as a function of the model's coefficients: its population value, and its bias.

A reduced model's coefficients are on average Mβ, the generalised least-squares fit of its columns
to Xβ. So each f is a quadratic form β'Aβ, to which the error of β̂ adds tr(A cov β̂).
"""

from collections.abc import Sequence

import numpy as np

from r2mixed.analyses.parts import removal
from r2mixed.analyses.parts.conventions import variances
from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population


class Corrected(FitBatch):
    """The same fits, with every variance of Xβ̂ less what the error of β̂ adds to it."""

    def __init__(self, observed: FitBatch) -> None:
        super().__init__(
            observed.design, observed.y, observed.reml, observed.backend, observed.estimates
        )
        self.observed = observed

    def bias(self, matrix: Floats) -> Floats:
        return np.asarray((self.observed.cov_beta * matrix).sum(axis=(1, 2)))

    def explained(self, half: Floats) -> Floats:
        return super().explained(half) - self.bias(half @ half.T)


def _lost(drawn: Population | Corrected, models: removal.Removal) -> Floats:
    """(B,) f − f₀."""
    fits = drawn.observed
    start, reduced = (removal.fixed_form(fits, each) for each in (models.start, models.reduced))
    if isinstance(drawn, Corrected):
        return start.variance - reduced.variance - drawn.bias(start.matrix - reduced.matrix)
    matrix = start.matrix[0] - reduced.matrix[0]
    lost = drawn.quadratic(matrix)
    # A refit is not quite linear in β: under a logit link, the other coefficients shrink. That is
    # allowed for in proportion, and only as far as the loss stands out from its error.
    linear = fits.beta[0] @ matrix @ fits.beta[0]
    excess = start.variance[0] - reduced.variance[0] - linear
    spread = drawn.drawn.root.T @ matrix
    error = 4 * np.sum((spread @ fits.beta[0]) ** 2) + 2 * np.sum((spread @ drawn.drawn.root) ** 2)
    return lost * (1 + excess * linear / (linear**2 + error)) if error else lost


def part_and_partial(
    drawn: Population | Corrected, removals: Sequence[removal.Removal], conditional: bool = False
) -> tuple[Floats, Floats]:
    """As `removal.part_and_partial`."""
    part, partial = np.empty((2, len(drawn), len(removals)))
    fixed, random, total = variances(drawn)
    for j, models in enumerate(removals):
        # A starting model without some interactions differs from the full one as it does now.
        start = removal.reduced_variances(drawn.observed, models.start)
        more = np.subtract(start, variances(drawn.observed))
        lost, unexplained = _lost(drawn, models), total - fixed + more[2] - more[0]
        part[:, j] = (lost + conditional * (random + more[1])) / (total + more[2])
        partial[:, j] = lost / (lost + unexplained)
    return part, partial
