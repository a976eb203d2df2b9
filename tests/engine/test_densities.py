"""Fits by the observed curvature, against dense algebra, glmmTMB and changes of unit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import r2mixed as rm
from r2mixed.engine import estimate
from r2mixed.families import resolve_family
from r2mixed.formula import build_design

SLEEP = rm.load_dataset("sleepstudy")
MODEL = "Reaction ~ Days + (1 | Subject)"
POWERS = {"identity": 1, "inverse": -1, "1/mu^2": -2, "log": 0}


@pytest.mark.parametrize(
    ("family", "loglik", "slope"),
    [("gamma", -883.5783366995, 0.03384509258), ("gaussian", -889.6809641489, 0.03646653573)],
)
def test_sleep_study_is_glmmtmbs(family, loglik, slope):
    fit = rm.fit(MODEL, SLEEP, family=family, link="log")
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert fit.beta["Days"] == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("family", ["gamma", "gaussian"])
@pytest.mark.parametrize("link", ["log", "inverse"])
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_unit_of_the_response_changes_nothing(family, link, unit):
    formula = "Reaction ~ Days + (Days | Subject)"
    one = rm.fit(formula, SLEEP, family=family, link=link)
    two = rm.fit(formula, SLEEP.assign(Reaction=SLEEP.Reaction * unit), family=family, link=link)
    assert two.converged and not two.singular and not two.notes
    assert two.loglik == pytest.approx(one.loglik - 180 * np.log(unit), abs=1e-7)
    assert two.se.to_numpy() == pytest.approx(one.se * unit ** POWERS[link], rel=1e-4, abs=0)


def small(seed=2, n=60):
    rng = np.random.default_rng(seed)
    g, x = np.arange(n) % 6, rng.normal(size=n)
    y = np.exp(0.5 * x + 0.7 * rng.normal(size=6)[g]) + np.exp(0.3 * x) * rng.normal(size=n)
    return pd.DataFrame({"g": g, "x": x, "y": y})


def dense_loglik(data, root, beta, log_variance):
    """Of a Gaussian with a log link, whose effects are `root` times standard normals."""
    z, sd = root[data.g], np.exp(log_variance / 2)
    fixed, y = (beta[0] + beta[1] * data.x).to_numpy(), data.y.to_numpy()

    def score(u):
        mu = np.exp(fixed + z @ u)
        return z.T @ ((y - mu) * mu / sd**2) - u

    u = optimize.root(score, np.zeros(6), method="lm", tol=1e-14).x
    mu = np.exp(fixed + z @ u)
    curvature = mu * (2 * mu - y) / sd**2
    assert (curvature < 0).any()
    logdet = np.linalg.slogdet(np.eye(6) + z.T * curvature @ z)[1]
    return stats.norm.logpdf(y, mu, sd).sum() - (u @ u + logdet) / 2


def test_a_formula_for_an_extra_gives_the_dense_maximum_and_its_errors():
    data = small()
    family, spread = resolve_family("gaussian", "log"), "~ I(100 * x + 50)"
    design = build_design("y ~ x + (1 | g)", data, family=family, dispersion=spread)
    columns = 2 * np.column_stack([np.ones(60), 100 * data.x + 50])  # it is that of ln σ
    found = estimate(design, design.y[None], False)
    point = np.concatenate([found.beta[0], found.extra_beta[0], np.abs(found.roots[0][0, 0])])
    steps = np.diag([1e-3, 1e-3, 1e-3, 1e-5, 1e-3])

    def loglik(at):
        return dense_loglik(data, at[4] * np.eye(6), at[:2], columns @ at[2:4])

    def change(at, step):
        return (loglik(at + step) - loglik(at - step)) / 2

    assert found.loglik[0] == pytest.approx(loglik(point), abs=1e-8)
    assert [change(point, step) for step in steps] == pytest.approx(np.zeros(5), abs=1e-6)
    bends = [[change(point - a, b) - change(point + a, b) for a in steps] for b in steps]
    expected = steps @ np.linalg.inv(np.array(bends) / 2) @ steps
    covariance = found.joint_covariance(design, design.y[None])[0]
    assert covariance == pytest.approx(expected[:4, :4], rel=2e-3)
    assert design.n_parameters == 5


def test_rows_of_negative_curvature_under_a_known_covariance():
    data = small(n=14)
    kinship = 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))
    options = {"cov": {"g": pd.DataFrame(kinship)}, "variances": {"g": 0.05}}
    data.loc[data.g == 5, "y"] = 4.0
    fit = rm.fit("y ~ x + (1 | g)", data, family="gaussian", link="log", **options)
    root, variance = np.linalg.cholesky(0.05 * kinship), fit._fits.estimates.extra[0, 0]
    expected = dense_loglik(data, root, fit.beta.to_numpy(), np.log(variance))
    assert fit.converged and fit.loglik == pytest.approx(expected, abs=1e-8)
