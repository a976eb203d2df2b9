"""One model of each wider kind, against values recorded from lme4 2, glmmTMB, nlme and ordinal."""

import json

import pandas as pd
import pytest

import r2mixed as rm
from tests.support.cases import external

CASES = """
    ar1 cs_hom diag_hom sum_contrasts quadrature poisson gamma gaussian_log cor_ar1 var_ident
    var_power nbinom1 beta beta_binomial tweedie ordinal zero_inflated hurdle
"""


@pytest.mark.parametrize("name", CASES.split())
def test_recorded_values(name):
    case = json.loads(external("wider", "cases", f"{name}.json").read_text(encoding="utf-8"))
    factors = case["factors"] or {}
    data = pd.read_csv(external("wider", "data", case["data"]), dtype=dict.fromkeys(factors, str))
    for column, levels in factors.items():
        data[column] = pd.Categorical(data[column], levels, column in case["ordered"])
    fit = rm.fit(data=data, **case["arguments"])
    found = rm.compare(fit, measures=list(case["measures"]))
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    for column, value in case.get("beta", {}).items():
        assert fit.beta[column] == pytest.approx(value, abs=2e-3 * fit.se[column])
    assert {key: found[key] for key in case["measures"]} == pytest.approx(
        case["measures"], abs=5e-4
    )
