"""The quick criterion and search for variance components give what the general ones do."""

import numpy as np
import pytest

import r2mixed as rm
from benchmarks.screening import search_gaps
from r2mixed.analyses.screening.reweighting import reweighted
from r2mixed.engine.criteria.components.criterion import ComponentCriterion
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.products import products_of, response_products
from tests.support.screens import responses, samples


@pytest.mark.parametrize("own_weights", [False, True])
@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("bars", ["(1 | person)", "(1 | tissue) + (size || person) + (1 | site)"])
def test_value_and_derivatives(bars, reml, own_weights):
    data, rng = samples(), np.random.default_rng(0)
    y = responses(data, 5).to_numpy().T
    design = rm.fit(f"y ~ age + {bars}", data.assign(y=y[0]), weights="size")._fits.design
    if own_weights:
        design = reweighted(design, rng.lognormal(size=y.shape) * (1 - np.eye(*y.shape)))
    whole = GaussianCriterion(products_of(design), response_products(design, y), reml)
    point, which = rng.lognormal(size=(4, len(design.random))), np.array([3, 0, 0, 4])
    point[0, 0] = point[1, -1] = 0
    quick, general = ComponentCriterion(whole)(point, which), whole(point, which)
    for name in ("value", "gradient", "information"):
        np.testing.assert_allclose(getattr(quick, name), getattr(general, name), 1e-8, 1e-9)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_large_batch_ends_where_small_ones_do(seed):
    assert np.abs(search_gaps(seed, 62)).max() < 1e-6
