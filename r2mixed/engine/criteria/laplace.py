"""The Laplace approximation to −2 log-likelihood, with its exact gradient.

It is deviance + b'D⁻¹b + ln det(I + Λ'Z'WZΛ) at the mode b. As in lme4, W is the expected
curvature of the rows. The mode moves with the observed curvature H, which differs from W unless
the link is canonical. The first two terms are stationary at the mode, but the determinant is not:
it feels η through W, by c = leverage × dW/dη, and one solve carries c back to the parameters.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.interface import Factor
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.likelihoods import (
    Logit,
    NegativeBinomial,
    PoissonLog,
    PoissonRoot,
    likelihood_of,
)
from r2mixed.engine.criteria.modes import Conditional, find_mode
from r2mixed.engine.forms.parameters import Triangle, as_gradient, directions, triangles

# Numbers held at once for a batch, in each of a few arrays.
_CELLS = 1_000_000


def batches(design: Design, count: int) -> list[slice]:
    """`count` replicates, in parts that are small enough to take at once."""
    columns = design.p + sum(len(term.columns) ** 2 for term in design.random) + 4
    size = max(1, _CELLS // (design.n * columns + structure_of(design).footprint // 4))
    return [slice(start, start + size) for start in range(0, count, size)]


def has_dispersion(design: Design) -> bool:
    return design.family.name == "negative_binomial"


def places_of(design: Design) -> tuple[Triangle, ...]:
    """The terms' covariances, then any dispersion: like a variance, it may end at zero."""
    sizes = tuple(run.k for run in structure_of(design).runs)
    return triangles(sizes + (1,) * has_dispersion(design))


def conditional(design: Design, y: Floats, lambdas: Sequence[Floats], beta: Floats) -> Conditional:
    """The problem of the modes, with one of `lambdas` for each place and β in its basis."""
    dispersion = lambdas[-1][:, 0, 0] ** 2 if has_dispersion(design) else None
    fixed = beta @ fixed_basis(design).values
    if design.offset is not None:
        fixed += design.offset
    likelihood = likelihood_of(design, y, dispersion)
    return Conditional(structure_of(design), likelihood, lambdas[: len(design.random)], fixed)


def leverages(design: Design, factor: Factor) -> Floats | float:
    """(b, n) the diagonal of ZΣZ'."""
    values = [basis.values for basis in term_bases(design)]
    total: Floats | float = 0.0
    for first, second in combinations_with_replacement(range(len(values)), 2):
        products = values[first][:, None] * values[second] * (1 + (first != second))
        total = total + np.einsum("bijn,ijn->bn", factor.row_covariance(first, second), products)
    return total


def marginal_products(
    problem: Conditional, factor: Factor, weights: Floats, rows: Floats
) -> Floats:
    """(b, m, m): r'V⁻¹s for `rows` (b, m, n) or (m, n), with V = W⁻¹ + ZDZ'."""
    weighted = rows * weights[:, None]
    rhs = problem.structure.cross(weighted)
    products: Floats = weighted @ rows.mT - rhs @ factor.solve(rhs)[0].mT
    return (products + products.mT) / 2


def positive_inverse(matrices: Floats) -> Floats:
    """Inverses (b, p, p), with eigenvalues that rounding has lost raised to its level."""
    if not matrices.size:
        return matrices
    usable = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    values, axes = np.linalg.eigh(np.where(usable, matrices, 0))
    values = np.maximum(values, 1e-15 * np.abs(values[:, -1:]) + 1e-100)
    return np.where(usable, (axes / values[:, None]) @ axes.mT, np.nan)


class Laplace:
    """The approximation for b responses at one set of parameters each."""

    def __init__(
        self, design: Design, y: Floats, lambdas: Sequence[Floats], beta: Floats, near: Floats
    ) -> None:
        """The search for the modes starts from the predictor `near` (b, n)."""
        self.design, self.problem = design, conditional(design, y, lambdas, beta)
        self.structure, self.likelihood = self.problem.structure, self.problem.likelihood
        self.mode = find_mode(self.problem, near)
        point, step = self.mode.point, self.mode.step
        # The step that was left is added to first order, since large counts magnify it.
        self.eta, self.scores = point.eta + step.eta, point.scores + step.scores
        self.row_scores = point.row_scores - point.curvature * step.eta
        self.weights, self._weight_slopes = self.likelihood.expected(point.eta)
        canonical = isinstance(self.likelihood, Logit | PoissonLog)
        self.factor = step.factor if canonical else self.problem.factor(self.weights)

    @cached_property
    def _leverages(self) -> Floats | float:
        constant_weights = isinstance(self.likelihood, PoissonRoot)
        return 0.0 if constant_weights else leverages(self.design, self.factor)

    @cached_property
    def value(self) -> Floats:
        """(b,) less `likelihoods.constant`; NaN where no mode was found."""
        point, step = self.mode.point, self.mode.step
        value = point.value + self.factor.logdet - step.gain
        value += np.vecdot(self._leverages * self._weight_slopes, step.eta)
        if isinstance(self.likelihood, NegativeBinomial):
            value += self.likelihood.excess_constant()
        return np.where(self.mode.found, value, np.nan)

    @property
    def noise(self) -> Floats:
        """(b,) the rounding error of `value`. Elimination cancels numbers of the size of ΣW."""
        spread = sum((root**2).sum(axis=(1, 2)) for root in self.problem.lambdas)
        noise: Floats = 1e-14 * np.abs(self.value) + 1e-15 * self.weights.sum(axis=1) * (1 + spread)
        return noise

    def derivatives(self) -> tuple[list[Floats], Floats]:
        """The derivative in each place's covariance (b, k, k), and in β (b, p)."""
        structure, point = self.structure, self.mode.point
        pull = self._leverages * self._weight_slopes
        effects, scores = self.mode.step.factor.solve(structure.cross(pull)[:, None])
        carried = structure.expand(effects[:, 0])
        by_place = []
        for term, (run, trace) in enumerate(zip(structure.runs, self.factor.traces(), strict=True)):
            related = structure.correlate(term, run.of(self.scores))
            product = run.of(scores[:, 0] - self.scores) @ related.mT
            by_place.append(trace + (product + product.mT) / 2)
        if isinstance(self.likelihood, NegativeBinomial):
            unit = self.weights / self.likelihood.weights
            moved = self._leverages * self.weights + self.row_scores * carried
            slope = self.likelihood.dispersion_slope(self.eta) - np.vecdot(unit, moved)
            by_place.append(slope[:, None, None])
        by_row = pull - 2 * self.row_scores - point.curvature * carried
        return by_place, by_row @ fixed_basis(self.design).values.T

    def gradient(self) -> Floats:
        """(b, m + p) in the entries of the covariances, then in β; NaN where there is no mode."""
        by_place, gradient = self.derivatives()
        if by_place:
            gradient = np.hstack([as_gradient(places_of(self.design), by_place), gradient])
        return np.where(self.mode.found[:, None], gradient, np.nan)

    def information(self) -> Floats:
        """(b, m + p, m + p): the average information of the working linear model."""
        x, count = fixed_basis(self.design).values, len(self.eta)
        columns = [np.broadcast_to(x, (count, *x.shape))]
        if isinstance(self.likelihood, NegativeBinomial):
            # To first order the dispersion is the variance of an effect for each count.
            columns.insert(0, (self.row_scores / self.likelihood.weights)[:, None])
        if self.structure.size:
            columns.insert(0, self.structure.expand(directions(self.structure, self.scores)))
        rows, mode = np.concatenate(columns, axis=1), self.mode
        products = marginal_products(self.problem, mode.step.factor, mode.point.curvature, rows)
        m = rows.shape[1] - len(x)
        between = products[:, :m, m:]
        information = 2 * products
        if m:
            through_beta = between @ positive_inverse(products[:, m:, m:]) @ between.mT
            information[:, :m, :m] = products[:, :m, :m] + through_beta
        return information
