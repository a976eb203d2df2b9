"""Independent errors, whose variances are the inverses of the prior weights."""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats


@dataclass(frozen=True, eq=False)
class WeightedIdentity:
    weights: Floats  # (n,) of mean 1
    equal: bool  # all are 1

    @property
    def logdet(self) -> float:
        return 0.0 if self.equal else -float(np.log(self.weights).sum())

    def solve(self, rows: Floats) -> Floats:
        return rows if self.equal else rows * self.weights
