"""The cross-check from end to end, against the lme4 and performance that R has."""

import json
from dataclasses import replace

import pytest

import r2mixed as rm
from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking.packages import PACKAGES
from r2mixed.backends.native import NativeBackend
from r2mixed.command import main
from r2mixed.measures.nakagawa import IccAdjusted
from tests.support.awkward_table import awkward_table

COMMAND = ["crosscheck", "sleepstudy", "Reaction ~ Days + (Days || Subject)"]


def from_performance(result):
    if "performance" in result.absent:
        pytest.skip("the R package performance is not installed")
    frame = result.to_frame()
    return frame[frame["source"].str.startswith("performance")]


@pytest.mark.live_r
@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ scale(float) * cat + (1 | g) + (1 | s)", {}, None),
        ("y ~ x + z + (z || g)", {"reml": False}, known.LATER_TERMS),
        ("y ~ x + (z | g)", {}, known.UNMATCHED_SLOPE),
        ("y ~ x + offset(z) + (1 | g)", {}, known.OFFSET),
        ("y ~ x + (1 | g)", {"weights": "w"}, known.WEIGHTS),
        ("log(y + 9) ~ x + (1 | g)", {}, known.RAW_RESPONSE),
        ("outcome ~ x + (1 | g)", {"family": "binomial"}, None),
    ],
)
def test_performance_agrees_or_is_predicted(formula, options, cause):
    result = rm.crosscheck(formula, awkward_table(), **options)
    rows = from_performance(result)
    assert result.passed
    assert len(rows) >= 4
    expected = {f"{cause} Computed that way, ours is the same."} if cause else set()
    assert set(rows["cause"]) - {""} == expected


@pytest.mark.live_r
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


@pytest.mark.live_r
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


@pytest.mark.live_r
def test_a_wrong_fit_fails_the_command(monkeypatch, capsys):
    right = NativeBackend.estimate

    def wrong(*arguments):
        estimates = right(*arguments)
        return replace(estimates, sigma2=estimates.sigma2 * 1.001)

    monkeypatch.setattr(NativeBackend, "estimate", wrong)
    assert main(COMMAND) == 1
    lines = capsys.readouterr().out.splitlines()
    assert any("variance Residual" in line and "DIFFERS" in line for line in lines)


@pytest.mark.live_r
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


@pytest.mark.live_r
def test_variances_that_the_data_do_not_determine_are_no_difference():
    data = rm.load_dataset("sleepstudy")
    result = rm.crosscheck("Reaction ~ Days + (factor(Days > 4) || Subject)", data)
    assert result.passed
    verdicts = result.to_frame().set_index("quantity")["verdict"]
    assert verdicts["log-likelihood"] == verdicts["schreck_r2"] == "agrees"
    assert verdicts["variance (Intercept) | Subject"] == "not compared"
