"""Adding each marker in turn to a model, with its variances estimated afresh by ML.

The markers of a chunk are a batch: one response, one Z, and a last fixed column that differs by
replicate. Each search starts from the model without a marker, which is never far off.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design, FixedPart
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.newton import minimise
from r2mixed.engine.criteria.products import ResponseProducts, products_of, response_products
from r2mixed.genomics.genotypes import Genotypes
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import spans_constant
from r2mixed.model.relatives import with_fixed
from r2mixed.resampling import parallel_map

# Why a marker has no test, by its code.
REASONS = (
    "",
    "It does not vary among the phenotyped lines.",
    "It is a combination of the model's fixed effects.",
    "The fit with it did not converge.",
)
_CONSTANT, _ALIASED, _FAILED = 1, 2, 3
# The share of a marker's sum of squares that must lie outside the fixed effects.
_NEW = 1e-10
_TASK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Tests:
    """The outcome for M markers. Numbers are NaN where the reason is not zero."""

    loglik: Floats
    effect: Floats
    se: Floats
    reasons: Ints
    missing: Ints  # calls, among the phenotyped lines


class _WithMarkers(GaussianCriterion):
    """The ML criterion of one response, with one more fixed column for each replicate.

    `markers` (B, n) are orthogonal to X and have weighted mean square 1.
    """

    def __init__(self, design: Design, y: Floats, markers: Floats) -> None:
        products, base = products_of(design), response_products(design, y)
        weighted = markers * design.unit_weights
        self._zm = products.structure.cross(weighted)
        net = y[0] if design.offset is None else y[0] - design.offset
        residuals = net - design.fixed.matrix @ (products.inverse @ base.coefficients[0])
        slopes = weighted @ residuals / design.n
        response = ResponseProducts(
            slopes[:, None], base.ze - slopes[:, None] * self._zm, base.ee - design.n * slopes**2
        )
        super().__init__(products, response, reml=False)

    def solve(self, lambdas: Sequence[Floats], which: Ints) -> Solution:
        """As for any design, except that `beta` holds only the marker's coefficient."""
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
            logdet=factor.logdet - products.log_weights + np.zeros(len(which)),
        )


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits a model with each of some markers. It travels to the workers."""

    design: Design
    start: list[Floats]  # for each term (1, k, k), the Λ of the model without a marker
    codes: Ints  # (n,) each row's place among the phenotyped lines

    def __call__(self, task: tuple[Genotypes, Ints]) -> Tests:
        (genotypes, lines), design = task, self.design
        calls = genotypes.calls.take(lines, axis=1)
        absent = genotypes.absent(calls)
        low = np.where(absent, np.inf, calls).min(axis=1)
        varies = np.where(absent, -np.inf, calls).max(axis=1) > low
        rows = genotypes.centred(np.arange(len(calls)), lines).take(self.codes, axis=1)
        if not spans_constant(design):
            rows += genotypes.means[:, None]  # with no intercept to absorb it, the mean matters
        x, weights = fixed_basis(design).values, design.unit_weights
        outside = rows - (rows * weights) @ x.T @ x / design.n
        squares = outside**2 @ weights
        reasons = np.where(squares > _NEW * (rows**2 @ weights), 0, _ALIASED)
        reasons[~varies] = _CONSTANT
        usable = np.flatnonzero(reasons == 0)
        found = np.full((3, len(calls)), np.nan)
        if len(usable):
            scales = np.sqrt(squares[usable] / design.n)
            fit = self._linear if design.family.gaussian else self._generalised
            found[:, usable] = fit(outside[usable] / scales[:, None])
            found[1:, usable] /= scales
        reasons[usable[np.isnan(found[0, usable])]] = _FAILED
        return Tests(found[0], found[1], found[2], reasons, absent.sum(axis=1))

    def _linear(self, markers: Floats) -> Floats:
        """(3, B): the log-likelihood, the marker's coefficient and its standard error."""
        count = len(markers)
        criterion = _WithMarkers(self.design, self.design.y[None], markers)
        lambdas = [np.repeat(root, count, axis=0) for root in self.start]
        converged = np.ones(count, dtype=bool)
        if lambdas:
            if self.design.derive(saturation.can_saturate):
                start = saturation.start(criterion, count, lambdas)
                optimum = saturation.search(criterion, start, restart=False)
            else:
                optimum = minimise(criterion, criterion.places, lambdas, np.zeros((count, 0)))
            lambdas, converged = optimum.lambdas, optimum.converged
        with np.errstate(all="ignore"):
            solution = criterion.solve(lambdas, np.arange(count))
            se = np.sqrt(solution.phi[:, -1, -1] * solution.quadratic / criterion.df)
            found = np.array([-criterion.value(solution) / 2, solution.beta[:, 0], se])
        return np.where(converged & np.isfinite(found).all(axis=0), found, np.nan)

    def _generalised(self, markers: Floats) -> Floats:
        design, found = self.design, np.full((3, len(markers)), np.nan)
        names = (*design.fixed.columns, "(Marker)")
        for j, marker in enumerate(markers):
            fixed = FixedPart(np.column_stack([design.fixed.matrix, marker]), names)
            estimates = NativeBackend().estimate(with_fixed(design, fixed), design.y[None], False)
            if estimates.converged[0]:
                se = np.sqrt(estimates.cov_beta[0, -1, -1])
                found[:, j] = estimates.loglik[0], estimates.beta[0, -1], se
        return found


def _task_size(design: Design) -> int:
    structure = structure_of(design)
    cells = 4 * design.n + 4 * (design.p + 2) * structure.size + structure.footprint
    return max(1, min(_TASK_CELLS // cells, 512 if design.family.gaussian else 16))


def add_each(base: FitBatch, genotypes: Genotypes, lines: Ints, n_jobs: int | None) -> Tests:
    """Every marker added to `base`, a single fit by ML. `lines` (n,) are its rows' genotypes."""
    design = base.design
    sigma = np.sqrt(base.sigma2)[:, None, None]
    pairs = zip(term_bases(design), base.estimates.roots, strict=True)
    seen, codes = np.unique(lines, return_inverse=True)
    fitter = _Fitter(design, [basis.root @ root / sigma for basis, root in pairs], codes)
    step, count = _task_size(design), len(genotypes.names)
    parts = [genotypes.part(slice(start, start + step)) for start in range(0, count, step)]
    outcomes = parallel_map(
        fitter,
        [(part, seen) for part in parts],
        n_jobs=n_jobs,
        label="Scan",
        unit="marker",
        sizes=[len(part.names) for part in parts],
    )
    columns = zip(*(vars(outcome).values() for outcome in outcomes), strict=True)
    return Tests(*map(np.concatenate, columns))
