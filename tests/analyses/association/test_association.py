"""The scan against one full fit for each marker, and the overlap against its three fits."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import r2mixed as rm
from tests.support.genetic import genotypes, kinship, pedigree, trial

CALLS = genotypes(60, 120, missing=0.04)
DATA, K, A = trial(CALLS, 150), kinship(CALLS), pedigree(CALLS.index)
TESTED = CALLS.iloc[:, :6]


def r2(fit):
    return rm.compare(fit, measures=["r2_lr"])["r2_lr"]


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ x + (1 | line)", trial(CALLS, None), {"cov": {"line": A}}),
        ("y ~ x + (1 | line) + (1 | block)", DATA, {"cov": {"line": K}, "weights": "w"}),
        ("y ~ x + (1 | line)", DATA, {"cov": {"line": {"k": K, "a": A}}, "offset": "o"}),
        ("y ~ 0 + x + (x | line)", DATA, {}),
        ("y ~ x", DATA.assign(x=DATA["x"].where(DATA.index > 3)), {}),
        ("round(exp(y / 5)) ~ x + (1 | line)", DATA, {"family": "poisson"}),
    ],
)
def test_a_scan_is_a_fit_by_ml_for_each_marker(formula, data, options):
    base = rm.fit(formula, data, **options)
    found = rm.scan(base, TESTED, lines=None if "line" in formula else data["line"]).markers
    null = rm.fit(formula, data, reml=False, **options)
    for name, calls in TESTED.fillna(TESTED.mean()).items():
        added = data.assign(m=calls[data["line"]].to_numpy())
        fit, row = rm.fit(formula + " + m", added, reml=False, **options), found.loc[name]
        statistic = 2 * (fit.loglik - null.loglik)
        assert row["statistic"] == pytest.approx(statistic, abs=1e-6)
        assert row["p_value"] == pytest.approx(chi2.sf(statistic, 1), rel=1e-4)
        assert row["estimate"] == pytest.approx(r2(fit) - r2(null), abs=1e-8)
        assert row["effect"] == pytest.approx(fit.beta["m"], abs=1e-5)
        assert row["se"] == pytest.approx(fit.se["m"], rel=1e-5 if fit.sigma != 1 else 0.02)


def test_markers_that_cannot_be_tested_say_why():
    calls = TESTED.assign(flat=1.0, empty=np.nan, elsewhere=[2.0] * 5 + [np.nan] + [0.0] * 54)
    data = DATA.assign(q=1 - calls["m0"].fillna(calls["m0"].mean())[DATA["line"]].to_numpy())
    markers = rm.Markers(calls, chromosome=[1] * 5 + [2] * 4, position=np.arange(9) * 10)
    result = rm.scan(rm.fit("y ~ q + (1 | line)", data, cov={"line": K}), markers)
    frame = result.markers
    assert list(frame.index[frame["p_value"].isna()]) == ["m0", "flat", "empty", "elsewhere"]
    assert "combination" in frame.loc["m0", "note"]
    assert "not vary" in frame.loc["elsewhere", "note"]
    assert list(frame.loc["m5", ["chromosome", "position"]]) == [2, 50]
    assert "5 markers tested" in str(result)
    assert json.loads(result.to_json())["rows"][0]["estimate"] is None


def test_workers_give_the_same_scan():
    fit, calls = rm.fit("y ~ x + (1 | line)", DATA, cov={"line": K}), genotypes(60, 600)
    pd.testing.assert_frame_equal(
        rm.scan(fit, calls, n_jobs=2).markers, rm.scan(fit, calls).markers
    )


def test_refused_scans():
    with pytest.raises(rm.R2MixedError, match="which line each row"):
        rm.scan(rm.fit("y ~ x", DATA), TESTED)
    with pytest.raises(rm.R2MixedError, match=r"lack 1 .*L30"):
        rm.scan(rm.fit("y ~ (1 | line)", DATA), TESTED.drop(index="L30"))


def model(right):
    return rm.fit(f"y ~ {right}", DATA, cov={"line": K} if "line" in right else None)


@pytest.mark.parametrize(
    ("first", "second", "union"),
    [
        ("x", "(1 | line)", "x + (1 | line)"),
        ("x + (1 | line)", "I(2 * x) + o + (1 | line)", "x + o + (1 | line)"),
        ("(1 | copy)", "(1 | line)", "(1 | copy) + (1 | line)"),
        ("(x | copy)", "factor(site) + (1 | copy)", "factor(site) + (x | copy)"),
        ("(1 | copy)", "(0 + x | copy)", "(x || copy)"),
    ],
)
def test_the_overlap_fits_the_union(first, second, union):
    one, two, both = map(model, (first, second, union))
    expected = r2(one) + r2(two) - r2(both)
    assert rm.overlap(one, two).estimate == pytest.approx(expected, abs=1e-8)
    given = rm.overlap(one, two, both)
    assert float(given) == pytest.approx(expected, abs=1e-8)
    assert given.terms.loc["first_only", "estimate"] == pytest.approx(r2(both) - r2(two), abs=1e-8)


def test_the_overlap_has_intervals():
    terms = rm.overlap(model("x"), model("(1 | line)"), n_boot=40, seed=1).terms
    assert (terms["lower"] < terms["upper"]).all()


def test_refused_overlaps():
    with pytest.raises(rm.R2MixedError, match="same rows"):
        rm.overlap(model("x"), rm.fit("y ~ o", DATA.iloc[1:]))
    with pytest.raises(rm.R2MixedError, match="same weights"):
        rm.overlap(model("x"), rm.fit("y ~ o", DATA, weights="w"))
    with pytest.raises(rm.R2MixedError, match="terms of both"):
        rm.overlap(model("x"), model("(1 | line)"), model("x + (1 | copy)"))
