"""Fits with a residual structure, against n by n algebra and against nlme."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from benchmarks.residual import nlme_loglik, residual_model
from benchmarks.sweep import TOLERANCE, examine, stored_logliks
from r2mixed.backends.native import NativeBackend
from r2mixed.engine.criteria.residual import search
from r2mixed.families import LINEAR
from r2mixed.formula import build_design
from r2mixed.model.batch import FitBatch
from tests.support.residual import DATA, FIXED, MODELS, Dense, dense_r, model

CASES = [*((name, True) for name in MODELS), ("weighted", False), ("arma", False)]


@pytest.mark.parametrize(("name", "reml"), CASES)
def test_the_fit_is_a_maximum_of_the_dense_likelihood(name, reml):
    fit = model(name, reml)
    dense, frame = Dense(fit), fit.residual_parameters
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik(reml), abs=1e-5)
    assert_allclose(fit.beta, dense.beta, rtol=1e-6)
    assert_allclose(fit.vcov, dense.phi, rtol=1e-5, atol=1e-8)
    for step in (1e-3, -1e-3):
        moved = [dense.v + step * dense.g, dense.v + step * dense.r]
        for j in np.flatnonzero(~frame["fixed"]):
            values = frame["estimate"].to_numpy() * (1 + step * np.eye(len(frame))[j])
            moved.append(dense.g + fit.sigma**2 * dense_r(fit, values))
        assert max(dense.loglik(reml, v) for v in moved) < dense.loglik(reml) + 1e-8


@pytest.mark.parametrize("name", [name for name in MODELS if MODELS[name][0]])
def test_predicted_effects_and_their_errors(name):
    fit = model(name)
    dense, blups = Dense(fit), fit.blups()
    pev = np.diag(dense.d - dense.d @ dense.z.T @ dense.p @ dense.z @ dense.d)
    assert_allclose(np.sort(blups["estimate"]), np.sort(dense.effects), atol=1e-5)
    assert_allclose(np.sort(blups["pev"]), np.sort(pev), atol=1e-5)
    predicted = dense.x @ dense.beta + dense.z @ dense.effects
    offset = DATA["o"] * ("offset" in MODELS[name][2])
    assert_allclose(fit.predict(DATA.drop(columns=["v", "u", "y"])), predicted + offset, atol=1e-5)
    equations = fit.equations()
    assert_allclose(equations.left @ equations.solution, equations.right, atol=1e-6)


@pytest.mark.parametrize("name", ["weighted", "general", "one series", "crossed"])
def test_simulated_responses_have_the_covariance_v(name):
    fit, count = model(name), 1500
    dense = Dense(fit)
    draws = fit.simulate(count, seed=1).sub(fit.predict(random=False), axis=0)
    white = np.linalg.solve(np.linalg.cholesky(dense.v), draws)
    errors = (white @ white.T / count - np.eye(len(white))) * np.sqrt(count)
    assert np.mean(errors**2) == pytest.approx(1, abs=0.06)


def test_a_simulated_variance_follows_the_simulated_mean():
    """Var(y) = τ² + σ²E(μ + b)², for a power of 1."""
    data = DATA.assign(y=DATA["y"] - 6 + 2 * np.sin(DATA["g"]))
    fit = rm.fit("y ~ 1 + (1 | g)", data, residual="varPower(fixed = 1)")
    between, mean = fit.varcorr["vcov"].iloc[0], fit.beta.iloc[0]
    draws = fit.simulate(3000, seed=1).to_numpy()
    within = np.array([draws[data["g"] == g].var(axis=0, ddof=1) for g in range(20)])
    assert within.mean() == pytest.approx(fit.sigma**2 * (mean**2 + between), rel=0.02)


@pytest.mark.parametrize("name", ["weighted", "arma", "fitted"])
def test_a_batch_gives_what_each_response_gives_alone(name):
    fit = model(name)
    responses = fit.simulate(2, seed=2)
    together = fit._fits.refit(np.ascontiguousarray(responses.to_numpy().T))
    alone = [fit.refit(responses[column]).loglik for column in responses]
    assert_allclose(together.loglik, alone, atol=1e-5)


@pytest.mark.parametrize("name", ["weighted", "fitted"])
def test_a_model_is_evaluated_at_given_parameters(name):
    """Away from the optimum, with σ² profiled out."""
    fit, (bars, _, options) = model(name), MODELS[name]
    covariate, means = ("v", None) if name == "weighted" else ("fitted(.)", DATA["v"].to_numpy())
    residual = f"corAR1(0.2, form = ~ t | g) + varPower(0.3, form = ~ {covariate})"
    design = build_design(FIXED + bars, DATA, family=LINEAR, residual=residual, **options)
    fits = FitBatch.at(design, True, NativeBackend(), [np.array([[0.9]])], means)
    t, g = DATA["t"].to_numpy(), DATA["g"].to_numpy()
    sd = DATA["v"].to_numpy() ** 0.3 / np.sqrt(design.prior_weights)
    v = (g[:, None] == g) * (0.81 + 0.2 ** np.abs(t[:, None] - t) * np.outer(sd, sd))
    sigma2, dense = rm.Fit(fits).sigma ** 2, Dense(fit)
    assert fits.loglik[0] == pytest.approx(dense.loglik(True, sigma2 * v), abs=1e-8)
    assert all(dense.loglik(True, sigma2 * s * v) < fits.loglik[0] for s in (0.999, 1.001))


def test_equivalent_models_agree():
    intercept = rm.fit(f"{FIXED} + (1 | g)", DATA)
    symmetric = rm.fit(FIXED, DATA, residual="corCompSymm(form = ~ 1 | g)")
    assert symmetric.loglik == pytest.approx(intercept.loglik, abs=1e-7)
    assert symmetric.aic == pytest.approx(intercept.aic, abs=1e-6)
    for ddf in ("satterthwaite", "kenward-roger"):
        assert_allclose(symmetric.anova(ddf=ddf), intercept.anova(ddf=ddf), rtol=1e-4)
    series = rm.fit(f"{FIXED} + ar1(0 + factor(t) | g)", DATA)
    nugget = rm.fit(FIXED, DATA, residual="corExp(form = ~ t | g, nugget = TRUE)")
    assert nugget.loglik == pytest.approx(series.loglik, abs=1e-6)
    assert_allclose(nugget.coefficients(), series.coefficients(), rtol=1e-3)


def test_one_long_series_needs_no_n_by_n_matrix():
    shocks = np.random.default_rng(0).normal(size=100_000)
    y = np.convolve(shocks, 0.5 ** np.arange(40))[:100_000]
    fit = rm.fit("y ~ 1", DATA[[]].reindex(range(100_000)).assign(y=y), residual="corAR1()")
    assert fit.residual_parameters["estimate"].item() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seed", [1, 2, 3, *range(5, 10)])
def test_against_stored_fits_by_nlme(seed):
    found = examine(residual_model(seed), stored_logliks("residual")[seed])
    assert found["converged"]
    assert not found["ours"] < found["theirs"] - TOLERANCE
    assert found["batch"] <= TOLERANCE


def test_rounds_end_where_the_likelihood_has_no_maximum(monkeypatch):
    """Here every search uses all its steps, and the fitted values never settle."""
    searches, minimise = [], search.minimise
    monkeypatch.setattr(search, "_MAX_STEPS", 2)
    monkeypatch.setattr(search, "minimise", lambda *given: searches.append(1) or minimise(*given))
    monkeypatch.setattr(search, "_SETTLED", -1)
    assert not rm.fit(FIXED, DATA, residual="corCompSymm(~ 1 | g) + varPower()").converged
    assert len(searches) < 10


@pytest.mark.live_r
@pytest.mark.parametrize("seed", [2, 3, 7])
def test_the_stored_fits_are_those_of_nlme(seed):
    expected = stored_logliks("residual")[seed]
    assert nlme_loglik(residual_model(seed)) == pytest.approx(expected, abs=TOLERANCE)
