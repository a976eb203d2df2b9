"""The adapters' handling of what each package was recorded to return."""

import functools
import math
import re
from dataclasses import replace

import pytest

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking.packages import PACKAGES, Answer, check_answer
from tests.support.cases import GAUSSIAN, GENERALISED, fit_case, load_case


def number(name, value):
    """A recorded value as the package returned it. One judged wrong holds its number in text."""
    if not isinstance(value, str) or name.endswith("error"):
        return value
    wrong = re.match(r"WRONG (\S+):", value)
    return float(wrong[1]) if wrong else math.nan


def answers(case):
    for source, values in load_case(case)["peers"].items():
        package, version, function = re.split(" |::", source)
        if package in PACKAGES:
            yield Answer(package, version, function, {k: number(k, v) for k, v in values.items()})


@functools.cache
def checks(case):
    fits = fit_case(case)._fits
    return [check for answer in answers(case) for check in check_answer(fits, answer)]


def causes(case, package):
    found = [c for c in checks(case) if c.source.startswith(package) and c.verdict == "convention"]
    return {c.cause.removesuffix(" Computed that way, ours is the same.") for c in found}


@pytest.mark.parametrize("case", GAUSSIAN + GENERALISED)
def test_every_recorded_value_agrees_or_is_explained(case):
    rows = checks(case)
    assert [row for row in rows if row.verdict == "differs"] == []
    assert {row.source.split()[0] for row in rows} >= set(PACKAGES) - {"r2mlm"}
    unchecked = {row.source.split()[0] for row in rows if "not checked" in row.cause}
    assert unchecked == ({"r2glmm"} if case == "sleepstudy_weighted" else set())


@pytest.mark.parametrize(
    ("case", "package", "expected"),
    [
        ("sleepstudy_uncorr", "performance", {known.LATER_TERMS}),
        ("sleepstudy_uncorr", "partR2", {known.LONE_SLOPE}),
        ("sleepstudy_uncorr", "MuMIn", {known.NO_REFIT}),
        ("sleepstudy_corr_ml", "", set()),
        ("sleepstudy_weighted", "rsq", {known.WEIGHTS}),
        ("sleepstudy_weighted", "rr2", {known.WEIGHTS}),
        ("sleepstudy_weighted", "r2mlm", {known.WEIGHTS}),
        ("cbpp_probit", "performance", {known.LOGISTIC_MEAN}),
        ("cbpp_logit", "", {known.UNEQUAL_TRIALS}),
        ("grouseticks", "MuMIn", {known.OWN_EFFECT_EXPLAINED}),
        ("grouseticks", "performance", {known.OWN_EFFECT_NOT_IN_NULL}),
        ("guineapigs_paper", "r2glmm", {known.ROW_ORDER}),
    ],
)
def test_the_cause_is_named(case, package, expected):
    assert causes(case, package) == expected


@pytest.mark.parametrize(
    "case", ["sleepstudy_corr", "sleepstudy_uncorr", "sleepstudy_weighted", "cbpp_probit"]
)
def test_a_shifted_value_is_never_excused(case):
    fits, count = fit_case(case)._fits, 0
    for answer in answers(case):
        if (case, answer.package) == ("sleepstudy_weighted", "r2glmm"):
            continue
        shifted = {k: v + 0.0123 for k, v in answer.values.items() if not isinstance(v, str)}
        verdicts = [row.verdict for row in check_answer(fits, replace(answer, values=shifted))]
        assert set(verdicts) <= {"differs", "not compared"}, answer.source
        count += verdicts.count("differs")
    assert count > 20


def test_a_convention_needs_its_condition():
    # This is performance's value for the uncorrelated model, which repeats its grouping factor.
    answer = Answer("performance", "0.16.0", "r2_nakagawa", {"R2_conditional": 0.70157438954})
    for case, verdict in [("sleepstudy_uncorr", "convention"), ("sleepstudy_corr", "differs")]:
        assert [row.verdict for row in check_answer(fit_case(case)._fits, answer)] == [verdict]


@pytest.mark.parametrize(("version", "verdict"), [("0.10.2", "convention"), ("0.16.0", "differs")])
def test_a_convention_needs_its_release(version, verdict):
    answer = Answer("performance", version, "r2_nakagawa", {"R2_marginal": 0.085416})
    assert [row.verdict for row in check_answer(fit_case("cbpp_logit")._fits, answer)] == [verdict]


def test_errors_and_blanks_are_shown_with_their_reason():
    rows = {(row.source.split()[0], row.quantity): row for row in checks("dyestuff2")}
    assert "Model must have at least one fixed effect" in rows["r2glmm", "nsj"].cause
    blank = rows["performance", "nakagawa_conditional"]
    assert (blank.verdict, blank.cause) == ("not compared", known.SMALL_VARIANCE)


def test_r2glmm_on_a_generalised_model():
    def rows(case):
        return [row for row in checks(case) if row.source.startswith("r2glmm")]

    assert [(r.quantity, r.verdict) for r in rows("contraception")] == [("jaeger_beta", "agrees")]
    assert [row.cause for row in rows("cbpp_logit")] == [known.WORKING_TRIALS]
