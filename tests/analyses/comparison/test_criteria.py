"""AIC and BIC in a comparison of several models."""

import json

import pytest

import r2mixed as rm

SLEEP, HERDS = rm.load_dataset("sleepstudy"), rm.load_dataset("cbpp")
COUNTS = "incidence ~ period + (1 | herd)"


def test_they_come_from_fits_by_ml():
    fits = [rm.fit(f"Reaction ~ Days + ({term} | Subject)", SLEEP) for term in ("1", "Days")]
    table = rm.compare(fits, measures="icc_adjusted")
    # As lme4's anova() prints them.
    expected = {"parameters": [4, 6], "aic": [1802.1, 1763.9], "bic": [1814.9, 1783.1]}
    assert table.criteria[list(expected)].round(1).to_dict("list") == expected
    assert table.criteria["note"].tolist() == ["", ""]
    assert json.loads(table.to_json())["criteria"][1]["aic"] == pytest.approx(1763.939, abs=1e-3)
    assert table.to_frame()["key"].tolist() == ["icc_adjusted"] * 2
    assert "1763.9" in str(table)
    assert "AIC" not in str(rm.compare(fits[0], measures="icc_adjusted"))


@pytest.mark.parametrize(
    ("formula", "data", "options", "reason"),
    [
        (COUNTS, HERDS, {"family": "negative_binomial", "offset": HERDS["size"] / 20}, None),
        (COUNTS, HERDS[1:], {"family": "poisson"}, "same rows"),
        ("size ~ period", HERDS, {"family": "poisson"}, "same response"),
        (COUNTS, HERDS, {}, "a density"),
        (COUNTS, HERDS, {"family": "poisson", "weights": "size"}, "weights"),
    ],
)
def test_whether_they_can_be_compared(formula, data, options, reason):
    fits = {"A": rm.fit(COUNTS, HERDS, family="poisson"), "B": rm.fit(formula, data, **options)}
    note = rm.compare(fits, measures="r2_lr").criteria["note"][1]
    assert note.startswith("Not comparable with A") and reason in note if reason else not note
