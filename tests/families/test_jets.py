"""Each function of a jet against finite differences."""

import numpy as np
import pytest
from scipy import special

from r2mixed.families.jets import Jet, where
from r2mixed.families.links import LINKS

FUNCTIONS = {
    "exp": (Jet.exp, np.exp),
    "expm1": (Jet.expm1, np.expm1),
    "log": (Jet.log, np.log),
    "log1p": (Jet.log1p, np.log1p),
    "softplus": (lambda x: (x - 1).softplus(), lambda x: np.logaddexp(0, x - 1)),
    "log_ndtr": (lambda x: (1 - x).log_ndtr(), lambda x: special.log_ndtr(1 - x)),
    "gammaln": (Jet.gammaln, special.gammaln),
    "stirling": (
        Jet.stirling,
        lambda x: special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2,
    ),
    "powers": (lambda x: (x**2 - 3) / x**1.5 + 2 / x,) * 2,
    "where": (lambda x: where(x.value > 1, x * x, 0.0), lambda x: np.where(x > 1, x * x, 0)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_term_is_the_slope_of_a_lower_one(name):
    ours, theirs = FUNCTIONS[name]
    point, h = np.array([[0.2, 1.1, 4.0], [0.5, 1.2, 3.0], [0.1, 0.3, 0.6]]), 2e-5

    def at(step):
        eta, one, two = (Jet.variable(row, j, 3) for j, row in enumerate(point + step))
        return ours(eta * one + two * two)

    here = at(0)
    assert here.value == pytest.approx(theirs(point[0] * point[1] + point[2] ** 2))
    for key in [(0,), (1,), (0, 0), (0, 2), (1, 1), (1, 2), (0, 0, 0), (0, 0, 1)]:
        step = h * np.eye(3)[:, key[-1], None]
        change = at(step).derivative(*key[:-1]) - at(-step).derivative(*key[:-1])
        np.testing.assert_allclose(here.derivative(*key), change / (2 * h), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", LINKS)
def test_links_agree_with_their_logarithms(name):
    link, mu = LINKS[name], np.array([1e-7, 0.2, 0.9])
    eta = link.predictor(mu)
    log_mean, log_rest = link.logs(Jet.variable(eta, 0, 3))
    assert link.mean(eta) == pytest.approx(mu, rel=1e-7)
    assert log_mean.exp().value == pytest.approx(mu, rel=1e-7)
    assert log_mean.exp().derivative(0) == pytest.approx(link.slope(eta), rel=1e-7)
    assert log_rest.exp().derivative(0) == pytest.approx(-link.slope(eta), rel=1e-7)
