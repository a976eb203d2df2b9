"""A response that is zero with probability π, and otherwise comes from another family.

If that family has zeros too the model is zero-inflated, and if not it is a hurdle. The link,
`variance` and the variance on the link scale are the inner family's. `moments` are the response's.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.errors import ModelError
from r2mixed.families.base import Extra, Family, LinkVariance, Typical
from r2mixed.families.density import Density
from r2mixed.families.further.modelled import as_density
from r2mixed.families.jets import Jet, where
from r2mixed.families.poisson import COUNT_ROUNDING

ZERO = "zero"  # the name of π among the extras
_SHARED = (
    "name",
    "foreign",
    "discrete",
    "has_trials",
    "fractions",
    "truncated",
    "relative_variance",
)


class ZeroDensity(Density):
    family: "WithZeros"

    @cached_property
    def _inner(self) -> Density:
        """It is handed its sides, so the further `dispersions` do no harm."""
        inner = self.family.inner
        y = self.family.filled(self.y) if self.family.hurdle else self.y
        given = self.prior, self.trials, self.dispersions, self.formulas, self.unit, self.offsets
        found = inner.likelihoods[inner.link](inner, y, *given)
        assert isinstance(found, Density)
        return found

    @cached_property
    def _zeros(self) -> Bools:
        return np.asarray(self.y == 0)

    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        *own, logit = sides
        inner = self._inner.kernel(eta, *own)
        if self.family.hurdle:
            return where(self._zeros, logit, inner)
        odds = inner + (self._inner.rest_of_zero(*own) - logit)
        return where(self._zeros, odds.softplus() + logit, inner)

    def rest(self, *sides: Jet) -> Jet:
        return where(self._zeros, 0.0, self._inner.rest(*sides[:-1])) - sides[-1].softplus()

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """The inner family's, less what is lost by not knowing which zeros are its own."""
        weights, slopes = self._inner.expected(eta)
        if self.family.hurdle:
            return np.where(self._zeros, 0, weights), slopes
        *own, logit = self._held
        empty = replace(self._inner, y=np.zeros(self.y.shape))
        zero = empty.kernel(Jet.variable(eta, 0, 1, self.unit), *own) + empty.rest_of_zero(*own)
        chance = np.exp(zero.value) * special.expit(logit.value - zero.value)
        lost = self.prior * chance * zero.derivative(0) ** 2
        return special.expit(-logit.value) * np.maximum(weights - lost, weights / 100), slopes


@dataclass(frozen=True)
class WithZeros(Family):
    """π is the last of its extras."""

    family: Family

    in_lme4 = False

    def __post_init__(self) -> None:
        own = {name: getattr(self.family, name) for name in _SHARED}
        own["title"] = f"{'hurdle' if self.hurdle else 'zero-inflated'} {self.family.title}"
        own["title"] = own["title"].replace("zero-truncated ", "")
        self.__dict__.update(own, likelihoods={self.link: ZeroDensity})

    @property
    def inner(self) -> Family:
        return self.family

    @property
    def hurdle(self) -> bool:
        return self.family.zeros == "none"

    @property
    def extras(self) -> tuple[Extra, ...]:
        return (*self.inner.extras, Extra(ZERO, "π", link="logit", location=True))

    def filled(self, y: Floats) -> Floats:
        """`y` (..., n) with a typical positive response in the place of each zero."""
        count = np.count_nonzero(y, axis=-1, keepdims=True)
        typical = np.where(count > 0, y.sum(axis=-1, keepdims=True) / np.maximum(count, 1), 0.5)
        return np.where(y == 0, np.ceil(typical) if self.truncated else typical, y)

    def limits(self) -> tuple[float, float]:
        return self.inner.limits()

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return self.inner.variance(mu, extra[:, :-1])

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        return (1 - extra[:, -1:]) * self.inner.expectation(eta, extra[:, :-1])

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        (mean, variance), chance = self.inner.moments(eta, trials, extra[:, :-1]), extra[:, -1:]
        return (1 - chance) * mean, (1 - chance) * (variance + chance * mean**2)

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        for note in self.inner.at_limits(mu, extra[:, :-1]):
            yield note.replace(" fit.", " fit, with its zero part.")

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        drawn = self.inner.draw(rng, mu, trials, extra[:, :-1])
        return np.where(rng.random(mu.shape) < extra[:, -1:], 0.0, drawn)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        level = self.inner.at_most(y, mu, trials, extra[:, :-1])
        level = np.where(y > 0, level, 0) if self.hurdle else level
        return extra[:, -1:] + (1 - extra[:, -1:]) * level

    def under(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return super().under(y, mu, trials, extra) * (y > 0)

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        zero = np.abs(y) <= COUNT_ROUNDING * self.discrete
        for wrong, problem, cure in self.inner.faults(y):
            yield wrong & ~zero, problem, cure

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return self.inner.start(self.filled(y), trials)

    def start_extras(self, y: Floats) -> Floats:
        share = ((y == 0).sum(axis=1) + 0.5) / (y.shape[1] + 1)
        inner = self.inner.start_extras(self.filled(y) if self.hurdle else y)
        return np.column_stack([inner, share if self.hurdle else share / 2])

    def unit(self, y: Floats, trials: Floats | None) -> float:
        return self.inner.unit(self.filled(y), trials)

    def bounds(self, y: Floats) -> Floats:
        return self.inner.bounds(y)

    @property
    def conventions(self) -> Mapping[str, str]:
        return self.inner.conventions

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        return self.inner.link_variance(method, row, extra[:, :-1])

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        return self.inner.link_variance_at(mean, extra[:, :-1], symbol)


def with_sides(family: Family, zero: bool, dispersion: bool) -> Family:
    """The family of a model that has a zero part, a dispersion formula, both or neither."""
    if dispersion and (family.rated or not family.extras):
        other = "beta_binomial" if family.has_trials else "a negative binomial"
        cure = f" Use {other}." * (family.discrete and not family.rated)
        raise ModelError(f"The {family.name} family has no dispersion to give a formula.{cure}")
    if zero and not family.zeros:
        raise ModelError(
            f"The {family.name} family cannot have a zero part. For amounts with exact zeros use "
            "family='gamma' with a zero part, or tweedie."
        )
    if (zero or dispersion) and not family.linear:
        family = as_density(family)
    return WithZeros(family.link, family) if zero else family
