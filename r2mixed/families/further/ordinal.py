"""Ratings in K ordered categories: P(y ≤ k) = F(θₖ − η), with F the inverse link.

The fixed part keeps its intercept, which stands for −θ₁, and the extras are θ₂ − θ₁ to θₖ₋₁ − θ₁.
An intercept alone is then the model of thresholds alone. μ is the latent variable's centre, η.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.families.base import Extra, Family, LinkVariance, Typical
from r2mixed.families.binomial import THRESHOLDS
from r2mixed.families.density import Density, Side
from r2mixed.families.jets import Jet, where
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.links import LINKS, Link

_LATENT = replace(LINKS["identity"], unit_free=True, positive=False)


def _ranks(y: Floats) -> Ints:
    """(b, n) from 0, among the categories that occur: a replicate may lack some."""
    return np.array([np.unique(row, return_inverse=True)[1] for row in y]).reshape(y.shape)


class Cumulative(Density):
    concave = True

    @cached_property
    def _ranks(self) -> Ints:
        return _ranks(self.y)

    @cached_property
    def ends(self) -> tuple[Bools, Bools]:
        """(b, n) the rows in the lowest category, and those in the highest."""
        return self._ranks == 0, self._ranks == self._ranks.max(axis=1, keepdims=True)

    @cached_property
    def sides(self) -> list[Side]:
        """The thresholds below and above each row. One that is infinite has a stand-in."""
        count, found = self.dispersions.shape[1], []
        cuts = np.pad(self.dispersions, ((0, 0), (2, 1)))
        for place, end in zip((self._ranks, self._ranks + 1), self.ends, strict=True):
            columns = (place[:, None] == np.arange(2, count + 2)[:, None]) & ~end[:, None]
            found.append(Side(np.take_along_axis(cuts, place, 1), slice(count), columns * 1.0))
        return found

    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        (lowest, highest), logs = self.ends, LINKS[self.family.link].logs
        (below, not_below), (up_to, above) = (logs(side - eta) for side in sides)
        # The difference is taken in the nearer tail, where it keeps its digits.
        left = lowest | (~highest & (below.value < above.value))
        larger = where(left, up_to, not_below)
        ratio = where(lowest | highest, -700.0, where(left, below, above) - larger)
        return larger + (-ratio.expm1()).log()

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """The observed curvature stands in, as in clmm."""
        return np.maximum(self.at(eta).curvature, 1e-300), eta * np.nan

    def working(self, eta: Floats) -> tuple[Floats, Floats]:
        return Likelihood.working(self, eta)


@dataclass(frozen=True)
class Ordinal(Family):
    categories: tuple[float | str, ...] = ()

    name = title = "ordinal"
    aliases = ("cumulative", "cumulativelink", "clmm", "clm", "ordered", "proportionalodds")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(THRESHOLDS, Cumulative)
    discrete = rated = True
    in_lme4 = False

    @property
    def extras(self) -> tuple[Extra, ...]:
        places = range(2, len(self.categories))
        return tuple(Extra(f"threshold {k}", "θ", link="identity", location=True) for k in places)

    @property
    def functions(self) -> Link:
        return _LATENT

    @property
    def scores(self) -> Floats:
        """(K,) what stands for each category in y: its own number, or else its rank from 1."""
        if any(isinstance(each, str) for each in self.categories):
            return np.arange(1.0, len(self.categories) + 1)
        return np.array(self.categories, dtype=float)

    def _cumulative(self, eta: Floats, extra: Floats) -> Floats:
        """(K − 1, B, n) P(y ≤ k)."""
        cuts = np.maximum.accumulate(np.pad(extra, ((0, 0), (1, 0))), axis=1)
        return LINKS[self.link].mean(cuts.T[..., None] - eta)

    def probabilities(self, eta: Floats, extra: Floats) -> Floats:
        """(K, B, n) those of each category."""
        return np.diff(self._cumulative(eta, extra), axis=0, prepend=0, append=1)

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        return np.tensordot(self.scores, self.probabilities(eta, extra), 1)

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        squares = (self.scores[:, None, None] - self.expectation(mu, extra)) ** 2
        return np.asarray((squares * self.probabilities(mu, extra)).sum(axis=0))

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        return self.expectation(eta, extra), self.variance(eta, extra)

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return np.asarray(self.scores[(rng.random(mu.shape) > self._cumulative(mu, extra)).sum(0)])

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return np.asarray(
            (self.probabilities(mu, extra) * (self.scores[:, None, None] <= y)).sum(0)
        )

    def under(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return self.at_most(np.nextafter(y, -np.inf), mu, trials, extra)

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        yield ~np.isin(y, self.scores), "is none of the model's categories", "Fit the model anew."

    def _start_thresholds(self, y: Floats) -> Floats:
        """(B, K − 1) those of the null model, spread a little for what the terms explain."""
        shares = (_ranks(y)[:, None] < np.arange(1, len(self.categories))[:, None]).mean(axis=2)
        return 1.25 * LINKS[self.link].predictor(np.minimum(shares, 1 - 1e-15))

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return np.zeros_like(y) - self._start_thresholds(y)[:, :1]

    def start_extras(self, y: Floats) -> Floats:
        thresholds = self._start_thresholds(y)
        return thresholds[:, 1:] - thresholds[:, :1]

    def bounds(self, y: Floats) -> Floats:
        return np.where(y == self.scores[0], -1.0, y == self.scores[-1])

    @property
    def conventions(self) -> Mapping[str, str]:
        return {"default": "theoretical"}

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        source = ", that of the latent variable's error, as McKelvey and Zavoina (1975) take it"
        return LinkVariance(*THRESHOLDS[self.link][:2], source)

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        return LinkVariance(*THRESHOLDS[self.link][:2])
