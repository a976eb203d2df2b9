"""A slice of the agreement sweep: never an error, and never a lower likelihood than lme4's."""

import pytest

import r2mixed as rm
from benchmarks.awkward import awkward_model
from benchmarks.structured import structured_model
from benchmarks.sweep import TOLERANCE, examine, lme4_loglik, stored_logliks

SMALL_BASIN = 449  # a search from a few starts ends at a lower maximum than lme4's
LONG_VALLEY = 1450  # a simulated response takes hundreds of steps


def check(model, theirs):
    found = examine(model, theirs)
    assert "error" not in found
    assert found["converged"]
    assert found["ours"] >= theirs - TOLERANCE
    assert found["batch"] <= TOLERANCE


@pytest.mark.parametrize("seed", [*range(100, 160), SMALL_BASIN, LONG_VALLEY])
def test_against_stored_fits(seed):
    check(awkward_model(seed), stored_logliks()[seed])


@pytest.mark.parametrize("seed", [*range(120, 127), *range(128, 132), *range(134, 141), 146])
def test_structured_terms_against_stored_fits(seed):
    check(structured_model(seed), stored_logliks("structured")[seed])


def test_a_structured_likelihood_without_a_maximum_says_so():
    model = structured_model(108)  # six parameters on four groups
    fit = rm.fit(model.formula, model.data, **model.options)
    assert not fit.converged
    assert "A structured term with few groups" in fit.notes[0]


@pytest.mark.live_r
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 8, 296, 432])  # the last two mislead bobyqa
def test_against_live_fits(seed):
    model = awkward_model(seed)
    theirs = lme4_loglik(model)
    assert theirs == pytest.approx(stored_logliks()[seed], abs=TOLERANCE)
    check(model, theirs)
