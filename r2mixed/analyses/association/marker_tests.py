"""Adding each marker in turn to a model, with its variances estimated afresh by ML."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine import (
    cost_of,
    fit_widened,
    fixed_basis,
)
from r2mixed.genomics.genotypes import Genotypes
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import spans_constant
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


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits a model with each of some markers. It travels to the workers."""

    design: Design
    start: list[Floats]  # for each term (1, k, k), the root without a marker, in units of σ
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
            found[:, usable] = fit_widened(design, self.start, outside[usable] / scales[:, None])
            found[1:, usable] /= scales
        reasons[usable[np.isnan(found[0, usable])]] = _FAILED
        return Tests(found[0], found[1], found[2], reasons, absent.sum(axis=1))


def _task_size(design: Design) -> int:
    cost = cost_of(design)
    cells = 4 * design.n + 4 * (design.p + 2) * cost.effects + cost.footprint
    return max(1, min(_TASK_CELLS // cells, 512 if design.family.linear else 16))


def add_each(base: FitBatch, genotypes: Genotypes, lines: Ints, n_jobs: int | None) -> Tests:
    """Every marker added to `base`, a single fit by ML. `lines` (n,) are its rows' genotypes."""
    design = base.design
    sigma = np.sqrt(base.sigma2)[:, None, None]
    seen, codes = np.unique(lines, return_inverse=True)
    fitter = _Fitter(design, [root / sigma for root in base.estimates.roots], codes)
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
