"""One of lme4's likelihoods under a further link, by the chain rule from the link that it has."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from r2mixed.arrays import Floats
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood, Rows, Shifts


class Relinked(Likelihood):
    """The predictor of `base` is the log of a mean count, or the logit of a probability."""

    base: ClassVar[type[Likelihood]]
    concave = False

    @cached_property
    def _base(self) -> Likelihood:
        return self.base(self.family, self.y, self.prior, self.trials, self.dispersions)

    def _inner(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """That predictor, and its first two derivatives in η."""
        link, own = self.family.functions, Jet.variable(eta, 0, 2, self.unit)
        inner = Jet.__sub__(*link.logs(own)) if self.family.has_trials else link.log_mean(own)
        return inner.value, inner.derivative(0), inner.derivative(0, 0)

    def at(self, eta: Floats) -> Rows:
        inner, slope, bend = self._inner(eta)
        rows = self._base.at(inner)
        curvature = rows.curvature * slope**2 - rows.score * bend
        return Rows(rows.deviance, rows.score * slope, curvature)

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        inner, slope, bend = self._inner(eta)
        weights, change = self._base.expected(inner)
        return weights * slope**2, (change * slope**2 + 2 * weights * bend) * slope

    def shifts(self, eta: Floats) -> Shifts | None:
        inner, slope, _ = self._inner(eta)
        if (found := self._base.shifts(inner)) is None or found.effects is None:
            return None
        slope = slope[:, None]
        score, weights = found.score * slope, found.weights * slope**2
        return replace(found, score=score, weights=weights, effects=found.effects / slope)

    def constant(self) -> Floats:
        return self._base.constant()

    def normaliser(self) -> Floats | float:
        return self._base.normaliser()

    def deviances(self, eta: Floats) -> Floats:
        return self._base.deviances(self._inner(eta)[0])

    def saturated(self) -> Floats:
        return self._base.saturated()
