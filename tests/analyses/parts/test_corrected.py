"""Part R² corrected for the error of β̂."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from benchmarks import coverage
from r2mixed.command import main


def test_least_squares_loses_a_residual_mean_square_for_each_column():
    rng, n = np.random.default_rng(1), 40
    data = pd.DataFrame({"x": rng.normal(size=n), "f": rng.choice(list("abcd"), n)})
    data["y"] = data["x"] + rng.normal(size=n)
    x = np.column_stack([np.ones(n), data["x"], pd.get_dummies(data["f"], drop_first=True)])
    null, without, full = (np.linalg.lstsq(x[:, :k], data["y"])[1][0] for k in (1, 2, 5))
    square = full / (n - 5)
    whole, lost = null - full - 4 * square, without - full - 3 * square
    found = rm.part_r2(rm.fit("y ~ x + f", data), "f", corrected=True)
    assert lost < 0
    assert_allclose(found.terms["estimate"], np.array([whole, lost]) / (whole + (n - 1) * square))
    assert_allclose(found.terms.loc["Full", "estimate"], 1 - square / (null / (n - 1)))
    assert_allclose(found.partial.loc["f", "estimate"], lost / (lost + (n - 1) * square))


def test_a_mixed_model_against_dense_algebra():
    data = coverage.SETTINGS["unbalanced"].data(np.random.default_rng(0))
    data["z"] += data["w"] + data["x"] / 2
    same = (data["g"].to_numpy()[:, None] == data["g"].to_numpy()).astype(float)

    def parts(terms):
        fit = rm.fit(f"y ~ {' + '.join(terms)} + (1 | g)", data)
        group, rest = fit.varcorr["vcov"]
        v, x = group * same + rest * np.eye(60), np.column_stack([np.ones(60), data[terms]])
        weighted = np.linalg.solve(v, x)
        return fit, v, (x - x.mean(axis=0)) @ np.linalg.solve(x.T @ weighted, weighted.T)

    (fit, v, full), reduced = parts(["x", "z"]), parts(["x"])[2]
    x = np.column_stack([np.ones(60), data[["x", "z"]]])
    errors = x @ np.linalg.inv(x.T @ np.linalg.solve(v, x)) @ x.T
    f, f0 = (
        (np.sum((hat @ data["y"]) ** 2) - np.trace(hat @ errors @ hat.T)) / 59
        for hat in (full, reduced)
    )
    expected = np.array([f, f - f0]) / (f + fit.varcorr["vcov"].sum())
    assert_allclose(rm.part_r2(fit, "z", corrected=True).terms["estimate"], expected, rtol=1e-5)


def test_it_removes_the_bias_of_a_weak_predictor():
    found = coverage.part_bias(1_000, seed=3)
    excess = (found["mean"] - found["truth"]) / found["sem"]
    assert excess["plain"] > 10
    assert abs(excess["corrected"]) < 3


@pytest.mark.parametrize("interval", ["percentile", "calibrated"])
@pytest.mark.parametrize("name", ["null", "binary"])
def test_intervals_hold_a_negative_estimate(name, interval):
    setting = coverage.SETTINGS[name]
    tables = (setting.data(np.random.default_rng(seed)) for seed in range(20))
    fits = (rm.fit(setting.formula, data, family=setting.family) for data in tables)
    fit = next(fit for fit in fits if 0.5 < abs(fit.beta["z"] / fit.se["z"]) < 0.8)
    row = rm.part_r2(fit, "z", corrected=True, n_boot=60, seed=1, interval=interval).terms.loc["z"]
    assert row["lower"] <= row["estimate"] < 0 < row["upper"]


def test_the_flag_and_a_wrong_value(capsys):
    formula = "distance ~ age + Sex + (1 | Subject)"
    assert main(["part", "Orthodont", formula, "--corrected", "--format", "json"]) == 0
    fit, found = rm.fit(formula, "Orthodont"), json.loads(capsys.readouterr().out)
    expected = rm.part_r2(fit, corrected=True).terms["estimate"]
    assert found["rows"][0]["estimate"] == pytest.approx(expected["Full"])
    assert any("corrected for the error" in note for note in found["notes"])
    with pytest.raises(rm.R2MixedError, match="corrected must be True or False, not 'yes'"):
        rm.part_r2(fit, corrected="yes")
