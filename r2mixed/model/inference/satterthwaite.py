"""Satterthwaite's degrees of freedom, for t tests and for F tests (Fai and Cornelius 1996)."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.hypotheses import type_three
from r2mixed.model.inference.residual import information_of
from r2mixed.model.inference.whitening import FTest, whitened

_SAME = 1e-6


def _covariance(fits: FitBatch) -> Floats:
    return information_of(fits).observed_covariance()


def _degrees_of_freedom(fits: FitBatch, rows: Floats) -> Floats:
    """(B, c) for contrasts (B, c, p) of length 1 on the whitened coefficients."""
    gradients = np.vecdot(rows[:, None] @ information_of(fits).slopes, rows[:, None])
    with np.errstate(divide="ignore"):  # infinite where the variances are known
        df: Floats = 2 / (fits.memo(_covariance) @ gradients * gradients).sum(axis=1)
    return np.abs(df)


def coefficient_df(fits: FitBatch) -> Floats:
    """(B, p) the degrees of freedom of each fixed effect."""
    rows = fits.memo(whitened).to_columns
    return _degrees_of_freedom(fits, rows / np.linalg.norm(rows, axis=2, keepdims=True))


def satterthwaite(fits: FitBatch, contrasts: Floats) -> FTest:
    """Test Lβ = 0, with L (q, p) of full rank on the design's columns."""
    white, q = fits.memo(whitened), contrasts.shape[-2]
    # The principal components of Lβ̂ are independent t statistics.
    rows = np.linalg.svd(contrasts @ white.to_columns, full_matrices=False)[2]
    each = _degrees_of_freedom(fits, rows)
    with np.errstate(all="ignore"):
        pooled = 2 + q / (1 / (each - 2)).sum(axis=1)  # the F whose mean is that of the t²
    least, most = each.min(axis=1), each.max(axis=1)
    df = np.where(least >= most * (1 - _SAME), each.mean(axis=1), np.where(least <= 2, 2, pooled))
    return FTest(((rows @ white.beta[..., None]) ** 2).sum(axis=(1, 2)) / q, q, df)


def term_tests(fits: FitBatch) -> list[FTest]:
    """The type III test of each fixed term; NaN for one that has no hypothesis."""
    return [
        satterthwaite(fits, contrasts) if contrasts.size else FTest.missing(len(fits))
        for contrasts in fits.design.derive(type_three).contrasts
    ]
