"""Columns with value labels are factors, and their codes where numbers are needed."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.formula.specification import new_rows
from tests.support.formulas import design, table

pyreadstat = pytest.importorskip("pyreadstat")
LABELS = {
    "dose": {0: "none", 1: "low", 5: "high", 20: "top", 99: "not given"},
    "ill": {1: "no", 2: "yes"},
    "ends": {1: "never", 6: "always"},
}
CODES = table()[["y", "x", "g"]].assign(
    dose=table()["class"].map({1: 0, 2: 1, 3: 5, 4: 20}).mask(table().m.isna()),
    ill=table().t + 1.0,
    ends=table().k * 1.0,
)


@pytest.fixture(scope="module", params=["sav", "dta"])
def labelled(request, tmp_path_factory):
    """The gaps in dose are SPSS's user-missing 99, and Stata's ordinary ones."""
    path = tmp_path_factory.mktemp("labels") / "data"
    if request.param == "sav":
        options = {"variable_value_labels": LABELS, "missing_ranges": {"dose": [99]}}
        pyreadstat.write_sav(CODES.fillna(99), path, **options)
    else:
        pyreadstat.write_dta(CODES, path, variable_value_labels=LABELS)
    return rm.read_table(path)


def assert_same(built, expected):
    np.testing.assert_array_equal(built.y, expected.y)
    np.testing.assert_array_equal(built.fixed.matrix, expected.fixed.matrix)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ as.numeric(dose) + as.integer(ill) + ends",
        "y ~ log(dose + 1) + scale(dose) + I(-ill) + ifelse(x > 4, dose, 0)",
        "y ~ I(dose > 1) + I(dose == 5) + I(ill %in% 2) + I(dose < ill)",
        "y ~ poly(dose, 2) + ave(ill, dose)",
        "dose ~ x",
        "I(dose) ~ x",
    ],
)
def test_numbers_are_the_codes(labelled, formula):
    built = design(formula, labelled)
    assert_same(built, design(formula, CODES))
    assert (
        "Used the codes of dose as numbers: 0 = none, 1 = low, 5 = high, 20 = top." in built.notes
    )


@pytest.mark.parametrize(
    ("formula", "on_codes", "family"),
    [
        ("y ~ dose + (1 | ill)", "y ~ factor(dose)", "gaussian"),
        ('y ~ I(dose == "high") + is.na(dose)', "y ~ I(dose == 5) + is.na(dose)", "gaussian"),
        ("y ~ as.numeric(factor(dose))", "y ~ as.numeric(factor(dose))", "gaussian"),
        ("ill ~ x", "I(ill - 1) ~ x", "binomial"),
    ],
)
def test_labels_stay_labels(labelled, formula, on_codes, family):
    built = design(formula, labelled, family)
    assert_same(built, design(on_codes, CODES, family))
    assert not [note for note in built.notes if "Used the codes" in note]


def test_codes_survive_ordinary_handling(labelled):
    some = labelled[labelled.dose != "low"].sort_values("x").rename(columns={"dose": "mg"})
    some["mg"] = some.mg.cat.remove_unused_categories()
    built = design("y ~ as.numeric(mg)", some, weights="ill")
    expected = design("y ~ dose", CODES.loc[some.index], weights="ill")
    assert_same(built, expected)
    np.testing.assert_array_equal(built.weights, expected.weights)


def test_a_factor_without_codes_says_how_it_was_numbered(labelled):
    merged = labelled.merge(pd.DataFrame({"g": labelled.g.unique()}))
    assert "1 = none, 2 = low, 3 = high" in design("y ~ as.numeric(dose)", merged).notes[0]


def test_a_labelled_code_can_be_declared_missing(tmp_path):
    pyreadstat.write_sav(CODES.fillna(99), tmp_path / "data", variable_value_labels=LABELS)
    data = rm.read_table(tmp_path / "data", missing=99)
    assert_same(design("dose ~ x", data), design("dose ~ x", CODES))


@pytest.mark.parametrize("backend", ["native", pytest.param("lme4", marks=pytest.mark.live_r)])
def test_uneven_codes_give_their_own_r2(backend):
    path = Path(__file__).parent / "files" / "codes.sav"
    fit = rm.fit("y ~ as.numeric(dose) + (1 | g)", path, backend=backend)
    found = rm.compare(fit, measures=["nakagawa_marginal", "nakagawa_conditional"])
    assert found.to_frame().estimate.tolist() == pytest.approx([0.451, 0.962], abs=5e-4)
    assert not [note for note in fit.notes if "native" in note or "could not" in note]


def test_a_designs_own_table_keeps_the_codes(labelled):
    formula = "y ~ as.numeric(dose)"
    assert_same(design(formula, design("y ~ dose", labelled).frame), design(formula, CODES))


@pytest.mark.live_r
def test_haven_columns_follow_the_same_rule(tmp_path):
    script = """
    dose <- structure(c(0, 5, 99, 20, 5, 0), labels = c(none = 0, some = 5, top = 20, gone = 99),
                      na_values = 99, class = c("haven_labelled_spss", "haven_labelled"))
    saveRDS(list2DF(list(y = sin(1:6), dose = dose)), "d.rds")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    built = design("y ~ as.numeric(dose)", tmp_path / "d.rds")
    assert built.fixed.matrix[:, 1].tolist() == [0, 5, 20, 5, 0]


def test_new_rows_may_hold_labels_or_codes(labelled):
    built = design("y ~ log(dose + 1) + ill", labelled)
    for new in ({"dose": ["top"], "ill": ["yes"]}, {"dose": [20], "ill": [2]}):
        np.testing.assert_allclose(new_rows(built, pd.DataFrame(new)).fixed, [[1, np.log(21), 1]])
    assert new_rows(built, pd.DataFrame({"dose": [3], "ill": [1]})).fixed[0, 1] == np.log(4)
