"""One generalised fit's criterion at other covariances, beside that of its working model."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.generalised.laplace import (
    Laplace,
    batches,
    marginal_products,
    positive_inverse,
)
from r2mixed.engine.criteria.generalised.quadrature import approximate
from r2mixed.estimates import Estimates

_STEPS = 2  # of Newton's method in β, which starts near its optimum


class Profile:
    """The rise in −2 log-likelihood at other `roots` (B, k, k) of the terms' covariances.

    Any dispersion stays at its estimate.
    """

    def __init__(self, design: Design, y: Floats, estimates: Estimates, eta: Floats) -> None:
        self.design, self.y, self.eta = design, y, eta / design.unit
        self.held = np.sqrt(design.family.swap(estimates.extra)[0])
        self.free = estimates.beta @ fixed_basis(design).root.T / design.unit
        self.lambdas = self._lambdas(estimates.roots)
        at = self._at(self.lambdas, self.free, self.eta)
        self.slopes, self.traces = at.derivatives()[0], at.factor.traces()
        self.logdet, self.least, self.weights = at.factor.logdet, at.value, at.weights

    def _lambdas(self, roots: Sequence[Floats]) -> list[Floats]:
        pairs = zip(term_bases(self.design), roots, strict=True)
        return [basis.root @ root / self.design.unit for basis, root in pairs]

    def _at(self, lambdas: Sequence[Floats], free: Floats, near: Floats) -> Laplace:
        forms = [*lambdas, *(np.full((len(free), 1, 1), root) for root in self.held)]
        return approximate(self.design, np.broadcast_to(self.y, near.shape), forms, free, near)

    def actual(self, roots: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The rise (B,) at the best β, and that β's move (B, p). Without a mode the rise is NaN."""
        basis, count, lambdas = fixed_basis(self.design), len(roots[0]), self._lambdas(roots)
        free, values = self.free.repeat(count, axis=0), np.empty(count)
        for part in batches(self.design, count):
            near = self.eta.repeat(len(free[part]), axis=0)
            for _ in range(_STEPS):
                at = self._at([root[part] for root in lambdas], free[part], near)
                slope = at.derivatives()[1]
                products = marginal_products(at.problem, at.factor, at.weights, basis.values)
                step = np.nan_to_num((slope[:, None] @ positive_inverse(products))[:, 0] / 2)
                values[part], near = at.value - np.vecdot(slope, step) / 2, at.eta
                free[part] -= step
        return values - self.least, (free - self.free) @ basis.inverse.T * self.design.unit

    def working(self, roots: Sequence[Floats]) -> Floats:
        """(B,) the rise to expect of a linear model with the fit's weights, and its first slope.

        That slope is zero unless the fit is singular.
        """
        lambdas = self._lambdas(roots)
        weights = self.weights.repeat(len(lambdas[0]), axis=0)
        factor = structure_of(self.design).gram(weights).factor(lambdas)
        rise = factor.logdet - self.logdet
        each = zip(lambdas, self.lambdas, factor.traces(), self.traces, self.slopes, strict=False)
        for root, fitted, trace, first, slope in each:
            left = trace.trace(0, 1, 2) / first.trace(0, 1, 2)
            move = root @ root.mT - fitted @ fitted.mT
            rise += ((left[:, None, None] * slope - trace) * move).sum(axis=(1, 2))
        return np.asarray(rise)
