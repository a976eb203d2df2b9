"""Variances that a design cannot determine are found, and ordinary models are left alone."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.engine.identification import Unidentified, unidentified
from r2mixed.model.diagnostics.notes import ARBITRARY
from tests.support.dense import random_data, random_models


def found(formula, data, **options):
    return unidentified(rm.fit(formula, data, **options)._fits.design)


@pytest.mark.parametrize(("formula", "data", "options"), list(random_models()), ids=range(15))
def test_ordinary_models_are_identified(formula, data, options):
    assert found(formula, data, **options) == Unidentified()


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("a + (1 | b) + (1 | a)", Unidentified(from_fixed=(1,))),
        ("b + (x | b)", Unidentified(from_fixed=(0,))),
        ("x + (1 | b) + (1 | twin) + (1 | d)", Unidentified(from_each_other=(0, 1))),
        ("x + (half | b)", Unidentified(from_each_other=(0,))),
    ],
)
def test_confounded_terms(terms, expected):
    data = random_data(0)
    data = data.assign(twin=data["b"] + "'", half=data["b"] < "b09")
    assert found(f"y ~ {terms}", data) == expected


def test_terms_that_add_up_to_the_residual():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=60), "g": np.arange(60) // 2, "t": [0, 1] * 30})
    formula = "y ~ t + (0 + t | g) + (0 + I(1 - t) | g)"
    assert found(formula, data) == Unidentified(from_residual=(0, 1))


def test_measures_of_single_undetermined_variances_say_so():
    data = random_data(0).assign(odd=lambda frame: np.arange(len(frame)) % 2 == 1)

    def flagged(formula):
        frame = rm.compare(rm.fit(formula, data)).to_frame()
        return set(frame["key"][frame["note"].str.contains(ARBITRARY, regex=False)])

    keys = flagged("y ~ x + (factor(odd) || b)")
    assert keys >= {"orelien_mec1", "orelien_mic2", "raudenbush_bryk_2", "rights_sterba_m"}
    assert not keys & {"nakagawa_conditional", "rights_sterba_f", "rights_sterba_fvm"}
    assert not flagged("y ~ x + (factor(odd) | b)")
