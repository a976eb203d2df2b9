"""The cross-check from end to end, against the packages that R has."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking.fits import check_estimates, check_measures
from r2mixed.analyses.crosschecking.packages import PACKAGES
from r2mixed.backends.native import NativeBackend
from r2mixed.command import main
from r2mixed.measures.nakagawa import IccAdjusted
from r2mixed.model.batch import FitBatch
from tests.support.awkward_table import awkward_table

BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
PREDICTED = " Computed that way, ours is the same."
COMMAND = ["crosscheck", "sleepstudy", "Reaction ~ Days + (Days || Subject)"]


def from_performance(result):
    frame = result.to_frame()
    return frame[frame["source"].str.startswith("performance")]


@pytest.mark.live_r("performance")
@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ scale(float) * cat + (1 | g) + (1 | s)", {}, None),
        ("y ~ x + z + (z || g)", {"reml": False}, known.LATER_TERMS),
        ("y ~ x + (z | g)", {}, known.UNMATCHED_SLOPE),
        ("y ~ x + offset(z) + (1 | g)", {}, known.OFFSET),
        ("y ~ x + (1 | g)", {"weights": "w"}, known.WEIGHTS),
        ("log(y + 9) ~ x + (1 | g)", {}, known.RAW_RESPONSE),
        ("outcome ~ x + (1 | g)", BINOMIAL, None),
        ("hits / trials ~ x + (1 | g)", BINOMIAL | {"weights": "trials"}, known.SINGLE_TRIAL),
    ],
)
def test_performance_agrees_or_is_predicted(formula, options, cause):
    result = rm.crosscheck(formula, awkward_table(), **options)
    rows = from_performance(result)
    assert result.passed
    assert len(rows) >= 4
    expected = {cause + PREDICTED} if cause else set()
    by_group = rows["quantity"].str.startswith("ICC of ")
    assert set(rows.loc[~by_group, "cause"]) - {""} == expected
    assert "ICC of g" in set(rows["quantity"])
    assert all(cause.endswith(PREDICTED) for cause in set(rows.loc[by_group, "cause"]) - {""})


@pytest.mark.live_r("performance")
@pytest.mark.parametrize(
    ("formula", "family", "cause"),
    [
        ("cbind(hits, trials - hits) ~ x + (1 | g)", "binomial", known.SINGLE_TRIAL),
        ("count ~ x + (1 | g)", "poisson", known.MEDIAN_COUNT),
    ],
)
def test_only_old_releases_of_performance_need_a_convention(formula, family, cause):
    result = rm.crosscheck(formula, awkward_table(), family=family)
    named = from_performance(result)["cause"].str.startswith(cause)
    assert result.passed
    assert named.all() if result.packages["performance"] < "0.12.1" else not named.any()


@pytest.mark.live_r("performance>=0.18", "MuMIn", "rsq")
@pytest.mark.parametrize(
    ("formula", "options", "causes"),
    [
        ("y ~ x + (1 | g)", {}, {"MuMIn": "NO_REFIT"}),
        (
            "y ~ x + offset(z) + (1 | g)",
            {"reml": False},
            {"performance": "OFFSET", "MuMIn": "NULL_OFFSET", "rsq": "OFFSET"},
        ),
        (
            "hits / trials ~ x + (1 | g)",
            BINOMIAL | {"weights": "trials"},
            {"performance": "SINGLE_TRIAL"},
        ),
        ("cbind(hits, trials - hits) ~ x + (1 | g)", BINOMIAL, {"rsq": "UNEQUAL_TRIALS"}),
        (
            "outcome ~ x + offset(log(w)) + (1 | g)",
            BINOMIAL | {"link": "cloglog"},
            {
                "performance": "EXPOSURE LOGISTIC_MEAN",
                "MuMIn": "NULL_OFFSET",
                "rsq": "NULL_OFFSET NOT_NEGATIVE",
            },
        ),
        (
            "count ~ x + (1 | g)",
            POISSON | {"weights": "w"},
            {"performance": "WEIGHTS", "MuMIn": "WEIGHTS ROW_COUNT", "rsq": "WEIGHTS"},
        ),
        (
            "count ~ x + (1 | g)",
            POISSON | {"offset": "log(w)"},
            {
                "performance": "EXPOSURE",
                "MuMIn": "EXPOSURE NULL_OFFSET",
                "rsq": "NULL_OFFSET OFFSET_ARGUMENT",
            },
        ),
        ("count ~ x + z + (z | g)", POISSON, {"performance": "NULL_SLOPES INTERCEPT_ALONE"}),
        ("I(count + 1) ~ x + (1 | g)", POISSON, {"performance": "RAW_NULL"}),
        (
            "spread ~ x + (1 | g)",
            {"family": "negative_binomial"},
            {"performance": "NULL_SIZE", "MuMIn": "NULL_SIZE", "rsq": "NULL_SIZE"},
        ),
    ],
)
def test_every_number_of_current_packages_agrees_or_is_predicted(formula, options, causes):
    frame = rm.crosscheck(formula, awkward_table(), **options).to_frame()
    assert set(frame["verdict"]) == {"agrees", "convention"}
    assert "r2_lr" in frame.loc[frame["source"].str.startswith("MuMIn"), "quantity"].tolist()
    texts = {name: text for name, text in vars(known).items() if isinstance(text, str)}
    for package in ("performance", "MuMIn", "rsq"):
        given = set(frame.loc[frame["source"].str.startswith(package), "cause"]) - {""}
        assert all(cause.endswith(PREDICTED) for cause in given)
        named = {name for name, text in texts.items() if name.isupper() and text in " ".join(given)}
        assert named == set(causes.get(package, "").split()), package


@pytest.mark.live_r("performance")
def test_nested_interactions_keep_our_names_and_levels_under_any_lme4():
    table = awkward_table().assign(c=lambda d: d["row"] % 2, d=lambda d: d["row"] // 5 % 2)
    table["y"] += np.sin(table["g"] * (1 + table["c"] + 2 * table["d"]))
    formula = "y ~ x + (1 | g/c:d)"
    result = rm.crosscheck(formula, table)
    assert (result.passed, result.notes) == (True, [])
    ours, theirs = (rm.fit(formula, table, backend=b).ranef["c:d:g"] for b in ("native", "lme4"))
    assert ours.std().item() > 0.1
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-5)


@pytest.mark.live_r("performance")
def test_no_package_is_asked_about_several_offsets():
    result = rm.crosscheck(
        "count ~ offset(log(w)) + (1 | g)", awkward_table(), offset="z", **POISSON
    )
    assert result.passed
    assert "Write the offsets as one" in result.notes[-1]


@pytest.mark.parametrize(("shift", "verdict"), [(5e-5, "agrees"), (2e-4, "differs")])
def test_a_negative_measure_is_as_sure_as_the_variances_in_it(shift, verdict):
    # Far from the data the intercept's variance is many times the null model's.
    fits = rm.fit("Reaction ~ Days + (I(Days + 20) | Subject)", "sleepstudy")._fits
    roots = tuple(root * (1 + shift) ** 0.5 for root in fits.estimates.roots)
    moved = FitBatch(fits.design, fits.y, True, fits.backend, replace(fits.estimates, roots=roots))
    checks = [*check_estimates(fits, moved, ""), *check_measures(fits, moved, "")]
    rows = {check.quantity: check for check in checks}
    measure = rows["raudenbush_bryk_2"]
    assert measure.ours < -3
    assert abs(measure.theirs / measure.ours - 1) > shift
    assert measure.verdict == rows["variance (Intercept) | Subject"].verdict == verdict


@pytest.mark.live_r("mlmRev")
def test_fits_of_the_same_likelihood_pass_although_negative_measures_magnify_their_gap(tmp_path):
    # lme4 ends 8e-10 below us, with a variance 1e-5 of itself away, which moves these by 5e-5.
    subprocess.run(["Rscript", "-e", "saveRDS(mlmRev::Gcsemv, 'd.rds')"], cwd=tmp_path, check=True)
    result = rm.crosscheck("written ~ course + gender + (course | school)", tmp_path / "d.rds")
    rows = result.to_frame().set_index("quantity")
    assert abs(rows.loc["log-likelihood", "difference"]) < 1e-8
    assert rows.loc["raudenbush_bryk_2", "ours"] < -3
    assert result.passed


@pytest.mark.live_r("performance")
def test_command_passes_and_accounts_for_every_package(capsys):
    assert main([*COMMAND, "--format", "json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["passed"] is True
    assert sorted([*record["packages"], *record["absent"]]) == sorted(["lme4", *PACKAGES])
    row = next(row for row in record["rows"] if row["quantity"] == "log-likelihood")
    assert (row["ours"], row["theirs"]) == pytest.approx((-871.834647, -871.834647), abs=1e-6)
    assert main(COMMAND) == 0
    text = capsys.readouterr().out
    assert "Passed: " in text
    assert all(name in text for name in PACKAGES)


@pytest.mark.live_r("performance")
def test_a_wrong_fit_fails_the_command(monkeypatch, capsys):
    right = NativeBackend.estimate

    def wrong(*arguments):
        estimates = right(*arguments)
        return replace(estimates, sigma2=estimates.sigma2 * 1.001)

    monkeypatch.setattr(NativeBackend, "estimate", wrong)
    assert main(COMMAND) == 1
    lines = capsys.readouterr().out.splitlines()
    assert any("variance Residual" in line and "DIFFERS" in line for line in lines)


@pytest.mark.live_r("performance")
def test_a_wrong_measure_fails_although_both_backends_share_it(monkeypatch):
    right = IccAdjusted.compute
    monkeypatch.setattr(IccAdjusted, "compute", lambda *arguments: right(*arguments) + 1e-3)
    result = rm.crosscheck("Reaction ~ Days + (1 | Subject)", "sleepstudy")
    rows = from_performance(result)
    assert rows.loc[rows["verdict"] == "differs", "quantity"].tolist() == ["icc_adjusted"]
    assert not result.passed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["crosscheck", "model.rds"], "needs the data and then a formula"),
        ([*COMMAND, "--backend", "lme4"], "leave out --backend"),
        ([*COMMAND, "--variances", "Subject=1"], "lme4 cannot fit known"),
    ],
)
def test_mistakes(words, message, capsys):
    assert main(words) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.live_r("performance")
def test_variances_that_the_data_do_not_determine_are_no_difference():
    data = rm.load_dataset("sleepstudy")
    result = rm.crosscheck("Reaction ~ Days + (factor(Days > 4) || Subject)", data)
    assert result.passed
    verdicts = result.to_frame().set_index("quantity")["verdict"]
    assert verdicts["log-likelihood"] == verdicts["schreck_r2"] == "agrees"
    assert verdicts["variance (Intercept) | Subject"] == "not compared"
