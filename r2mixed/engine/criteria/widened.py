"""One response fitted by ML with each of many further columns, as in a scan of markers.

The columns are a batch: one Z, and a last fixed column that differs by replicate. Each search
starts from the model without it, which is never far off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design, FixedPart
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.generalised.fitting import estimate_generalised
from r2mixed.engine.criteria.newton import minimise
from r2mixed.engine.criteria.products import ResponseProducts, products_of, response_products


class _WithColumn(GaussianCriterion):
    """The ML criterion of one response, with one more fixed column for each replicate.

    `columns` (B, n) are orthogonal to X and have weighted mean square 1.
    """

    def __init__(self, design: Design, y: Floats, columns: Floats) -> None:
        products, base = products_of(design), response_products(design, y)
        weighted = products.residual.solve(columns)
        self._zm = products.structure.cross(weighted)
        net = y[0] if design.offset is None else y[0] - design.offset
        residuals = net - design.fixed.matrix @ (products.inverse @ base.coefficients[0])
        slopes = weighted @ residuals / design.n
        response = ResponseProducts(
            slopes[:, None], base.ze - slopes[:, None] * self._zm, base.ee - design.n * slopes**2
        )
        super().__init__(products, response, reml=False)

    def solve(self, lambdas: Sequence[Floats], which: Ints) -> Solution:
        """As for any design, except that `beta` holds only that column's coefficient."""
        products, (p, q) = self.products, self.products.zx.shape
        factor = products.gram.factor(lambdas)
        rhs = np.empty((len(which), p + 2, q))
        rhs[:, :p], rhs[:, p], rhs[:, -1] = products.zx, self._zm[which], self.response.ze[which]
        effects, scores = factor.solve(rhs)
        absorbed = rhs @ effects.mT
        phi, _ = inverse_and_logdet(products.n * np.eye(p + 1) - absorbed[:, :-1, :-1])
        combination = np.ones((len(which), 1, p + 2))
        combination[..., :-1] = absorbed[:, -1:, :-1] @ phi
        return Solution(
            factor=factor,
            beta=self.response.coefficients[which] - combination[..., p],
            phi=phi,
            effects=(combination @ effects)[:, 0],
            scores=(combination @ scores)[:, 0],
            x_scores=scores[:, :-1],
            quadratic=self.response.ee[which] - np.vecdot(combination[:, 0], absorbed[:, -1]),
            logdet=factor.logdet + products.residual.logdet + np.zeros(len(which)),
        )


def fit_widened(design: Design, roots: Sequence[Floats], columns: Floats) -> Floats:
    """(3, B): the log-likelihood, the column's coefficient and its standard error, or NaN.

    `roots` are those of the model itself, in units of σ. `columns` are as for `_WithColumn`.
    """
    if not design.family.linear:
        return np.array([_generalised(design, column) for column in columns]).T
    count, criterion = len(columns), _WithColumn(design, design.y[None], columns)
    pairs = zip(term_bases(design), roots, strict=True)
    lambdas = [np.repeat(basis.root @ root, count, axis=0) for basis, root in pairs]
    converged = np.ones(count, dtype=bool)
    if lambdas:
        if design.derive(saturation.can_saturate):
            start = saturation.start(criterion, count, lambdas)
            optimum = saturation.search(criterion, design, start, restart=False)
        else:
            optimum = minimise(criterion, criterion.parameters, lambdas, np.zeros((count, 0)))
        lambdas, converged = optimum.lambdas, optimum.converged
    with np.errstate(all="ignore"):
        solution = criterion.solve(lambdas, np.arange(count))
        se = np.sqrt(solution.phi[:, -1, -1] * solution.quadratic / criterion.df)
        found = np.array([-criterion.value(solution) / 2, solution.beta[:, 0], se])
    return np.where(converged & np.isfinite(found).all(axis=0), found, np.nan)


def _generalised(design: Design, column: Floats) -> list[float]:
    fixed = FixedPart(np.column_stack([design.fixed.matrix, column]), (*design.fixed.columns, ""))
    wider = replace(design, fixed=fixed, parent=design.parent or design)
    found = estimate_generalised(wider, design.y[None])
    if not found.converged[0]:
        return [np.nan] * 3
    return [found.loglik[0], found.beta[0, -1], np.sqrt(found.cov_beta[0, -1, -1])]
