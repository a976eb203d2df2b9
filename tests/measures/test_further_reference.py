"""The further measures against values recorded in R."""

import pytest

from r2mixed.analyses.comparison.further_columns import Edwards
from r2mixed.measures.further import FURTHER
from tests.support.cases import GAUSSIAN, GENERALISED, fit_case, load_case
from tests.support.further import peer, values


@pytest.mark.parametrize("name", GAUSSIAN)
def test_recorded_measures(name):
    keys = {measure.key for measure in FURTHER}
    expected = {key: value for key, value in load_case(name)["measures"].items() if key in keys}
    assert values(fit_case(name), expected) == pytest.approx(expected, abs=1e-5)


def test_within_and_between_as_r2mlm():
    shares = peer("teachsat", "r2mlm", "::r2mlm")
    expected = {
        f"rights_sterba_{source}" if part == "total" else f"rights_sterba_{part}_{source}": value
        for name, value in shares.items()
        for table, source, part in [name.split("/")]
        if table == "R2s"
    }
    assert len(expected) == 12
    assert values(fit_case("teachsat"), expected) == pytest.approx(expected, abs=1e-5)


WITH_TERMS = [n for n in GAUSSIAN if n not in ("dyestuff2", "pastes", "penicillin")]
UNWEIGHTED = [name for name in WITH_TERMS if name != "sleepstudy_weighted"]


@pytest.mark.parametrize("name", UNWEIGHTED)
def test_edwards_as_r2glmm(name):
    recorded, fit = peer(name, "r2glmm"), fit_case(name)
    expected = [recorded[f"kr/{term.label}/Rsq"] for term in fit._fits.design.fixed.terms]
    assert Edwards().compute(fit._fits)[0] == pytest.approx(expected, abs=1e-4)
    assert values(fit)["edwards_beta"] == pytest.approx(recorded["kr/Model/Rsq"], abs=1e-5)


@pytest.mark.parametrize("name", [name for name in GAUSSIAN if name.startswith("guineapigs")])
def test_jaeger_as_r2glmm_on_sorted_rows(name):
    expected = peer(name, "r2glmm")["sgv_rows_sorted_by_cluster/Model/Rsq"]
    assert values(fit_case(name))["jaeger_sigma"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", GENERALISED)
def test_ives_as_rr2(name):
    recorded = peer(name, "rr2")
    prefix = "response_as_0_1/" if name == "contraception" else ""
    expected = {f"ives_{kind}": recorded[f"{prefix}R2_{kind}"] for kind in ("lik", "resid", "pred")}
    assert values(fit_case(name), expected) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", GENERALISED)
def test_zhang_as_rsq(name):
    recorded, found = peer(name, "rsq"), values(fit_case(name))
    assert found["zhang_total"] == pytest.approx(recorded["model"], abs=1e-4)
    trials = fit_case(name)._fits.design.trials
    if trials is None or trials.min() == trials.max():  # else rsq's GLM leaves out the trials
        assert found["zhang_fixed"] == pytest.approx(recorded["fixed"], abs=1e-4)
        assert found["zhang_random"] == pytest.approx(recorded["random"], abs=1e-4)
