"""What every response distribution knows of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.links import LINKS, Link

# A dispersion on the log scale never reaches its limit. It is there if it adds less than this
# share to the variance.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Extra:
    """A parameter beside the mean.

    Those of a `Density` are free on the scale of their `link`. Without a link it is estimated as a
    dispersion, which like a variance may end at exactly zero. A family has one kind or the other.
    """

    name: str
    symbol: str
    inverse: bool = False  # it is 1 over its dispersion
    at_zero: str = ""  # the note for a fit whose dispersion is zero
    link: str | None = None
    start: float = 1.0
    least: float = 0.0  # the link is of its excess over this
    power: float = 1.0  # or of this power of it, on which glmmTMB puts a formula
    # It moves the mean, as a threshold or a chance of zero does. The search is faster for knowing.
    location: bool = False
    held: float | None = None  # the value that the user gave to one without a link

    def swap(self, values: Floats, back: bool = False) -> Floats:
        """The parameter as it is searched for, or `back` from that."""
        with np.errstate(divide="ignore"):
            if self.link:
                link, least = LINKS[self.link], self.least
                if back:
                    return link.mean(values / self.power) + least
                return link.predictor(values - least) * self.power
            return 1 / values if self.inverse else values


def by_row(function: Callable[..., Any], extra: Floats, *arrays: Floats | None) -> Floats:
    """`function(*arrays, extra)`, where `extra` (B, n or 1, e) may differ between the rows.

    Each row then stands as a replicate. The first of the `arrays` is (B, n).
    """
    if extra.shape[1] == 1:
        return np.asarray(function(*arrays, extra[:, 0]))
    shape = extra.shape[:2]
    flat = (None if v is None else np.broadcast_to(v, shape).reshape(-1, 1) for v in arrays)
    found = np.asarray(function(*flat, extra.reshape(-1, extra.shape[2])))
    return found.reshape(*found.shape[:-2], *shape)


class Typical(Protocol):
    """A typical row under B null models, each an intercept with the model's random terms."""

    @property
    def trials(self) -> float:
        """The mean number of trials."""

    @property
    def centre(self) -> Floats:
        """(B,) the intercept plus the mean offset."""

    @property
    def spread(self) -> Floats:
        """(B,) the variance of the random effects."""

    @property
    def log_mean(self) -> Floats:
        """(B,) under a log link, ln of the mean response over the random effects and offsets."""


@dataclass(frozen=True, eq=False)
class LinkVariance:
    """What stands for a residual variance on the link scale."""

    value: Floats | float  # (B,)
    formula: str
    symbols: str = ""  # what they mean in the first replicate, as a clause that starts ", where"


@dataclass(frozen=True)
class Family(ABC):
    """A distribution with one of its links.

    Means and responses are (B, n), and `extra` (B, e) holds the values of `extras`. Where there
    are trials, a response and its mean are proportions.
    """

    link: str

    name: ClassVar[str]
    title: ClassVar[str]  # its name in a sentence
    aliases: ClassVar[tuple[str, ...]] = ()  # other names, in small letters and digits alone
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]]  # for each link, the default first
    discrete: ClassVar[bool] = False  # the response is a count, or a count over its trials
    has_trials: ClassVar[bool] = False
    in_lme4: ClassVar[bool] = True
    in_glmmtmb: ClassVar[bool] = True  # or in ordinal
    foreign: ClassVar[bool] = False  # its models are read from elsewhere, and never fitted here
    rated: ClassVar[bool] = False  # the response is one of some ordered categories
    fractions: ClassVar[bool] = False  # the response lies strictly between 0 and 1
    truncated: ClassVar[bool] = False  # μ is the mean of a count whose zeros go unseen
    misfitted_by_glmer: ClassVar[bool] = False  # it takes the family, and gets it wrong
    # Whether it has zeros of its "own" or "none", if it may have a zero part.
    zeros: ClassVar[str] = ""
    # Under a log link, V(μ)/μ² in symbols, with {} for the mean.
    relative_variance: ClassVar[str] = "V({0})/{0}²"

    @property
    def extras(self) -> tuple[Extra, ...]:
        """A class attribute will do, unless their number depends on the data."""
        return ()

    @property
    def inner(self) -> "Family":
        """The family without any zero part."""
        return self

    @property
    def linear(self) -> bool:
        """Whether the response is its predictor plus a normal error."""
        return False

    @property
    def functions(self) -> Link:
        return LINKS[self.link]

    def predictor(self, mu: Floats) -> Floats:
        """The link: η from μ."""
        return self.functions.predictor(mu)

    def mean(self, eta: Floats) -> Floats:
        """The inverse link: μ from η."""
        return self.functions.mean(eta)

    def slope(self, eta: Floats) -> Floats:
        """dμ/dη."""
        return self.functions.slope(eta)

    def swap(self, values: Floats, back: bool = False) -> Floats:
        """(B, e) the extra parameters as they are searched for, or `back` from that."""
        swapped = np.empty_like(values)
        for j, column in enumerate(values.T):
            swapped[:, j] = self.extras[j].swap(column, back)
        return swapped

    def limits(self) -> tuple[float, float]:
        """The range of η in which the mean is one that the distribution can have."""
        top = {"log": 0.0, "identity": 1.0}.get(self.link, np.inf) if self.has_trials else np.inf
        return 0.0 if self.functions.positive and self.link != "sqrt" else -np.inf, top

    def outside(self, eta: Floats) -> Bools:
        low, high = self.limits()
        return (eta <= low) | (eta >= high)

    # The distribution.

    @abstractmethod
    def variance(self, mu: Floats, extra: Floats) -> Floats:
        """The variance of the response, for one trial and a weight of 1."""

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        """The mean of the response given its predictor."""
        return self.mean(eta)

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the response given its predictor; one trial if None.

        The response-scale measures need nothing else. Override it if the mean is not the inverse
        link, or if the trials of a row are not independent.
        """
        mu = self.mean(eta)
        variance = self.variance(mu, extra)
        return mu, variance if trials is None else variance / trials

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        """A note for each free extra that has run to an end of its range, in a single fit."""
        yield from ()

    def bend(self, extra: Floats) -> Floats | float | None:
        """(B, 1) the c for which that variance is μ + cμ²; None if it has another form."""
        return None

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        """A response for each mean."""

    @abstractmethod
    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        """The probability of no more than `y`, which here counts any successes."""

    def under(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        """The probability of less than `y`."""
        level = self.at_most(np.maximum(y - 1, 0) if self.discrete else y, mu, trials, extra)
        return level * (y > 0) if self.discrete else level

    # Its responses.

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        """Rows that it cannot take, each set with what is wrong, as in "is zero", and a cure."""
        yield from ()

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        """Means near the response, drawn in from their bounds."""
        return y

    def start_extras(self, y: Floats) -> Floats:
        """(B, e) where the search for extras with a link begins."""
        return np.tile([each.start for each in self.extras], (len(y), 1))

    def unit(self, y: Floats, trials: Floats | None) -> float:
        """A moderate change in η for the response `y` (n,). The fit counts in multiples of it."""
        if self.linear or (self.discrete and (self.functions.unit_free or self.link == "sqrt")):
            return 1.0
        mean = np.mean(self.start(y, trials), keepdims=True)
        spread = min(y.std(), abs(mean[0])) / abs(self.slope(self.predictor(mean))[0])
        spread = min(spread, 1) if self.functions.unit_free else spread
        return float(2 ** np.round(np.log2(spread))) if 0 < spread < np.inf else 1.0

    def bounds(self, y: Floats) -> Floats:
        """1 or −1 in rows whose likelihood is greatest at η = ∞ or −∞, and 0 in the others."""
        return np.zeros_like(y)

    # Its variance on the link scale (Nakagawa, Johnson and Schielzeth 2017).

    @property
    def conventions(self) -> Mapping[str, str]:
        """The usual name of each way to get that variance: "default", "delta" or "trigamma"."""
        if self.link == "log":
            return {"default": "lognormal", "delta": "delta", "trigamma": "trigamma"}
        return {"default": "delta", "delta": "delta"}

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        """By one of the `conventions`."""
        if self.link != "log":
            found = self.link_variance_at(mean := self.mean(row.centre), extra, "μ")
            symbols = f", where μ = {mean[0]:.4g} is the null model's mean"
            return LinkVariance(found.value, found.formula, symbols)
        mean, c = self.mean(row.log_mean), self.relative_variance.format("λ")
        relative = self.variance(mean[:, None], extra)[:, 0] / mean / mean
        named = "".join(f" and {each.symbol} the {each.name}" for each in self.extras)
        noun = "mean count" if self.discrete else "mean"
        symbols = f", where λ = {mean[0]:.4g} is the null model's {noun}{named}"
        if method == "trigamma":
            inverse = "λ" if c == "1/λ" else f"1/({c})"
            return LinkVariance(special.polygamma(1, 1 / relative), f"ψ₁({inverse})", symbols)
        if method == "delta":
            return LinkVariance(relative, c, symbols)
        return LinkVariance(np.log1p(relative), f"ln(1 + {c})", symbols)

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        """For one trial at a given `mean` (B,): lognormal under a log link, else by delta."""
        delta = self.variance(mean[:, None], extra)[:, 0] / self.slope(self.predictor(mean)) ** 2
        if self.link == "log":
            return LinkVariance(np.log1p(delta), f"ln(1 + {self.relative_variance.format(symbol)})")
        return LinkVariance(delta, f"V({symbol})/(dμ/dη)²")
