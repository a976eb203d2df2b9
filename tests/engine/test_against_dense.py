"""The blocked algebra against dense algebra, on random unbalanced designs."""

import numpy as np
import pytest
from scipy.optimize import minimize

import r2mixed as rm
from r2mixed.engine.algebra import crossed, grouped
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.products import products_of, response_products
from tests.support.dense import Dense, random_models

MODELS = list(random_models())


@pytest.fixture(params=MODELS, ids=[formula[16:] for formula, _, _ in MODELS])
def model(request):
    return request.param


@pytest.fixture(params=["small", "large"])
def algebra(request, monkeypatch):
    """Send the same small models down the paths that large crossed ones take."""
    if request.param == "large":
        monkeypatch.setattr(grouped, "_prefers_sparse", lambda groupings, _: len(groupings) > 1)
        monkeypatch.setattr(crossed, "_SHORTCUT", 0)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("reml", [True, False])
def test_estimates_solve_the_dense_equations(model, algebra, reml):
    formula, data, options = model
    fit = rm.fit(formula, data, reml=reml, **options)
    dense, estimates = Dense.at(fit), fit._fits.estimates
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik(reml), abs=1e-8)
    close(fit.beta, dense.beta)
    close(fit.vcov, dense.cov_beta)
    close(np.concatenate([b[0].T.ravel() for b in estimates.effects]), dense.b)
    close(estimates.penalty[0], dense.b @ dense.Z.T @ dense.P @ dense.y)


@pytest.mark.parametrize("reml", [True, False])
def test_no_covariance_nearby_is_more_likely(model, algebra, reml):
    """The conditions for a maximum over positive semi-definite covariances, from dense scores."""
    formula, data, options = model
    dense = Dense.at(rm.fit(formula, data, reml=reml, **options))
    residuals = dense.P @ dense.y
    slope = (dense.P if reml else dense.Vi) - np.outer(residuals, residuals)
    assert abs(slope.diagonal() @ (1 / dense.w)) < 1e-5
    for span, covariance in zip(dense.spans, dense.covariances, strict=True):
        columns = dense.Z[:, span].T.reshape(len(covariance), -1, len(residuals))
        gradient = np.einsum("aln,nm,blm->ab", columns, slope, columns, optimize=True)
        assert np.abs(gradient @ covariance).max() < 1e-5
        assert np.linalg.eigvalsh(gradient).min() > -1e-4


@pytest.mark.parametrize("seed", [0, 1, 6, 10])
def test_a_general_optimiser_ends_at_the_same_fit(seed):
    formula, data, options = MODELS[seed]
    fit = rm.fit(formula, data, **options)
    design = fit._fits.design
    lower = [np.tril_indices(len(term.columns)) for term in design.random]

    def deviance(parameters):
        covariances, rest = [], parameters[1:]
        for rows, columns in lower:
            root = np.zeros((rows[-1] + 1,) * 2)
            root[rows, columns], rest = rest[: len(rows)], rest[len(rows) :]
            covariances.append(root @ root.T)
        return -2 * Dense(design, covariances, np.exp(parameters[0])).loglik(reml=True)

    start = np.concatenate([[0.0], *(rows == columns for rows, columns in lower)])
    assert fit.loglik == pytest.approx(-minimize(deviance, start).fun / 2, abs=1e-6)


@pytest.mark.parametrize("reml", [True, False])
def test_gradient_against_finite_differences(model, algebra, reml):
    formula, data, options = model
    design = rm.fit(formula, data, **options)._fits.design
    h, rng = 1e-6, np.random.default_rng(1)
    m = sum(len(t.columns) * (len(t.columns) + 1) // 2 for t in design.random)
    responses = np.tile(design.y, (2 * m + 1, 1))
    criterion = GaussianCriterion(products_of(design), response_products(design, responses), reml)
    roots = [rng.normal(size=(place.k, place.k + 2)) / 2 for place in criterion.parameters.forms]
    centre = criterion.parameters.point([root[None] for root in roots])
    points = centre + h * np.vstack([np.zeros(m), np.eye(m), -np.eye(m)])
    found = criterion(points, np.arange(len(points)))
    differences = (found.value[1 : m + 1] - found.value[m + 1 :]) / (2 * h)
    np.testing.assert_allclose(found.gradient[0], differences, rtol=1e-5, atol=1e-5)


def test_prediction_errors(model, algebra):
    formula, data, options = model
    fit = rm.fit(formula, data, **options)
    dense, equations, terms = Dense.at(fit), fit._fits.equations, fit._fits.design.random
    products = dense.covariance(dense.Z, dense.Z) * dense.pev
    close(equations.random_trace[0], products.sum())
    close(equations.fixed_trace[0], (dense.covariance(dense.X, dense.X) * dense.cov_beta).sum())
    for s, (one, rows) in enumerate(zip(terms, dense.spans, strict=True)):
        k, levels = len(one.columns), len(one.levels)
        blocks = dense.pev[rows, rows].reshape(k, levels, k, levels)
        close(equations.pev(s)[0], np.einsum("albl->lab", blocks))
        for t, (two, columns) in enumerate(zip(terms, dense.spans, strict=True)):
            by_level = products[rows, columns].reshape(k, levels, len(two.columns), -1).sum(axis=3)
            found = equations.row_traces(s, t)[0] @ np.eye(levels)[one.codes]
            close(found, by_level.transpose(0, 2, 1))


def test_a_batch_gives_what_single_fits_give(model, algebra):
    formula, data, options = model
    fits = rm.fit(formula, data, **options)._fits
    rng = np.random.default_rng(0)
    responses = fits.y + rng.normal(size=(4, fits.n)) * np.array([[0], [1], [3], [30]])
    together = fits.refit(responses)
    for b, response in enumerate(responses):
        alone = fits.refit(response[None].copy())
        assert together.loglik[b] == pytest.approx(alone.loglik[0], abs=1e-9)
        assert together.beta[b] == pytest.approx(alone.beta[0], abs=1e-6)
        assert together.random_variance[b] == pytest.approx(alone.random_variance[0], abs=1e-6)


def test_a_reduced_model_equals_a_fresh_fit(model):
    formula, data, options = model
    reduced = rm.fit(formula, data, **options)._fits.keeping(["x", "f"])
    fresh = rm.fit(formula.replace("x + z + f", "x + f"), data, **options)
    assert products_of(reduced.design).embedding is not None
    assert reduced.loglik[0] == pytest.approx(fresh.loglik, abs=1e-8)
    assert reduced.beta[0] == pytest.approx(fresh.beta.to_numpy(), abs=1e-6)
