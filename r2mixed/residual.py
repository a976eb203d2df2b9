"""The frozen description of a residual covariance, in nlme's terms.

R = σ² S C S, where C is a `Correlation` within groups of rows, and the diagonal S is the product
of some `VarianceFunction`s over the roots of any prior weights. Parameters are on the scale on
which nlme prints them. Each part's `values` are where its search starts, or stays if `fixed`.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from r2mixed.arrays import Floats, Ints

SPATIAL = ("corExp", "corGaus", "corLin", "corRatio", "corSpher")
METRICS = ("euclidean", "maximum", "manhattan")
TITLES = {
    "corAR1": "first-order autoregressive",
    "corCAR1": "continuous-time autoregressive",
    "corARMA": "autoregressive moving-average",
    "corCompSymm": "compound symmetric",
    "corSymm": "unstructured",
    "corExp": "exponential spatial",
    "corGaus": "Gaussian spatial",
    "corLin": "linear spatial",
    "corRatio": "rational quadratic spatial",
    "corSpher": "spherical spatial",
}
# The parameters that a variance function has in each stratum.
COEFFICIENTS = {
    "varIdent": ("ratio",),
    "varFixed": (),
    "varPower": ("power",),
    "varExp": ("expon",),
    "varConstPower": ("const", "power"),
}


@dataclass(frozen=True, eq=False)
class Correlation:
    """Rows are correlated within each level of a group, and independent between levels."""

    kind: str  # a key of `TITLES`
    group: str  # its name; "" if all rows are one series
    levels: tuple[str, ...]  # (G,) every one occurs
    codes: Ints  # (n,)
    covariate: str  # the name of the times or coordinates; "" if they are the order of the rows
    positions: Floats  # (n, d) times or coordinates; `row_order` gives nlme's default
    order: tuple[int, int] = (0, 0)  # p and q of corARMA
    nugget: bool = False
    metric: str = "euclidean"
    values: tuple[float, ...] = ()  # as in `names`; none for the default start
    fixed: bool = False

    @cached_property
    def times(self) -> Floats:
        """The distinct values of the first coordinate, in order."""
        return np.unique(self.positions[:, 0])

    @property
    def names(self) -> tuple[str, ...]:
        if self.kind in SPATIAL:
            return ("range", "nugget")[: 1 + self.nugget]
        if self.kind == "corSymm":
            return tuple(f"cor({a:g}, {b:g})" for a, b in combinations(self.times, 2))
        if self.kind == "corARMA":
            parts = zip(("Phi", "Theta"), self.order, strict=True)
            return tuple(f"{name}{j + 1}" for name, count in parts for j in range(count))
        return ("Rho",) if self.kind == "corCompSymm" else ("Phi",)

    @property
    def estimated(self) -> tuple[bool, ...]:
        return (not self.fixed,) * len(self.names)


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """A factor of each row's standard deviation, with its own parameters in each stratum."""

    kind: str  # a key of `COEFFICIENTS`
    covariate: str = ""  # its name
    rows: Floats | None = None  # (n,) its values; None in varIdent, and for the fitted mean
    fitted: Literal["", "conditional", "marginal"] = ""  # the mean that is the covariate, if one is
    group: str = ""  # the name of the strata
    levels: tuple[str, ...] = ("",)  # varIdent's reference comes first
    codes: Ints | None = None  # (n,); None for a single stratum
    values: tuple[float, ...] = ()  # as in `names`; none, or NaN, for the default start
    fixed: tuple[bool, ...] = ()  # as in `names`; none if all are estimated
    of_formula: bool = False  # it is one column of a dispersion formula

    @property
    def names(self) -> tuple[str, ...]:
        """Each coefficient in every stratum. varIdent's first is its reference, which is 1."""
        strata = [f" {level}" * bool(self.group) for level in self.levels]
        return tuple(name + stratum for name in COEFFICIENTS[self.kind] for stratum in strata)

    @property
    def estimated(self) -> tuple[bool, ...]:
        free = [not fixed for fixed in self.fixed or (False,) * len(self.names)]
        return (False, *free[1:]) if self.kind == "varIdent" else tuple(free)


@dataclass(frozen=True, eq=False)
class Residual:
    """A covariance R. `formula.with_residual` checks one and puts it on a design."""

    text: str = ""  # as it would be given to `residual=`
    correlation: Correlation | None = None
    variances: tuple[VarianceFunction, ...] = ()
    dispersion: str = ""  # the formula from which any of them come

    @property
    def parts(self) -> tuple[Correlation | VarianceFunction, ...]:
        """In the order of their parameters."""
        return (self.correlation, *self.variances) if self.correlation else self.variances

    @property
    def n_parameters(self) -> int:
        """The number that are estimated, beside σ."""
        return sum(sum(part.estimated) for part in self.parts)

    @property
    def follows_mean(self) -> bool:
        """Whether a variance depends on the fitted values."""
        return any(function.fitted for function in self.variances)


def row_order(codes: Ints) -> Floats:
    """(n, 1): each row's place within its group, from 1."""
    order = np.argsort(codes, kind="stable")
    places = np.empty(len(codes))
    places[order] = np.arange(1, len(codes) + 1) - np.searchsorted(codes[order], codes[order])
    return places[:, None]
