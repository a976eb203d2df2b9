"""Henderson's mixed-model equations written out in full, for a model small enough to read."""

from dataclasses import dataclass

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, RandomTerm
from r2mixed.model.batch import FitBatch
from r2mixed.model.prediction import working_model

MOST_EQUATIONS = 2_000
# A covariance whose correlations have an eigenvalue below this is not inverted.
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class System:
    """left · solution = right, for the fixed effects and then the random ones."""

    labels: list[str]
    left: Floats
    right: Floats
    solution: Floats
    singular: list[str]  # the terms whose rows are multiplied by their covariance


def _labels(term: RandomTerm) -> list[str]:
    prefixes = ["" if column == INTERCEPT else f"{column} | " for column in term.columns]
    return [f"{prefix}{term.name}[{level}]" for prefix in prefixes for level in term.levels]


def _columns(term: RandomTerm) -> Floats:
    """(n, kL) Z, coefficient by coefficient."""
    n, k = term.values.shape
    columns = np.zeros((n, k, len(term.levels)))
    columns[np.arange(n), :, term.codes] = term.values
    return columns.reshape(n, -1)


def _invertible(covariance: Floats) -> bool:
    spreads = np.sqrt(covariance.diagonal())
    if not (spreads > 0).all():
        return False
    return bool(np.linalg.eigvalsh(covariance / np.outer(spreads, spreads))[0] > _SINGULAR)


def system_of(fits: FitBatch) -> System:
    """[X Z]'W[X Z] plus σ²D⁻¹ on the random block, and [X Z]'Wy, on the weights as given."""
    design, sigma2 = working_model(fits)
    size = design.p + sum(len(term.columns) * len(term.levels) for term in design.random)
    advice = "The predictions and their errors are in fit.blups() for a model of any size."
    limits.check_limit(size, MOST_EQUATIONS, "equations to write out", advice)
    limits.check_limit(size * design.n, limits.MATRIX_CELLS, "cells in X and Z", advice)
    columns = np.hstack([design.fixed.matrix, *map(_columns, design.random)])
    weighted = columns.T if design.weights is None else columns.T * design.weights
    if design.residual:  # in units of nlme's σ², as `fit.sigma` is
        unit = float(np.exp(2 * fits.errors.log_unit[0]))
        weighted = fits.errors.solve(columns.T[None])[0] * design.weight_scale / unit
        sigma2 /= unit
    left = weighted @ columns
    right = weighted @ (design.y if design.offset is None else design.y - design.offset)
    labels, singular = list(design.fixed.columns), []
    for term, covariance in zip(design.random, fits.covariances, strict=True):
        known = np.eye(len(term.levels)) if term.kernel is None else term.kernel.block()
        relative = np.kron(covariance[0], known) / (sigma2 * design.weight_scale)
        span = slice(len(labels), len(labels) + len(relative))
        labels += _labels(term)
        if _invertible(relative):
            left[span, span] += np.linalg.inv(relative)
        else:
            left[span], right[span] = relative @ left[span], relative @ right[span]
            left[span, span] += np.eye(len(relative))
            singular.append(term.name)
    effects = [effects[0].T.ravel() for effects in fits.estimates.effects]
    return System(labels, left, right, np.concatenate([fits.beta[0], *effects]), singular)
