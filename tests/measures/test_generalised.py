"""The measures of generalised models against R, and what must leave them unchanged."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from tests.support.cases import GENERALISED, case_data, fit_case, load_case
from tests.support.generalised import RECORDED, fit_recorded

CASES = "cbind(incidence, size - incidence)"


def rows_of(fit):
    return rm.compare(fit, measures="core").to_frame().set_index("key")


def values_of(fit):
    return rows_of(fit)["estimate"].dropna().to_dict()


def assert_same(first, second):
    assert first.loglik == pytest.approx(second.loglik, abs=1e-8)
    assert values_of(first) == pytest.approx(values_of(second), abs=1e-6)


@pytest.mark.parametrize("name", GENERALISED)
def test_reference_measures(name):
    case, found = load_case(name), values_of(fit_case(name))
    expected = case["measures"] | {"nagelkerke": case["peers"]["rr2 1.1.1::R2"]["R2_lik"]}
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_measures(name):
    found = {k: v for k, v in values_of(fit_recorded(name)).items() if not k.endswith("_trial")}
    assert found == pytest.approx(RECORDED[name]["measures"], abs=1e-5)


def test_counts_of_successes_are_a_proportion_with_weights():
    formula = "I(incidence / size) ~ period + (1 | herd)"
    fit = rm.fit(formula, case_data("cbpp_logit"), family="binomial", weights="size")
    assert_same(fit, fit_case("cbpp_logit"))


@pytest.mark.parametrize(
    ("response", "family", "link"),
    [("incidence", "poisson", "log"), ("incidence", "nb", "log"), (CASES, "binomial", "cloglog")],
)
def test_an_exposure_may_be_given_in_either_way_and_any_unit(response, family, link):
    data, formula = case_data("cbpp_logit"), f"{response} ~ period + (1 | herd)"
    inside = rm.fit(f"{formula} + offset(log(size))", data, family=family, link=link)
    for unit in (1, 1e-9, 1e9):
        offset = np.log(data["size"] * unit)
        assert_same(rm.fit(formula, data, family=family, link=link, offset=offset), inside)


def test_units_origins_and_the_order_of_rows_change_nothing():
    data, formula = case_data("cbpp_logit"), f"{CASES} ~ x + (x | herd)"
    data["x"] = data["period"].cat.codes.astype(float)
    other = data.assign(x=1e9 * (data.x + 100)).sample(frac=1, random_state=0)
    assert_same(rm.fit(formula, other, family="binomial"), rm.fit(formula, data, family="binomial"))


def test_a_prior_weight_repeats_its_row():
    data, formula = case_data("cbpp_logit"), "incidence ~ period + (1 | herd)"
    data["w"] = 1 + np.arange(len(data)) % 3
    weighted = rm.fit(formula, data, family="poisson", weights="w")
    repeated = rm.fit(formula, data.loc[data.index.repeat(data.w)], family="poisson")
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-8)
    assert any("counts its row" in note for note in weighted.notes)
    found, expected = values_of(weighted), values_of(repeated)
    for key in ("r2_lr", "nagelkerke", "icc_adjusted", "zheng_drand", "vonesh_rc_conditional"):
        assert found[key] == pytest.approx(expected[key], abs=1e-6)


def test_measures_of_a_glm_of_two_groups():
    data = pd.DataFrame({"y": [1, 0, 0, 0, 1, 1, 1, 0], "x": [0] * 4 + [1] * 4})
    found = values_of(rm.fit("y ~ x", data, family="binomial"))
    loglik, null = 2 * np.log(1 / 4) + 6 * np.log(3 / 4), 8 * np.log(1 / 2)
    f = np.log(3) ** 2 * 8 / 7
    assert found["zheng_drand"] == pytest.approx(1 - loglik / null)
    assert found["nagelkerke"] == pytest.approx(-np.expm1((null - loglik) / 4) / (3 / 4))
    assert found["nakagawa_conditional"] == pytest.approx(f / (f + np.pi**2 / 3))
    assert found["nakagawa_marginal_delta"] == pytest.approx(f / (f + 4))
    assert found["icc_adjusted"] == 0


def test_rows_name_their_scale_and_convention():
    rows = rows_of(fit_case("cbpp_logit"))
    assert "logit theoretical" in rows.label["nakagawa_marginal"]
    assert "(π²/3)/m" in rows.note["nakagawa_marginal"]
    assert "response scale" in rows.label["vonesh_rc_conditional"]
    rows = rows_of(fit_case("grouseticks"))
    assert "lognormal" in rows.label["nakagawa_conditional"]
    assert "(1 | INDEX) counts as residual" in rows.note["nakagawa_conditional"]
    assert "observation-level" in rows.note["zheng_drand"]
    assert "1/4" in rows_of(fit_recorded("root")).note["nakagawa_marginal_delta"]


def test_a_null_model_that_misses_the_mean_count_is_noted():
    groups = np.arange(100) % 20
    data = pd.DataFrame({"g": groups, "x": np.arange(100) % 3, "y": np.where(groups < 12, 0, 400)})
    data["y"] += (data.y > 0) * data.x
    rows = rows_of(rm.fit("y ~ x + (1 | g)", data, family="poisson"))
    assert "far from the observed mean" in rows.note["nakagawa_marginal"]
    assert "far from" not in rows_of(fit_case("grouseticks")).note["nakagawa_marginal"]
