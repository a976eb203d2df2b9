"""The frozen description of a model: everything but its estimates.

A design owns its arrays, so editing the frame that it came from changes nothing. Designs compare
by identity, which lets later layers keep what they derive from one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints
from r2mixed.errors import ForeignError
from r2mixed.families import LINEAR, ZERO, Family, Likelihood
from r2mixed.residual import Residual

if TYPE_CHECKING:
    from scipy.sparse import csr_array

INTERCEPT = "(Intercept)"
RESIDUAL = "Residual"
T = TypeVar("T")
# A structured term with more columns than this is shown, and tested, as a whole.
_FEW_COLUMNS = 6


@dataclass(frozen=True)
class FixedTerm:
    """One term of the fixed part, such as `age:Sex`. The intercept is not a term."""

    label: str
    variables: tuple[str, ...]  # as R prints them: ("log(age)", "Sex")
    factors: tuple[str, ...]  # those of the variables that are coded as factors
    columns: tuple[int, ...]  # positions in the matrix; none if all were aliased


@dataclass(frozen=True, eq=False)
class FixedPart:
    """The matrix X, of full column rank, with R's column names and order."""

    matrix: Floats  # (n, p)
    columns: tuple[str, ...]
    terms: tuple[FixedTerm, ...] = ()
    aliased: tuple[str, ...] = ()  # names of the columns dropped for rank
    # Codes afresh, on the same rows, the formula that has only the terms with these labels and
    # the intercept if there is one. None where only the matrix is known.
    recode: Callable[[Sequence[str]], FixedPart] | None = None


@dataclass(frozen=True, eq=False)
class Precision:
    """The sparse inverse of a kernel."""

    matrix: csr_array  # (L, L)
    logdet: float


class Kernel(Protocol):
    """A positive semi-definite covariance between the levels of a factor, known up to scale."""

    @property
    def name(self) -> str:
        """The name of its variance component."""

    @property
    def origin(self) -> str:
        """What it was made from: a "pedigree", "markers" or a "matrix"."""

    @property
    def diagonal(self) -> Floats:
        """(L,) in the order of the term's levels."""

    @property
    def precision(self) -> Precision | None:
        """Its inverse, where that is sparse. The matrix itself may then be too large to form."""

    def times(self, vectors: Floats) -> Floats:
        """Its product with each of `vectors` (..., L)."""

    def block(self, rows: Ints | None = None, columns: Ints | None = None) -> Floats:
        """The dense matrix at these levels. By default `rows` are all, and `columns` the same."""

    def draw(self, normals: Floats) -> Floats:
        """Independent standard `normals` (..., L), given this covariance along the last axis."""


@dataclass(frozen=True)
class Form:
    """A constraint on the covariance of a term's coefficients."""

    structure: str  # lme4's function: us, diag, cs or ar1
    homogeneous: bool = False  # all variances are equal
    foreign: int | None = None  # the number of parameters of one that only glmmTMB fits

    def count(self, k: int) -> int:
        """The number of its parameters for k coefficients."""
        if self.foreign is not None:
            return self.foreign
        correlations = {"us": k * (k - 1) // 2, "diag": 0}.get(self.structure, 1)
        return correlations + (1 if self.homogeneous else k)

    def wrap(self, bar: str) -> str:
        """The text `x | g` as a term of this form, in lme4's spelling."""
        usual = self == FORMS.get(self.structure, self)
        option = "" if usual else f", hom = {str(self.homogeneous).upper()}"
        return f"{self.structure.removeprefix('us')}({bar}{option})"


# By glmmTMB's names. Those that lme4 has too mean the same there, unless `hom` is given.
FORMS = {
    "us": Form("us"),
    "diag": Form("diag"),
    "homdiag": Form("diag", True),
    "cs": Form("cs"),
    "homcs": Form("cs", True),
    "ar1": Form("ar1", True),
    "hetar1": Form("ar1"),
}
UNSTRUCTURED = FORMS["us"]


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One bar term after `||` and `/` are expanded: k correlated coefficients for each level.

    Terms on the same grouping factor share one `codes` array. Every level occurs in the rows,
    except under a kernel.
    """

    group: str  # lme4's name, with no ".1" when repeated
    levels: pd.Index[Any]  # (L,) labels in R's order
    codes: Ints  # (n,) each row's position in `levels`
    columns: tuple[str, ...]
    values: Floats  # (n, k)
    kernel: Kernel | None = None
    form: Form = UNSTRUCTURED

    def __post_init__(self) -> None:
        if len(self.columns) == 1:  # nothing is left to constrain
            object.__setattr__(self, "form", UNSTRUCTURED)

    @property
    def structured(self) -> bool:
        return self.form != UNSTRUCTURED

    @property
    def wide(self) -> bool:
        """Whether it is structured and has many columns, as the times of a series."""
        return self.structured and len(self.columns) > _FEW_COLUMNS

    @property
    def has_pedigree(self) -> bool:
        return self.kernel is not None and self.kernel.origin == "pedigree"

    @property
    def name(self) -> str:
        """The name under which its variances are reported."""
        return self.kernel.name if self.kernel else self.group

    @property
    def n_parameters(self) -> int:
        """The number of parameters of its covariance."""
        return self.form.count(len(self.columns))

    @property
    def labels(self) -> tuple[str, ...]:
        """One label for each coefficient, such as `Days | Subject`."""
        return tuple(f"{column} | {self.name}" for column in self.columns)

    @property
    def text(self) -> str:
        """As it might be written in a formula: `(1 + Days | Subject)`."""
        slopes = [column for column in self.columns if column != INTERCEPT]
        first = "1" if INTERCEPT in self.columns else "0"
        shown = [slopes[0], "…", slopes[-1]] if self.wide else slopes
        return self.form.wrap(f"{' + '.join([first, *shown])} | {self.name}")

    @property
    def parts(self) -> tuple[str, ...]:
        """The labels of its rows in a table of shares: one in all for a wide term."""
        whole = f"{self.columns[0]} … {self.columns[-1]} | {self.name}"
        return (whole,) if self.wide else self.labels


@dataclass(frozen=True, eq=False)
class Design:
    """A model on the rows that it uses."""

    formula: str
    response: str
    y: Floats  # (n,) with the offset still in it; a proportion in a binomial model
    fixed: FixedPart
    random: tuple[RandomTerm, ...]  # in lme4's order: most levels first
    rows: pd.Index[Any]  # labels of the kept rows in the user's frame
    family: Family = LINEAR
    weights: Floats | None = None  # (n,) positive prior weights, as given
    offset: Floats | None = None  # (n,) the sum of all offsets
    trials: Floats | None = None  # (n,) in every binomial model, ones for a binary response
    # Variances fixed by the user, by a term's label or name and "Residual". Others are estimated.
    variances: Mapping[str, float] | None = None
    residual: Residual | None = None  # of a linear model whose errors are correlated or unequal
    # The columns that the formula names, all rows, untransformed, for a backend that builds its
    # own matrices; `positions` are the kept rows in it. None in a design that is derived.
    frame: pd.DataFrame | None = None
    positions: Ints | None = None
    notes: tuple[str, ...] = ()
    # How it was made from its table, which only the formula layer reads.
    specification: object = None
    # The design from which this one differs only in its fixed part, if any.
    parent: Design | None = None
    # The formulas of any of the family's extras, by the extra's name. Each is a design on the same
    # rows whose response is unused. Only the zero part's may have random terms.
    sides: Mapping[str, Design] = field(default_factory=dict)
    n_agq: int = 1  # lme4's nAGQ, as asked for; see `nodes`
    # What else of a model that was fitted elsewhere cannot be fitted here, each as a noun phrase.
    constraints: Mapping[str, int] = field(default_factory=dict)  # with the parameters it adds

    @property
    def zero(self) -> Design | None:
        """The design of the logit of a zero part."""
        return self.sides.get(ZERO)

    @property
    def dispersion(self) -> Design | None:
        """The design of a generalised model's dispersion. A linear model's is in its `residual`."""
        return next((side for name, side in self.sides.items() if name != ZERO), None)

    @property
    def all_random(self) -> tuple[RandomTerm, ...]:
        """The random terms, and then those of any zero part."""
        return self.random + (self.zero.random if self.zero else ())

    @property
    def nodes(self) -> int:
        """`n_agq` where it applies, and else 1, for the Laplace approximation."""
        if self.n_agq == 0:
            family = self.family
            return int(not self.random or family.likelihoods[family.link].observed)
        scalar = [len(term.columns) == 1 and term.kernel is None for term in self.all_random]
        return self.n_agq if scalar == [True] and self.random and not self.family.linear else 1

    @property
    def approximation(self) -> str:
        """That of a generalised model's likelihood, in a word or two."""
        named = {0: "Laplace, nAGQ = 0", 1: "Laplace"}
        return named.get(self.nodes, f"{self.nodes}-point quadrature")

    @cached_property
    def fractional(self) -> bool:
        """Whether it has counts that are not integers, and so no likelihood. R fits such models."""
        counts = self.y if self.trials is None else np.append(self.y * self.trials, self.trials)
        counted = self.family.discrete and not self.family.rated
        return counted and bool((np.abs(counts - counts.round()) > 1e-6).any())

    @property
    def foreign(self) -> str:
        """The parts that cannot be fitted here, in words. There are none in a native model."""
        parts = [f"the {self.family.title} family"] * self.family.foreign
        parts += [term.text for term in self.random if term.form.foreign is not None]
        return " or ".join([*parts, *self.constraints])

    def require_native(self) -> None:
        if self.foreign:
            raise ForeignError(f"It needs a refit, and r2mixed does not fit {self.foreign}.")

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def title(self) -> str:
        """The formula with its `further_text`, for headings."""
        return "; ".join(filter(None, [self.formula, self.further_text]))

    @property
    def further_text(self) -> str:
        """Any residual structure, zero part and dispersion formula."""
        named = {"zero": self.zero, "dispersion": self.dispersion}
        texts = [f"{name} {side.formula}" for name, side in named.items() if side]
        return "; ".join([self.residual.text] if self.residual else texts)

    @property
    def p(self) -> int:
        return len(self.fixed.columns)

    @cached_property
    def weight_scale(self) -> float:
        """The mean prior weight."""
        return 1.0 if self.weights is None else float(self.weights.mean())

    @cached_property
    def unit_weights(self) -> Floats:
        """(n,) prior weights scaled to mean 1."""
        return np.ones(self.n) if self.weights is None else self.weights / self.weight_scale

    @cached_property
    def prior_weights(self) -> Floats:
        """(n,) prior weights as given."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def several_trials(self) -> bool:
        """Whether any row is a proportion of more than one trial."""
        return self.trials is not None and bool(self.trials.max() > 1)

    @property
    def n_covariance_parameters(self) -> int:
        return sum(term.n_parameters for term in self.random)

    def given_variance(self, term: RandomTerm) -> float | None:
        """The variance of a term of one column, if the user fixed it."""
        given = self.variances if self.variances and len(term.columns) == 1 else {}
        return given.get(term.labels[0], given.get(term.name))

    @property
    def given_sigma2(self) -> float | None:
        """The residual variance, with the weights scaled to mean 1, if the user fixed it."""
        given = (self.variances or {}).get(RESIDUAL) if self.family.linear else None
        return None if given is None else given / self.weight_scale

    @property
    def all_given(self) -> bool:
        """Whether the user left no variance to estimate."""
        return bool(self.variances) and self.n_parameters == self.p

    @property
    def n_parameters(self) -> int:
        """How many are estimated, as AIC counts them."""
        variances = sum(self.extra_widths) + self.n_covariance_parameters
        variances += self.residual.n_parameters if self.residual else 0
        variances += self.zero.n_covariance_parameters if self.zero else 0
        variances += sum(self.constraints.values())
        return self.p + variances - len(self.variances or ()) - self.n_held

    @property
    def n_held(self) -> int:
        """How many of the family's extras were given."""
        return sum(each.held is not None for each in self.family.extras)

    @property
    def extra_widths(self) -> list[int]:
        """How many parameters each of the family's extras has."""
        names = [each.name for each in self.family.extras]
        return [self.sides[name].p if name in self.sides else 1 for name in names]

    @cached_property
    def unit(self) -> float:
        """A moderate change in the predictor of a generalised model."""
        return self.family.unit(self.y, self.trials)

    def likelihood(self, y: Floats, dispersions: Floats, unit: float = 1.0) -> Likelihood:
        """That of the responses `y` (b, n), at the family's `dispersions` (b, e)."""
        kind = self.family.likelihoods[self.family.link]
        formulas = {name: side.fixed.matrix for name, side in self.sides.items()}
        offsets = {name: v for name, side in self.sides.items() if (v := side.offset) is not None}
        given = self.prior_weights, self.trials, dispersions
        return kind(self.family, y, *given, formulas, unit, offsets)

    def derive(self, build: Callable[..., T], *arguments: Any) -> T:
        """`build(self, *arguments)`, computed once for this design."""
        store = self.__dict__.setdefault("_derived", {})
        key = (build, *arguments)
        if key not in store:
            store[key] = build(self, *arguments)
        return cast(T, store[key])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was derived: a worker rebuilds it faster than it travels."""
        return {name: value for name, value in self.__dict__.items() if name != "_derived"}


@dataclass(frozen=True, eq=False)
class Reweighted(Design):
    """A linear model whose B responses each have their own `weights` (B, rows).

    A weight of zero leaves its row out. Every response keeps `n` rows, with a mean weight of 1, so
    arrays over the rows are longer than `n`. What depends on the weights gains a leading axis. The
    fit, the core measures, the shares by term and the tests allow for that, and nothing else does.
    """

    @cached_property
    def n(self) -> int:
        return int(np.count_nonzero(self.prior_weights[0]))

    @cached_property
    def weight_scale(self) -> float:
        return 1.0
