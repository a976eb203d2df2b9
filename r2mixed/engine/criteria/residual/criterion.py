"""The criteria of a Gaussian model whose errors have a covariance R with parameters of its own.

Each block of R lies within one level of every grouping factor, so Z'R⁻¹Z has the pattern of Z'Z.
With K = R⁻¹, the derivative in a parameter of R is that of ln det R + tr(KM), where M is the second
moment of the errors given y. M is needed only within blocks, where it is a sum of a few products.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.empty import EmptyStructure
from r2mixed.engine.algebra.grouped import GroupedStructure
from r2mixed.engine.algebra.interface import Factor, Gram, Structure
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.gaussian import Solution, balance
from r2mixed.engine.criteria.generalised.laplace import leverages
from r2mixed.engine.criteria.newton import Evaluation
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.engine.forms.residual.covariance import BlockPrecision, Errors


@dataclass(frozen=True, eq=False)
class Responses:
    """B responses, less the offset, as least-squares coefficients and residuals."""

    coefficients: Floats  # (B, p)
    residuals: Floats  # (B, n)

    @classmethod
    def of(cls, design: Design, y: Floats) -> "Responses":
        x, net = fixed_basis(design).values, y if design.offset is None else y - design.offset
        coefficients = (net * design.unit_weights) @ x.T / design.n
        return cls(coefficients, net - coefficients @ x)


def gram_of(structure: Structure, errors: Errors, kept: Floats | float = 1.0) -> Gram:
    """Z'R⁻¹Z. `kept` (n,) is 0 on any blocks to leave out."""
    scale = errors.scale * kept
    if not errors.correlation:
        return structure.gram(scale**2)
    assert isinstance(structure, GroupedStructure | EmptyStructure)
    return structure.gram(BlockPrecision(scale, errors.correlation))


def random_moments(design: Design, factor: Factor, count: int) -> tuple[Floats, Floats]:
    """Two stacks (B, k, n) whose summed outer products are ZΣZ' within each block of R."""
    if design.random and not (design.residual and design.residual.correlation):
        return np.ones((count, 1, design.n)), np.asarray(leverages(design, factor))[:, None]
    columns = [basis.values for basis in term_bases(design)]
    spread = [np.zeros((count, *values.shape)) for values in columns]
    for s, t in combinations_with_replacement(range(len(columns)), 2):
        between = factor.row_covariance(s, t)
        spread[s] += (between * columns[t]).sum(axis=2)
        if s != t:
            spread[t] += (between * columns[s][:, None]).sum(axis=1)
    right = np.concatenate([np.zeros((count, 0, design.n)), *spread], axis=1)
    left = np.concatenate([np.zeros((0, design.n)), *columns])
    return np.broadcast_to(left, right.shape), right


class Solved:
    """The mixed-model equations of b responses, solved at given Λ and R."""

    def __init__(
        self, design: Design, y: Responses, reml: bool, lambdas: Sequence[Floats], errors: Errors
    ) -> None:
        self.design, self.y, self.reml, self.lambdas, self.errors = design, y, reml, lambdas, errors
        self.structure, basis, p = structure_of(design), fixed_basis(design), design.p
        self.df = design.n - reml * p
        rows = np.empty((len(y.residuals), p + 1, design.n))
        rows[:, :p], rows[:, p] = basis.values, y.residuals
        weighted = errors.solve(rows)
        factor, rhs = (
            gram_of(self.structure, errors).factor(lambdas),
            self.structure.cross(weighted),
        )
        effects, scores = factor.solve(rhs)
        whole = weighted @ rows.mT
        products = whole - rhs @ effects.mT
        phi, logdet = inverse_and_logdet(products[:, :p, :p].copy())
        shift = products[:, p:, :p] @ phi
        # What the random effects leave of X and of y − Xβ: R V⁻¹ times them.
        self.left = rows - self.structure.expand(effects)
        for stack in (self.left, effects, scores):
            stack[:, p] -= (shift @ stack[:, :p])[:, 0]
        self.weighted = errors.solve(self.left)
        quadratic = np.vecdot(self.weighted[:, p], self.left[:, p])
        logdet += 2 * np.log(basis.root.diagonal()).sum()
        self.solution = Solution(
            factor=factor,
            beta=y.coefficients + shift[:, 0],
            phi=phi,
            effects=effects[:, p],
            scores=scores[:, p],
            x_scores=scores[:, :p],
            quadratic=quadratic + np.vecdot(effects[:, p], scores[:, p]),
            logdet=factor.logdet + reml * logdet + errors.logdet,
        )
        self.sigma2 = self.solution.quadratic / self.df
        if design.given_sigma2:  # which is nlme's σ², so the rows' mean moves with R
            self.sigma2 = design.given_sigma2 * np.exp(2 * errors.log_unit)
        squares = self.solution.quadratic / self.sigma2
        self.value = self.solution.logdet + squares + self.df * np.log(2 * np.pi * self.sigma2)
        self.scale_slope = self.df - squares  # the derivative in ln σ²; zero if that is profiled
        self._cancelled = whole[:, p, p] / self.sigma2 + (whole[:, :p, :p] * phi).sum(axis=(1, 2))

    def with_errors(self, errors: Errors) -> "Solved":
        return Solved(self.design, self.y, self.reml, self.lambdas, errors)

    def balance(self, sigma2: Floats) -> tuple[list[Floats], list[Floats]]:
        return balance(self.structure, self.solution, 1 / sigma2, self.reml)

    def derivatives(self, sigma2: Floats) -> tuple[list[Floats], Floats]:
        """Those of −2 log-likelihood at this σ²: in each term's D, and (b, m) in R's parameters."""
        p, solution = self.design.p, self.solution
        left, right = random_moments(self.design, solution.factor, len(sigma2))
        lefts, rights = [left, self.left[:, p:]], [right, self.left[:, p:] / sigma2[:, None, None]]
        if self.reml:
            lefts.append(self.left[:, :p])
            rights.append(solution.phi @ self.left[:, :p])
        slopes = self.errors.slopes(np.concatenate(lefts, axis=1), np.concatenate(rights, axis=1))
        by_term = [e - o for e, o in zip(*self.balance(sigma2), strict=True)]
        return by_term, slopes + self.errors.logdet_slopes

    def information(self, point: Floats) -> Floats:
        """The average of the observed and the expected Hessian, from each dV·V⁻¹(y − Xβ)."""
        structure, solution, errors, p = self.structure, self.solution, self.errors, self.design.p
        weighted = -errors.moved(self.left[:, p:])[:, :, 0]
        vectors = errors.times(weighted) if weighted.size else weighted
        if self.design.random:
            moves = parameters_of(self.design).directions(structure, point, solution.scores)
            rows = structure.expand(moves)
            vectors = np.concatenate([rows, vectors], axis=1)
            weighted = np.concatenate([errors.solve(rows), weighted], axis=1)
        rhs = structure.cross(weighted)
        products = weighted @ vectors.mT - rhs @ solution.factor.solve(rhs)[0].mT
        along = vectors @ self.weighted.mT
        fixed, scale = along[..., :p], along[..., p:]
        products -= fixed @ solution.phi @ fixed.mT
        quadratic = solution.quadratic[:, None, None]
        products -= scale * scale.mT / quadratic
        if self.design.given_sigma2:
            scale[:, scale.shape[1] - errors.model.count :] += (
                quadratic * errors.unit_slopes[..., None]
            )
            products += scale * scale.mT / quadratic
        information: Floats = (products + products.mT) / (2 * self.sigma2[:, None, None])
        return information

    def evaluation(self, point: Floats) -> Evaluation:
        by_term, own = self.derivatives(self.sigma2)
        if self.design.given_sigma2:
            own += self.scale_slope[:, None] * self.errors.unit_slopes
        gradient = parameters_of(self.design).gradient(point, by_term, own)
        noise = 1e-14 * (self._cancelled + np.abs(self.solution.logdet))
        return Evaluation(self.value, gradient, self.information(point), noise)
