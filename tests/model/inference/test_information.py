"""The small-sample machinery against n by n algebra in the variances themselves."""

import itertools

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.model.inference.kenward_roger import kenward_roger
from r2mixed.model.inference.satterthwaite import coefficient_df
from tests.support.dense import Dense, term_matrix
from tests.support.further import MODELS, varied_fit
from tests.support.structured import differences, parameters_in, parametrised, textbook


def derivatives(dense):
    """The derivative of V in each variance and covariance."""
    found = [np.diag(1 / dense.w)]
    for term, covariance in zip(dense.design.random, dense.covariances, strict=True):
        z, k = term_matrix(term), len(term.columns)
        known = np.eye(len(term.levels)) if term.kernel is None else term.kernel.matrix
        if term.structured:
            point = parameters_in(term.form, covariance)
            steps = point + 1e-20j * np.eye(len(point))  # complex steps have no rounding error
            units = [1e20 * textbook(term.form, k, step).imag for step in steps]
            found += [z @ np.kron(unit, known) @ z.T for unit in units]
            continue
        for a, b in zip(*np.tril_indices(k), strict=True):
            unit = np.zeros((k, k))
            unit[a, b] = unit[b, a] = 1
            found.append(z @ np.kron(unit, known) @ z.T)
    return np.array(found)


def traces(left, right):
    return np.einsum("iab,jba->ij", left, right, optimize=True)


def dense_kenward_roger(dense, contrasts):
    """F and its denominator degrees of freedom, in the notation of Kenward and Roger (1997)."""
    slopes, phi, q = derivatives(dense), dense.cov_beta, len(contrasts)
    w = 2 * np.linalg.pinv(traces(dense.P @ slopes, dense.P @ slopes), 1e-13, hermitian=True)
    half = slopes @ dense.Vi @ dense.X
    p = dense.X.T @ dense.Vi @ half
    second = half.mT[:, None] @ dense.Vi @ half - p[:, None] @ phi @ p
    adjusted = phi + 2 * phi @ np.tensordot(w, second) @ phi
    u = contrasts.T @ np.linalg.solve(contrasts @ phi @ contrasts.T, contrasts) @ phi @ p @ phi
    a1, a2 = u.trace(0, 1, 2) @ w @ u.trace(0, 1, 2), (w * traces(u, u)).sum()
    b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (top / (3 * q + 2 * (1 - g)) for top in (g, q - g, q + 2 - g))
    rho = (1 + c1 * b) * (1 - a2 / q) ** 2 / (q * (1 - c2 * b) ** 2 * (1 - c3 * b))
    df, estimates = 4 + (q + 2) / (q * rho - 1), contrasts @ dense.beta
    wald = estimates @ np.linalg.solve(contrasts @ adjusted @ contrasts.T, estimates)
    return df * (1 - a2 / q) / (df - 2) * wald / q, df


def assert_kenward_roger(fit, tolerance, contrasts=None):
    fits, contrasts = fit._fits, np.eye(len(fit.beta))[-2:] if contrasts is None else contrasts
    found = kenward_roger(fits, contrasts @ fits.equations.products.inverse)
    expected = dense_kenward_roger(Dense.at(fit), contrasts)
    assert (found.statistic[0], found.den_df[0]) == pytest.approx(expected, rel=tolerance)


def dense_satterthwaite(fit):
    """From the exact Hessian in the entries of each D's factor and in σ²."""
    dense, fits = Dense.at(fit), fit._fits
    slopes = derivatives(dense)
    inner, residuals = (dense.P if fit.reml else dense.Vi) @ slopes, dense.P @ dense.y
    moved = slopes @ residuals
    gradient = inner.trace(0, 1, 2) - moved @ residuals
    hessian = 2 * moved @ dense.P @ moved.T - traces(inner, inner)
    # Each D = FF' with F of the fit's rank; a change dF gives dF F' + F dF' + dF dF'.
    steps, start = [], 1
    for covariance, rank in zip(dense.covariances, fits.ranks, strict=True):
        k, (sizes, axes) = len(covariance), np.linalg.eigh(covariance)
        for j in range(k - rank[0], k):
            steps += [(start, j, axes[:, i], axes[:, j] * np.sqrt(sizes[j])) for i in range(j + 1)]
        start += k * (k + 1) // 2

    def entries(start, left, right):
        lower = (np.outer(left, right) + np.outer(right, left))[np.tril_indices(len(left))]
        return np.pad(lower, (start, len(slopes) - start - len(lower)))

    jacobian = np.array([np.eye(len(slopes))[0], *(entries(s, u, f) for s, _, u, f in steps)])
    hessian = jacobian @ hessian @ jacobian.T
    for (i, one), (j, two) in itertools.product(enumerate(steps, 1), repeat=2):
        if one[:2] == two[:2]:
            hessian[i, j] += gradient @ entries(one[0], one[2], two[2])
    left = dense.cov_beta @ dense.X.T @ dense.Vi
    changes = jacobian @ (left @ slopes @ left.T).diagonal(0, 1, 2)
    return dense.cov_beta.diagonal() ** 2 / (np.linalg.solve(hessian, changes) * changes).sum(
        axis=0
    )


def structured_satterthwaite(fit):
    """From differences of the exact gradient in the constrained parameters."""
    point, model = parametrised(fit)

    def gradient(at):
        dense = model(at)
        residuals = dense.P @ dense.y
        inner = (dense.P if fit.reml else dense.Vi) - np.outer(residuals, residuals)
        return (derivatives(dense) * inner).sum(axis=(1, 2))

    hessian = differences(gradient, point)
    changes = differences(lambda at: model(at).cov_beta.diagonal(), point)
    return fit.se.to_numpy() ** 4 / (np.linalg.solve(hessian, changes) * changes).sum(axis=0)


# Those with fixed effects, and with variances that are all estimated and identified.
OTHERS = ("y ~ 0 + (1 | b)", "y ~ x + a + (1 | a) + (1 | c)")
ESTIMATED = [
    index
    for index, (formula, _, options) in enumerate(MODELS)
    if formula not in OTHERS and "variances" not in options
]


def test_a_variance_that_the_fixed_effects_hide_changes_nothing():
    formula, data = OTHERS[1], MODELS[-1][1]
    with_it, without = rm.fit(formula, data), rm.fit(formula.replace(" + (1 | a)", ""), data)
    for ddf in ("satterthwaite", "kenward-roger"):
        np.testing.assert_allclose(*(f.anova(ddf=ddf).loc["x"] for f in (with_it, without)), 1e-5)


@pytest.mark.parametrize("index", ESTIMATED, ids=lambda index: MODELS[index][0])
def test_kenward_roger(index):
    formula, data, _ = MODELS[index]
    fit = varied_fit(index)
    assert_kenward_roger(fit if fit.reml else rm.fit(formula, data), 1e-6)


@pytest.mark.parametrize("index", ESTIMATED, ids=lambda index: MODELS[index][0])
def test_satterthwaite(index):
    fit = varied_fit(index)
    if any(term.structured for term in fit._fits.design.random):
        expected, tolerance = structured_satterthwaite(fit), 1e-5
    else:
        expected, tolerance = dense_satterthwaite(fit), 1e-6
    np.testing.assert_allclose(coefficient_df(fit._fits)[0], expected, rtol=tolerance)


@pytest.mark.parametrize(("spread", "tolerance"), [(0, 1e-6), (1, 1e-6), (300, 1e-5)])
def test_very_unequal_clusters_and_variances(spread, tolerance):
    rng = np.random.default_rng(2)
    g = np.concatenate([np.zeros(150, dtype=int), np.repeat(np.arange(1, 61), 2)])
    d, n = rng.integers(7, size=len(g)), len(g)
    x, s = rng.normal(size=n), rng.normal(size=61)[g]
    y = x + spread * rng.normal(size=61)[g] + rng.normal(size=7)[d] + rng.normal(size=n)
    data = pd.DataFrame({"y": y, "x": x, "s": s, "g": g, "d": d})
    fit = rm.fit("y ~ x + s + (1 | g) + (1 | d)", data)
    np.testing.assert_allclose(coefficient_df(fit._fits)[0], dense_satterthwaite(fit), tolerance)
    for row in np.eye(3):
        assert_kenward_roger(fit, tolerance, row[None])
