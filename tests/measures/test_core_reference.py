"""The core measures against values recorded in R."""

import pytest

from r2mixed.measures.core import CORE
from r2mixed.measures.evaluation import why_absent
from tests.support.cases import GAUSSIAN, fit_case, load_case


@pytest.mark.parametrize("name", GAUSSIAN)
def test_core_measures(name):
    expected, fits = load_case(name)["measures"], fit_case(name)._fits
    core = [m for m in CORE if m.tier == "core"]
    found = {m.key: m.compute(fits)[0] for m in core if not why_absent(m, fits, True)}
    assert found == pytest.approx(
        {m.key: expected[m.key] for m in core if m.key in expected}, abs=1e-5
    )
