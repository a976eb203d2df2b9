"""Fits with known covariances against textbook algebra on n by n matrices."""

import functools

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import poisson

import r2mixed as rm
from r2mixed.engine.algebra import rotated
from r2mixed.engine.algebra.lines import LineStructure
from r2mixed.engine.algebra.rotated import RotatedStructure
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.genomics.relevance import marker_shares
from tests.support.dense import Dense
from tests.support.genetic import centred, genotypes, kinship, pedigree, trial

CALLS = genotypes(missing=0.03)
DATA = trial(CALLS)
K, A = kinship(CALLS), pedigree(CALLS.index)
GROUPS = np.repeat(["c1", "c2", "c3"], 30)
FEW = rm.Markers(CALLS.iloc[:, :12])
BOTH = {"markers": rm.Markers(CALLS), "pedigree": A.iloc[::-1, ::-1]}

MODELS = {
    "one": ("y ~ x + (1 | line)", {"line": K}, RotatedStructure),
    "low rank": ("y ~ x + (1 | line)", {"line": FEW}, RotatedStructure),
    "slope alone": ("y ~ x + (0 + x | line)", {"line": rm.Markers(CALLS)}, RotatedStructure),
    "crossed": (
        "y ~ x + (1 | copy) + (1 | line) + (x | block)",
        {"line": rm.Markers(CALLS)},
        RotatedStructure,
    ),
    "nested": (
        "y ~ x + (1 | line) + (1 | line:site) + (1 | site) + (1 | block)",
        {"line": rm.Markers(CALLS)},
        LineStructure,
    ),
    "components": ("y ~ x + (1 | line)", {"line": BOTH}, LineStructure),
    "groups": (
        "y ~ x + (1 | line) + (x | block)",
        {"line": rm.Markers(CALLS, GROUPS)},
        LineStructure,
    ),
    "slope": ("y ~ x + (x | line) + (1 | block)", {"line": K}, LineStructure),
    "slopes of components": ("y ~ x + (x | line)", {"line": BOTH}, LineStructure),
    "split": ("y ~ x + (x || line)", {"line": rm.Markers(CALLS)}, LineStructure),
    "two factors": (
        "y ~ x + (1 | line) + (1 | block)",
        {"line": K, "block": pedigree(np.arange(8))},
        LineStructure,
    ),
}


@functools.cache
def fitted(name, reml=True):
    formula, cov, _ = MODELS[name]
    return rm.fit(formula, DATA, cov=cov, weights="w", offset="o", reml=reml)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_a_maximum_of_the_dense_likelihood(name, reml):
    fit = fitted(name, reml)
    fits, dense = fit._fits, Dense.at(fit)
    assert isinstance(structure_of(fits.design), MODELS[name][2])
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik(reml), abs=1e-8)
    np.testing.assert_allclose(fit.beta, dense.beta, rtol=1e-9)
    np.testing.assert_allclose(fit.vcov, dense.cov_beta, rtol=1e-8)
    effects = np.concatenate([e[0].T.ravel() for e in fits.estimates.effects])
    np.testing.assert_allclose(effects, dense.b, atol=1e-9)
    rng = np.random.default_rng(0)
    for _ in range(6):
        roots = [root[0] for root in fits.estimates.roots]
        moved = [r + 1e-3 * (np.abs(r).max() + 0.01) * rng.normal(size=r.shape) for r in roots]
        sigma2 = dense.sigma2 * (1 + 1e-3 * rng.normal())
        assert Dense(fits.design, [r @ r.T for r in moved], sigma2).loglik(reml) < fit.loglik


@pytest.mark.parametrize("name", MODELS)
def test_prediction_errors_and_shares(name):
    fit = fitted(name)
    dense, blups = Dense.at(fit), fit.blups()
    np.testing.assert_allclose(blups["estimate"], dense.b, atol=1e-9)
    np.testing.assert_allclose(blups["pev"], dense.pev.diagonal(), atol=1e-9)
    some = dense.D.diagonal() > 0
    expected = 1 - dense.pev.diagonal()[some] / dense.D.diagonal()[some]
    np.testing.assert_allclose(blups["reliability"][some], expected, atol=1e-7)
    assert blups["reliability"][~some].isna().all()

    quadratic = dense.covariance(dense.Z, dense.Z) * (np.outer(dense.b, dense.b) + dense.pev)
    by_effect = quadratic.sum(axis=1) + dense.b * (dense.covariance(dense.Z, dense.X) @ dense.beta)
    by_effect /= dense.covariance(dense.y[:, None], dense.y[:, None])[0, 0]
    shares = rm.decompose(fit).terms["estimate"]
    for term, span in zip(fit._fits.design.random, dense.spans, strict=True):
        expected = by_effect[span].reshape(len(term.columns), -1).sum(axis=1)
        np.testing.assert_allclose(shares[list(term.labels)], expected, atol=1e-9)
    assert shares.sum() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("name", ["one", "crossed", "groups", "slope"])
def test_a_batch_gives_what_single_fits_give(name):
    fits = fitted(name)._fits
    y = fits.y + np.random.default_rng(3).normal(size=(3, fits.n))
    batch = fits.refit(y)
    last = len(fits.design.random) - 1
    for j in range(3):
        single = fits.refit(y[j : j + 1].copy())
        assert batch.loglik[j] == pytest.approx(single.loglik[0], abs=1e-8)
        for get in (lambda e: e.pev(last), lambda e: e.row_traces(0, last)):
            np.testing.assert_allclose(get(batch.equations)[j], get(single.equations)[0], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["low rank", "slope alone", "crossed", "nested", "components", "groups", "split"]
)
def test_marker_shares_are_those_of_the_model_in_marker_effects(name):
    fit = fitted(name)
    design, dense = fit._fits.design, Dense.at(fit)
    blocks, variances, is_marker = [], [], []
    for term, span, covariance in zip(design.random, dense.spans, dense.covariances, strict=True):
        source = term.kernel and term.kernel.source
        z, d = dense.Z[:, span], dense.D[span, span]
        if source:
            z = z @ centred(CALLS).loc[term.levels, source.genotypes.names[source.markers]].values
            d = covariance[0, 0] * np.eye(z.shape[1])
        blocks.append(z)
        variances.append(d)
        is_marker += [bool(source)] * z.shape[1]
    z, d = np.hstack(blocks), block_diag(*variances)
    u, pev = d @ z.T @ dense.P @ dense.y, d - d @ z.T @ dense.P @ z @ d
    spread, s2 = dense.covariance(z, z), dense.covariance(dense.y[:, None], dense.y[:, None])[0, 0]
    own = (spread * (np.outer(u, u) + pev)).sum(axis=1) / s2
    cross = u * (dense.covariance(z, dense.X) @ dense.beta) / s2
    population = (spread * d).sum(axis=1) / s2
    expected = np.column_stack([u, population, own - population, cross, own + cross])[is_marker]
    found = marker_shares(fit._fits)[["effect", "population", "data_specific", "cross", "estimate"]]
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_unit_of_a_covariance_changes_only_its_variance(unit):
    base = rm.fit("y ~ x + (1 | line)", DATA, cov={"line": {"k": K, "a": A}})
    scaled = rm.fit("y ~ x + (1 | line)", DATA, cov={"line": {"k": K * unit, "a": A}})
    np.testing.assert_allclose(scaled.varcorr["vcov"] * [unit, 1, 1], base.varcorr["vcov"], 1e-5)
    tables = [rm.compare(fit).to_frame()["estimate"] for fit in (base, scaled)]
    np.testing.assert_allclose(*tables, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_an_identity_matrix_is_an_ordinary_term(family):
    y = {"poisson": np.round(np.exp(DATA["y"] / 5)), "binomial": 1.0 * (DATA["y"] > 11)}
    data, formula = DATA.assign(y=y.get(family, DATA["y"])), "y ~ x + (1 | line) + (1 | block)"
    plain = rm.fit(formula, data, family=family)
    known = rm.fit(formula, data, family=family, cov={"line": 4.0 * (A == 1)})
    assert known.loglik == pytest.approx(plain.loglik, abs=1e-7)
    np.testing.assert_allclose(known.varcorr["vcov"][0] * 4, plain.varcorr["vcov"][0], 1e-4)
    both = plain.blups().merge(known.blups(), on=["group", "level"])
    np.testing.assert_allclose(both["pev_x"], both["pev_y"], rtol=1e-4)
    one, two = (rm.compare(fit).to_frame().set_index("key")["estimate"] for fit in (plain, known))
    shared = one.notna() & two.notna()
    assert shared.sum() > 8
    np.testing.assert_allclose(one[shared], two[shared], atol=1e-5)


def test_a_poisson_fit_maximises_the_dense_laplace_approximation():
    data = DATA.assign(y=np.round(np.exp(DATA["y"] / 5)))
    fit = rm.fit("y ~ x + (1 | line)", data, family="poisson", cov={"line": K})
    z = centred(CALLS).loc[data["line"]].to_numpy() / np.sqrt(CALLS.shape[1])

    def deviance(point):
        scaled, u = point[2] * z, np.zeros(z.shape[1])
        for _ in range(12):
            mu = np.exp(point[0] + point[1] * data["x"].to_numpy() + scaled @ u)
            hessian = scaled.T * mu @ scaled + np.eye(len(u))
            u += np.linalg.solve(hessian, scaled.T @ (data["y"] - mu) - u)
        return -2 * poisson.logpmf(data["y"], mu).sum() + u @ u + np.linalg.slogdet(hessian)[1]

    point = [*fit.beta, fit.varcorr["sdcor"][0]]
    assert deviance(point) == pytest.approx(-2 * fit.loglik, abs=1e-7)
    assert minimize(deviance, point, options={"maxiter": 3}).fun > -2 * fit.loglik - 1e-6


def test_draws_have_the_known_covariance():
    kernel = fitted("low rank")._fits.design.random[0].kernel
    root = kernel.draw(np.eye(len(CALLS)))
    np.testing.assert_allclose(root.T @ root, kinship(CALLS.iloc[:, :12]) * 12, atol=1e-10)


def test_one_decomposition_serves_all_measures_and_replicates(monkeypatch):
    calls, original = [], rotated._rotate
    monkeypatch.setattr(rotated, "_rotate", lambda *a: calls.append(1) or original(*a))
    fit = rm.fit("y ~ x + (1 | line) + (1 | block)", DATA, cov={"line": K})
    table = rm.compare(fit, n_boot=20, seed=1).to_frame().set_index("key")
    fit.test_random()
    assert len(calls) == 1
    assert 0 < table.loc["yang_h2", "upper"] - table.loc["yang_h2", "lower"] < 1


def test_heritabilities():
    fit = fitted("crossed")
    dense, table = Dense.at(fit), rm.compare(fit, measures=["yang_h2", "cullis_h2"])
    position = next(j for j, term in enumerate(fit._fits.design.random) if term.kernel)
    span = dense.spans[position]
    z, d, pev = dense.Z[:, span], dense.D[span, span], dense.pev[span, span]
    s2 = dense.covariance(dense.y[:, None], dense.y[:, None])[0, 0]
    assert table["yang_h2"] == pytest.approx(np.trace(dense.covariance(z, z) @ d) / s2)
    seen = np.ix_(z.any(axis=0), z.any(axis=0))
    errors, whole = ((m.diagonal() + m.diagonal()[:, None] - 2 * m)[seen].sum() for m in (pev, d))
    assert table["cullis_h2"] == pytest.approx(1 - errors / whole)


def test_cullis_in_a_balanced_trial_is_the_heritability_of_a_mean():
    fit = rm.fit("diameter ~ (1 | plate) + (1 | sample)", "Penicillin")
    plate, _, residual = fit.varcorr["vcov"]
    table = rm.compare(fit, measures=["cullis_h2", "cullis_h2:plate", "yang_h2"])
    assert table["cullis_h2:plate"] == pytest.approx(plate / (plate + residual / 6))
    assert np.isnan([table["cullis_h2"], table["yang_h2"]]).all()


def heritable(noise, seed):
    calls = genotypes(80, 200)
    rng = np.random.default_rng(seed)
    y = centred(calls) @ rng.normal(size=200) / 10 + noise * rng.normal(size=80)
    return y.rename("y").rename_axis("line").reset_index(), kinship(calls)


@pytest.mark.parametrize("components", [1, 2])
def test_a_residual_variance_of_zero_is_an_ordinary_result(components):
    at_zero = 0
    for seed in range(4):
        data, matrix = heritable(0.0, seed)
        parts = {"k": matrix + 0.05 * np.eye(80), "a": pedigree(matrix.index)}
        fit = rm.fit("y ~ (1 | line)", data, cov={"line": dict(list(parts.items())[:components])})
        assert fit.converged
        if any("residual variance is estimated as zero" in note for note in fit.notes):
            at_zero += 1
            limit = Dense(fit._fits.design, [c[0] for c in fit._fits.covariances], 0.0)
            assert fit.loglik == pytest.approx(limit.loglik(True), abs=1e-4)
            assert fit.singular
            assert rm.decompose(fit).terms["estimate"].sum() == pytest.approx(1, abs=1e-4)
    assert at_zero >= 2


def test_a_scan_leaves_a_residual_variance_of_zero():
    data, matrix = heritable(0.4, 3)
    options, calls = (
        {"cov": {"line": matrix + 0.05 * np.eye(80)}, "reml": False},
        genotypes(80, 200),
    )
    base = rm.fit("y ~ (1 | line)", data, **options)
    assert base.singular
    found = rm.scan(base, calls.iloc[:, :25]).markers["statistic"]
    fits = [
        rm.fit("y ~ m + (1 | line)", data.assign(m=calls[m].values), **options) for m in found.index
    ]
    np.testing.assert_allclose(found, [2 * (fit.loglik - base.loglik) for fit in fits], atol=1e-5)


def test_a_likelihood_without_a_maximum_is_not_passed_off_as_one():
    data, matrix = heritable(0.0, 0)
    fit = rm.fit("y ~ (1 | line)", data, cov={"line": matrix}, reml=False)
    assert not fit.converged
    assert any("no maximum" in note for note in fit.notes)
    restricted = rm.fit("y ~ (1 | line)", data, cov={"line": matrix})
    rows = rm.compare(restricted, measures=["r2_lr", "ives_lik"]).to_frame()
    assert rows["estimate"].isna().all()
    assert rows["note"].str.contains("no maximum").all()
