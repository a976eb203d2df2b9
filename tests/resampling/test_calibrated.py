"""Calibrated intervals against exact ones, and what they say where they do not apply."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import r2mixed as rm
from benchmarks import coverage
from r2mixed.command import main
from r2mixed.engine import Profile
from r2mixed.resampling import pivots
from r2mixed.resampling.intervals import UNCALIBRATED

MANY = {"n_boot": 10_000, "seed": 1, "interval": "calibrated"}
FEW = {**MANY, "n_boot": 200}
ENDS = ["lower", "upper"]


def one_way(name="middle", seed=3):
    setting = coverage.SETTINGS[name]
    data = setting.data(np.random.default_rng(seed))
    return rm.fit(setting.formula, data, family=setting.family), data


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("level", [0.95, 0.8])
def test_a_one_way_icc_gets_its_f_interval(reml, level):
    data = rm.load_dataset("Dyestuff")
    ratio = stats.f_oneway(
        *(rows["Yield"] for _, rows in data.groupby("Batch", observed=True))
    ).statistic
    ratios = ratio / stats.f.ppf([(1 + level) / 2, (1 - level) / 2], 5, 24)
    found = rm.icc(rm.fit("Yield ~ (1 | Batch)", data, reml=reml), conf_level=level, **MANY)
    assert_allclose(found.terms[ENDS].iloc[0], (ratios - 1) / (ratios + 4), atol=0.015)


def test_a_variance_estimated_at_zero_still_has_an_interval():
    fit, data = one_way("null", seed=2)
    assert fit.singular
    exact = coverage.exact_icc(data, coverage.SETTINGS["null"])
    assert exact[1] > 0.1
    assert_allclose(rm.icc(fit, **MANY).terms[ENDS].iloc[0], exact, atol=0.02)


def test_crossed_factors_get_the_pivots_of_their_mean_squares():
    data = rm.load_dataset("Penicillin")
    y = data.pivot(index="plate", columns="sample", values="diameter").to_numpy(float)
    y = y - y.mean()
    plates, samples = y.mean(axis=1, keepdims=True), y.mean(axis=0)
    squares = [6 * (plates**2).sum(), 24 * (samples**2).sum(), ((y - plates - samples) ** 2).sum()]
    plate, sample, rest = (squares / np.random.default_rng(0).chisquare([23, 5, 115], (10**5, 3))).T
    variances = np.array([(plate - rest) / 6, (sample - rest) / 24, rest])
    expected = np.quantile(variances[:2] / variances.sum(axis=0), [0.025, 0.975], axis=1).T
    found = rm.icc(rm.fit("diameter ~ (1 | plate) + (1 | sample)", data), **MANY).terms
    assert_allclose(found.loc[["plate", "sample"], ENDS], expected, atol=0.015)


@pytest.mark.parametrize("columns", [1, 4])
def test_least_squares_gets_the_interval_of_the_noncentral_f(columns):
    rng, n = np.random.default_rng(2), 60
    data = pd.DataFrame(rng.normal(size=(n, columns))).add_prefix("x")
    fit = rm.fit(f"y ~ {' + '.join(data)}", data.assign(y=data["x0"] + rng.normal(size=n)))
    r2, df = 1 - fit._fits.rss[0] / fit._fits.tss[0], (columns, n - columns - 1)
    ratio = r2 / df[0] / ((1 - r2) / df[1])
    shifts = np.array(
        [
            optimize.brentq(lambda shift, p=p: stats.ncf.cdf(ratio, *df, shift) - p, 1e-6, 500)
            for p in (0.975, 0.025)
        ]
    )
    found = rm.part_r2(fit, max_level=1, **MANY).terms.loc["Full", ENDS].astype(float)
    assert_allclose(found, shifts / (shifts + n - 1), atol=0.015)


def test_a_slice_of_the_simulation_covers():
    found, exact = (
        coverage.simulate(coverage.SETTINGS["small"], method, 100, seed=5)
        for method in ("calibrated", "exact")
    )
    assert found["coverage"].min() >= 0.88
    assert found.loc["ICC", "width"] < 1.15 * exact.loc["ICC", "width"]


@pytest.mark.parametrize("name", ["sparse", "counts"])
def test_the_profile_is_that_of_fits_at_a_given_variance(name):
    fit, data = one_way(name)
    fits, variance = fit._fits, 2 * fit.varcorr["vcov"].iloc[0]
    given = rm.fit(fit.formula, data, family=fit.family, variances={"g": variance})
    profile = Profile(fits.design, fits.y, fits.estimates, fits.linear_predictor)
    rise, move = profile.actual([np.sqrt([[[variance]]])])
    assert rise[0] == pytest.approx(2 * (fit.loglik - given.loglik), abs=1e-3)
    assert_allclose(move[0], given.beta - fit.beta, atol=2e-3)


def test_small_binary_groups_get_about_the_interval_of_the_profile_likelihood():
    fit, data = one_way("sparse")
    ends = rm.icc(fit, **{**MANY, "n_boot": 2000}).terms[ENDS].iloc[0]
    variance = np.pi**2 / 3 * ends["upper"] / (1 - ends["upper"])
    given = rm.fit(fit.formula, data, family="binomial", variances={"g": variance})
    # χ² has 3.84, which the few degrees of freedom raise. The working model alone gives 2.
    assert 3.5 < 2 * (fit.loglik - given.loglik) < 6


def test_units_and_workers_change_nothing():
    fit, data = one_way("slopes")
    scaled = rm.fit(fit.formula, data.assign(y=1e4 * data["y"] + 7, x=data["x"] / 300))
    found, again = rm.part_r2(fit, **FEW), rm.part_r2(fit, n_jobs=2, **FEW)
    assert_array_equal(found.draws, again.draws)
    assert_allclose(rm.part_r2(scaled, **FEW).terms[ENDS], found.terms[ENDS], atol=1e-4)


def test_analyses_agree_whatever_else_is_asked_for():
    fit, keys = one_way()[0], ["nakagawa_marginal", "icc_adjusted", "rights_sterba_f"]
    table = rm.compare(fit, measures=[*keys, "r2_lr"], **FEW)
    rows, terms = table.to_frame().set_index("key"), table.terms.set_index(["key", "term"])
    assert_allclose(rows.loc[keys[1], ENDS].astype(float), rm.icc(fit, **FEW).terms[ENDS].iloc[0])
    parts = rm.part_r2(fit, max_level=1, **FEW).terms[ENDS]
    assert_allclose(rows.loc[keys[::2], ENDS], parts.loc[["Full", "Full"]])
    assert_allclose(terms.loc["part_r2"].loc[["x", "z"], ENDS], parts.loc[["x", "z"]])
    assert_allclose(terms.loc["share"][ENDS], rm.decompose(fit, **FEW).terms[ENDS])


def test_what_describes_the_sample_keeps_its_percentile_interval():
    fit, keys = one_way()[0], ["r2_lr", "nakagawa_marginal"]
    plain = {**FEW, "interval": "percentile"}
    found, expected = (
        rm.compare(fit, measures=keys, by_term=False, **each).to_frame().set_index("key")
        for each in (FEW, plain)
    )
    assert_array_equal(found.loc["r2_lr", ENDS], expected.loc["r2_lr", ENDS])
    assert [UNCALIBRATED in found.loc[key, "note"] for key in keys] == [True, False]
    found, expected = (rm.decompose(fit, **each) for each in (FEW, plain))
    assert_array_equal(found.pairs[ENDS], expected.pairs[ENDS])
    assert found.pairs["note"].str.contains(UNCALIBRATED).all()
    assert not found.terms["note"].str.contains(UNCALIBRATED).any()


def test_a_model_without_pivots_says_so(monkeypatch):
    monkeypatch.setattr(pivots, "MOST_PARAMETERS", 1)
    fit = one_way()[0]
    found, plain = rm.icc(fit, **FEW), rm.icc(fit, n_boot=200, seed=1)
    assert_array_equal(found.draws, plain.draws)
    assert "these are percentile ones: the model has 2 variance parameters" in " ".join(found.notes)
    assert "calibrated" not in " ".join(plain.notes)


@pytest.mark.parametrize(("name", "pointed"), [("middle", True), ("many", False)])
def test_few_groups_point_to_calibrated_intervals(name, pointed):
    notes = rm.icc(one_way(name)[0], n_boot=5, seed=1).notes
    assert any('interval="calibrated"' in note for note in notes) == pointed


def test_the_command(capsys):
    words = ["icc", "Dyestuff", "Yield ~ (1 | Batch)", "--n-boot", "200", "--seed", "1"]
    assert main([*words, "--interval", "calibrated", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["bootstrap"]["interval"] == "calibrated"
    expected = rm.icc(rm.fit(words[2], "Dyestuff"), **FEW).terms
    assert found["rows"][0]["upper"] == pytest.approx(expected["upper"].iloc[0])
