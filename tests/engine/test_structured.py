"""Fits with structured terms against R's values and dense algebra."""

import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from benchmarks.structured import series
from tests.support.dense import Dense
from tests.support.structured import SERIES, STRUCTURED, differences, parametrised

FLATTERED = "has an effect for each row and counts as random"
each_formula = pytest.mark.parametrize("formula", STRUCTURED)


@functools.cache
def fitted(formula):
    return rm.fit(formula, SERIES, **STRUCTURED[formula])


@each_formula
def test_the_fit_is_a_maximum_of_the_dense_likelihood(formula):
    fit = fitted(formula)
    point, model = parametrised(fit)
    dense = model(point)
    assert fit.converged
    assert not fit.singular
    assert fit.loglik == pytest.approx(dense.loglik(fit.reml), abs=1e-8)
    assert fit.aic == pytest.approx(2 * (len(point) + len(fit.beta) - fit.loglik))
    assert_allclose(differences(lambda at: model(at).loglik(fit.reml), point), 0, atol=1e-4)
    assert_allclose(fit.beta, dense.beta, rtol=1e-7)
    assert_allclose(fit.vcov, dense.cov_beta, rtol=1e-7)
    effects = np.concatenate([b[0].T.ravel() for b in fit._fits.estimates.effects])
    assert_allclose(effects, dense.b, atol=1e-8)
    assert_allclose(np.sort(fit.blups()["pev"]), np.sort(dense.pev.diagonal()), rtol=1e-7)


@each_formula
def test_the_shares_of_schreck_and_wiesenfarth_close(formula):
    fit = rm.fit(formula, SERIES, **STRUCTURED[formula] | {"reml": True})
    dense, shares = Dense.at(fit), rm.decompose(fit).terms["estimate"]
    total = dense.covariance(dense.y[:, None], dense.y[:, None])[0, 0]
    columns = dense.covariance(dense.Z, dense.Z)
    random = dense.b @ columns @ dense.b + np.trace(columns @ dense.pev)
    assert shares.sum() == pytest.approx(1, abs=1e-6)
    assert shares["Residual"] == pytest.approx(dense.sigma2 / total)
    found = rm.compare(fit, measures="schreck_random")["schreck_random"]
    assert found == pytest.approx(random / total)


def test_simulated_responses_have_the_covariance_of_the_model():
    fit = fitted(list(STRUCTURED)[2])
    dense, draws = Dense.at(fit), fit.simulate(3000, seed=1).to_numpy()
    white = np.linalg.solve(np.linalg.cholesky(dense.V), draws - (dense.X @ dense.beta)[:, None])
    assert_allclose(white @ white.T / 3000, np.eye(fit.nobs), atol=0.1)


def test_a_time_that_a_group_missed_is_predicted_from_its_neighbours():
    data = series(12, 6).assign(keep=lambda d: (d["id"] != 3) | (d["t"] != 2))
    fit = rm.fit("y ~ t + ar1(0 + factor(t) | id)", data[data["keep"]])
    dense = Dense.at(fit)
    effect = dense.b.reshape(6, 12)[2, 3]
    assert abs(effect) > 0.01
    assert fit.predict(data[~data["keep"]]).item() == pytest.approx(dense.beta @ [1, 2] + effect)
    with pytest.raises(rm.R2MixedError, match="6"):
        fit.predict(pd.DataFrame({"t": [6], "id": [3]}))


def panel(pattern, seed=0):
    """Two rows for each time, whose means are a multiple of `pattern` in every group."""
    rng, (g, t) = np.random.default_rng(seed), np.divmod(np.arange(80), 4)
    means, noise = pattern(rng).ravel(), rng.normal(0, 0.5, 80)
    halves = [pd.DataFrame({"g": g, "t": t, "y": means + sign * noise}) for sign in (1, -1)]
    return pd.concat(halves, ignore_index=True)


def alike(rng):
    return rng.normal(0, 2, (20, 1)) * np.ones(4)


def alternating(rng):
    return alike(rng) * [1, -1, 1, -1]


def centred(rng):
    return rng.normal(0, 2, (20, 4)) @ (np.eye(4) - 1 / 4)


@pytest.mark.parametrize(
    ("form", "pattern", "rho", "same"),
    [
        ("ar1", alike, 1, "(1 | g)"),
        ("hetar1", alike, 1, "(1 | g)"),
        ("ar1", alternating, -1, "(0 + I((-1)^t) | g)"),
        ("cs", alike, 1, "(1 | g)"),
        ("homcs", alike, 1, "(1 | g)"),
        ("homcs", centred, -1 / 3, "homdiag(0 + cbind(h1, h2, h3) | g)"),
    ],
)
def test_a_correlation_at_its_edge_is_an_ordinary_result(form, pattern, rho, same):
    data = panel(pattern)
    contrasts = np.linalg.qr(np.vander(range(4), increasing=True))[0][:, 1:]
    data[["h1", "h2", "h3"]] = contrasts[data["t"]]
    fit, simpler = (rm.fit(f"y ~ {t}", data) for t in (f"{form}(0 + factor(t) | g)", same))
    assert fit.converged
    assert fit.singular
    assert fit.varcorr["sdcor"][4] == pytest.approx(rho, abs=1e-7)
    assert fit.loglik == pytest.approx(simpler.loglik, abs=1e-6)
    assert f"{rho:.2f} ({form[-3:].strip('m')})" in str(fit)
    keys = ["nakagawa_conditional", "schreck_r2", "cv_rows"]
    found, expected = (rm.compare(f, measures=keys).to_frame()["estimate"] for f in (fit, simpler))
    assert_allclose(found, expected, atol=1e-5)


def test_a_wrapper_applies_to_each_nested_group():
    nested = rm.fit("y ~ x + homcs(0 + f | a/b)", SERIES)
    apart = rm.fit("y ~ x + cs(0 + f | b:a, hom = TRUE) + cs(0 + f | a, hom = TRUE)", SERIES)
    pd.testing.assert_frame_equal(nested.varcorr, apart.varcorr)


def test_a_long_series_with_more_effects_than_rows():
    data = series(8, 200, kept=0.3)
    tracemalloc.start()
    fit = rm.fit("y ~ t + ar1(0 + factor(t) | id)", data)
    rm.compare(fit, measures=["nakagawa_conditional", "schreck_r2", "cv_rows"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = pd.factorize(data["t"], sort=True)[0]
    k, table, ids = times.max() + 1, fit.varcorr, data["id"].to_numpy()
    assert peak < 8 * k * k * len(data) / 3
    series_part = table["vcov"][0] * table["sdcor"][k] ** np.abs(np.subtract.outer(times, times))
    v = series_part * (ids[:, None] == ids) + fit.sigma**2 * np.eye(len(data))
    x = np.column_stack([np.ones(len(data)), data["t"]])
    r, inverse = data["y"] - x @ fit.beta, np.linalg.inv(v)
    deviance = np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ inverse @ x)[1] + r @ inverse @ r
    assert -2 * fit.loglik == pytest.approx(deviance + (len(data) - 2) * np.log(2 * np.pi))
    assert len(str(fit).splitlines()) < 45
    assert FLATTERED in " ".join(fit.notes)
    assert "unevenly spaced" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("inside", "note"),
    [
        ("0 + factor(half)", None),
        ("0 + factor(half^2)", "unevenly spaced"),
        ("0 + paste(half + 8)", "out of order"),
        ("half", "not one for each time"),
    ],
)
def test_notes_on_the_times(inside, note):
    notes = rm.fit(f"y ~ x + ar1({inside} | b)", SERIES).notes
    assert [note in text for text in notes if "Singular" not in text] == [True] * bool(note)


def test_one_series_that_all_rows_share():
    years = series(1, 25)
    data = years.loc[years.index.repeat(4)]
    data = data.assign(y=data["y"] + np.random.default_rng(0).normal(size=100), site=[*"abcd"] * 25)
    fit = rm.fit("y ~ ar1(0 + factor(t) | id)", data)
    point, model = parametrised(fit)
    assert fit.loglik == pytest.approx(model(point).loglik(True), abs=1e-8)
    assert_allclose(differences(lambda at: model(at).loglik(True), point), 0, atol=1e-4)
    found = rm.compare(fit)
    assert found["xu_r2"] == pytest.approx(1 - fit.sigma**2 / data["y"].var())
    notes = found.to_frame().set_index("key")["note"]
    assert "more than one cluster" in notes["snijders_bosker_2"]
    assert "more than one cluster" in notes["rights_sterba_between_m"]
    assert "one series links all rows" in notes["cv_groups"]
    for term in ("cs(0 + site | id)", "ar1(0 + factor(t) | id) + (1 | id)", "ar1(t | id)"):
        with pytest.raises(rm.R2MixedError, match="id has only one level"):
            rm.fit(f"y ~ {term}", data)


@pytest.mark.parametrize("kept", [1, 0.9])
def test_a_long_stack_of_series_has_the_dense_likelihood(kept):
    fit = rm.fit("y ~ t + ar1(0 + factor(t) | id)", series(110, 7, kept))
    assert fit.loglik == pytest.approx(Dense.at(fit).loglik(True), abs=1e-8)
