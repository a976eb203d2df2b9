"""The Laplace criterion against dense algebra and finite differences, and its batches."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import r2mixed as rm
from r2mixed.engine.algebra import grouped
from r2mixed.engine.criteria.generalised.descent import LaplaceCriterion
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.families import resolve_family
from r2mixed.formula import build_design
from tests.support.generalised import KINDS, awkward_model, draw

RANDOM = ["(x | g)", "(1 | g/s)", "(x | g) + (1 | g:s) + (x || h)"]


def simulated(family, link, seed=0, n=150):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: rng.integers(k, size=n) for name, k in zip("ghs", (8, 5, 3), strict=True)}
    )
    data = data.assign(x=rng.normal(size=n), w=rng.uniform(0.5, 2, n), o=rng.normal(0, 0.2, n))
    eta = (0.4 * data.x + 0.6 * rng.normal(size=8)[data.g] + 3 * (link == "sqrt")).to_numpy()
    trials = rng.integers(1, 6, n).astype(float)
    y = draw(family, link, rng, eta, trials, 2.0)
    return data.assign(y=np.round(y * trials) if family == "binomial" else y, m=trials)


def formula_of(family, random):
    return f"{'cbind(y, m - y)' if family == 'binomial' else 'y'} ~ x + offset(o) + {random}"


def log_probabilities(design, mu, size):
    if design.trials is not None:
        return stats.binom.logpmf(np.round(design.y * design.trials), design.trials, mu)
    if size is None or np.isinf(size):
        return stats.poisson.logpmf(design.y, mu)
    return stats.nbinom.logpmf(design.y, size, size / (size + mu))


def dense_laplace(fit, kernel=None):
    """The log-likelihood at the fit's estimates, the covariance of the effects, and its root."""
    design, estimates = fit._fits.design, fit._fits.estimates
    family, x = design.family, design.fixed.matrix
    blocks = []
    for term, root in zip(design.random, estimates.roots, strict=True):
        levels = np.eye(len(term.levels)) if kernel is None else np.linalg.cholesky(kernel)
        product = levels[term.codes, :, None] * (term.values @ root[0])[:, None]
        blocks.append(product.reshape(design.n, -1))
    z, fixed = np.hstack(blocks), design.offset + x @ fit.beta.to_numpy()
    prior = np.ones(design.n) if design.weights is None else design.weights

    def weights(eta):
        variance = family.variance(family.mean(eta)[None], estimates.extra)[0]
        return (
            prior * (1 if design.trials is None else design.trials) * family.slope(eta) / variance
        )

    def score(u):
        eta = fixed + z @ u
        return z.T @ (weights(eta) * (design.y - family.mean(eta))) - u

    u = optimize.root(score, np.zeros(z.shape[1]), tol=1e-13).x
    eta = fixed + z @ u
    working = weights(eta) * family.slope(eta)
    logdet = np.linalg.slogdet(np.eye(len(u)) + z.T * working @ z)[1]
    loglik = prior @ log_probabilities(design, family.mean(eta), fit.size) - (u @ u + logdet) / 2
    return loglik, z, working


@pytest.mark.parametrize(("family", "link"), KINDS)
def test_likelihood_is_that_of_dense_algebra(family, link):
    data = simulated(family, link)
    fit = rm.fit(formula_of(family, RANDOM[-1]), data, family=family, link=link, weights="w")
    assert fit.loglik == pytest.approx(dense_laplace(fit)[0], abs=1e-8)


def test_errors_of_prediction_use_the_working_weights():
    data = simulated("binomial", "probit")
    fit = rm.fit(formula_of("binomial", "(1 | g)"), data, family="binomial", link="probit")
    _, z, working = dense_laplace(fit)
    both = np.hstack([z, fit._fits.design.fixed.matrix])
    inverse = np.linalg.inv(both.T * working @ both + np.diag([1] * 8 + [0, 0]))
    expected = fit.varcorr["vcov"][0] * inverse.diagonal()[:8]
    assert fit._fits.equations.pev(0).ravel() == pytest.approx(expected, rel=1e-7)


def assert_exact_derivatives(design, dispersion=0.3):
    rng, parameters = np.random.default_rng(1), parameters_of(design)
    roots = [0.3 * np.eye(t.k) + 0.05 * rng.normal(size=(t.k, t.k)) for t in parameters.forms]
    if design.family.name == "negative_binomial":
        roots[-1] = np.sqrt([[dispersion]])
    entries = parameters.point([root[None] for root in roots])
    point = np.concatenate([*entries, [3.0 if design.family.link == "sqrt" else 0.1, 0.2]])
    size, step = len(point), 1e-6
    points = point + step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    y = np.tile(design.y, (len(points), 1))
    criterion = LaplaceCriterion(design, y, np.ones_like(y))
    found = criterion(points, np.arange(len(points)))
    slopes = (found.value[1 : size + 1] - found.value[size + 1 :]) / (2 * step)
    assert found.gradient[0] == pytest.approx(slopes, rel=1e-6, abs=1e-6)
    bends = (found.gradient[1 : size + 1] - found.gradient[size + 1 :]) / (2 * step)
    exact = LaplaceCriterion(design, y, np.ones_like(y), exact=True)
    hessian = exact(points[:1], np.arange(1)).information[0]
    assert hessian == pytest.approx(bends, abs=1e-3 * np.abs(bends).max())


@pytest.mark.parametrize("random", RANDOM)
@pytest.mark.parametrize(("family", "link"), KINDS)
def test_derivatives_are_exact(family, link, random):
    data, formula = simulated(family, link), formula_of(family, random)
    assert_exact_derivatives(
        build_design(formula, data, family=resolve_family(family, link), weights="w")
    )


@pytest.mark.parametrize("dispersion", [2e-6, 1e-3, 0.09, 20])
def test_derivative_in_the_dispersion_is_exact_at_every_size(dispersion):
    family = resolve_family("negative_binomial", "log")
    design = build_design("y ~ x + (1 | g)", simulated(family.name, "log"), family=family)
    assert_exact_derivatives(design, dispersion)


def test_derivatives_are_exact_under_a_sparse_coupling(monkeypatch):
    monkeypatch.setattr(grouped, "_prefers_sparse", lambda *_: True)
    formula, data = formula_of("binomial", RANDOM[-1]), simulated("binomial", "cloglog")
    assert_exact_derivatives(
        build_design(formula, data, family=resolve_family("binomial", "cloglog"))
    )


@pytest.mark.parametrize("size", [0.05, 3.0, 9.9, 10.1, 1e4])
def test_negative_binomial_rows_are_scipys(size):
    data = pd.DataFrame({"y": [0, 1, 2, 9, 10, 11, 500, 10**6]})
    design = build_design("y ~ 1", data, family=resolve_family("negative_binomial", "log"))
    mu, y = np.array([3, 1e-4, 2, 30, 10, 1e5, 450, 1.01e6]), design.y[None]
    likelihood = design.likelihood(y, np.array([[1 / size]]))
    found = likelihood.at(np.log(mu)[None]).deviance.sum() + likelihood.normaliser()
    assert -(found + likelihood.constant()) / 2 == pytest.approx(
        log_probabilities(design, mu, size).sum(), rel=1e-9
    )


@pytest.mark.parametrize(("family", "link"), KINDS)
def test_a_replicate_does_not_depend_on_its_batch(family, link):
    data = simulated(family, link)
    fits = rm.fit(formula_of(family, "(x | g) + (1 | h)"), data, family=family, link=link)._fits
    eta = np.tile(fits.linear_predictor, (4, 1))
    y = draw(family, link, np.random.default_rng(2), eta, fits.design.trials, np.inf)
    y[1] = 0
    together = fits.refit(y)
    assert together.estimates.converged.all()
    assert together.loglik[1] == pytest.approx(0, abs=1e-5) or link == "sqrt"
    for b in (0, 3):
        alone = fits.refit(y[b : b + 1].copy())
        assert together.loglik[b] == pytest.approx(alone.loglik[0], abs=1e-9)
        assert together.beta[b] == pytest.approx(alone.beta[0], abs=1e-7)


def test_a_model_with_no_random_terms_is_the_glm():
    counts = pd.DataFrame({"y": [2, 4, 9, 1, 0, 5, 2], "f": list("aaabbbb")})
    fit = rm.fit("y ~ 0 + f", counts, family="poisson")
    assert fit.beta.tolist() == pytest.approx(np.log([5, 2]), abs=1e-9)
    assert fit.se.tolist() == pytest.approx(np.sqrt([1 / 15, 1 / 8]), rel=1e-8)
    means = np.repeat([5, 2], [3, 4])
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(counts.y, means).sum(), abs=1e-10)


def test_a_model_with_no_fixed_effects_fits():
    fit = rm.fit("y ~ 0 + offset(o) + (1 | g)", simulated("poisson", "log"), family="poisson")
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_laplace(fit)[0], abs=1e-8)
    assert "Fixed effects" not in str(fit)


@pytest.mark.parametrize("scale", [1e6, 1e9])
def test_huge_counts_tend_to_the_gaussian_fit_of_their_logs(scale):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.arange(96) % 12, "row": np.arange(96), "x": rng.normal(size=96)})
    eta = 0.3 * data.x + rng.normal(size=12)[data.g] + rng.normal(0, 0.5, 96)
    data["y"] = np.round(scale * np.exp(eta))
    fit = rm.fit("y ~ x + (1 | g) + (1 | row)", data, family="poisson")
    limit = rm.fit("log(y) ~ x + (1 | g)", data, reml=False)
    assert fit.converged
    assert fit.varcorr["vcov"].tolist()[::-1] == pytest.approx(limit.varcorr["vcov"], rel=1e-4)
    assert fit.loglik == pytest.approx(limit.loglik - np.log(data.y).sum(), abs=1e-4)


@pytest.mark.parametrize("seed", [73, 86, 121])
def test_groups_with_a_single_outcome_converge(seed):
    assert awkward_model(seed).fit().converged


@pytest.mark.parametrize(("family", "link"), [KINDS[1], KINDS[3], KINDS[5]])
def test_a_known_covariance_between_levels(family, link):
    data, levels = simulated(family, link), np.arange(8)
    kernel = 3 * 0.6 ** np.abs(levels[:, None] - levels)
    cov = {"g": pd.DataFrame(kernel, levels, levels)}
    fit = rm.fit(formula_of(family, "(1 | g)"), data, family=family, link=link, cov=cov)
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_laplace(fit, kernel)[0], abs=1e-8)
    both = rm.fit(formula_of(family, "(1 | g) + (1 | h)"), data, family=family, link=link, cov=cov)
    assert_exact_derivatives(both._fits.design)


def test_a_kernel_of_shared_groups_gives_the_standard_errors_of_those_groups():
    data, pairs = simulated("binomial", "logit"), np.arange(8) // 2
    cov = {"g": pd.DataFrame(1.0 * (pairs[:, None] == pairs))}
    formula = formula_of("binomial", "(1 | g)")
    fit = rm.fit(formula, data, family="binomial", cov=cov)
    plain = rm.fit(formula, data.assign(g=data.g // 2), family="binomial")
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert fit.se.tolist() == pytest.approx(plain.se.tolist(), rel=1e-5)


def test_one_enormous_count_does_not_throw_the_search_off():
    y = np.append(np.arange(199) % 4, 10**7)
    fit = rm.fit("y ~ 1", pd.DataFrame({"y": y}), family="negative_binomial")

    def minus_loglik(log_size):
        size = np.exp(log_size)
        return -stats.nbinom.logpmf(y, size, size / (size + y.mean())).sum()

    best = optimize.minimize_scalar(minus_loglik, bounds=(-6, 2), options={"xatol": 1e-9})
    assert fit.converged
    assert fit.beta.iloc[0] == pytest.approx(np.log(y.mean()))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
