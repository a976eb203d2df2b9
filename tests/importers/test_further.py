"""Saved glmmTMB and ordinal models, against what R says of each."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import r2mixed as rm
from r2mixed.reading.r.frames import as_table
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import unserialise
from r2mixed.reading.sources import unpack
from tests.support.cases import ROOT

KEPT = ROOT / "data" / "models"
EXPECTED = json.loads((KEPT / "further.json").read_text(encoding="utf-8"))
MODELS = unserialise(unpack((KEPT / "further.rds").read_bytes()))
TABLE = as_table(MODELS["d"])
FOREIGN = {
    "compois": "Conway–Maxwell",
    "genpois": "generalised Poisson",
    "ordbeta": "ordered beta",
    "lognormal": "lognormal",
    "reduced_rank": r"rr\(",
    "linear_rank": r"rr\(",
    "inflated_genpois": "generalised Poisson",
    "held": "map holds",
    "ratings_equidistant": "equidistant thresholds",
}


def check(fit, name, expected):
    sign = -1 if name == "ratings_swapped" else 1
    beta = sign * fit.beta[list(expected["beta"])]
    assert beta.to_dict() == pytest.approx(expected["beta"], rel=1e-6)
    if expected["loglik"] not in (None, "NA"):
        assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    if name.startswith("linear") or name == "ar1":  # ours take the variances as known
        assert fit.se[beta.index].to_dict() == pytest.approx(expected["se"], rel=0.1)
    elif expected["se"] and name != "counts_reml" and expected["loglik"] not in (None, "NA"):
        assert fit.se[beta.index].to_dict() == pytest.approx(expected["se"], rel=1e-6)
    assert fit.aic + 2 * fit.loglik == pytest.approx(2 * expected["df"])
    own = fit.varcorr.query("var2.isna() and group != 'Residual'")["vcov"].astype(float)
    assert set(own.round(6)) >= set(np.round(expected["variances"], 6))
    if name == "ordbeta":  # R gives the mean of the values between 0 and 1, and we that of all
        np.testing.assert_allclose(special.expit(fit.predict()[:4]), expected["fitted"], rtol=1e-5)
    elif expected["fitted"]:
        np.testing.assert_allclose(fit.fitted[:4], expected["fitted"], rtol=1e-5)


@pytest.mark.parametrize("name", EXPECTED)
def test_model_is_read_as_r_has_it(name):
    fit = rm.read_model(MODELS[name])
    check(fit, name, EXPECTED[name])
    assert "Fixed effects" in str(fit)
    found = rm.compare(fit, measures=["nakagawa_marginal", "response_marginal"])
    has_null = name not in FOREIGN or name.startswith("ratings")
    assert 0 < found["nakagawa_marginal" if has_null else "response_marginal"] < 1


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("linear", {"reml": False}),
        ("linear_reml", {}),
        ("linear_dispersion", {"reml": False, "dispersion": "~ f + z"}),
        ("trials", {"family": "binomial"}),
        ("nbinom2", {"family": "nbinom2", "dispersion": "~ z"}),
        ("gamma", {"family": "gamma", "link": "log"}),
        ("gaussian_log", {"link": "log"}),
        ("beta", {"family": "beta"}),
        ("beta_binomial", {"family": "beta_binomial"}),
        ("inflated", {"family": "poisson", "zero": "~ z"}),
        ("random_zeros", {"family": "poisson", "zero": "~ z + (1 | s)"}),
        ("hurdle", {"family": "truncated_nbinom2", "zero": "~ z"}),
        ("ratings", {"family": "ordinal"}),
        ("ratings_slopes", {"family": "ordinal", "link": "probit"}),
        ("ratings_cloglog", {"family": "ordinal", "link": "cloglog"}),
        ("ratings_quadrature", {"family": "ordinal", "n_agq": 7}),
    ],
)
def test_the_native_fit_gives_the_same(name, options):
    saved = rm.read_model(MODELS[name])
    own = rm.fit(saved.formula, TABLE, **options)
    assert own.loglik == pytest.approx(EXPECTED[name]["loglik"], abs=1e-4)
    ours, theirs = (rm.compare(each, measures="core").to_frame() for each in (own, saved))
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=5e-4)


def test_the_two_ways_to_write_a_binomial_agree():
    one, other = (rm.compare(rm.read_model(MODELS[name])) for name in ("trials", "proportion"))
    np.testing.assert_allclose(one.to_frame()["estimate"], other.to_frame()["estimate"], atol=1e-6)


@pytest.mark.parametrize("name", FOREIGN)
def test_what_needs_a_refit_names_what_is_missing(name):
    fit = rm.read_model(MODELS[name])
    frame = rm.compare(fit, n_boot=3, seed=1).to_frame()
    assert frame["estimate"].notna().any()
    assert frame["lower"].isna().all()
    assert frame.loc[frame["estimate"].isna(), "note"].str.match("Does not|Not |Skipped").all()
    with pytest.raises(rm.R2MixedError, match=FOREIGN[name]):
        fit.refit(fit._fits.design.y)


@pytest.mark.parametrize("name", FOREIGN)
def test_what_needs_no_refit_is_printed_and_reported(name, tmp_path):
    fit = rm.read_model(MODELS[name])
    table = rm.compare(fit, n_boot=3, interval="calibrated")
    value = table["nakagawa_marginal" if name.startswith("ratings") else "response_marginal"]
    assert f"{value:.3f}" in str(table) and f"{value:.3f}" in str(rm.compare(fit))
    assert rm.icc(fit).variants["estimate"].notna().any()
    page = rm.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{value:.3f}" in page and "Intervals need refits" in page


def test_clmm_is_caught_swapping_its_links():
    fit = rm.read_model(MODELS["ratings_swapped"])
    table = TABLE.assign(reversed=5 - TABLE["rating"].cat.codes)
    mirrored = rm.fit("reversed ~ x + (1 | g)", table, family="ordinal", link="cloglog")
    assert fit.loglik == pytest.approx(mirrored.loglik, abs=1e-2)
    assert fit.beta["x"] == pytest.approx(mirrored.beta["x"], abs=1e-3)
    assert any("swaps the links" in note for note in fit.notes)


@pytest.mark.parametrize(("name", "cause"), [("scaled", "scale effects"), ("cauchit", "cauchit")])
def test_refusals(name, cause):
    with pytest.raises(rm.R2MixedError, match=cause):
        rm.read_model(MODELS[name])


def changed(model, name, value):
    items = [value if own == name else model[own] for own in model.names]
    return replace(model, value=items)


def test_a_likelihood_that_does_not_follow_is_refused():
    wrong, counts = RObject("double", np.array([-1.0])), MODELS["nbinom1"]
    for model in (
        changed(MODELS["ratings"], "logLik", wrong),
        changed(counts, "fit", changed(counts["fit"], "objective", wrong)),
    ):
        with pytest.raises(rm.R2MixedError, match="so it is not used"):
            rm.read_model(model)


@pytest.mark.live_r("glmmTMB", "ordinal")
def test_whole_models_of_this_r(tmp_path):
    subprocess.run(["Rscript", KEPT / "write_further.R", tmp_path], check=True, capture_output=True)
    models = unserialise(unpack((tmp_path / "further.rds").read_bytes()))
    for name, expected in json.loads((tmp_path / "further.json").read_text("utf-8")).items():
        check(rm.read_model(models[name]), name, expected)
