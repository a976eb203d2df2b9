"""Fitting a Gaussian model."""

import numpy as np

from r2mixed.arrays import Floats, Ints, times_each
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.components import search as components
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.given import ScaledCriterion, sets_scale
from r2mixed.engine.criteria.newton import Optimum
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.restarts import search
from r2mixed.engine.criteria.starts import rescaled
from r2mixed.estimates import Estimates


def estimate_linear(design: Design, y: Floats, reml: bool) -> Estimates:
    """Fit each row of `y` (B, n)."""
    products, count = products_of(design), len(y)
    response, saturates = response_products(design, y), design.derive(saturation.can_saturate)
    if sets_scale(design):
        criterion: GaussianCriterion = ScaledCriterion(design, response, reml)
    else:
        criterion = GaussianCriterion(products, response, reml)
    optimum = _search(criterion, design, count, saturates)
    with np.errstate(all="ignore"):
        solution = criterion.solve(optimum.lambdas, np.arange(count))
        if isinstance(criterion, ScaledCriterion):
            sigma2 = criterion.sigma2(optimum.lambdas, count)
            deviance = criterion.deviance(solution, sigma2)
        else:
            sigma2, deviance = solution.quadratic / criterion.df, criterion.value(solution)
        sigma = np.sqrt(sigma2)[:, None, None]
        penalty = np.vecdot(solution.effects, solution.scores) / sigma2
    back = [basis.inverse for basis in term_bases(design)]
    by_level = products.structure.by_level
    return Estimates(
        beta=times_each(solution.beta, products.inverse.mT),
        cov_beta=sigma**2 * (products.inverse @ solution.phi @ products.inverse.mT),
        roots=tuple(sigma * (t @ root) for t, root in zip(back, optimum.lambdas, strict=False)),
        effects=tuple((t @ by_level(j, solution.effects)).mT for j, t in enumerate(back)),
        penalty=penalty,
        sigma2=sigma2,
        loglik=-deviance / 2,
        converged=optimum.converged & np.isfinite(deviance),
        steps=optimum.steps,
        notes=saturation.notes(optimum.lambdas) if saturates else (),
    )


def _settled(lambdas: list[Floats], count: int) -> Optimum:
    """The outcome where there is nothing to search for."""
    done, steps = np.ones(count, dtype=bool), np.zeros(count, dtype=np.intp)
    return Optimum(lambdas, np.zeros((count, 0)), np.zeros(count), done, steps)


def _search(criterion: GaussianCriterion, design: Design, count: int, saturates: bool) -> Optimum:
    parameters = criterion.parameters
    if not parameters.count:
        return _settled(parameters.roots(np.zeros((count, 0))), count)

    if saturates:
        # The fixed-point start would run on past the barrier.
        return saturation.search(criterion, design, saturation.start(criterion, count))
    if not components.suits(criterion, design, count):
        return _thorough(criterion, design, np.arange(count))
    found, doubtful = components.search(criterion, design, count)
    if len(doubtful):
        again = _thorough(criterion, design, doubtful)
        for root, new in zip(found.lambdas, again.lambdas, strict=True):
            root[doubtful] = new
        found.converged[doubtful], found.steps[doubtful] = again.converged, again.steps
    return found


def _thorough(criterion: GaussianCriterion, design: Design, chosen: Ints) -> Optimum:
    """The best optimum from all starts, for the `chosen` replicates."""

    def balance(lambdas: list[Floats], which: Ints) -> tuple[list[Floats], list[Floats]]:
        return criterion.balance(criterion.solve(lambdas, chosen[which]))

    parameters = criterion.parameters
    start = rescaled(balance, parameters.forms[: len(design.random)], len(chosen))
    if isinstance(criterion, ScaledCriterion):
        start = criterion.start(start)
    return search(lambda point, which: criterion(point, chosen[which]), design, start, parameters)
