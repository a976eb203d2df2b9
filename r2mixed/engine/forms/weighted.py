"""Independent errors, whose variances are the inverses of the prior weights."""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, weighed


@dataclass(frozen=True, eq=False)
class WeightedIdentity:
    weights: Floats  # (n,) of mean 1; (B, n) in a `Reweighted` design
    equal: bool  # all are 1

    @property
    def logdet(self) -> Floats | float:
        return 0.0 if self.equal else -np.log(self.weights + (self.weights == 0)).sum(axis=-1)

    def solve(self, rows: Floats) -> Floats:
        return rows if self.equal else weighed(rows, self.weights)
