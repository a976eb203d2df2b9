"""Differences between models, against plain loops over simulated and resampled frames."""

import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.command import main
from r2mixed.model.nesting import generalises
from tests.resampling.test_clustered import DATA, resampled

KEYS = ["nakagawa_marginal", "nakagawa_conditional", "r2_lr"]
BOOT = {"measures": KEYS, "n_boot": 6, "seed": 5}
SMALL, OTHER, LARGE = "y ~ x + (1 | g)", "y ~ z + (1 | g)", "y ~ x + z + (x | g)"


def fits(**formulas):
    return {name: rm.fit(formula, DATA) for name, formula in formulas.items()}


def values(formula, frame):
    table = rm.compare(rm.fit(formula, frame), measures=KEYS)
    return np.array([table[key] for key in KEYS])


def assert_ends(rows, first, second, frames):
    draws = [values(second, frame) - values(first, frame) for frame in frames]
    np.testing.assert_allclose(rows["estimate"], values(second, DATA) - values(first, DATA))
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(rows[["lower", "upper"]].T, ends, atol=1e-5)


def test_all_are_refitted_to_responses_from_the_model_that_contains_them():
    models = fits(a=SMALL, big=LARGE, b=OTHER)
    table = rm.compare(models, **BOOT)
    found = table.differences
    assert list(found) == ["first", "second", "key", "estimate", "lower", "upper", "note"]
    frames = [DATA.assign(y=y) for _, y in models["big"].simulate(6, seed=5).items()]
    pairs = found.groupby(["first", "second"], sort=False)
    assert [pair for pair, _ in pairs] == [("a", "big"), ("a", "b"), ("big", "b")]
    assert_ends(pairs.get_group(("a", "b")), SMALL, OTHER, frames)
    assert_ends(pairs.get_group(("big", "b")), LARGE, OTHER, frames)
    warned = found[found["note"].str.contains("It is no test")]
    assert warned[["first", "key"]].to_numpy().tolist() == [["a", "r2_lr"], ["big", "r2_lr"]]
    alone = rm.compare(models["a"], **BOOT).draws.loc["Model 1"]
    pd.testing.assert_frame_equal(table.draws.loc["a"], alone, check_exact=True)


@pytest.mark.parametrize(
    ("first", "second", "interval"),
    [(SMALL, OTHER, "percentile"), ("y ~ x", OTHER, "percentile"), (SMALL, LARGE, "cluster")],
)
def test_both_are_refitted_to_the_same_clusters(first, second, interval):
    table = rm.compare(fits(a=first, b=second), interval=interval, **BOOT)
    assert_ends(table.differences, first, second, [resampled(DATA, b) for b in range(6)])
    assert "cluster bootstrap resamples of the 12 levels of g" in " ".join(str(table).split())


def test_the_order_of_rows_and_the_workers_change_nothing():
    models = fits(big=LARGE, a=SMALL)
    expected = rm.compare(models, **BOOT).differences
    models["a"] = rm.fit(SMALL, DATA.sort_index())
    with joblib.parallel_config(backend="threading"):
        found = rm.compare(models, n_jobs=2, **BOOT).differences
    pd.testing.assert_frame_equal(found, expected, atol=1e-6)


def test_a_refusal_loses_nothing_else():
    models = fits(a=SMALL, big=LARGE, crossed="y ~ 1 + (1 | g) + (1 | k)", k="y ~ x + (1 | k)")
    table = rm.compare({**models, "fewer": rm.fit(SMALL, DATA[5:])}, **BOOT)
    rows = table.differences.query("key == 'r2_lr' and first == 'a'").set_index("second")
    assert rows["estimate"].notna().tolist() == [True, True, True, False]
    assert rows["lower"].notna().tolist() == [True, False, False, False]
    assert "crossed factors link" in rows.loc["crossed", "note"]
    assert "share no clusters" in rows.loc["k", "note"]
    assert "do not share the same rows" in rows.loc["fewer", "note"]
    assert table.to_frame()["lower"].notna().all()
    assert "k − a: No interval" in str(table) and "k − big" not in str(table)


AR1, COUNTS = "corCAR1(form = ~ z | g)", "count ~ x + (1 | g)"


@pytest.mark.parametrize(
    ("outer", "inner", "expected"),
    [
        ((LARGE, {}), ("y ~ I(x + z) + (x || g)", {"reml": False}), True),
        (("y ~ x + (x || g)", {}), ("y ~ x + (x | g)", {}), False),
        (("y ~ x + (1 | g/h)", {}), ("y ~ 1 + (1 | h:g)", {}), True),
        ((LARGE, {"weights": "w"}), (SMALL, {}), False),
        ((LARGE, {"offset": "w"}), (SMALL, {}), False),
        ((SMALL, {}), (SMALL, {"variances": {"g": 1}}), True),
        ((SMALL, {"variances": {"g": 1}}), (SMALL, {}), False),
        ((SMALL, {"residual": AR1}), ("y ~ 1", {"residual": AR1}), True),
        ((SMALL, {"residual": "varIdent(form = ~ 1 | f)"}), (SMALL, {}), True),
        ((LARGE, {}), (SMALL, {"residual": AR1}), False),
        ((SMALL, {"residual": "corCAR1(0.3, form = ~ z | g, fixed = TRUE)"}), (SMALL, {}), False),
        ((COUNTS, {}), ("count ~ x", {"family": "poisson"}), False),
    ],
)
def test_containment(outer, inner, expected):
    designs = (rm.fit(formula, DATA, **more)._fits.design for formula, more in (outer, inner))
    assert generalises(*designs) is expected


def test_without_replicates_there_are_estimates_alone():
    table = rm.compare(fits(a=SMALL, b=LARGE), measures=KEYS)
    found = pickle.loads(pickle.dumps(table.differences))
    assert found[["lower", "upper"]].isna().all(axis=None)
    assert found["estimate"].tolist() == [table[key, "b"] - table[key, "a"] for key in KEYS]
    assert found("b")["estimate"].tolist() == (-found["estimate"]).tolist()
    assert rm.compare(rm.fit(SMALL, DATA), measures=KEYS).differences.empty


def test_every_output(tmp_path, capsys):
    models = fits(**{"a": SMALL, "<b>": LARGE})
    table = rm.compare(models, **BOOT)
    row = table.differences.iloc[2]
    text = f"[{row['lower']:.3f}, {row['upper']:.3f}]"
    page = rm.report(models, tmp_path / "r.html", **BOOT).read_text()
    for shown in (str(table), table.to_markdown(), table.to_html(), page):
        assert text in shown
    assert "<b> " not in page and "Differences between" in table.to_latex()
    assert json.loads(table.to_json())["differences"][2] == row.to_dict()
    ends = table.plot("differences").collections[0].get_segments()[3][:, 0]
    assert ends.tolist() == [row["lower"], row["upper"]]
    DATA.to_csv(tmp_path / "d.csv", index=False)
    words = [str(tmp_path / "d.csv"), SMALL, LARGE, "--n-boot=6", "--seed=5", "--measures=r2_lr"]
    assert main(["compare", *words, "--differences", "-o", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["upper"][0] == pytest.approx(row["upper"])
    assert main(["report", *words, "-o", "-"]) == 0
    assert text in capsys.readouterr().out
