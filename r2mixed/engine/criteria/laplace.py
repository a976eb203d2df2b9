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
from r2mixed.engine.algebra.bases import fixed_basis, row_width, term_bases
from r2mixed.engine.algebra.interface import Factor
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.modes import Conditional, find_mode
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.families.likelihood import Shift

# Numbers held at once for a batch, in each of a few arrays.
_CELLS = 1_000_000


def batches(design: Design, count: int) -> list[slice]:
    """`count` replicates, in parts that are small enough to take at once."""
    columns = design.p + row_width(design) + 4
    size = max(1, _CELLS // (design.n * columns + structure_of(design).footprint // 4))
    return [slice(start, start + size) for start in range(0, count, size)]


def dispersions(design: Design, lambdas: Sequence[Floats], count: int) -> Floats:
    """(b, e) the family's, whose roots follow those of the terms."""
    roots = [root[:, 0, 0] for root in lambdas[len(design.random) :]]
    return np.array(roots).reshape(-1, count).T ** 2


def conditional(design: Design, y: Floats, lambdas: Sequence[Floats], beta: Floats) -> Conditional:
    """The problem of the modes, with one of `lambdas` for each form and β in its basis."""
    fixed = beta @ fixed_basis(design).values
    if design.offset is not None:
        fixed += design.offset
    likelihood = design.likelihood(y, dispersions(design, lambdas, len(y)))
    return Conditional(structure_of(design), likelihood, lambdas[: len(design.random)], fixed)


def leverages(design: Design, factor: Factor) -> Floats | float:
    """(b, n) the diagonal of ZΣZ'."""
    values = [basis.entries for basis in term_bases(design)]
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
        canonical = self.likelihood.canonical
        self.factor = step.factor if canonical else self.problem.factor(self.weights)

    @cached_property
    def _leverages(self) -> Floats | float:
        return 0.0 if self.likelihood.flat else leverages(self.design, self.factor)

    @cached_property
    def _shifts(self) -> list[Shift]:
        return self.likelihood.shifts(self.eta)

    @cached_property
    def value(self) -> Floats:
        """(b,) less the likelihood's constant; NaN where no mode was found."""
        point, step = self.mode.point, self.mode.step
        value = point.value + self.factor.logdet - step.gain
        value += np.vecdot(self._leverages * self._weight_slopes, step.eta)
        value += self.likelihood.normaliser()
        return np.where(self.mode.found, value, np.nan)

    @property
    def noise(self) -> Floats:
        """(b,) the rounding error of `value`. Elimination cancels numbers of the size of ΣW."""
        spread = sum((root**2).sum(axis=(1, 2)) for root in self.problem.lambdas)
        noise: Floats = 1e-14 * np.abs(self.value) + 1e-15 * self.weights.sum(axis=1) * (1 + spread)
        return noise

    def derivatives(self) -> tuple[list[Floats], Floats]:
        """The derivative in each form's covariance (b, k, k), and in β (b, p)."""
        structure, point = self.structure, self.mode.point
        pull = self._leverages * self._weight_slopes
        effects, scores = self.mode.step.factor.solve(structure.cross(pull)[:, None])
        carried = structure.expand(effects[:, 0])
        by_form = []
        for term, (run, trace) in enumerate(zip(structure.runs, self.factor.traces(), strict=True)):
            related = structure.correlate(term, run.of(self.scores))
            product = run.of(scores[:, 0] - self.scores) @ related.mT
            by_form.append(trace + (product + product.mT) / 2)
        for shift in self._shifts:
            moved = self._leverages * shift.expected + carried * shift.score
            by_form.append((shift.value + moved.sum(axis=1))[:, None, None])
        by_row = pull - 2 * self.row_scores - point.curvature * carried
        return by_form, by_row @ fixed_basis(self.design).values.T

    def gradient(self, point: Floats) -> Floats:
        """(b, m + p) in the parameters at `point`, then in β; NaN where there is no mode."""
        gradient = parameters_of(self.design).gradient(point, *self.derivatives())
        return np.where(self.mode.found[:, None], gradient, np.nan)

    def information(self, point: Floats) -> Floats:
        """(b, m + p, m + p): the average information of the working linear model."""
        x, count = fixed_basis(self.design).values, len(self.eta)
        columns = [shift.effects[:, None] for shift in self._shifts]
        columns.append(np.broadcast_to(x, (count, *x.shape)))
        if self.structure.size:
            vectors = parameters_of(self.design).directions(self.structure, point, self.scores)
            columns.insert(0, self.structure.expand(vectors))
        rows, mode = np.concatenate(columns, axis=1), self.mode
        products = marginal_products(self.problem, mode.step.factor, mode.point.curvature, rows)
        m = rows.shape[1] - len(x)
        between = products[:, :m, m:]
        information = 2 * products
        if m:
            through_beta = between @ positive_inverse(products[:, m:, m:]) @ between.mT
            information[:, :m, :m] = products[:, :m, :m] + through_beta
        return information
