"""The ICC of each grouping factor."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special

import r2mixed as rm
from r2mixed.analyses.repeatability import result
from r2mixed.command import main
from tests.support.cases import case_data, fit_case, load_case

SLOPES = "Reaction ~ Days + (Days | Subject)"


@pytest.mark.parametrize("name", ["pastes", "penicillin", "cake", "orthodont_intercept"])
def test_against_the_variances_of_lme4(name):
    case, terms = load_case(name), rm.icc(fit_case(name)).terms
    variances = pd.Series({term["group"]: term["cov"][0][0] for term in case["fit"]["varcorr"]})
    expected = variances / (variances.sum() + case["fit"]["sigma"] ** 2)
    assert terms["estimate"].to_dict() == pytest.approx(expected.to_dict(), abs=1e-5)
    assert terms["unadjusted"].sum() == pytest.approx(case["measures"]["icc_unadjusted"], abs=1e-5)


def test_nesting_is_read_from_the_data():
    data = case_data("pastes")
    terms = rm.icc(rm.fit("strength ~ (1 | batch) + (1 | sample)", data)).terms
    assert terms["cumulative"].to_dict() == pytest.approx(
        {"sample": 0.937041, "batch": 0.153891}, abs=1e-5
    )
    crossed = rm.icc(fit_case("penicillin"))
    assert crossed.terms["cumulative"].equals(crossed.terms["estimate"])
    assert "Cumulative" not in str(crossed)


def test_a_factor_is_tested_as_a_whole():
    fit = rm.fit("Reaction ~ Days + (Days || Subject)", "sleepstudy")
    (row,) = rm.icc(fit).terms.itertuples()
    # lme4's REML criteria: 1743.669 with the subjects, 1893.664 without.
    assert (row.Index, row.df) == ("Subject", 2)
    assert row.statistic == pytest.approx(149.994, abs=2e-3)
    batch = rm.icc(fit_case("pastes")).terms.loc["batch"]
    assert batch["p_value"] == pytest.approx(special.chdtrc(1, 0.65766) / 2, abs=1e-3)


def test_a_given_variance_is_not_tested():
    fit = rm.fit("strength ~ (1 | batch/cask)", case_data("pastes"), variances={"batch": 2})
    found = rm.icc(fit)
    assert found.terms["p_value"].isna().to_dict() == {"cask:batch": False, "batch": True}
    assert "A given variance cannot be tested." in str(found)


def test_many_refits_of_a_large_model_wait_to_be_asked_for(monkeypatch):
    monkeypatch.setattr(result, "_LARGE", 10)
    monkeypatch.setattr(result, "_REFITS", 1)
    skipped = rm.icc(fit_case("pastes"))
    assert skipped.terms["p_value"].isna().all()
    assert "tests=True" in skipped.notes[-1]
    assert rm.icc(fit_case("pastes"), tests=True).terms["p_value"].notna().all()


def test_a_trial_is_a_row_of_the_same_data_spelled_out():
    data = case_data("cbpp_logit")
    rows = data.loc[data.index.repeat(data["size"])]
    rows = rows.assign(ill=rows.groupby(level=0).cumcount() < rows["incidence"])
    single = rm.icc(rm.fit("ill ~ period + (1 | herd)", rows, family="binomial")).terms
    grouped = rm.icc(fit_case("cbpp_logit")).terms
    assert grouped.loc["herd", "estimate"] == pytest.approx(0.653, abs=1e-3)
    np.testing.assert_allclose(
        grouped[["trial", "trial_unadjusted", "response_trial", "statistic"]],
        single[["estimate", "unadjusted", "response", "statistic"]],
        rtol=1e-3,
    )


def test_counts_against_the_lognormal_moments():
    data = case_data("grouseticks")
    formula = "TICKS ~ (1 | BROOD) + (1 | LOCATION) + (1 | INDEX)"
    fit = rm.fit(formula, data, family="poisson")
    variances = fit.varcorr.set_index("group")["vcov"].drop("Residual", errors="ignore")
    mean = np.exp(fit.beta.iloc[0] + variances.sum() / 2)
    total = np.expm1(variances.sum()) + 1 / mean
    terms = rm.icc(fit, tests=False).terms
    assert list(terms.index) == ["BROOD", "LOCATION"]
    np.testing.assert_allclose(terms["response"], np.expm1(variances[terms.index]) / total)
    both = np.expm1(variances[terms.index].sum()) / total
    assert terms.loc["BROOD", "response_cumulative"] == pytest.approx(both)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_groups_that_separate_perfectly(family):
    g = np.arange(200) // 10
    y = g % 2 * (1 + 40 * (family == "poisson")) + (family == "gaussian") * 1e-5 * np.cos(
        g.cumsum()
    )
    fit = rm.fit("y ~ (1 | g)", pd.DataFrame({"g": g, "y": y}), family=family)
    assert rm.icc(fit).variants["estimate"].between(0.5, 1).all()


def test_under_separation_by_a_predictor_there_is_a_reason():
    data = pd.DataFrame({"g": np.arange(60) // 6, "x": np.arange(60) % 2})
    found = rm.icc(rm.fit("I(x > 0) ~ x + (1 | g)", data, family="binomial"))
    assert found.variants["estimate"].isna().all()
    assert found.variants["note"].str.contains("separation").all()


def test_intervals_are_those_of_the_pooled_icc():
    fit = fit_case("sleepstudy_corr")
    found = pickle.loads(pickle.dumps(rm.icc(fit, n_boot=30, seed=3)))
    pooled = rm.compare(fit, measures="icc_adjusted", n_boot=30, seed=3).to_frame()
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found.terms[ends], pooled[ends], atol=1e-6)
    assert found.plot(ax=Figure().subplots()).get_yticklabels()[0].get_text() == "Subject"


def test_the_command(capsys):
    assert main(["icc", "sleepstudy", SLOPES, "--format", "json"]) == 0
    row = json.loads(capsys.readouterr().out)["rows"][0]
    assert (row["group"], row["variant"], row["df"]) == ("Subject", "adjusted", 3)
    assert row["estimate"] == pytest.approx(
        load_case("sleepstudy_corr")["measures"]["icc_adjusted"], abs=1e-5
    )
    assert main(["icc", "sleepstudy", SLOPES, "--no-tests"]) == 0
    assert "Likelihood" not in capsys.readouterr().out
    assert main(["icc", "sleepstudy", "Reaction ~ Days"]) == 2
