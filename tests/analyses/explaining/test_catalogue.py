"""A user's own measures, and the explanation of all."""

import math

import numpy as np
import pytest

import r2mixed as rm
from r2mixed.measures.guidance import QUESTIONS
from r2mixed.measures.registry import BUILT_IN, REGISTRY


@pytest.fixture(autouse=True)
def forget_own_measures():
    yield
    for key in set(REGISTRY) - BUILT_IN:
        del REGISTRY[key]


@pytest.fixture(scope="module")
def fit():
    return rm.fit("Reaction ~ Days + (1 | Subject)", "sleepstudy")


def own(compute=lambda fits: 1 - fits.rss / fits.tss, **members):
    declared = {"key": "mine", "label": "My measure", "question": "whole", **members}
    return type("Mine", (rm.Measure,), {"compute": staticmethod(compute), **declared})


def row(table):
    return table.to_frame().set_index("key").loc["mine"]


def test_a_registered_measure_is_in_the_default_table(fit):
    measure = own(question="Is it mine?")
    assert rm.register_measure(measure) is measure
    table = rm.compare(fit)
    response = fit.fitted + fit.residuals
    assert table["mine"] == pytest.approx(1 - (fit.residuals**2).mean() / response.var(ddof=0))
    assert "Is it mine?\n  My measure" in str(table)
    assert "My measure" in rm.explain("mine") and "mine" in rm.explain()


def test_it_gets_intervals(fit):
    rm.register_measure(own()())
    table = rm.compare(fit, measures=["mine", "vonesh_r1_conditional"], n_boot=20, seed=1)
    np.testing.assert_allclose(table.draws["mine"], table.draws["vonesh_r1_conditional"])


def test_registering_again_replaces_only_ones_own(fit):
    rm.register_measure(own())
    rm.register_measure(own(lambda fits: np.full(len(fits), 0.5)))
    assert rm.compare(fit, measures="mine")["mine"] == 0.5
    with pytest.raises(rm.R2MixedError, match="built-in"):
        rm.register_measure(own(key="r2_lr"))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (len, "subclass of r2mixed.Measure"),
        (type("Idle", (rm.Measure,), {}), "must define compute"),
        (own(label=None), "must set `label`"),
        (own(key="a,b"), "cannot be a key"),
        (own(key="all"), "cannot be a key"),
        (own(families="poisson"), "families"),
        (own(tier="main"), "tier"),
        (own(__init__=lambda self, size: None), "Register an instance"),
    ],
)
def test_a_faulty_declaration_is_refused(measure, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.register_measure(measure)


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        (lambda fits: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda fits: fits.response, "shape (1, 180)"),
        (lambda fits: 0.5, "shape ()"),
        (lambda fits: None, "real numbers, not None"),
    ],
)
def test_a_faulty_measure_says_why_and_spares_the_others(fit, compute, message):
    rm.register_measure(own(compute))
    table = rm.compare(fit, measures=["mine", "nakagawa_marginal"], n_boot=3, seed=1)
    assert math.isnan(table["mine"])
    assert message in row(table).note
    assert any("'mine' failed" in note for note in table.notes)
    assert table["nakagawa_marginal"] == pytest.approx(0.280, abs=5e-4)


def test_an_infinite_value_is_nan_with_a_reason(fit):
    rm.register_measure(own(lambda fits: fits.rss / 0))
    found = row(rm.compare(fit, measures="mine"))
    assert math.isnan(found.estimate) and "no finite value" in found.note


@pytest.mark.parametrize(
    "compute", [lambda fits: fits.rss / fits.tss.sum(), lambda fits: fits.rss[:1] / fits.tss[0]]
)
def test_a_measure_that_mixes_replicates_gets_no_interval(fit, compute):
    rm.register_measure(own(compute))
    found = row(rm.compare(fit, measures="mine", n_boot=10, seed=1))
    assert found.estimate > 0 and math.isnan(found.lower) and "No interval" in found.note


def test_a_false_claim_of_equality_is_not_folded(fit):
    rm.register_measure(own(same_as=lambda self, fits: "r2_lr"))
    assert row(rm.compare(fit)).same_as == ""
    rm.register_measure(own(same_as=lambda self, fits: "xu_r2_rss_null0"))
    assert row(rm.compare(fit)).same_as == "vonesh_r1_conditional"


def test_a_costly_measure_is_skipped_unless_named(fit):
    rm.register_measure(own(too_costly=lambda self, fits: "it would take an hour"))
    table = rm.compare(fit)
    assert math.isnan(table["mine"])
    assert "Skipped (it would take an hour): mine." in str(table)
    assert "--measures all,mine" in row(table).note
    assert rm.compare(fit, measures=["all", "mine"])["mine"] > 0.7


def test_a_negative_value_carries_its_reason(fit):
    rm.register_measure(own(lambda fits: -fits.rss / fits.tss, negative="It is a loss."))
    assert "1. Why it is negative: it is a loss." in str(rm.compare(fit, measures="mine"))


@pytest.mark.parametrize("key", sorted(BUILT_IN))
def test_every_measure_is_explained(key):
    measure, text = REGISTRY[key], " ".join(str(rm.explain(key)).split())
    facts = [measure.formula, measure.range, measure.pitfalls, measure.citation, measure.applies]
    for fact in [*facts, measure.checked_against, QUESTIONS[measure.question], "Null model:"]:
        assert fact and fact in text


def test_an_unknown_key_suggests_the_nearest():
    with pytest.raises(rm.R2MixedError, match="Did you mean 'r2_lr'"):
        rm.explain("R2_LR")
