"""The further measures of a fit, and what other packages recorded."""

import functools

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.measures.evaluation import why_absent
from r2mixed.measures.further import FURTHER
from tests.support.cases import load_case
from tests.support.dense import random_data, random_models
from tests.support.structured import SERIES, STRUCTURED


def applicable(fits):
    return [m for m in FURTHER if not why_absent(m, fits, True)]


def values(fit, keys=None):
    """The measures that apply, by key."""
    measures = (m for m in applicable(fit._fits) if keys is None or m.key in keys)
    return {m.key: m.compute(fit._fits)[0] for m in measures}


def peer(name, package, function=""):
    """The output of one package on a reference case."""
    peers = load_case(name)["peers"]
    return next(v for key, v in peers.items() if key.startswith(package) and key.endswith(function))


def kinship(levels, seed):
    """A covariance of less than full rank between `levels` and two lines without rows."""
    names = [*sorted(set(levels)), "spare1", "spare2"]
    markers = np.random.default_rng(seed).normal(0.3, 1, (len(names), len(names) - 4))
    return pd.DataFrame(markers @ markers.T / 5, names, names)


def varied_models():
    """(formula, data, options of `fit`): each random structure, then the unusual models."""
    yield from random_models()
    yield from ((formula, SERIES, options) for formula, options in STRUCTURED.items())
    data = random_data(40)
    data["s"] = data.groupby("b")["z"].transform("mean")
    one, two = kinship(data["c"], 1), kinship(data["c"], 2)
    unusual = {
        "y ~ x + f": {"weights": "w"},
        "y ~ 1 + (x | b)": {},
        "y ~ 0 + x + (1 | b)": {},
        "y ~ 0 + (1 | b)": {},
        "y ~ 0 + f + x + (0 + f | b)": {"reml": False},
        "y ~ z * s + (x | b)": {},
        "y ~ x + s + (1 | c) + (s + x | a)": {"weights": "w"},
        "y ~ x + s + (x | c) + (0 + s | a)": {},
        "y ~ x + z + (1 | a) + (1 | b) + (x | a:f)": {"weights": "w"},
        "y ~ x + a + (1 | a) + (1 | c)": {},
        "o ~ x + f + (x | b)": {},
        "o ~ x + z + (1 | e)": {"reml": False},
        "y ~ x + s + (1 | b)": {"variances": {"b": 2.0, "Residual": 3.0}},
        "y ~ x + s + (1 | c)": {"cov": {"c": one}},
        "y ~ x + z + (1 | c)": {"cov": {"c": {"one": one, "two": two}}},
        "y ~ x + f + (1 | c) + (z | d)": {"cov": {"c": one}, "weights": "w"},
    }
    for formula, options in unusual.items():
        yield formula, data, options


MODELS = list(varied_models())


@functools.cache
def varied_fit(index):
    formula, data, options = MODELS[index]
    return rm.fit(formula, data, **options)


each_model = pytest.mark.parametrize("index", range(len(MODELS)), ids=[m[0] for m in MODELS])
