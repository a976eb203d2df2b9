"""The Gaussian criterion where a given variance sets the scale, so that σ² cannot be profiled out.

With r = Q/(df σ²), Q the penalised sum of squares, it is the profiled one plus df (r − 1 − ln r).
Either σ² is given, or only some terms' variances are. Then σ² is one more parameter, as a
precision, in which the relative covariances of those terms are linear.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.interface import Structure
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.newton import Evaluation
from r2mixed.engine.criteria.products import ResponseProducts, products_of, response_products
from r2mixed.engine.forms.held import Held
from r2mixed.engine.forms.parameters import Parameters
from r2mixed.engine.forms.protocols import CovarianceForm
from r2mixed.engine.forms.unstructured import Unstructured


class _WithPrecision(Parameters):
    """The terms' parameters and then `unit`/σ², whose root follows theirs."""

    def __init__(self, forms: Sequence[CovarianceForm], unit: float) -> None:
        super().__init__([*forms, Unstructured(1)])
        self._unit = unit
        self._held = {
            j: form.given @ form.given.T / unit
            for j, form in enumerate(forms)
            if isinstance(form, Held)
        }

    def roots(self, point: Floats, zero: float = 0.0) -> list[Floats]:
        roots = super().roots(point, zero)
        roots[-1] = self.forms[-1].root(point[:, -1:])
        for j in self._held:
            roots[j] *= roots[-1] / np.sqrt(self._unit)
        return roots

    def gradient(self, point: Floats, derivatives: Sequence[Floats], *free: Floats) -> Floats:
        """The derivative in the precision itself may be left out, if it is zero."""
        terms = len(self.forms) - 1
        last = sum(derivatives[terms:], np.zeros((len(point), 1, 1)))
        for j, covariance in self._held.items():
            last = last + (derivatives[j] * covariance).sum(axis=(1, 2), keepdims=True)
        return super().gradient(point, [*derivatives[:terms], last], *free)

    def directions(self, structure: Structure, point: Floats, scores: Floats) -> Floats:
        last = np.zeros((len(scores), 1, structure.size))
        for j, covariance in self._held.items():
            run = structure.runs[j]
            run.of(last)[:, 0] = covariance @ structure.correlate(j, run.of(scores))
        return np.concatenate([super().directions(structure, point, scores), last], axis=1)


def sets_scale(design: Design) -> bool:
    """Whether any variance is given as more than zero."""
    return any((design.variances or {}).values())


class ScaledCriterion(GaussianCriterion):
    """−2 log-likelihood of B responses, with only β profiled out."""

    def __init__(self, design: Design, response: ResponseProducts, reml: bool) -> None:
        products, given = products_of(design), design.given_sigma2
        self._searched = given is None
        self._unit = given or float(response_products(design, design.y[None]).ee[0]) / design.n
        if self._searched:
            parameters = _WithPrecision(products.parameters.forms, self._unit)
            products = replace(products, parameters=parameters)
        super().__init__(products, response, reml)

    def solve(self, lambdas: Sequence[Floats], which: Ints) -> Solution:
        return super().solve(lambdas[: len(self.structure.runs)], which)

    def sigma2(self, lambdas: Sequence[Floats], count: int) -> Floats:
        """(B,) the residual variance that goes with `lambdas`."""
        return self._unit / (lambdas[-1][:, 0, 0] ** 2 if self._searched else np.ones(count))

    def deviance(self, solution: Solution, sigma2: Floats) -> Floats:
        scale: Floats = solution.quadratic / sigma2 + self.df * np.log(2 * np.pi * sigma2)
        return solution.logdet + scale

    def start(self, lambdas: Sequence[Floats]) -> list[Floats]:
        """The nearest point to `lambdas`, which are relative to the σ² that suits them."""
        sigma2 = self.solve(lambdas, np.arange(len(lambdas[0]))).quadratic / self.df
        ratio = np.sqrt(sigma2 / self._unit)[:, None, None]
        if self._searched:
            return [*lambdas, 1 / ratio]
        return [root * ratio for root in lambdas]

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        lambdas = self.parameters.roots(point)
        solution, sigma2 = self.solve(lambdas, which), self.sigma2(lambdas, len(which))
        expected, observed = (self.parameters.gradient(point, d) for d in self.balance(solution))
        ratio = (solution.quadratic / (self.df * sigma2))[:, None]
        slope = -observed / self.df  # of ln r
        if self._searched:
            slope[:, -1] += 1 / point[:, -1]
        bend = self.information(point, solution) + self.df * slope[:, None] * slope[..., None]
        cancelled = self.response.ee[which] / sigma2 + self.df
        cancelled += self.products.n * solution.phi.trace(0, 1, 2)
        return Evaluation(
            value=self.deviance(solution, sigma2),
            gradient=expected - observed + self.df * (ratio - 1) * slope,
            information=ratio[..., None] * bend,
            noise=1e-14 * (cancelled + np.abs(solution.logdet)),
        )
