"""The R side of the adapters, on stand-ins that return each package's recorded numbers."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.analyses.crosschecking.test_recorded import answers
from tests.support.cases import OWN, ROOT, load_case

pytestmark = pytest.mark.live_r("jsonlite")


@pytest.mark.parametrize("case", ["sleepstudy_intercept", "cbpp_logit"])
def test_results_are_flattened_to_the_recorded_names(case):
    table = ROOT / "data" / "datasets" / load_case(case)["data"]
    script, adapters = Path(__file__).with_name("stand_ins.R"), ROOT / "r2mixed/backends/lme4"
    command = ["Rscript", script, OWN / f"{case}.json", table, adapters]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    recorded = {(a.package, a.function): a.values for a in answers(case)}
    for package, functions in found.items():
        for function, values in functions.items():
            if case == "cbpp_logit" and package in (
                "r2glmm",
                "r2mlm",
            ):  # neither has a number for it
                assert list(values) == ["error" if package == "r2mlm" else "sgv/error"]
                continue
            assert len(values) >= 2
            assert values == pytest.approx({k: recorded[package, function][k] for k in values})
    assert len(found) == 4


@pytest.mark.parametrize(
    "cases",
    [
        ["sleepstudy_weighted", "cbpp_probit"],
        # Its likelihood is so flat that another release of lme4 ends 1e-6 away in some measures.
        pytest.param(["orthodont_slope"], marks=pytest.mark.live_r("lme4<2")),
    ],
)
def test_the_stored_cases_are_reproduced_by_their_script(cases):
    command = ["Rscript", OWN / "write_reference.R", "--check", *cases]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout == f"{len(cases)} cases, 0 values changed\n", done.stderr
