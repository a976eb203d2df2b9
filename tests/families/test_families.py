"""Every family and link against scipy's distributions and finite differences."""

import numpy as np
import pytest
from scipy import stats

import r2mixed as rm
from r2mixed.families import FAMILIES, resolve_family
from tests.support.distributions import CompoundPoisson, Positive

KINDS = [kind(link) for kind in FAMILIES.values() if not kind.rated for link in kind.likelihoods]
# The distribution of a response, or of its successes, by its mean, trials and extra parameters.
DISTRIBUTIONS = {
    "gaussian": lambda mu, m, extra: stats.norm(mu, np.sqrt(extra)),
    "binomial": lambda mu, m, extra: stats.binom(m.astype(int), mu),
    "poisson": lambda mu, m, extra: stats.poisson(mu),
    "negative_binomial": lambda mu, m, extra: stats.nbinom(extra, extra / (extra + mu)),
    "gamma": lambda mu, m, extra: stats.gamma(1 / extra, scale=mu * extra),
    "inverse_gaussian": lambda mu, m, extra: stats.invgauss(mu * extra, scale=1 / extra),
    "nbinom1": lambda mu, m, extra: stats.nbinom(mu / extra, 1 / (1 + extra)),
    "truncated_poisson": lambda mu, m, extra: Positive(stats.poisson(mu)),
    "truncated_nbinom2": lambda mu, m, extra: Positive(stats.nbinom(extra, extra / (extra + mu))),
    "beta": lambda mu, m, extra: stats.beta(mu * extra, (1 - mu) * extra),
    "beta_binomial": lambda mu, m, phi: stats.betabinom(m.astype(int), mu * phi, (1 - mu) * phi),
    "tweedie": lambda mu, m, *extra: CompoundPoisson(mu, *extra),
}
EXTRAS = {"gamma": [0.3], "inverse_gaussian": [0.3], "tweedie": [0.6, 1.4]}  # otherwise 1.7

every_kind = pytest.mark.parametrize("family", KINDS, ids=lambda f: f"{f.name}-{f.link}")


class Sample:
    def __init__(self, family, replicates=1):
        self.family, rng = family, np.random.default_rng(3)
        self.mu = np.tile(np.linspace(0.15, 0.85, 8), (replicates, 1))
        self.trials = np.arange(1.0, 9) if family.has_trials else None
        self.scale = 1 if self.trials is None else self.trials
        extra = EXTRAS.get(family.name, [1.7] * len(family.extras))
        self.extra = np.tile(extra, (replicates, 1))
        self.y = family.draw(rng, self.mu, self.trials, self.extra)
        self.eta, self.dispersions = family.predictor(self.mu), family.swap(self.extra)
        self.theirs = DISTRIBUTIONS[family.name](self.mu[0], self.trials, *extra or [None])

    def likelihood(self, shift=0.0):
        kind = self.family.likelihoods[self.family.link]
        return kind(self.family, self.y, np.ones(8), self.trials, self.dispersions + shift)

    def criterion(self, shift=0.0):
        own = self.likelihood(shift)
        return own.at(self.eta).deviance.sum(axis=1) + own.constant() + own.normaliser()

    def determinant(self, step=0.0, shift=0.0):
        own = self.likelihood(shift)
        return own.determinant(self.eta + step, own.at(self.eta + step).curvature)


@every_kind
def test_density_variance_and_distribution_are_scipys(family):
    at = Sample(family)
    y = np.round(at.y * at.scale) if family.discrete else at.y
    logs = at.theirs.logpmf(y) if family.discrete else at.theirs.logpdf(y)
    assert -at.criterion() / 2 == pytest.approx(logs.sum(), rel=1e-10)
    mean, variance = family.moments(at.eta, at.trials, at.extra)
    assert variance[0] * at.scale**2 == pytest.approx(at.theirs.var())
    assert mean[0] * at.scale == pytest.approx(at.theirs.mean())
    assert family.expectation(at.eta, at.extra) == pytest.approx(mean)
    assert family.at_most(y, at.mu, at.trials, at.extra) == pytest.approx(at.theirs.cdf(y))
    own = at.likelihood()
    assert own.saturated() - own.deviances(at.eta).sum() / 2 == pytest.approx(logs.sum())


@every_kind
def test_derivatives_are_those_of_the_density(family):
    at, h = Sample(family), 1e-5
    own = at.likelihood()
    here, up, down = (own.at(at.eta + step) for step in (0, h, -h))
    assert here.score == pytest.approx((down.deviance - up.deviance) / (4 * h), rel=1e-6, abs=1e-7)
    assert here.curvature == pytest.approx((down.score - up.score) / (2 * h), rel=1e-6, abs=1e-6)
    weights, slopes, _ = at.determinant()
    change = at.determinant(h)[0] - at.determinant(-h)[0]
    assert slopes == pytest.approx(change / (2 * h), rel=1e-6, abs=1e-6)
    expected = family.slope(at.eta) ** 2 / family.moments(at.eta, at.trials, at.extra)[1]
    assert weights == pytest.approx(here.curvature if own.observed else expected)
    assert not own.canonical or here.curvature == pytest.approx(weights)


@every_kind
def test_derivatives_in_the_extras_are_those_of_the_density(family):
    at, h = Sample(family), 1e-5
    shifts = at.determinant()[2]
    for j, step in enumerate(h * np.eye(len(family.extras))):

        def slope(function, step=step):
            return pytest.approx((function(step) - function(-step)) / (2 * h), rel=1e-6, abs=1e-6)

        assert shifts.value[:, j] == slope(at.criterion)
        assert shifts.score[:, j] == slope(lambda s: at.likelihood(s).at(at.eta).score)
        assert shifts.weights[:, j] == slope(lambda s: at.determinant(shift=s)[0])
        if shifts.bend is not None:
            assert 2 * shifts.bend[:, j] == slope(lambda s: at.determinant(shift=s)[2].value)


@every_kind
def test_draws_have_the_mean_and_the_variance(family):
    at = Sample(family, 40_000)
    mean, variance = (each[0] for each in family.moments(at.eta, at.trials, at.extra))
    assert (np.abs(at.y.mean(axis=0) - mean) < 4 * np.sqrt(variance / 40_000)).all()
    assert at.y.var(axis=0) == pytest.approx(variance, rel=0.08)
    assert not any(wrong.any() for wrong, *_ in family.faults(at.y))


@pytest.mark.parametrize(
    ("written", "name", "link"),
    [
        ("bernoulli", "binomial", "logit"),
        ("Logistic", "binomial", "logit"),
        ('binomial(link = "probit")', "binomial", "probit"),
        ("binomial(link=“cloglog”)", "binomial", "cloglog"),
        ("stats::binomial('probit')", "binomial", "probit"),
        ("bernoulli( probit )", "binomial", "probit"),
        ("poisson()", "poisson", "log"),
        ("poisson(link = sqrt)", "poisson", "sqrt"),
        ("Gamma", "gamma", "inverse"),
        ('Gamma(link = "log")', "gamma", "log"),
        ("inverse.gaussian", "inverse_gaussian", "1/mu^2"),
        ('inverse.gaussian(link = "1/mu^2")', "inverse_gaussian", "1/mu^2"),
        ("MASS::negative.binomial(theta = 2, link = 'sqrt')", "negative_binomial", "sqrt"),
        ("negative.binomial(link = sqrt, theta = 1.5e2)", "negative_binomial", "sqrt"),
        ("glmmTMB::nbinom2", "negative_binomial", "log"),
        ("glmmTMB::beta_family(link = 'probit')", "beta", "probit"),
        ("betabinomial", "beta_binomial", "logit"),
        ("truncated_nbinom2()", "truncated_nbinom2", "log"),
        ("Negative Binomial", "negative_binomial", "log"),
    ],
)
def test_families_as_people_write_them(written, name, link):
    family = resolve_family(written)
    assert (family.name, family.link) == (name, link)
    assert resolve_family(written, link) == family


@pytest.mark.parametrize(
    ("written", "link", "message"),
    [
        ("binomial(probit)", "logit", "given twice, as probit and as logit"),
        ("logistic", "probit", "given twice"),
        ("negative.binomial(mu = 2)", None, "Any other parameter is estimated"),
        ("negative.binomial(-2)", None, "a size above 0"),
        ("Gamma(2)", None, "only a negative binomial takes a number"),
        ("poisson(link = system('ls'))", None, "Cannot read the family"),
        ("quasipoisson", None, "Unknown family"),
    ],
)
def test_families_that_cannot_be_meant(written, link, message):
    with pytest.raises(rm.R2MixedError, match=message):
        resolve_family(written, link)


def test_the_link_in_a_family_reaches_the_fit():
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    fit = rm.fit(formula, "cbpp", family='binomial(link = "probit")')
    assert fit.loglik == rm.fit(formula, "cbpp", family="binomial", link="probit").loglik
