"""The Laplace fit against glmer and glmmTMB."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.model.diagnostics.residuals import pearson_residuals
from tests.support.cases import GENERALISED, fit_case, load_case
from tests.support.generalised import RECORDED, Model, fit_recorded, glmer_fits


@pytest.mark.parametrize("name", GENERALISED)
def test_reference_fit_is_glmers(name):
    expected, fit = load_case(name)["fit"], fit_case(name)
    assert fit.converged
    assert fit.singular == expected["singular"]
    assert fit.sigma == 1
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert fit.beta.to_dict() == pytest.approx(expected["beta"], abs=2e-5)
    assert fit.se.to_dict() == pytest.approx(expected["se"], rel=1e-4)
    variances = {term["group"]: term["cov"][0][0] for term in expected["varcorr"]}
    assert fit.varcorr.set_index("group")["vcov"].to_dict() == pytest.approx(variances, rel=1e-4)


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_fit_is_glmers(name):
    expected, fit = RECORDED[name], fit_recorded(name)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert fit.size == (expected["size"] and pytest.approx(expected["size"], rel=1e-4))
    assert fit.beta.tolist() == pytest.approx(expected["beta"], abs=2e-5)
    assert fit.se.tolist() == pytest.approx(expected["se"], rel=1e-4)
    assert fit.varcorr["vcov"].tolist() == pytest.approx(expected["vcov"], rel=1e-4)


@pytest.mark.parametrize("name", RECORDED)
def test_predictions_are_glmers(name):
    expected, fit = RECORDED[name], fit_recorded(name)
    effects = next(iter(fit.ranef.values())).iloc[:4, 0]
    assert effects.tolist() == pytest.approx(expected["first_effects"], abs=2e-5)
    assert fit.fitted.iloc[:4].tolist() == pytest.approx(expected["first_fitted"], rel=2e-5)
    quartiles = np.percentile(pearson_residuals(fit._fits), range(0, 101, 25))
    assert quartiles == pytest.approx(expected["pearson"], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", ["negative_binomial", "negative_binomial_offset"])
def test_negative_binomial_is_near_glmmtmbs(name):
    # glmmTMB puts the observed curvature in the determinant, where lme4 puts the expected one.
    expected, fit = RECORDED[name]["glmmTMB"], fit_recorded(name)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1)
    assert fit.size == pytest.approx(expected["size"], rel=0.02)
    assert np.abs((fit.beta - expected["beta"]) / fit.se).max() < 0.25


@pytest.mark.live_r
def test_other_links_and_families_against_live_glmer(tmp_path):
    herds, ticks = (rm.load_dataset(name) for name in ("cbpp", "grouseticks"))
    cases = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
    models = [
        Model(cases, herds, "binomial", "cloglog"),
        Model("size ~ factor(period) + (1 | herd)", herds, "poisson", "sqrt"),
        Model("TICKS ~ cHEIGHT + (1 | LOCATION)", ticks, "negative_binomial", "log"),
    ]
    fits = [model.fit() for model in models]
    for fit, expected in zip(
        fits, glmer_fits(models, [f.size for f in fits], tmp_path), strict=True
    ):
        assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
        assert fit.beta.tolist() == pytest.approx(expected["beta"], abs=2e-5)
        assert fit.se.tolist() == pytest.approx(expected["se"], rel=1e-4)


def exponential_counts(seed):
    rng = np.random.default_rng(seed)
    groups, size = rng.integers(6, 30), rng.integers(4, 15)
    g, x = np.repeat(np.arange(groups), size), rng.normal(size=groups * size)
    eta = rng.uniform(-1, 2) + rng.uniform(0.2, 1.2) * x
    eta += rng.normal(0, rng.uniform(0.2, 1.2), groups)[g]
    return pd.DataFrame({"y": rng.poisson(np.exp(eta)), "x": x, "g": g})


@pytest.mark.parametrize(
    ("seed", "glmer"), [(3, -85.315308), (14, -313.397709), (10, -997.4198), (38, -564.7945)]
)
def test_a_square_root_fit_lets_the_predictor_go_negative_as_glmer_does(seed, glmer):
    fit = rm.fit("y ~ x + (1 | g)", exponential_counts(seed), family="poisson", link="sqrt")
    assert fit.converged
    assert fit.loglik > glmer - 1e-4
    assert any("predictor is negative" in note for note in fit.notes)
