"""The Laplace approximation to −2 log-likelihood, with its exact gradient.

It is deviance + b'D⁻¹b + ln det(I + Λ'Z'WZΛ) at the mode b. The mode moves with the observed
curvature H of the rows. W is H too, as in glmmTMB, or the expected curvature, as in lme4: the
likelihood says which. The first two terms are stationary at the mode, but the determinant is not:
it feels η through W, by c = leverage × dW/dη, and one solve carries c back to the parameters.

The `free` parameters are β and then the family's free extras, each in a basis of its own. The
predictor, and so β and Λ, are in multiples of the design's `unit`.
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
from r2mixed.engine.criteria.generalised.extras import extra_basis
from r2mixed.engine.criteria.generalised.modes import Conditional, find_mode
from r2mixed.engine.forms.parameters import parameters_of

# Numbers held at once for a batch, in each of a few arrays.
_CELLS = 1_000_000


def batches(design: Design, count: int) -> list[slice]:
    """`count` replicates, in parts that are small enough to take at once."""
    columns = design.p + row_width(design) + 3 + design.nodes + 3 * extra_basis(design).count
    size = max(1, _CELLS // (design.n * columns + structure_of(design).footprint // 4))
    return [slice(start, start + size) for start in range(0, count, size)]


def dispersions(design: Design, lambdas: Sequence[Floats], free: Floats) -> Floats:
    """(b, e) the family's: free ones follow β, and the roots of others follow the terms'."""
    if roots := [root[:, 0, 0] for root in lambdas[len(design.random) :]]:
        return np.array(roots).T ** 2
    return free[:, design.p :] @ extra_basis(design).inverse.T


def conditional(design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats) -> Conditional:
    """The problem of the modes, with one of `lambdas` for each form."""
    fixed = free[:, : design.p] @ fixed_basis(design).values
    if design.offset is not None:
        fixed += design.offset / design.unit
    likelihood = design.likelihood(y, dispersions(design, lambdas, free), design.unit)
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


def reweighted(
    design: Design,
    y: Floats,
    lambdas: Sequence[Floats],
    free: Floats,
    eta: Floats,
    rounds: int,
    working: Floats | None = None,
) -> tuple[Floats, Floats]:
    """`free` with a new β, and η, after rounds of penalised reweighted least squares.

    They fit any `working` response in place of the family's.
    """
    x, beta = fixed_basis(design).values, np.zeros((len(y), design.p))
    extras = free[:, design.p :]
    problem = conditional(design, y, lambdas, np.hstack([beta, extras]))
    structure = problem.structure
    rows = np.empty((len(y), design.p + 1, design.n))
    rows[:, :-1] = x
    for _ in range(rounds):
        weights = problem.likelihood.expected(eta)[0] + 1e-10
        own = eta + problem.likelihood.at(eta).score / weights if working is None else working
        rows[:, -1] = own - problem.fixed
        factor = problem.factor(weights)
        products = marginal_products(problem, factor, weights, rows)
        beta = (products[:, -1:, :-1] @ positive_inverse(products[:, :-1, :-1]))[:, 0]
        fixed = beta @ x
        effects, _ = factor.solve(structure.cross(weights * (rows[:, -1] - fixed))[:, None])
        target = problem.fixed + fixed + structure.expand(effects[:, 0])
        if working is not None:
            return np.hstack([beta, extras]), target
        if not (np.vecdot(weights, (target - eta) ** 2) > 1e-17).any():
            break
        if design.family.functions.positive:
            eta = np.where(target / eta < 0.5, eta / 2, target)
        else:
            eta = np.clip(target, eta - 2 / design.unit, eta + 2 / design.unit)
    return np.hstack([beta, extras]), eta


class Laplace:
    """The approximation for b responses at one set of parameters each."""

    def __init__(
        self, design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats, near: Floats
    ) -> None:
        """The search for the modes starts from the predictor `near` (b, n)."""
        self.design, self.problem = design, conditional(design, y, lambdas, free)
        self.free = free
        self.structure, self.likelihood = self.problem.structure, self.problem.likelihood
        self.mode = find_mode(self.problem, near)
        point, step = self.mode.point, self.mode.step
        # The step that was left is added to first order, since large counts magnify it.
        self.eta, self.scores = point.eta + step.eta, point.scores + step.scores
        self.row_scores = point.row_scores - point.curvature * step.eta
        found = self.likelihood.determinant(point.eta, point.curvature)
        self.weights, self._weight_slopes, self._shifts = found
        same = self.likelihood.canonical or self.likelihood.observed
        self.factor = step.factor if same else self.problem.factor(self.weights)

    @cached_property
    def _leverages(self) -> Floats | float:
        return 0.0 if self.likelihood.flat else leverages(self.design, self.factor)

    @cached_property
    def _normaliser(self) -> Floats | float:
        return self.likelihood.normaliser()

    @cached_property
    def value(self) -> Floats:
        """(b,) less the likelihood's constant; NaN where no mode was found."""
        point, step = self.mode.point, self.mode.step
        value = point.value + self.factor.logdet - step.gain
        value += np.vecdot(self.likelihood.pull(self._leverages, self._weight_slopes), step.eta)
        value += self._normaliser
        return np.where(self.mode.found, value, np.nan)

    @property
    def noise(self) -> Floats:
        """(b,) the rounding error of `value`. Elimination cancels numbers of the size of ΣW."""
        spread = sum((root**2).sum(axis=(1, 2)) for root in self.problem.lambdas)
        size = np.abs(self.value)
        if self.likelihood.observed:  # its two parts may cancel
            size = size + np.abs(self._normaliser) + self.design.n
        noise: Floats = 1e-14 * size + 1e-15 * np.abs(self.weights).sum(axis=1) * (1 + spread)
        return noise

    def derivatives(self) -> tuple[list[Floats], Floats]:
        """The derivative in each form's covariance (b, k, k), and in the free parameters."""
        structure, point = self.structure, self.mode.point
        pull = self.likelihood.pull(self._leverages, self._weight_slopes)
        effects, scores = self.mode.step.factor.solve(structure.cross(pull)[:, None])
        carried = structure.expand(effects[:, 0])
        by_form = []
        for term, (run, trace) in enumerate(zip(structure.runs, self.factor.traces(), strict=True)):
            related = structure.correlate(term, run.of(self.scores))
            product = run.of(scores[:, 0] - self.scores) @ related.mT
            by_form.append(trace + (product + product.mT) / 2)
        by_row = pull - 2 * self.row_scores - point.curvature * carried
        by_free = by_row @ fixed_basis(self.design).values.T
        if (shifts := self._shifts) is not None:
            moved = np.vecdot(shifts.weights, (self._leverages + np.zeros_like(pull))[:, None])
            moved += np.vecdot(shifts.score, (carried - 2 * self.mode.step.eta)[:, None])
            by_extra = shifts.value + moved
            if shifts.bend is None:
                by_form += list(by_extra.T[..., None, None])
            else:
                by_free = np.hstack([by_free, by_extra @ extra_basis(self.design).inverse])
        return by_form, by_free

    def gradient(self, point: Floats) -> Floats:
        """(b, m + r) in the forms at `point`, then the free parameters; NaN without a mode."""
        gradient = parameters_of(self.design).gradient(point, *self.derivatives())
        return np.where(self.mode.found[:, None], gradient, np.nan)

    def information(self, point: Floats) -> Floats:
        """(b, m + r, m + r): the average information of the working linear model."""
        products, location = self._products(point), extra_basis(self.design).location
        m = parameters_of(self.design).count
        moves = np.concatenate([np.zeros(m, bool), np.ones(self.design.p, bool), location])
        if not self.likelihood.concave:
            products = _made_positive(products)
        # What moves the mean has twice its products for a Hessian, and what spreads it once.
        means, spreads = np.flatnonzero(moves), np.flatnonzero(~moves)[:, None]
        information, between = 2 * products, products[:, spreads, means]
        if len(spreads):
            through = between @ positive_inverse(products[:, means[:, None], means]) @ between.mT
            information[:, spreads, spreads.T] = products[:, spreads, spreads.T] + through
        return information

    def _products(self, point: Floats) -> Floats:
        """r'V⁻¹s for the change r or s that each parameter makes in the working response."""
        x, shifts = fixed_basis(self.design).values, self._shifts
        held = self.design.n_held
        columns = [] if shifts is None or shifts.effects is None or held else [shifts.effects]
        columns.append(np.broadcast_to(x, (len(self.eta), *x.shape)))
        if self.structure.size:
            vectors = parameters_of(self.design).directions(self.structure, point, self.scores)
            columns.insert(0, self.structure.expand(vectors))
        rows, factor = np.concatenate(columns, axis=1), self.mode.step.factor
        if shifts is None or shifts.bend is None:
            return marginal_products(self.problem, factor, self.mode.point.curvature, rows)
        # A free extra has no such change where H is zero, but it has H times one.
        basis, m = extra_basis(self.design), rows.shape[1]
        weighted = np.hstack([rows * self.weights[:, None], -basis.inverse.T @ shifts.score])
        rhs = self.structure.cross(weighted)
        products, plain = -rhs @ factor.solve(rhs)[0].mT, weighted @ rows.mT
        products[:, :, :m] += plain
        products[:, :m, m:] += plain[:, m:].mT
        twice = 1 + np.outer(~basis.location, ~basis.location)
        products[:, m:, m:] += basis.inverse.T @ shifts.bend @ basis.inverse * twice
        return np.asarray((products + products.mT) / 2)


def _made_positive(matrices: Floats) -> Floats:
    """With the sizes of their eigenvalues, taken at a diagonal of ±1."""
    usable = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    scale = np.sqrt(np.abs(matrices.diagonal(0, 1, 2)) + 1e-100)[..., None]
    values, axes = np.linalg.eigh(np.where(usable, matrices / scale / scale.mT, 0))
    axes *= scale
    return np.where(usable, axes * np.abs(values[:, None]) @ axes.mT, np.nan)
