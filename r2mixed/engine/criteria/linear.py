"""Fitting a Gaussian model."""

from collections.abc import Mapping

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.newton import Optimum
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.restarts import search
from r2mixed.engine.criteria.starts import rescaled
from r2mixed.estimates import Estimates


def estimate_linear(design: Design, y: Floats, reml: bool) -> Estimates:
    """Fit each row of `y` (B, n)."""
    products, count = products_of(design), len(y)
    criterion = GaussianCriterion(products, response_products(design, y), reml)
    saturates = design.variances is None and design.derive(saturation.can_saturate)
    if design.variances is None:
        optimum = _search(criterion, design, count, saturates)
    else:
        optimum = _settled(_given_lambdas(design, design.variances, count), count)
    with np.errstate(all="ignore"):
        solution = criterion.solve(optimum.lambdas, np.arange(count))
        if design.variances is None:
            sigma2, deviance = solution.quadratic / criterion.df, criterion.value(solution)
        else:
            sigma2 = np.full(count, design.variances["Residual"] / design.weight_scale)
            deviance = solution.logdet + solution.quadratic / sigma2
            deviance += criterion.df * np.log(2 * np.pi * sigma2)
        sigma = np.sqrt(sigma2)[:, None, None]
        penalty = np.vecdot(solution.effects, solution.scores) / sigma2
    back = [basis.inverse for basis in term_bases(design)]
    by_level = products.structure.by_level
    return Estimates(
        beta=solution.beta @ products.inverse.T,
        cov_beta=sigma**2 * (products.inverse @ solution.phi @ products.inverse.T),
        roots=tuple(sigma * (t @ root) for t, root in zip(back, optimum.lambdas, strict=True)),
        effects=tuple((t @ by_level(j, solution.effects)).mT for j, t in enumerate(back)),
        penalty=penalty,
        sigma2=sigma2,
        loglik=-deviance / 2,
        converged=optimum.converged & np.isfinite(deviance),
        steps=optimum.steps,
        notes=saturation.notes(optimum.lambdas) if saturates else (),
    )


def _given_lambdas(design: Design, variances: Mapping[str, float], count: int) -> list[Floats]:
    """Each term's Λ (B, 1, 1) from variances by its label or else its name."""
    residual = variances["Residual"] / design.weight_scale
    lambdas = []
    for term, basis in zip(design.random, term_bases(design), strict=True):
        variance = variances[term.labels[0] if term.labels[0] in variances else term.name]
        lambdas.append(np.tile(basis.root * np.sqrt(variance / residual), (count, 1, 1)))
    return lambdas


def _settled(lambdas: list[Floats], count: int) -> Optimum:
    """The outcome where there is nothing to search for."""
    done, steps = np.ones(count, dtype=bool), np.zeros(count, dtype=np.intp)
    return Optimum(lambdas, np.zeros((count, 0)), np.zeros(count), done, steps)


def _search(criterion: GaussianCriterion, design: Design, count: int, saturates: bool) -> Optimum:
    if not design.random:
        return _settled([], count)

    def balance(lambdas: list[Floats], which: Ints) -> tuple[list[Floats], list[Floats]]:
        return criterion.balance(criterion.solve(lambdas, which))

    if saturates:
        # The fixed-point start would run on past the barrier.
        return saturation.search(criterion, design, saturation.start(criterion, count))
    return search(criterion, design, rescaled(balance, criterion.parameters.identities(count)))
