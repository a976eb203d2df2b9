"""Degrees of freedom and term tests against lmerTest and pbkrtest."""

import functools
import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import r2mixed as rm
from r2mixed.model.inference import information
from tests.support.cases import GAUSSIAN, ROOT, fit_case
from tests.support.further import peer, values

FOLDER = ROOT / "data" / "inference"
RECORDED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
NESTED_FIXED = "y ~ k/f + x + (1 | b)"


@functools.cache
def table():
    frame = pd.read_csv(FOLDER / "table.csv")
    return frame.assign(r=pd.Categorical(frame["r"], ordered=True))


def assert_as_recorded(model):
    weights = "w" if model.get("weighted") else None
    fit = rm.fit(model["formula"], table(), reml=not model.get("ml"), weights=weights)
    assert fit.loglik == pytest.approx(model["loglik"], abs=1e-6)
    found = fit.coefficients()[["df", "t value", "Pr(>|t|)"]]
    np.testing.assert_allclose(found, model["coefficients"], rtol=2e-4, atol=1e-7)
    for method in {"satterthwaite", "kenward_roger"} & set(model):
        expected = pd.DataFrame(model[method]["values"], model[method]["terms"], dtype=float)
        if model["formula"] == NESTED_FIXED:
            expected = expected.drop("k")
        found = fit.anova(ddf=method).loc[expected.index]
        np.testing.assert_allclose(found, expected, rtol=2e-4, atol=1e-7)
    if "edwards_beta" in model:
        found = values(fit, ["edwards_beta"])
        assert found["edwards_beta"] == pytest.approx(model["edwards_beta"], abs=1e-6)


@pytest.mark.parametrize("model", RECORDED, ids=lambda model: model["formula"])
def test_recorded_models(model):
    assert_as_recorded(model)


@pytest.mark.live_r("lmerTest", "pbkrtest", "jsonlite")
def test_live(tmp_path):
    models = [
        {"formula": "y ~ z * k + (1 | b/c) + (1 | e)"},
        {"formula": "y ~ h * t + (z | d)", "weighted": True, "ml": True},
    ]
    (tmp_path / "models.json").write_text(json.dumps(models))
    shutil.copy(FOLDER / "table.csv", tmp_path)
    subprocess.run(["Rscript", FOLDER / "write_expected.R"], cwd=tmp_path, check=True)
    for model in json.loads((tmp_path / "expected.json").read_text()):
        assert_as_recorded(model)


@pytest.mark.parametrize("name", GAUSSIAN)
def test_reference_cases(name):
    fit, summary = fit_case(name), peer(name, "lmerTest", "summary")
    expected = [summary[f"{column}/df"] for column in fit.beta.index]
    np.testing.assert_allclose(fit.coefficients()["df"], expected, rtol=1e-4)
    for term, row in fit.anova().iterrows():
        recorded = peer(name, "lmerTest", "anova")
        expected = [recorded[f"type3/{term}/{part}"] for part in ("NumDF", "DenDF", "F")]
        np.testing.assert_allclose(row.iloc[:3], expected, rtol=1e-4)


@pytest.mark.parametrize("formula", ["y ~ f * h + x * f + (x | b)", NESTED_FIXED])
def test_the_first_level_does_not_matter(formula):
    turned = table().assign(f=pd.Categorical(table()["f"], ["r", "p", "q"]))
    first, second = (rm.fit(formula, data).anova()["F value"] for data in (table(), turned))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_nested_factor_is_averaged_over():
    tests = rm.fit(NESTED_FIXED, table()).anova()
    crossed = rm.fit("y ~ k * f + x + (1 | b)", table()).anova()
    np.testing.assert_allclose(tests.loc["k"], crossed.loc["k"], rtol=1e-6)
    assert "lmerTest" in tests.attrs["notes"][0]


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
@pytest.mark.parametrize("change", [{"x": 1e9}, {"x": 1e-9}, {"y": 1e9}, {"y": 1e-9}])
def test_units_do_not_matter(change, ddf):
    formula = "y ~ x * f * r + (x | b) + (1 | d)"
    scaled = table().assign(**{name: table()[name] * by for name, by in change.items()})
    first, second = (rm.fit(formula, data).anova(ddf=ddf) for data in (table(), scaled))
    np.testing.assert_allclose(first, second, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_least_squares(ddf):
    def rss(formula):
        return (rm.fit(formula, table()).residuals ** 2).sum()

    statistic = (rss("y ~ x") / rss("y ~ x + h") - 1) * 125 / 3
    expected = [3, 125, statistic, stats.f.sf(statistic, 3, 125)]
    np.testing.assert_allclose(rm.fit("y ~ x + h", table()).anova(ddf=ddf).loc["h"], expected)


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
@pytest.mark.parametrize("groups", [4, 5, 6, 7])
def test_few_groups_give_the_exact_test(groups, ddf):
    """In a balanced design it is the analysis of variance of the group means."""
    rng, g = np.random.default_rng(groups), np.repeat(np.arange(groups), 5)
    y = 3 * rng.normal(size=groups)[g] + rng.normal(size=len(g)) / 10
    data = pd.DataFrame({"y": y, "g": g, "f": np.array(list("pqr"))[g % 3]})
    means = data.groupby(["f", "g"])["y"].mean()
    exact = stats.f_oneway(*(part for _, part in means.groupby("f")))
    found = rm.fit("y ~ f + (1 | g)", data).anova(ddf=ddf).loc["f"]
    np.testing.assert_allclose(found, [2, groups - 3, exact.statistic, exact.pvalue], rtol=1e-5)


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_given_variances_give_normal_tests(ddf):
    fit = rm.fit("y ~ z + f + (1 | b)", table(), variances={"b": 2.0, "Residual": 3.0})
    normal = 2 * stats.norm.sf(np.abs(fit.beta / fit.se))
    assert np.isposinf(fit.coefficients()["df"]).all()
    np.testing.assert_allclose(fit.coefficients()["Pr(>|t|)"], normal)
    assert fit.anova(ddf=ddf).loc["z", "Pr(>F)"] == pytest.approx(normal[1])
    assert np.isposinf(fit.anova(ddf=ddf)["DenDF"]).all()


def test_an_aliased_term_has_no_test():
    tests = rm.fit("y ~ x + I(2 * x) + f + (1 | b)", table()).anova()
    assert tests["NumDF"].tolist() == [1, 0, 2]
    assert tests["F value"].isna().tolist() == [False, True, False]
    assert "aliased" in tests.attrs["notes"][0]


@pytest.mark.parametrize("formula", ["y ~ 1 + (1 | b)", "y ~ 0 + (1 | b)", "y ~ 1"])
def test_no_terms(formula):
    fit = rm.fit(formula, table())
    assert fit.anova().empty
    assert len(fit.coefficients()) == len(fit.beta)
    assert "Type III" not in str(fit)


def test_wald_tests_of_a_generalised_model():
    fit = fit_case("cbpp_logit")
    beta, covariance = fit.beta.iloc[1:], fit.vcov.iloc[1:, 1:]
    statistic = beta @ np.linalg.solve(covariance, beta)
    expected = [3, statistic, stats.chi2.sf(statistic, 3)]
    np.testing.assert_allclose(fit.anova().loc["period"], expected)


def test_bad_requests():
    with pytest.raises(rm.R2MixedError, match="Unknown ddf 'between'"):
        fit_case("sleepstudy_corr").anova(ddf="between")
    with pytest.raises(rm.R2MixedError, match="fitted by REML"):
        fit_case("sleepstudy_corr_ml").anova(ddf="Kenward-Roger")


def test_the_summary_shows_them_unless_the_model_is_very_large(monkeypatch):
    fit = rm.fit("Reaction ~ Days + (Days | Subject)", "sleepstudy")
    assert all(text in str(fit) for text in ("Pr(>|t|)", "17.0", "3.26e-06", "Type III", "45.853"))
    monkeypatch.setattr(information, "_QUICK_CELLS", 10)
    assert "Pr(>|t|)" not in str(fit)
    assert "anova()" in str(fit)
    assert fit.anova().loc["Days", "DenDF"] == pytest.approx(17)


def test_a_bare_matrix_has_no_test_under_an_interaction():
    fit = rm.fit("y ~ f * x + z + (1 | b)", table())
    design = fit._fits.design
    bare = replace(design, fixed=replace(design.fixed, recode=None))
    tests = rm.Fit(fit._fits.relative(bare, "the same model")).anova()
    assert np.isnan(tests.loc["x", "F value"])
    assert "no type III test of x" in tests.attrs["notes"][0]
    np.testing.assert_allclose(tests.drop("x"), fit.anova().drop("x"), rtol=1e-6)


def test_a_slope_without_its_factor_is_tested_at_the_mean_and_says_so():
    fit = rm.fit("distance ~ age + age:Sex + (1 | Subject)", "Orthodont")
    table, mean = fit.anova(), np.array([0, 1, 0.5])
    assert table.loc["age", "F value"] == pytest.approx(
        (mean @ fit.beta) ** 2 / (mean @ fit.vcov @ mean)
    )
    assert "test of age averages" in table.attrs["notes"][0]
    assert not rm.fit("distance ~ age * Sex + (1 | Subject)", "Orthodont").anova().attrs["notes"]
