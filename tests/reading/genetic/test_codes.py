import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from tests.support.genetic_files import assert_same, read

RNG = np.random.default_rng(11)
FREQUENCIES = RNG.uniform(0.05, 0.95, 60)
GAPS = RNG.random((30, 60)) < 0.08


def panel(ploidy):
    counts = RNG.binomial(ploidy, FREQUENCIES, GAPS.shape)
    return pd.DataFrame(counts, [f"L{i}" for i in range(30)]).add_prefix("m")


CALLS = panel(2)
DOSAGES = (CALLS + RNG.normal(0, 0.1, GAPS.shape)).clip(0, 2).round(3)
PANELS = {"counts": CALLS, "inbred": 2 * panel(1), "dosages": DOSAGES}


@pytest.mark.parametrize("code", [-1, -9, -99, -999, 3, 5, 9, 99, "NA", ".", "", "#N/A"])
@pytest.mark.parametrize("kind", PANELS)
def test_missing_codes(code, kind, file):
    calls = PANELS[kind]
    found, _, notes = read(file(calls.astype(object).mask(GAPS, code).to_csv()))
    assert_same(found, calls.mask(GAPS))
    assert (f"Read {code} as a missing call" in notes) == (code in (-1, -99, 3, 5, 9, 99))


@pytest.mark.parametrize("code", [3, 5, 9, -9])
def test_codes_beside_a_true_minus_one(code, file):
    assert_same(read(file((CALLS - 1).mask(GAPS, code).to_csv()))[0], (CALLS - 1).mask(GAPS))


@pytest.mark.parametrize(
    "calls",
    [
        CALLS - 1,
        2 * panel(1) - 1,
        (DOSAGES - 1).round(3),
        CALLS + 1,
        CALLS / 2,
        CALLS * 50,
        panel(4),
        panel(4) - 2,
        panel(6),
        panel(10),
        (CALLS - CALLS.mean()).round(3),
        ((CALLS - CALLS.mean()) / CALLS.std()).round(3),
        CALLS.mask(GAPS).fillna(CALLS.mean().round(2)),
    ],
)
def test_other_codings_are_left_alone(calls, file):
    found, _, notes = read(file(calls.to_csv()))
    assert_same(found, calls)
    assert notes == ""


@pytest.mark.parametrize(("calls", "code"), [(panel(3), 3), (panel(1).mask(GAPS, -1), -1)])
def test_a_doubtful_code_is_a_call_until_it_is_named(calls, code, file):
    path = file(calls.to_csv())
    found, _, notes = read(path)
    assert_same(found, calls)
    assert f"--no-call={code}" in notes
    assert_same(read(path, [code])[0], calls.mask(calls == code))


def test_two_for_missing_is_refused_until_it_is_named(file):
    path = file((CALLS - 1).mask(GAPS, 2).to_csv())
    with pytest.raises(rm.R2MixedError, match="not clear which value"):
        read(path)
    assert_same(read(path, [2])[0], (CALLS - 1).mask(GAPS))


def test_two_alleles_as_one_number(file):
    pairs = CALLS.map([11, 12, 22].__getitem__).mask(GAPS, 0)
    assert_same(read(file(pairs.to_csv()))[0], CALLS.mask(GAPS))


def test_no_code_at_all(file):
    assert_same(read(file(CALLS.mask(GAPS, 5).to_csv()), [])[0], CALLS.mask(GAPS, 5))
