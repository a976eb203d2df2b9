"""A slice of the agreement sweep: never an error, and never a lower likelihood than lme4's."""

import numpy as np
import pytest
from scipy import stats

import r2mixed as rm
from benchmarks.awkward import awkward_model
from benchmarks.further import further_model, link_model
from benchmarks.structured import structured_model
from benchmarks.sweep import TOLERANCE, examine, lme4_loglik, stored_logliks
from r2mixed.families import resolve_family
from r2mixed.formula import build_design

SMALL_BASIN = 449  # a search from a few starts ends at a lower maximum than lme4's
LONG_VALLEY = 1450  # a simulated response takes hundreds of steps
SHARED_ZEROS = 41  # the zero part and the dispersion can share the zeros in two ways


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


@pytest.mark.parametrize("seed", stored_logliks("links").dropna().index[:14])
def test_further_links_against_stored_fits(seed):
    check(link_model(seed), stored_logliks("links")[seed])


@pytest.mark.parametrize("seed", [*range(9, 18), SHARED_ZEROS])
def test_further_families_against_stored_fits(seed):
    check(further_model(seed), stored_logliks("further")[seed])


@pytest.mark.parametrize("logit", [20, 40, 80])
def test_a_tweedie_whose_power_runs_to_two_has_the_gamma_likelihood(logit):
    model = further_model(75)
    design = build_design("y ~ 1", model.data, family=resolve_family("tweedie"))
    rows = design.likelihood(design.y[None], np.array([[np.log(0.1), logit]]))
    found = -(rows.at(np.full((1, design.n), 5.0)).deviance.sum() + rows.normaliser()[0]) / 2
    expected = stats.gamma.logpdf(design.y, 10, scale=np.exp(5) / 10).sum()
    assert found == pytest.approx(expected, rel=1e-7)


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
