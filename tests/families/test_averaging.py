"""Moments over a normal predictor, against dense sums, closed forms and simulation."""

import numpy as np
import pytest
from scipy import special, stats

from r2mixed.families import resolve_family
from r2mixed.families.averaging import averages
from r2mixed.families.poisson import Poisson

NONE = np.zeros((1, 0))


def found(family, centre, sd, rho, extra=NONE, trials=None):
    centre = np.atleast_1d(np.asarray(centre, float))
    spread = np.full(len(centre), float(sd) ** 2)
    return averages(family, extra, trials, centre, spread, np.outer([rho, 1], spread))


class Cubic(Poisson):
    """The inverse Gaussian's variance."""

    def variance(self, mu, extra):
        return 0.3 * mu**3

    def bend(self, extra):
        return None


class Truncated(Poisson):
    def moments(self, eta, trials, extra):
        mu = np.exp(eta)
        mean = 1 / special.exprel(-mu)
        return mean, mean * (1 - mean * np.exp(-mu))


@pytest.mark.parametrize("sd", [0, 0.3, 1, 5, 30])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_proportions_against_a_dense_double_sum(link, sd):
    family, z = resolve_family("binomial", link), np.linspace(-7.5, 7.5, 1201)
    weights = special.softmax(-(z**2) / 2)
    for rho in (0.2, 0.99):
        mu = family.mean(-1.3 + sd * np.add.outer(rho**0.5 * z, (1 - rho) ** 0.5 * z))
        mean = weights @ mu @ weights
        variance = weights @ ((mu - mean) ** 2 + mu * (1 - mu) / 7) @ weights
        shared = weights @ (mu @ weights - mean) ** 2
        rows = found(family, -1.3, sd, rho, trials=np.array([7.0]))
        values = rows.mean[0], rows.variance[0], rows.shared[0, 0]
        assert values == pytest.approx((mean, variance, shared), abs=1e-7)


def test_probit_covariance_is_an_orthant_probability():
    rows = found(resolve_family("binomial", "probit"), 0, 30, 0.6)
    assert rows.shared[0, 0] == pytest.approx(np.arcsin(0.6 * 900 / 901) / (2 * np.pi), abs=1e-8)


@pytest.mark.parametrize("sd", [0.5, 5, 30])
def test_log_links_in_closed_form(sd):
    v, size = sd**2, np.array([[4.0]])
    rows = found(resolve_family("negative_binomial"), 1, sd, 1, size)
    between = -np.expm1(-v)
    expected = between / (between + 1 / 4 + np.exp(-1 - 1.5 * v))
    assert rows.shared[0] / rows.variance == pytest.approx(expected, rel=1e-9)
    # The centre keeps E μ³ of the size of E μ².
    rows = found(Cubic("log"), -2.5 * v, sd, 1)
    assert rows.shared[0] / rows.variance == pytest.approx(between / (between + 0.3), rel=1e-7)


def test_a_family_with_moments_of_its_own_against_simulation():
    rng = np.random.default_rng(1)
    eta = 0.2 + 0.6 * (0.4**0.5 * rng.normal(size=60_000) + 0.6**0.5 * rng.normal(size=(2, 60_000)))
    mu = np.exp(eta)
    y = stats.poisson.ppf(rng.uniform(np.exp(-mu), 1), mu)
    rows = found(Truncated("log"), 0.2, 0.6, 0.4)
    assert (rows.mean[0], rows.variance[0]) == pytest.approx((y.mean(), y.var()), rel=0.04)
    assert rows.shared[0, 0] / rows.variance[0] == pytest.approx(np.corrcoef(y)[0, 1], abs=0.02)


@pytest.mark.parametrize("sd", [0.2, 8])
def test_many_rows_agree_with_few(sd):
    family, centre = resolve_family("binomial", "cloglog"), np.linspace(-9, 5, 5003)
    many, few = found(family, centre, sd, 0.5), found(family, centre[::61], sd, 0.5)
    assert many.variance[::61] == pytest.approx(few.variance, abs=1e-6)
    assert many.shared[:, ::61] == pytest.approx(few.shared, abs=1e-6)
