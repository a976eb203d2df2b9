"""Intervals of markers, against draws from the dense conditional distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import r2mixed as rm

RNG = np.random.default_rng(2)
LINES = [f"L{j:02}" for j in range(30)]
CALLS = pd.DataFrame(RNG.integers(3, size=(30, 8)), LINES, [f"m{j}" for j in range(8)])
CHROMOSOME = ["a"] * 5 + ["b"] * 3
DATA = pd.DataFrame({"line": RNG.choice(LINES[2:], 70), "block": np.arange(70) % 5})
M = (CALLS - CALLS.mean()).loc[DATA["line"]].to_numpy()
DATA["x"], DATA["w"] = RNG.normal(size=70) + M[:, 0], RNG.uniform(0.5, 2, 70)
DATA["y"] = DATA["x"] + M @ RNG.normal(0, 0.6, 8) + DATA["block"] / 2 + RNG.normal(size=70)


def test_the_draws_are_those_of_the_effects_given_the_response():
    from r2mixed.genomics.realised import _intervals, _variances
    from r2mixed.resampling import Bootstrap

    markers = rm.Markers(CALLS, groups=CHROMOSOME)
    fit = rm.fit("y ~ x + (1 | line) + (1 | block)", DATA, cov={"line": markers}, weights="w")
    count, variance = 3000, fit.varcorr.set_index("group")["vcov"]
    held = {key: np.repeat(value, count, 0) for key, value in _variances(fit._fits).items()}
    boot = Bootstrap(count, 1, 0.8, np.arange(count), held, 0, 0, {})
    ends, sums = _intervals(fit._fits, boot, np.repeat([0, 1], [5, 3]))

    w, y = DATA["w"].to_numpy(), DATA["y"].to_numpy()
    columns = np.column_stack([M, np.eye(5)[DATA["block"]], np.ones(70), DATA["x"]])
    prior = np.append(1 / variance[CHROMOSOME + ["block"] * 5], [0, 0])
    covariance = np.linalg.inv(columns.T * w @ columns / variance["Residual"] + np.diag(prior))
    mean = covariance @ (columns.T * w @ y) / variance["Residual"]
    effects = np.random.default_rng(0).multivariate_normal(mean, covariance, 50_000)
    centred = columns - np.average(columns, 0, w)
    shares = effects * (effects @ (centred.T * w @ centred)) / (w @ (y - np.average(y, 0, w)) ** 2)
    totals = np.column_stack([shares[:, :5].sum(axis=1), shares[:, 5:8].sum(axis=1)])
    for found, draws in ((ends, shares[:, :8]), (sums, totals)):
        below = (draws[:, :, None] < found).mean(axis=0)
        # Four standard errors of a tenth among 3,000.
        np.testing.assert_allclose(below, np.tile([0.1, 0.9], (len(found), 1)), atol=0.022)


def test_chromosomes_sum_their_markers_and_a_seed_repeats_them():
    fit = rm.fit("y ~ x + (1 | line)", DATA, cov={"line": rm.Markers(CALLS, chromosome=CHROMOSOME)})
    one, two = (rm.decompose(fit, n_boot=40, seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(one.markers, two.markers)
    assert one.chromosomes["estimate"].sum() == pytest.approx(one.totals["estimate"]["Random"])
    assert one.chromosomes["n"].to_dict() == {"a": 5, "b": 3}
    for frame in (one.markers, one.chromosomes):
        assert frame["estimate"].between(frame["lower"], frame["upper"]).all()
    assert rm.decompose(fit).markers["lower"].isna().all()


def test_a_gain_excludes_zero_when_its_test_rejects_and_is_near_the_exact_interval():
    model = rm.fit("y ~ x", DATA)
    result = rm.scan(model, CALLS, lines=DATA["line"], conf_level=0.9)
    found = result.markers
    assert (found["lower"] > 0).tolist() == (found["p_value"] < 0.1).tolist()
    assert 0 < (found["lower"] > 0).sum() < 8
    # In least squares the marker's t is noncentral, and its partial R² is δ²/(δ² + n).
    clear = found[found["lower"] > 0]
    t = np.sqrt(67 * np.expm1(clear["statistic"] / 70))
    for end, tail in (("lower", 0.95), ("upper", 0.05)):
        partial = clear[end] / (1 - result.baseline)
        chance = stats.nct.cdf(t, 67, np.sqrt(70 * partial / (1 - partial)))
        np.testing.assert_allclose(chance, tail, atol=0.04)
