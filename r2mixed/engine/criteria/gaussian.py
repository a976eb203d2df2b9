"""The profiled ML and REML criteria of a Gaussian model (Bates et al. 2015), with derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.interface import Factor, Gram, Structure
from r2mixed.engine.algebra.levels import outer_sum
from r2mixed.engine.criteria.newton import Evaluation
from r2mixed.engine.criteria.products import Products, ResponseProducts


@dataclass(frozen=True, eq=False)
class Solution:
    """The mixed-model equations solved at given Λ, with V and D in units of σ²."""

    factor: Factor
    beta: Floats  # (b, p)
    phi: Floats  # (b, p, p) (X'V⁻¹X)⁻¹
    effects: Floats  # (b, q)
    scores: Floats  # (b, q) Z'V⁻¹(y − Xβ)
    x_scores: Floats  # (b, p, q) X'V⁻¹Z
    quadratic: Floats  # (b,) (y − Xβ)'V⁻¹(y − Xβ), the penalised residual sum of squares
    logdet: Floats  # (b,) ln det V, and under REML ln det X'V⁻¹X in the design's columns
    gram: Gram | None = None  # that of the factor, where replicates have their own


def balance(
    structure: Structure, solution: Solution, precision: Floats, reml: bool
) -> tuple[list[Floats], list[Floats]]:
    """For each term, the expected and the observed sum of squared scores, both (b, k, k).

    Their difference is the criterion's derivative in the term's covariance, at 1/σ² = `precision`.
    """
    expected, observed, precision = solution.factor.traces(), [], precision[:, None, None]
    spread = solution.phi @ solution.x_scores if reml else None
    for term, run in enumerate(structure.runs):
        scores = run.of(solution.scores)
        observed.append(precision * (scores @ structure.correlate(term, scores).mT))
        if spread is not None:
            x_scores = structure.correlate(term, run.of(solution.x_scores))
            expected[term] = expected[term] - outer_sum(run.of(spread), x_scores)
    return expected, observed


class GaussianCriterion:
    """−2 log-likelihood of B responses, with β and σ² profiled out."""

    def __init__(self, products: Products, response: ResponseProducts, reml: bool) -> None:
        self.products, self.response, self.reml = products, response, reml
        self.structure, self.parameters = products.structure, products.parameters
        self.df = products.n - reml * products.zx.shape[-2]
        constant = 2 * reml * np.log(products.root.diagonal(0, -2, -1)).sum(axis=-1)
        self.constant = np.broadcast_to(constant + products.residual.logdet, response.ee.shape)

    def solve(self, lambdas: Sequence[Floats], which: Ints) -> Solution:
        """Solve for the replicates `which` (b,)."""
        products, (gram, zx) = self.products, self.products.of(which)
        factor, (p, q) = gram.factor(lambdas), zx.shape[-2:]
        rhs = np.empty((len(which), p + 1, q))
        rhs[:, :p], rhs[:, p] = zx, self.response.ze[which]
        effects, scores = factor.solve(rhs)
        absorbed = rhs @ effects.mT
        phi, logdet = inverse_and_logdet(products.n * np.eye(p) - absorbed[:, :p, :p])
        shift = -absorbed[:, p:, :p] @ phi
        remainder = self.response.ee[which] - absorbed[:, p, p]
        return Solution(
            factor=factor,
            beta=self.response.coefficients[which] + shift[:, 0],
            phi=phi,
            effects=effects[:, p] - (shift @ effects[:, :p])[:, 0],
            scores=scores[:, p] - (shift @ scores[:, :p])[:, 0],
            x_scores=scores[:, :p],
            quadratic=remainder + np.vecdot(shift[:, 0], absorbed[:, p, :p]),
            logdet=factor.logdet + self.reml * logdet + self.constant[which],
            gram=gram,
        )

    def value(self, solution: Solution) -> Floats:
        log_variance: Floats = np.log(2 * np.pi * solution.quadratic / self.df)
        return np.asarray(solution.logdet + self.df * (1 + log_variance))

    def balance(self, solution: Solution) -> tuple[list[Floats], list[Floats]]:
        return balance(self.structure, solution, self.df / solution.quadratic, self.reml)

    def information(self, point: Floats, solution: Solution) -> Floats:
        """(b, m, m): the average of the observed and the expected Hessian."""
        vectors = self.parameters.directions(self.structure, point, solution.scores)
        _, scores = solution.factor.solve((solution.gram or self.products.gram).multiply(vectors))
        fixed = vectors @ solution.x_scores.mT
        scale = vectors @ solution.scores[..., None]
        quadratic = solution.quadratic[:, None, None]
        products = vectors @ scores.mT - fixed @ solution.phi @ fixed.mT
        information: Floats = (products - scale * scale.mT / quadratic) * (self.df / quadratic)
        return (information + information.mT) / 2

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        solution = self.solve(self.parameters.roots(point), which)
        derivatives = [e - o for e, o in zip(*self.balance(solution), strict=True)]
        # Both X'V⁻¹X and the residual sum of squares are differences of larger numbers.
        cancelled = self.df * self.response.ee[which] / solution.quadratic
        cancelled += self.products.n * solution.phi.trace(0, 1, 2)
        return Evaluation(
            value=self.value(solution),
            gradient=self.parameters.gradient(point, derivatives),
            information=self.information(point, solution),
            noise=1e-14 * (cancelled + np.abs(solution.logdet)),
        )
