"""The tables of `part_r2`, for a batch of fits or of populations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from r2mixed.analyses.parts import inclusive, population, removal
from r2mixed.analyses.parts.conventions import variances
from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population, as_share


@dataclass(frozen=True)
class Request:
    """What to compute for each replicate."""

    removals: Mapping[str, removal.Removal]
    kind: str
    interactions: str
    allow_negative: bool
    corrected: bool

    @property
    def keeps_negative(self) -> bool:
        return self.allow_negative or self.corrected

    def _shares(self, fits: FitBatch) -> dict[str, Floats]:
        conditional, removals = self.kind == "conditional", list(self.removals.values())
        fixed, random, total = (each[:, None] for each in variances(fits))
        r2 = (fixed + conditional * random) / total
        if isinstance(fits, Population | population.Corrected):
            part, partial = population.part_and_partial(fits, removals, conditional)
        else:
            part, partial = removal.part_and_partial(fits, removals, conditional)
        # Of a conditional R², each column has the share that it has of f.
        whole = r2 / np.abs(fixed) if conditional else 1 / total
        return {
            "terms": np.column_stack([r2, part]),
            "partial": np.column_stack([fixed / total, partial]),
            "inclusive": inclusive.column_variances(fits) * whole,
            "inclusive_by_term": inclusive.inclusive_variances(fits) * whole,
        }

    def __call__(self, fits: FitBatch) -> dict[str, Floats]:
        found = self._shares(population.Corrected(fits) if self.corrected else fits)
        floor = -np.inf if self.keeps_negative else 0
        return {key: np.maximum(each, floor) for key, each in found.items()} | _coefficients(fits)

    def truth(self, drawn: Population) -> dict[str, Floats]:
        found, estimates = self._shares(drawn), self(drawn.observed)
        for key in ("inclusive", "inclusive_by_term"):
            found[key] = np.minimum(found[key], found["terms"][:, :1])
        for key in ("terms", "partial") if self.allow_negative else ():
            estimates[key][:, 1:] = -1  # the true value may be negative too
        shares = {key: as_share(each, estimates[key]) for key, each in found.items()}
        return shares | _coefficients(drawn)


def _coefficients(fits: FitBatch) -> dict[str, Floats]:
    return {
        "structure": inclusive.structure_coefficients(fits),
        "beta_weights": inclusive.beta_weights(fits),
    }
