"""Some variances given and the others estimated, against a search on dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import r2mixed as rm
from tests.support.genetic import genotypes, kinship, trial


def table():
    rng, n = np.random.default_rng(8), 72
    g, h, x = np.arange(n) // 6, rng.integers(7, size=n), rng.normal(size=n)
    eta = 0.5 * x + rng.normal(size=12)[g] + x * rng.normal(0, 0.7, 12)[g] + rng.normal(size=7)[h]
    return pd.DataFrame({"g": g, "h": h, "x": x, "w": rng.uniform(1, 5, n)}).assign(
        y=eta + rng.normal(size=n), count=rng.poisson(np.exp(1 + eta / 2))
    )


DATA = table()
X = np.column_stack([np.ones(len(DATA)), DATA["x"]])
Y = DATA["y"].to_numpy()
SAME = {name: np.equal.outer(*[DATA[name].to_numpy()] * 2) for name in "gh"}
PARTS = {**SAME, "Residual": np.diag(1 / DATA["w"])}
CROSSED = "y ~ x + (1 | g) + (1 | h)"
GIVEN = [
    {"g": 0.3},
    {"g": 40.0},
    {"g": 1e-9},
    {"h": 0.0},
    {"Residual": 2.0},
    {"Residual": 500.0},
    {"g": 2.0, "h": 0.5},
    {"g": 0.0, "h": 0.0},
    {"h": 0.2, "Residual": 9.0},
]


def deviance(v, reml, x=X, y=Y):
    inverse = np.linalg.inv(v)
    precision = x.T @ inverse @ x
    r = y - x @ np.linalg.solve(precision, x.T @ inverse @ y)
    logdet = np.linalg.slogdet(v)[1] + reml * np.linalg.slogdet(precision)[1]
    return logdet + r @ inverse @ r + (len(y) - reml * x.shape[1]) * np.log(2 * np.pi)


def covariance(variances):
    return sum(variances[name] * part for name, part in PARTS.items())


def least(function, size):
    return optimize.minimize(function, np.ones(size), method="BFGS", options={"gtol": 1e-6})


def variances_of(fit):
    return dict(zip(fit.varcorr["group"], fit.varcorr["vcov"], strict=True))


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("given", GIVEN, ids=str)
def test_the_others_are_at_their_optimum(given, reml):
    fit = rm.fit(CROSSED, DATA, weights="w", variances=given, reml=reml)
    free = [name for name in PARTS if name not in given]

    def named(sd):
        return given | dict(zip(free, sd**2, strict=True))

    best = least(lambda sd: deviance(covariance(named(sd)), reml), len(free))
    assert fit.converged
    assert -2 * fit.loglik == pytest.approx(best.fun, abs=1e-6)
    assert variances_of(fit) == pytest.approx(named(best.x), rel=1e-3, abs=1e-6)
    assert fit.aic == pytest.approx(best.fun + 2 * (2 + len(free)), abs=1e-6)


@pytest.mark.parametrize("given", [{"h": 0.3}, {"h": 0.3, "Residual": 2.0}], ids=str)
def test_beside_a_correlated_term(given):
    def value(point):
        loadings = X @ np.array([[point[0], 0], [point[1], point[2]]])
        rest = covariance({"g": 0, "Residual": point[-1] ** 2} | given)
        return deviance(rest + loadings @ loadings.T * SAME["g"], True)

    fit = rm.fit("y ~ x + (x | g) + (1 | h)", DATA, weights="w", variances=given)
    assert -2 * fit.loglik == pytest.approx(least(value, 5 - len(given)).fun, abs=1e-6)
    for name in ("g", "x | g"):
        with pytest.raises(rm.R2MixedError, match="correlated coefficients"):
            rm.fit(fit.formula, DATA, variances={name: 1.0})


@pytest.mark.parametrize("given", [{"line": 0.5}, {"line": 500.0}, {"Residual": 0.3}], ids=str)
def test_one_row_for_each_line_under_a_kinship(given):
    calls = genotypes(30, 90)
    data = trial(calls, 130).drop_duplicates("line")
    known = kinship(calls) / np.diag(kinship(calls)).mean() + 0.05 * np.eye(30)
    fit = rm.fit("y ~ x + (1 | line)", data, cov={"line": known}, variances=given)
    matrix = known.loc[data["line"], data["line"]].to_numpy()
    x = np.column_stack([np.ones(len(data)), data["x"]])

    def value(sd):
        v = given.get("line", sd**2) * matrix + given.get("Residual", sd**2) * np.eye(len(x))
        return deviance(v, True, x, data["y"].to_numpy())

    assert fit.converged
    assert -2 * fit.loglik == pytest.approx(least(value, 1).fun, abs=1e-3)


def test_a_meta_analysis():
    data = DATA.assign(study=range(len(DATA)))
    fit = rm.fit("y ~ x + (1 | study)", data, weights="w", variances={"Residual": 1})
    best = least(lambda sd: deviance(PARTS["Residual"] + sd**2 * np.eye(len(data)), True), 1)
    assert fit.varcorr["vcov"].tolist() == pytest.approx([best.x[0] ** 2, 1], rel=1e-4)
    assert len(fit.notes) == 1


@pytest.mark.parametrize("given", [{"g": 0.3}, {"Residual": 2.0}, {"g": 2.0, "h": 0.5}], ids=str)
def test_degrees_of_freedom_allow_for_the_estimated_variances_alone(given):
    fit = rm.fit(CROSSED, DATA, weights="w", variances=given)
    at, steps = covariance(variances_of(fit)), [1e-3 * PARTS[n] for n in PARTS if n not in given]

    def errors(v):
        return np.linalg.inv(X.T @ np.linalg.solve(v, X)).diagonal()

    def second(a, b):
        return sum(i * j * deviance(at + i * a + j * b, True) for i in (1, -1) for j in (1, -1)) / 4

    hessian = np.array([[second(a, b) for a in steps] for b in steps])
    slopes = np.array([errors(at + a) - errors(at - a) for a in steps]) / 2
    df = errors(at) ** 2 / (slopes * np.linalg.solve(hessian, slopes)).sum(axis=0)
    np.testing.assert_allclose(fit.coefficients()["df"], df, rtol=1e-3)


def test_other_models_keep_what_was_given():
    given = {"g": 0.3}
    fit = rm.fit(CROSSED, DATA, variances=given)
    without = rm.fit("y ~ x + (1 | g)", DATA, variances=given)
    assert fit.test_random().to_frame()["statistic"].tolist() == pytest.approx(
        [2 * (fit.loglik - without.loglik)]
    )
    drawn = fit.simulate(3, seed=1)
    batch = fit._fits.refit(drawn.to_numpy().T.copy())
    singly = [rm.fit(CROSSED, DATA.assign(y=drawn[c]), variances=given).loglik for c in drawn]
    np.testing.assert_allclose(batch.loglik, singly)
    np.testing.assert_allclose(batch.keeping([]).covariances[0], 0.3)


@pytest.mark.parametrize("given", [{"h": 0.6}, {"h": 0.0}, {"g": 0.1, "h": 0.6}], ids=str)
def test_a_generalised_model(given):
    z, y = np.hstack([np.eye(12)[DATA["g"]], np.eye(7)[DATA["h"]]]), DATA["count"].to_numpy()

    def laplace(point):
        sd = np.sqrt([given.get("g", point[-1] ** 2), given["h"]])
        scaled, u = z * sd.repeat([12, 7]), np.zeros(19)
        for _ in range(25):
            mean = np.exp(X @ point[:2] + scaled @ u)
            curvature = np.eye(19) + scaled.T * mean @ scaled
            u += np.linalg.solve(curvature, scaled.T @ (y - mean) - u).clip(-0.5, 0.5)
        return -2 * stats.poisson.logpmf(y, mean).sum() + u @ u + np.linalg.slogdet(curvature)[1]

    fit = rm.fit("count ~ x + (1 | g) + (1 | h)", DATA, family="poisson", variances=given)
    best = least(laplace, 4 - len(given))
    assert -2 * fit.loglik == pytest.approx(best.fun, abs=1e-5)
    assert fit.beta.tolist() == pytest.approx(best.x[:2], abs=1e-4)
    assert variances_of(fit)["h"] == pytest.approx(given["h"])
    assert np.isfinite(fit.se).all()
    with pytest.raises(rm.R2MixedError, match="names 'Residual'"):
        rm.fit(fit.formula, DATA, family="poisson", variances={"Residual": 1})
