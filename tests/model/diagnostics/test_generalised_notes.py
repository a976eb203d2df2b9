"""What a generalised fit says about itself."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from tests.support.cases import GENERALISED, case_data, fit_case
from tests.support.generalised import RECORDED, fit_recorded


def notes_with(fit, word):
    return [note for note in fit.notes if word in note]


@pytest.fixture
def data():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"g": np.arange(120) % 10, "x": rng.normal(size=120)})
    return frame.assign(f=np.repeat(list("abc"), 40), y=rng.integers(2, size=120))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("random", ["", "+ (1 | g)"])
def test_complete_separation_is_named(data, link, random):
    fit = rm.fit(f"I(x > 0.3) ~ x {random}", data, family="binomial", link=link)
    (note,) = notes_with(fit, "Separation")
    assert "every row" in note
    assert "estimate for x;" in note
    assert fit.loglik == pytest.approx(0, abs=1e-5)
    rows = rm.compare(fit, measures="core").to_frame().set_index("key")
    assert np.isnan(rows.estimate[["nakagawa_marginal", "icc_adjusted"]]).all()
    assert "separation" in rows.note["nakagawa_marginal"]
    assert rows.estimate["nagelkerke"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_a_level_with_no_events_is_named_and_the_rest_is_as_without_it(data, family):
    data.loc[data.f == "c", "y"] = 0
    fit = rm.fit("y ~ x + f + (1 | g)", data, family=family)
    (note,) = notes_with(fit, "Separation")
    assert "40 of 120 rows" in note
    assert "estimate for fc;" in note
    rest = rm.fit("y ~ x + f + (1 | g)", data[data.f != "c"], family=family)
    assert fit.loglik == pytest.approx(rest.loglik, abs=1e-6)
    assert fit.beta.iloc[:3].tolist() == pytest.approx(rest.beta.tolist(), abs=1e-5)
    assert fit.se.iloc[:3].tolist() == pytest.approx(rest.se.tolist(), rel=1e-3)


def test_extreme_fitted_values_alone_are_not_separation():
    x = np.linspace(-30, 30, 61)
    y = (x > 0) ^ (np.abs(x) == 1)
    fit = rm.fit("y ~ x", pd.DataFrame({"x": x, "y": y}), family="binomial")
    assert fit.fitted.min() < 1e-9
    assert not notes_with(fit, "eparation")


def test_groups_with_one_outcome_each_are_named(data):
    fit = rm.fit("I(g > 5) ~ x + (1 | h)", data.assign(h=data.g), family="binomial")
    assert notes_with(fit, "separation by groups")


def test_a_response_of_zeros_is_refused(data):
    with pytest.raises(rm.R2MixedError, match="0 in every row"):
        rm.fit("y ~ x + (1 | g)", data.assign(y=0), family="poisson")


def test_counts_that_are_not_overdispersed_give_the_poisson_fit(data):
    data["y"] += 2 * data.g
    fit, poisson = (rm.fit("y ~ x + (1 | g)", data, family=name) for name in ("nb", "poisson"))
    assert fit.size == np.inf
    assert fit.converged
    assert notes_with(fit, "runs to infinity")
    assert fit.loglik == pytest.approx(poisson.loglik, abs=1e-9)
    key = "nakagawa_conditional_trigamma"
    assert rm.compare(fit, measures=[key])[key] == pytest.approx(rm.compare(poisson)[key])


def test_overdispersion_is_noted_until_it_is_modelled():
    data, formula = case_data("grouseticks"), "TICKS ~ YEAR + cHEIGHT + (1 | LOCATION)"
    fit = rm.fit(formula, data, family="poisson")
    ratio = (fit.residuals**2 / fit.fitted).sum() / 398
    assert f"{ratio:.3g} times its 398" in notes_with(fit, "Overdispersion")[0]
    assert not rm.fit(formula, data, family="negative_binomial").notes


@pytest.mark.parametrize("name", GENERALISED)
def test_sound_fits_have_no_warnings(name):
    assert [note for note in fit_case(name).notes if "probability that" not in note] == []


def test_summary_reads_like_glmers():
    text = str(fit_case("cbpp_logit"))
    assert "Family: binomial (logit)" in text
    assert "Residual " not in text
    assert ["period2", "-0.9923", "0.3066", "-3.236", "0.00121"] in map(str.split, text.split("\n"))
    expected, text = RECORDED["negative_binomial"], str(fit_recorded("negative_binomial"))
    assert f"size {expected['size']:.5g}" in text
    assert f"AIC: {expected['aic']:.1f}" in text
