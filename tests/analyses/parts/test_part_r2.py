"""Part R² against the partR2 package and against models fitted one by one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from r2mixed.analyses.comparison import by_term
from r2mixed.analyses.parts import removal
from tests.support.cases import GAUSSIAN, GENERALISED, fit_case, load_case
from tests.support.dense import random_data

PEER = "partR2 0.9.2::partR2"
TABLES = {"R2": "terms", "IR2": "inclusive", "SC": "structure", "BW": "beta_weights"}
RUNS = {
    "marginal": {},
    "conditional": {"kind": "conditional"},
    "marginal_allow_neg": {"allow_negative": True},
}
# The package ignores weights, and stops on a model without fixed terms.
CASES = sorted(set(GAUSSIAN) - {"sleepstudy_weighted", "dyestuff2", "pastes", "penicillin"})


@pytest.mark.parametrize("name", [*CASES, *GENERALISED])
def test_values_match_the_package(name):
    fit, peer = fit_case(name), load_case(name)["peers"][PEER]
    ours, theirs = {}, {}
    for run, options in RUNS.items():
        keys = [k for k, v in peer.items() if k.startswith(f"{run}/") and not isinstance(v, str)]
        rows = [key.split("/")[2] for key in keys if "/R2/" in key and not key.endswith("Full")]
        level = max((row.count("+") + 1 for row in rows), default=1)
        terms = [row for row in rows if "+" not in row]
        result = rm.part_r2(fit, terms, max_level=level, **options)
        for key in keys:
            _, table, row = key.split("/")
            ours[key], theirs[key] = getattr(result, TABLES[table]).loc[row, "estimate"], peer[key]
    assert theirs
    assert ours == pytest.approx(theirs, abs=1e-5 if name in GAUSSIAN else 1e-4)


def _peer_rows(name, source, prefix):
    peer = load_case(name)["peers"][source]
    return {key.removeprefix(prefix): v for key, v in peer.items() if key.startswith(prefix)}


@pytest.mark.parametrize("name", ["guineapigs_paper", "guineapigs_vignette"])
def test_the_papers_three_ways_with_interactions(name):
    fit = fit_case(name)
    pooled = rm.part_r2(fit, ["Rank", "Time"], interactions="pooled").terms["estimate"]
    assert_allclose(pooled, list(_peer_rows(name, PEER, "partbatch/R2/").values()), atol=1e-5)
    first = rm.part_r2(fit, max_level=1, interactions="main_first").terms["estimate"]
    merged = _peer_rows(name, "partR2 0.9.2::mergeR2", "R2/")
    assert first.to_dict() == pytest.approx(merged, abs=1e-5)


def test_batches_match_the_package():
    batches = {"ClimateVars": ["Temperature", "Precipitation"]}
    result = rm.part_r2(fit_case("biomass"), "SpeciesDiversity", batches=batches)
    expected = _peer_rows("biomass", PEER, "partbatch/R2/")
    assert result.terms["estimate"].to_dict() == pytest.approx(expected, abs=1e-5)


def test_columns_are_counted_and_an_unchanged_count_is_noted():
    result = rm.part_r2(fit_case("cake"), max_level=1)
    assert result.terms["n_columns"].tolist() == [18, 18, 18, 8]
    assert any("recipe, temperature drops no column" in note for note in result.notes)


def _variances(formula, data, weights=None):
    """f and the total of a random-intercept model, from the public attributes of its own fit."""
    fit = rm.fit(f"{formula} + (1 | b)", data, weights=weights)
    w = np.ones(len(data)) if weights is None else data[weights] / data[weights].mean()
    fixed = fit.fitted - fit.ranef["b"].loc[data["b"], "(Intercept)"].to_numpy()
    f = (w * (fixed - np.average(fixed, weights=w)) ** 2).sum() / (len(data) - 1)
    scale = 1 if weights is None else data[weights].mean()
    return f, f + fit.varcorr["vcov"].iloc[0] + fit.sigma**2 / scale


@pytest.mark.parametrize(
    ("interactions", "terms", "start", "reduced"),
    [
        ("unique", ["x"], "x * z * f", "x * z * f - x"),
        ("pooled", ["x"], "x * z * f", "z * f"),
        ("pooled", ["f:x"], "x * z * f", "x * z + z * f"),
        ("main_first", ["x"], "x + z * f", "z * f"),
        ("main_first", ["z:x"], "(x + z + f)^2", "(x + z) * f"),
        ("main_first", ["x", "z"], "x + z + f", "f"),
    ],
)
def test_weighted_three_way_model_matches_separate_fits(interactions, terms, start, reduced):
    data = random_data(4)
    fit = rm.fit("y ~ x * z * f + (1 | b)", data, weights="w")
    result = rm.part_r2(fit, terms, interactions=interactions, allow_negative=True)
    (f, total), (left, _) = (_variances(f"y ~ {side}", data, "w") for side in (start, reduced))
    assert result.terms["estimate"].iloc[-1] == pytest.approx((f - left) / total, abs=1e-7)
    partial = (f - left) / (total - left)
    assert result.partial["estimate"].iloc[-1] == pytest.approx(partial, abs=1e-7)


def test_reduced_models_are_refitted_to_each_simulated_response():
    data = random_data(5)
    fit = rm.fit("y ~ x + z + (1 | b)", data)
    draws = rm.part_r2(fit, "x", n_boot=3, seed=8).draws
    for (_, y), drawn in zip(fit.simulate(3, seed=8).items(), draws["x"], strict=True):
        f, total = _variances("y ~ x + z", data.assign(y=y))
        assert drawn == pytest.approx((f - _variances("y ~ z", data.assign(y=y))[0]) / total)


def test_reduced_models_keep_the_full_models_rows():
    data = random_data(6)
    holes = data.assign(x=data["x"].mask(data.index % 7 == 0))
    with_holes = rm.part_r2(rm.fit("y ~ x + z + (1 | b)", holes))
    complete = rm.part_r2(rm.fit("y ~ x + z + (1 | b)", holes.dropna()))
    pd.testing.assert_frame_equal(with_holes.terms, complete.terms)


def test_without_random_terms_part_r2_is_the_drop_in_explained_variance():
    data = random_data(7)
    x, y, n = data[["x", "z"]].assign(one=1.0).to_numpy(), data["y"].to_numpy(), len(data)
    full, reduced = (np.linalg.lstsq(columns, y)[1][0] for columns in (x, x[:, 1:]))
    total = y.var(ddof=1) - full / (n - 1) + full / (n - 3)
    found = rm.part_r2(rm.fit("y ~ x + z", data), "x", n_boot=5, seed=1).terms
    assert found.loc["x", "estimate"] == pytest.approx((reduced - full) / (n - 1) / total)


def test_a_model_that_cannot_be_recoded_drops_columns():
    data = random_data(8)
    fits = rm.fit("y ~ x + f + (1 | b)", data)._fits
    design = replace(fits.design, fixed=replace(fits.design.fixed, recode=None))
    imported = rm.Fit(rm.FitBatch(design, fits.y, True, fits.backend, fits.estimates))
    result = rm.part_r2(imported, "f", n_boot=5, seed=1).terms
    (f, total), (left, _) = _variances("y ~ x + f", data), _variances("y ~ x", data)
    assert result.loc["f", "estimate"] == pytest.approx((f - left) / total)
    assert result["n_columns"].tolist() == [4, 2]


def test_inclusive_r2_of_a_factor_uses_its_multiple_correlation():
    data = random_data(9)
    fit = rm.fit("y ~ x + f + (1 | b)", data)
    fixed = fit.fitted - fit.ranef["b"].loc[data["b"], "(Intercept)"].to_numpy()
    expected = fixed.groupby(data["f"]).transform("mean").var() / _variances("y ~ x + f", data)[1]
    assert rm.part_r2(fit).inclusive_by_term.loc["f", "estimate"] == pytest.approx(expected)
    assert by_term.statistic(fit._fits, ["inclusive_r2"])["inclusive_r2"][0, 1] == pytest.approx(
        expected
    )


def test_the_by_term_block_matches_r():
    fits, case = fit_case("orthodont_intercept")._fits, load_case("orthodont_intercept")
    rows, peer = by_term.rows(fits), case["peers"][PEER]
    block = pd.DataFrame(
        {
            key: v[0]
            for key, v in by_term.statistic(fits, ["share", "part_r2", "inclusive_r2"]).items()
        },
        rows,
    )
    assert block["share"].to_dict() == pytest.approx(case["decomposition"], abs=1e-5)
    parts = [peer["marginal/R2/age"], peer["marginal/R2/Sex"], np.nan, np.nan]
    assert_allclose(block["part_r2"], parts, atol=1e-5)
    inclusive = [peer["marginal/IR2/age"], peer["marginal/IR2/SexFemale"], np.nan, np.nan]
    assert_allclose(block["inclusive_r2"], inclusive, atol=1e-5)


def test_spelling_of_terms():
    fit = rm.fit("y ~ poly(x, 2) + z * f + (1 | b)", random_data(1))
    result = rm.part_r2(fit, ["f : z", "z:f", "poly(x,2)"])
    assert list(result.terms.index) == ["Full", "z:f", "poly(x, 2)", "z:f+poly(x, 2)"]


def test_a_random_slope_and_a_clipped_value_are_noted():
    result = rm.part_r2(fit_case("orthodont_slope"), ["age", "Sex"], max_level=1)
    assert result.terms.loc["Sex", "estimate"] == 0
    assert any("random slope of age stays" in note for note in result.notes)
    assert any("part R² of Sex is negative" in note for note in result.notes)


def test_a_model_without_an_intercept_is_noted():
    result = rm.part_r2(rm.fit("y ~ 0 + f + x + (1 | b)", random_data(1)))
    assert result.terms["n_columns"].tolist() == [4, 1, 3, 0]
    assert any("through the origin" in note for note in result.notes)


def test_neither_reduced_fits_nor_large_designs_pile_up(monkeypatch):
    fit = rm.fit("y ~ x + z + f + o + (1 | b)", random_data(1))
    roomy = rm.part_r2(rm.fit(fit.formula, random_data(1)), n_boot=4, seed=1)
    monkeypatch.setattr(removal, "_KEPT_CELLS", 0)
    tight = rm.part_r2(fit, n_boot=4, seed=1)
    assert not fit._fits.related
    assert not fit._fits.design.derive(removal._Reduced).kept
    pd.testing.assert_frame_equal(tight.terms, roomy.terms)


def test_too_many_combinations_are_refused_before_any_fit():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 41))).add_prefix("x")
    fit = rm.fit("x0 ~ .", data)
    with pytest.raises(rm.R2MixedError, match="max_level to 2"):
        rm.part_r2(fit)
    assert len(rm.part_r2(fit, max_level=1).terms) == 41


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["Age"]}, "Did you mean 'age'"),
        ({"terms": ["Subject"]}, "no fixed term 'Subject'"),
        ({"terms": [1]}, "as text"),
        ({"terms": 3}, "list of names"),
        ({"max_level": 0}, "max_level"),
        ({"max_level": 1.5}, "max_level"),
        ({"kind": "both"}, "'marginal', 'conditional'"),
        ({"interactions": "C"}, "'main_first'"),
        ({"allow_negative": "no"}, "True or False"),
        ({"batches": {"Full": ["age"]}}, "already called Full"),
        ({"terms": "age", "batches": {"age": ["age", "Sex"]}}, "already called age"),
        ({"n_boot": -1}, "n_boot"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.part_r2(fit_case("orthodont_slope"), **options)
