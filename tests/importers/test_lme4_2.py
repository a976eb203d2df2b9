"""What lme4 2 added to saved models: wrapped terms, scaled columns, covariance structures."""

import json

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.reading.messages import Remarks
from r2mixed.reading.r.frames import _frame
from r2mixed.reading.r.serialised import unserialise
from r2mixed.reading.sources import unpack
from tests.support.cases import ROOT

KEPT = ROOT / "data" / "models"
EXPECTED = json.loads((KEPT / "lme4_2.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def models():
    return unserialise(unpack((KEPT / "lme4_2.rds").read_bytes()))


@pytest.mark.parametrize("name", EXPECTED)
def test_model_is_read_as_r_fits_it_unscaled(models, name):
    fit, expected = as_fit(models[name]), EXPECTED[name]
    # A scaled fit is compared with another search, and glmer's Hessian is by differences.
    tolerance = {"scaled_trials": 1e-5}.get(name, 1e-7 if "scaled" in name else 1e-9)
    assert list(fit.beta.index) == list(expected["beta"])
    assert ((fit.beta - pd.Series(expected["beta"])).abs() < tolerance * fit.se).all()
    units = np.outer(fit.se, fit.se)
    np.testing.assert_allclose(fit.vcov / units, expected["vcov"] / units, rtol=0, atol=tolerance)
    assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    assert fit.aic == pytest.approx(2 * (expected["df"] - expected["loglik"]))
    np.testing.assert_allclose(fit.varcorr["vcov"], expected["variances"], 1e-5, atol=1e-9)
    fixed, assign = fit._fits.design.fixed, np.array(expected["assign"])
    assert [(term.label, list(term.columns)) for term in fixed.terms] == [
        (label, np.flatnonzero(assign == number).tolist())
        for number, label in enumerate(expected["terms"], 1)
    ]
    assert (fixed.recode is None) == (name in ("us_unknown_contrast", "scaled_ml"))
    assert not any("better optimum" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("us", "y ~ x + f + (z | g)"),
        ("scaled_one", "y ~ x + (1 | g)"),
        ("scaled_aliased", "y ~ x + twice + f + (1 | g)"),
    ],
)
def test_shares_and_tests_are_those_of_a_native_fit(models, name, formula):
    def results(fit):
        parts = rm.part_r2(fit, ["x"])
        frames = [rm.decompose(fit).terms, parts.terms, parts.beta_weights, fit.anova()]
        return [frame.select_dtypes("number") for frame in frames]

    native = rm.fit(formula, _frame(models[name]["frame"], Remarks()))
    for ours, theirs in zip(results(as_fit(models[name])), results(native), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-5)


def test_terms_that_the_matrix_does_not_bear_out_give_way_to_its_columns(models):
    terms = as_fit(models["hidden_variable"])._fits.design.fixed.terms
    assert [(term.label, term.columns) for term in terms] == [
        ("x", (1,)),
        ("fa", (2,)),
        ("fb", (3,)),
    ]


def test_a_scaling_that_cannot_be_undone_is_noted(models):
    assert "standardised columns" in " ".join(as_fit(models["scales_lost"]).notes)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("centred", "no intercept, and autoscale"),
        ("centred_factor", "no intercept, and autoscale"),
    ],
)
def test_another_model_than_ours_is_refused(models, name, message):
    with pytest.raises(rm.R2MixedError, match=message):
        as_fit(models[name])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("diag_one", "y ~ x + (1 | g)"),
        ("diag_hom", "y ~ x + homdiag(z | g)"),
        ("diag_bars", "y ~ x + diag(z | g)"),
        ("diag_unmarked", "y ~ x + diag(z | g)"),
        ("cs_unmarked", "y ~ x + homcs(z | g)"),
        ("ar1", "count ~ x + ar1(0 + k | g)"),
        ("cs_size", "spread ~ x + homcs(0 + k | g)"),
    ],
)
def test_structured_terms_keep_their_form_even_without_lme4s_mark(models, name, formula):
    saved, table = as_fit(models[name]), _frame(models[name]["frame"], Remarks())
    native = rm.fit(formula, table, family=saved.family)
    assert saved._fits.design.random[0].form == native._fits.design.random[0].form
    assert saved.loglik == pytest.approx(native.loglik, abs=1e-3)  # glmer's default tolerance
    pd.testing.assert_frame_equal(saved.varcorr, native.varcorr, atol=2e-3)
    np.testing.assert_allclose(saved.predict(table), native.predict(), atol=2e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("crossed", {}),
        ("series", {}),
        ("series_unequal", {"reml": False, "weights": "`(weights)`"}),
        ("symmetric", {}),
        ("symmetric_nested", {}),
        ("diagonal", {}),
        ("diagonal_counts", {"family": "poisson"}),
    ],
)
def test_a_native_fit_of_the_same_formula_is_rs(models, name, options):
    saved, expected = as_fit(models[name]), EXPECTED[name]
    native = rm.fit(saved.formula, _frame(models[name]["frame"], Remarks()), **options)
    assert native.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    np.testing.assert_allclose(native.varcorr["vcov"], expected["variances"], atol=1e-4)
    np.testing.assert_allclose(native.se, np.sqrt(np.diag(expected["vcov"])), rtol=1e-3)
    ours, theirs = (rm.compare(fit).to_frame().set_index("key") for fit in (native, saved))
    pd.testing.assert_series_equal(ours["estimate"], theirs["estimate"], atol=5e-4)


def test_standard_errors_come_from_the_hessian_that_vcov_overlooks(models):
    saved = as_fit(models["ar1_long"])
    native = rm.fit(saved.formula, _frame(models["ar1_long"]["frame"], Remarks()), family="poisson")
    assert saved.loglik == pytest.approx(native.loglik, abs=1e-5)
    np.testing.assert_allclose(saved.se, native.se, rtol=1e-3)


def test_a_model_without_finite_estimates_is_refitted(models):
    assert np.isnan(models["not_a_number"]["beta"].numbers).all()
    fit = as_fit(models["not_a_number"])
    assert np.isfinite(fit.beta).all()
    assert fit.varcorr["sdcor"][2] == pytest.approx(1)
    assert "are not numbers" in " ".join(fit.notes)


@pytest.mark.live_r("lme4>=2")
def test_live_models_and_the_users_option_for_double_bars():
    from rpy2 import robjects

    live = robjects.r(
        "lme4::lmer(Reaction ~ us(Days | Subject) + Days, lme4::sleepstudy,"
        " control = lme4::lmerControl(autoscale = TRUE))"
    )
    assert as_fit(live).beta.tolist() == pytest.approx([251.40510, 10.46729], rel=1e-6)
    assert as_fit(live).loglik == pytest.approx(-871.8141, abs=1e-4)
    assert "Days" in rm.decompose(live).terms.index
    robjects.r("options(lme4.doublevert.default = 'diag_special')")
    try:
        fit = rm.fit("Reaction ~ Days + (Days || Subject)", "sleepstudy", backend="lme4")
    finally:
        robjects.r("options(lme4.doublevert.default = NULL)")
    assert fit.loglik == pytest.approx(-871.8346, abs=1e-4)
