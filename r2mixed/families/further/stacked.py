"""The likelihood of a model whose zero part has random effects too.

A row then has two random predictors, η and the logit ζ, with a curvature [[a, c], [c, d]]. That is
the curvature of three rows with one predictor each: η with weight a − c, ζ with weight d − c, and
η + ζ with weight c. Predictors and derivatives here are (b, 3n), in that order.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.families.density import Side
from r2mixed.families.further.zeros import ZeroDensity
from r2mixed.families.jets import Jet, where
from r2mixed.families.likelihood import Rows, Shifts

_LOGIT = -1  # the number of ζ among the variables of a jet


def _split(a: Floats, c: Floats, d: Floats) -> Floats:
    return np.concatenate([a - c, d - c, c], axis=-1)


def _padded(*parts: Floats) -> Floats:
    return np.concatenate([*parts, *[np.zeros_like(parts[0])] * (3 - len(parts))], axis=-1)


class StackedDensity(ZeroDensity):
    """Its `dispersions` are the inner family's alone."""

    @cached_property
    def sides(self) -> list[Side]:
        return self._inner.sides

    def rest(self, *sides: Jet) -> Jet:
        return where(self._zeros, 0.0, self._inner.rest(*sides))

    def _jet(self, stack: Floats, order: int, sides: list[Jet]) -> Jet:
        eta, zeta, _ = np.split(stack, 3, axis=1)
        logit = Jet.variable(zeta, _LOGIT, order)
        return self.kernel(Jet.variable(eta, 0, order, self.unit), *sides, logit) - logit.softplus()

    def _curvature(self, jet: Jet, *further: int) -> Floats:
        pairs = (0, 0), (_LOGIT, 0), (_LOGIT, _LOGIT)
        return _split(*(self._rows(jet, *sorted(pair + further), times=-1) for pair in pairs))

    def at(self, eta: Floats) -> Rows:
        jet = self._jet(eta, 2, self._held)
        score = _padded(self._rows(jet, 0), self._rows(jet, _LOGIT))
        return Rows(_padded(self._rows(jet, times=-2)), score, self._curvature(jet))

    def determinant(self, eta: Floats, curvature: Floats) -> tuple[Floats, Floats, Shifts]:
        jet = self._jet(eta, 3, self._free) + self._rest
        a, c, d = (self._shifts(jet, *pair) for pair in ((0, 0), (_LOGIT, 0), (_LOGIT, _LOGIT)))
        weights = _split(a.weights, c.weights, d.weights)
        slopes = np.stack([self._curvature(jet, 0), self._curvature(jet, _LOGIT)])
        return curvature, slopes, replace(a, score=_padded(a.score, d.score), weights=weights)

    def pull(self, leverages: Floats | float, slopes: Floats) -> Floats:
        return _padded(*sum(np.split(leverages * slopes, 3, axis=2)))  # type: ignore[misc]
