"""A likelihood that is written as a log-density alone; its derivatives follow by `jets`.

It is fitted as glmmTMB fits one: the Laplace approximation takes the observed curvature, prior
weights multiply the log-density, and the extra parameters are estimated with all the others.

Besides η a row has side predictors, each linear in some of the extra parameters. By default there
is one for each of the family's `extras`, on that extra's own link scale: a constant, or a formula's
columns times their coefficients. A family overrides `sides` if its rows choose among the
parameters, as a rating chooses the two thresholds around it.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.families.base import by_row
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood, Rows, Shifts


@dataclass(frozen=True, eq=False)
class Side:
    """A predictor beside η."""

    values: Floats  # (b, n), or (b, 1) if all rows share it
    span: slice  # the m parameters on which it depends
    columns: Floats  # (b, m, n) its derivatives in them; the first and last axes may be 1


class Density(Likelihood):
    observed: ClassVar[bool] = True
    concave: ClassVar[bool] = False

    @abstractmethod
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        """The part of a row's log-density that depends on η; NaN where η is out of range.

        Written as minus half a deviance it keeps most digits.
        """

    def rest(self, *sides: Jet) -> Jet:
        """The remainder of a row's log-density, which the search for the modes can skip."""
        return Jet.constant(0.0)

    def rest_of_zero(self, *sides: Jet) -> Jet:
        """`rest`, which need be right only where y = 0. A zero part asks for it at every step."""
        return self.rest(*sides)

    @cached_property
    def sides(self) -> list[Side]:
        found, start = [], 0
        for each in self.family.extras:
            columns = self.formulas[each.name].T if each.name in self.formulas else np.ones((1, 1))
            span = slice(start, start := start + len(columns))
            values = self.dispersions[:, span] @ columns + self.offsets.get(each.name, 0.0)
            found.append(Side(values, span, columns[None]))
        return found

    @cached_property
    def _held(self) -> list[Jet]:
        return [Jet.constant(side.values) for side in self.sides]

    @cached_property
    def _free(self) -> list[Jet]:
        return [Jet.variable(side.values, j, 3) for j, side in enumerate(self.sides, 1)]

    @cached_property
    def _rest(self) -> Jet:
        return self.rest(*self._free)

    def _rows(self, jet: Jet, *variables: int, times: float = 1.0) -> Floats:
        """(b, n) a multiple of a derivative, with the prior weights."""
        out = np.empty(self.y.shape)
        return np.multiply(jet.derivative(*variables), times * self.prior, out=out)

    def at(self, eta: Floats) -> Rows:
        jet = self.kernel(Jet.variable(eta, 0, 2, self.unit), *self._held)
        return Rows(self._rows(jet, times=-2), self._rows(jet, 0), self._rows(jet, 0, 0, times=-1))

    def constant(self) -> Floats:
        return np.zeros(len(self.y))

    def normaliser(self) -> Floats:
        total: Floats = self._rows(self._rest, times=-2).sum(axis=1)
        return total

    def row_extras(self) -> Floats:
        """(b, n, k) the family's extra parameters in each row; (b, 1, k) if the rows share them."""
        if not self.family.extras:
            return np.zeros((len(self.y), 1, 0))
        if not self.formulas:
            return self.family.swap(self.dispersions, back=True)[:, None]
        pairs = zip(self.family.extras, self.sides, strict=True)
        each = [extra.swap(side.values, back=True) for extra, side in pairs]
        return np.stack(np.broadcast_arrays(*each), axis=2)

    def moments(self, eta: Floats) -> tuple[Floats, Floats]:
        """(b, n) the mean and variance of each row, at its own extra parameters."""
        mean, variance = by_row(self.family.moments, self.row_extras(), eta, self.trials)
        return mean, variance

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """That of the quasi-likelihood. It serves no gradient, so its own slope is not given."""
        return self.working(eta)[0], eta * np.nan

    def working(self, eta: Floats) -> tuple[Floats, Floats]:
        natural = eta * self.unit
        step = 1e-5 * (1 if self.family.functions.unit_free else np.abs(natural) + 1e-9 * self.unit)
        (low, below), (high, above) = self.moments(natural - step), self.moments(natural + step)
        slope = (high - low) / (2 * step) * self.unit
        residuals = self.y - (low + high) / 2
        residuals = np.divide(residuals, slope, out=np.zeros_like(slope), where=slope != 0)
        return self.prior * slope**2 * 2 / np.maximum(below + above, 1e-300), residuals

    def pearson(self, eta: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.moments(eta * self.unit)
        return self.y - mean, variance / self.prior

    def determinant(self, eta: Floats, curvature: Floats) -> tuple[Floats, Floats, Shifts]:
        jet = self.kernel(Jet.variable(eta, 0, 3, self.unit), *self._free) + self._rest
        return curvature, self._rows(jet, 0, 0, 0, times=-1), self._shifts(jet, 0, 0)

    def _shifts(self, jet: Jet, first: int, second: int) -> Shifts:
        """For the score in the `first` predictor, and the curvature in it and the `second`."""
        (count, n), e = self.y.shape, self.dispersions.shape[1]
        value, bend = np.zeros((count, e)), np.zeros((count, e, e))
        score, weights = np.zeros((2, count, e, n))
        sides = list(enumerate(self.sides, 1))
        for j, side in sides:
            value[:, side.span] += (side.columns * self._rows(jet, j, times=-2)[:, None]).sum(
                axis=2
            )
            score[:, side.span] += side.columns * self._rows(jet, first, j)[:, None]
            third = self._rows(jet, first, second, j, times=-1)
            weights[:, side.span] += side.columns * third[:, None]
        for (i, one), (j, two) in combinations_with_replacement(sides, 2):
            weighted = one.columns * self._rows(jet, i, j, times=-1)[:, None]
            block = weighted @ np.broadcast_to(two.columns, (*two.columns.shape[:2], n)).mT
            bend[:, one.span, two.span] += block
            if i != j:
                bend[:, two.span, one.span] += block.mT
        return Shifts(value, score, weights, bend=bend)


class Searched(Density):
    """A density that does not peak where μ = y, so that a row's least deviance is searched for."""

    @cached_property
    def _least(self) -> Floats:
        family, reach = self.family, np.ones(self.y.shape)
        eta = family.predictor(family.start(self.y, self.trials)) / self.unit
        inner, step = family.bounds(self.y) == 0, np.zeros(self.y.shape)
        for _ in range(100):
            rows = self.at(eta)
            wanted = np.where(inner, rows.score / (np.abs(rows.curvature) + 1e-300), 0)
            reach[wanted * step < 0] /= 2
            eta = eta + (step := np.clip(wanted, -reach, reach))
            if not (np.abs(step) > 1e-7).any():
                break
        # A row at a bound can be made certain.
        return np.where(inner, rows.deviance, self._rows(self._rest, times=2))

    def deviances(self, eta: Floats) -> Floats:
        return self.at(eta).deviance - self._least

    def saturated(self) -> Floats:
        return np.asarray(super().saturated() - self._least.sum(axis=1) / 2)
