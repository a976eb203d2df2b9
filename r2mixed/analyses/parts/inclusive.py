"""What the full model alone says of each predictor (Stoffel, Nakagawa and Schielzeth 2021)."""

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import centred_root

_ROUNDING = 1e-10


def predictor_columns(design: Design) -> Ints:
    """The positions of the fixed columns that are not constant, as the intercept is."""
    return np.flatnonzero(centred_root(design).any(axis=0))


def _spreads(design: Design) -> Floats:
    spreads: Floats = np.linalg.norm(centred_root(design), axis=0)
    return spreads[predictor_columns(design)]


def structure_coefficients(fits: FitBatch) -> Floats:
    """(B, predictors): the correlation of Xβ̂ with each column; NaN where either is constant."""
    root = centred_root(fits.design)
    covariances = fits.beta @ root.T @ root[:, predictor_columns(fits.design)]
    lengths = np.linalg.norm(fits.beta @ root.T, axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(covariances / (lengths * _spreads(fits.design)))


def _two_valued(design: Design) -> Bools:
    flags = []
    for j in predictor_columns(design):
        column = design.fixed.matrix[:, j]
        low, high = column.min(), column.max()
        flags.append(np.minimum(column - low, high - column).max() <= _ROUNDING * (high - low))
    return np.array(flags, dtype=bool)


def two_valued(design: Design) -> Bools:
    """(predictors,) which columns take only two values, as dummies do."""
    return design.derive(_two_valued)


def beta_weights(fits: FitBatch) -> Floats:
    """(B, predictors): β̂ sd(x)/sd(y), without sd(y) in a GLMM, and β̂ for two-valued columns."""
    design = fits.design
    beta = fits.beta[:, predictor_columns(design)]
    response = np.sqrt(fits.total_variance)[:, None] if design.family.linear else 1.0
    return np.where(two_valued(design), beta, beta * _spreads(design) / response)


def _term_spans(design: Design) -> list[Floats]:
    """For each term an orthonormal basis (p, rank) of its centred columns, within X's."""
    root, spans = centred_root(design), []
    for term in design.fixed.terms:
        columns = root[:, list(term.columns)]
        lengths = np.linalg.norm(columns, axis=0)
        basis, values, _ = np.linalg.svd(columns / np.where(lengths, lengths, 1), False)
        spans.append(basis[:, values > _ROUNDING])
    return spans


def inclusive_variances(fits: FitBatch) -> Floats:
    """(B, terms): the variance of Xβ̂ that each term's columns predict by themselves.

    For one column that is f times its squared structure coefficient. For several, the squared
    multiple correlation takes that place, so the coding of a factor's main effect does not matter.
    """
    halves = (centred_root(fits.design).T @ span for span in fits.design.derive(_term_spans))
    return np.reshape([fits.explained(half) for half in halves], (-1, len(fits))).T


def column_variances(fits: FitBatch) -> Floats:
    """(B, predictors): the same for each column."""
    root = centred_root(fits.design)
    halves = root[:, predictor_columns(fits.design)].T @ root / _spreads(fits.design)[:, None]
    return np.reshape([fits.explained(half[:, None]) for half in halves], (-1, len(fits))).T
