"""Separation: fixed effects that can grow without bound and only raise the likelihood.

A direction d separates if Xd ≥ 0 in the rows of successes alone, Xd ≤ 0 in those of failures
alone or of a zero count, and Xd = 0 in all others (Albert and Anderson 1984).
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats
from r2mixed.design import INTERCEPT
from r2mixed.engine import fixed_basis
from r2mixed.model.batch import FitBatch

# Any fitter drives the separated rows at least this close to their responses.
_CLOSE = 1e-3
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Separation:
    columns: tuple[str, ...]  # those whose coefficients have no finite estimate
    rows: int  # how many are predicted perfectly; none if a zero part took all that tell


def find_separation(fits: FitBatch, replicate: int = 0) -> Separation | None:
    """The separation in one response of a batch, if any."""
    design, y = fits.design, fits.y[replicate]
    side = design.family.bounds(y)
    if not (design.p and (side.any() or design.zero)):
        return None
    telling, fitted = np.ones(design.n, dtype=bool), fits.conditional[replicate]
    if design.zero:  # a zero that is surely that part's says nothing of β
        extra, inner = fits.row_extras()[replicate], design.family.inner
        telling = (y != 0) | ((inner.zeros == "own") & (extra[:, -1] < 1 - _CLOSE))
        fitted = inner.expectation(fits.linear_predictor[replicate, :, None], extra[:, :-1])[:, 0]
    suspect = telling & (side != 0) & ~(np.abs(y - fitted) > _CLOSE)
    if not suspect.any() and telling.all():
        return None
    basis = fixed_basis(design)
    x = basis.values.T
    free = _null_space(x[telling & ~suspect])
    separated = np.zeros(design.n, dtype=bool)
    if free.size and suspect.any():
        separated[suspect] = _can_rise(x[suspect] @ free * side[suspect, None])
    unbound = _null_space(x[telling & ~separated])
    if not (separated.any() or (unbound.size and not telling.all())):
        return None
    loose = np.abs(basis.inverse @ unbound).max(axis=1, initial=0)
    loose /= np.linalg.norm(basis.inverse, axis=1)
    names = [name for name, part in zip(design.fixed.columns, loose, strict=True) if part > 1e-6]
    slopes = [name for name in names if name != INTERCEPT]
    return Separation(tuple(slopes or names), int(separated.sum()))


def _null_space(rows: Floats) -> Floats:
    """(p, f): the directions that change none of `rows` (m, p)."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, lengths, axes = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return axes[np.count_nonzero(lengths > _ROUNDING) :].T


def _can_rise(rows: Floats) -> Bools:
    """Which of `rows` (m, f) some direction makes positive while it makes none negative."""
    from scipy.optimize import linprog

    risen = np.zeros(len(rows), dtype=bool)
    while not risen.all():
        # Rows that have risen constrain nothing: more of the earlier direction keeps them up.
        rest = rows[~risen]
        found = linprog(-rest.sum(axis=0), -rest, np.zeros(len(rest)), bounds=(-1, 1))
        if found.x is None or (heights := rest @ found.x).max() <= 10 * _ROUNDING:
            break
        risen[~risen] = heights > 10 * _ROUNDING
    return risen
