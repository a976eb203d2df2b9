"""Structured terms fitted by lme4, and checked against R's packages."""

import pytest

import r2mixed as rm
from r2mixed.analyses.crosschecking.conventions import SERIES as LEFT_OUT
from tests.analyses.test_every_kind import DATA

AR1 = "Reaction ~ Days + ar1(0 + factor(Days) | Subject)"


@pytest.mark.live_r("lme4<2")
def test_an_older_lme4_is_told_the_version_that_is_needed():
    with pytest.raises(rm.R2MixedError, match=r"ar1\(\) terms need lme4 2.0 or later, and R has"):
        rm.fit(AR1, "sleepstudy", backend="lme4")


@pytest.mark.live_r("lme4>=2")
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + cs(x | g)", "gaussian"),  # its correlation is 1
        ("y ~ x + ar1(0 + factor(t) | g)", "gaussian"),  # so is this one
        ("y ~ x + ar1(0 + factor(g) | one) + (1 | h)", "gaussian"),  # one series
        ("y ~ x + homdiag(x | g/h)", "gaussian"),
        ("count ~ x + ar1(0 + factor(t %/% 4) | g)", "poisson"),
    ],
)
def test_both_backends_agree(formula, family):
    ours, theirs = (rm.fit(formula, DATA, family=family, backend=b) for b in ("native", "lme4"))
    assert theirs.notes == ours.notes
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-5)
    keys = ["nakagawa_marginal", "nakagawa_conditional", "r2_lr"]
    found, expected = (rm.compare(f, measures=keys).to_frame()["estimate"] for f in (theirs, ours))
    assert found.tolist() == pytest.approx(expected.tolist(), abs=1e-5)


@pytest.mark.live_r("lme4>=2", "performance")
def test_the_crosscheck_names_the_term_that_performance_leaves_out():
    table = rm.crosscheck(AR1, "sleepstudy").to_frame()
    assert "differs" not in set(table["verdict"])
    theirs = table[table["source"].str.startswith("performance")].set_index("quantity")
    assert theirs.loc["nakagawa_marginal", "cause"].startswith(f"{LEFT_OUT} Computed that way")
