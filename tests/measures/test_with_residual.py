"""The measures under a residual structure, against their definitions with n by n matrices."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from r2mixed.measures.evaluation import why_absent
from r2mixed.measures.registry import select
from tests.support.cases import external
from tests.support.residual import DATA, FIXED, MODELS, Dense, dense_r, model

ONE_VARIANCE = {
    *("schreck_r2", "schreck_random", "schreck_cross", "xu_rho2", "xu_rho2_null0"),
    *("zheng_prand", "zheng_prand_marginal", "zhang_total", "zhang_random"),
}


def definitions(name):
    fit, (bars, residual, options) = model(name), MODELS[name]
    d, n, w = Dense(fit), len(DATA), fit._fits.design.unit_weights
    centring = (np.diag(w) - np.outer(w, w) / n) / (n - 1)
    tss, marginal = (n - 1) * d.y @ centring @ d.y, d.x @ d.beta
    left = d.y - marginal - d.z @ d.effects
    f, r, e = marginal @ centring @ marginal, w @ np.diag(d.g) / n, w @ np.diag(d.r) / n
    fixed = f - np.trace(centring @ d.x @ d.phi @ d.x.T)
    random, expected = np.trace(centring @ d.g), np.trace(centring @ d.v)
    null = Dense(rm.fit(f"y ~ 1{bars}", DATA, residual=residual, **options))
    mean = d.precision.sum(axis=0) @ d.y / d.precision.sum()
    gain = model(name, False).loglik - rm.fit("y ~ 1", DATA, reml=False, **options).loglik
    found = {
        "nakagawa_marginal": f / (f + r + e),
        "nakagawa_conditional": (f + r) / (f + r + e),
        "response_conditional": (f + r) / (f + r + e),
        "xu_r2_null0": 1 - e * (n - 1) / tss,
        "ives_resid": 1 - e * n / tss,
        "ives_pred": 1 - (n - 1) * left @ centring @ left / tss,
        "vonesh_r1_conditional": 1 - w @ left**2 / tss,
        "schreck_fixed": fixed * (n - 1) / tss,
        "schreck_population": (fixed + random) / (fixed + expected),
        "piepho_fixed": fixed / (fixed + expected),
        "piepho_2019": 1 - expected / np.trace(centring @ null.v),
        "r2_w": 1 - d.y @ d.p @ d.y / ((d.y - mean) @ d.precision @ (d.y - mean)),
        "r2_lr": 1 - np.exp(-2 * gain / n),
        "cv_rows": 1 - w @ (d.p @ d.y / np.diag(d.p)) ** 2 / tss,
    }
    if bars == " + (1 | g)":
        plain = Dense(rm.fit(f"y ~ 1{bars}", DATA, **options))
        found["icc_adjusted"] = found["icc_response"] = r / (r + e)
        found["xu_r2"] = 1 - e / (w @ np.diag(plain.r) / n)
        found["raudenbush_bryk_2"] = 1 - r / plain.d[0, 0]
        found["rights_sterba_m"] = r / (f + r + e)
        found["orelien_mec1"] = 1 - d.v.sum() / plain.v.sum()
        found["orelien_mic2"] = d.r.sum() / d.v.sum()
    if "crossed" not in name:
        found |= by_cluster(d, DATA["top" if "top" in bars else "g"], w, tss, f)
    return found


def by_cluster(d, codes, w, tss, f):
    errors, logdets, scores = np.empty(len(w)), [], []
    for rows in codes.groupby(codes).indices.values():
        block = np.ix_(rows, rows)
        errors[rows] = np.linalg.solve(d.p[block], (d.p @ d.y)[rows])
        logdets.append(np.linalg.slogdet(d.v[block])[1] / len(rows))
        scores.append(d.x[rows].T @ (d.p @ d.y)[rows])
    values, axes = np.linalg.eigh(d.phi)
    white = axes * np.sqrt(values) @ axes.T @ np.transpose(scores)
    omega, h = (m[np.tril_indices(3)] for m in (white @ white.T, np.eye(3)))
    count, size = len(logdets), len(w) / len(logdets)
    df = size * (count - size) + (size - 1) * (size - 2) / 2 if count > size + 1 else len(w) - 1
    explained = (len(w) - 1) * f / np.exp(np.mean(logdets))
    return {
        "cv_groups": 1 - w @ errors**2 / tss,
        "vonesh_covariance": 1 - ((omega - h) ** 2).sum() / (omega @ omega + 3),
        "jaeger_sigma": explained / (df + explained),
    }


@pytest.mark.parametrize(
    "name", ["serial", "weighted", "coarse", "crossed", "crossed cells", "wide", "ratio", "fitted"]
)
def test_definitions(name):
    expected = definitions(name)
    found = rm.compare(model(name), measures=list(expected))
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("reml", [True, False])
def test_measures_that_are_said_to_be_equal_are(reml):
    fits = model("weighted", reml)._fits
    present = {m.key: m for m in select("all").measures if not why_absent(m, fits, False)}
    twins = {key: twin for key, m in present.items() if (twin := m.same_as(fits))}
    assert len(twins) > 10
    for key, twin in twins.items():
        assert present[key].compute(fits) == pytest.approx(present[twin].compute(fits)), key


def test_only_measures_of_one_residual_variance_are_refused():
    frame = rm.compare(model("serial")).to_frame()
    assert set(frame.loc[frame["note"].str.contains("of one variance"), "key"]) == ONE_VARIANCE


def test_every_measure_of_a_batch_is_that_of_each_response():
    fits = model("weighted")._fits
    y = np.stack([fits.y[0] + np.sin(DATA["u"]), fits.y[0]])
    both = fits.refit(y)
    for measure in (m for m in select("all").measures if not why_absent(m, fits, False)):
        assert measure.compute(both)[1] == pytest.approx(measure.compute(fits)[0], abs=1e-5)


def test_var_fixed_alone_is_a_prior_weight():
    formula = f"{FIXED} + (1 | g)"
    fits = (
        rm.fit(formula, DATA, residual="varFixed(~ v)"),
        rm.fit(formula, DATA, weights=1 / DATA.v),
    )
    assert_allclose(*(rm.compare(fit, measures="core").to_frame()["estimate"] for fit in fits))


def _parametric(fit):
    """V as a function of a variance, σ² and R's own parameters; and their estimates."""
    d, frame = Dense(fit), fit.residual_parameters
    estimates = np.array([1, fit.sigma**2, *frame["estimate"]])
    return d, lambda at: at[0] * d.g + at[1] * dense_r(fit, at[2:]), estimates


def _slopes(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    return np.array([function(at + move) - function(at - move) for move in moves]) / (2 * step)


def test_degrees_of_freedom():
    fit = model("weighted")
    d, v_at, estimates = _parametric(fit)
    hessian = _slopes(lambda at: _slopes(lambda a: -d.loglik(True, v_at(a)), at), estimates)
    changes = _slopes(v_at, estimates)
    pulled = d.precision @ d.x @ d.phi
    slopes = np.diagonal(pulled.T @ changes @ pulled, 0, 1, 2)
    spread = (slopes * np.linalg.solve(hessian, slopes)).sum(axis=0)
    assert_allclose(fit.coefficients()["df"], 2 * np.diag(d.phi) ** 2 / spread, rtol=1e-3)

    # Kenward and Roger's, for one coefficient at a time, without second derivatives of V.
    inverse = np.linalg.inv(np.einsum("iab,jba->ij", d.p @ changes, d.p @ changes) / 2)
    moved = changes @ pulled
    adjusted = np.diag(d.phi) + 2 * np.einsum("ij,iap,jap->p", inverse, moved, d.p @ moved)
    df = 2 * np.diag(d.phi) ** 2 / (slopes * (inverse @ slopes)).sum(axis=0)
    found = fit.anova(ddf="kenward-roger")
    assert_allclose(found["DenDF"], df[1:], rtol=1e-4)
    assert_allclose(found["F value"], (d.beta**2 / adjusted)[1:], rtol=1e-4)


@pytest.mark.parametrize("name", ["cor_ar1", "var_ident", "var_power"])
def test_against_values_from_nlme(name):
    case = json.loads(external("wider", "cases", f"{name}.json").read_text(encoding="utf-8"))
    data = pd.read_csv(external("wider", "data", case["data"]))
    for column, levels in case["factors"].items():
        data[column] = pd.Categorical(data[column].astype(str), levels)
    fit = rm.fit(data=data, **case["arguments"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert fit.beta.to_dict() == pytest.approx(case["beta"], rel=1e-5)
    found = rm.compare(fit, measures=list(case["measures"]))
    assert {key: found[key] for key in case["measures"]} == pytest.approx(
        case["measures"], abs=1e-6
    )


def test_a_variance_for_each_sex_is_averaged():
    """nlme's bare σ² is the boys', and would give a conditional R² of 0.730."""
    formula = "distance ~ Sex * age + (age | Subject)"
    fit = rm.fit(formula, "Orthodont", residual="varIdent(form = ~ 1 | Sex)")
    assert rm.compare(fit, measures="core")["nakagawa_conditional"] == pytest.approx(
        0.804, abs=5e-4
    )
