"""New responses from a fitted model, with new random effects."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design, RandomTerm
from r2mixed.engine import Errors, errors_of
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates, extras_at, side_estimates
from r2mixed.families.base import by_row

_REDRAWS = 1000


def stream(seed: int, replicate: int) -> np.random.Generator:
    """The random numbers of one replicate, the same in whichever batch or process it falls."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def simulate(design: Design, estimates: Estimates, seed: int, replicates: Iterable[int]) -> Floats:
    """(B, n): the responses with these numbers, in the form of `design.y`, from the first fit."""
    generators = [stream(seed, replicate) for replicate in replicates]
    fixed, predictor = _predictors(design, estimates, generators)
    family = design.family
    if family.linear:
        normals = np.array([generator.standard_normal(design.n) for generator in generators])
        predictor += _errors(design, estimates, normals, predictor)
        return predictor
    sides = {
        name: _predictors(design.sides[name], own, generators)[1]
        for name, own in side_estimates(design, estimates).items()
    }
    for b, (row, generator) in enumerate(zip(predictor, generators, strict=True)):
        if family.outside(row).any():
            row[:] = _in_range(design, estimates, fixed, generator)
        extra = extras_at(design, estimates, {name: v[b : b + 1] for name, v in sides.items()})
        draw = partial(family.draw, generator)
        row[:] = by_row(draw, extra[:1], family.mean(row[None]), design.trials)
    return predictor


def _predictors(
    design: Design, estimates: Estimates, generators: Sequence[np.random.Generator]
) -> tuple[Floats, Floats]:
    """(n,) Xβ̂ plus any offset, and (B, n) that with new random effects."""
    fixed = design.fixed.matrix @ estimates.beta[0]
    if design.offset is not None:
        fixed += design.offset
    predictor = np.tile(fixed, (len(generators), 1))
    add_random_effects(predictor, design, estimates, generators)
    return fixed, predictor


def add_random_effects(
    rows: Floats, design: Design, estimates: Estimates, generators: Sequence[np.random.Generator]
) -> None:
    """Add a new Zb to each of `rows` (B, n)."""
    for term, root in zip(design.random, estimates.roots, strict=True):
        effects = root[0] @ _unit_effects(term, generators)
        for j, column in enumerate(term.values.T):
            rows += effects[:, j].take(term.codes, axis=1) * column


def _in_range(
    design: Design, estimates: Estimates, fixed: Floats, generator: np.random.Generator
) -> Floats:
    """(n,) a new predictor, whose levels are drawn again until all rows are in the link's range."""
    effects = [np.zeros((len(term.columns), len(term.levels))) for term in design.random]
    outside = np.ones(design.n, dtype=bool)
    for _ in range(_REDRAWS):
        eta = fixed.copy()
        for term, root, own in zip(design.random, estimates.roots, effects, strict=True):
            again = term.codes[outside]
            own[:, again] = (root[0] @ _unit_effects(term, [generator])[0])[:, again]
            eta += np.vecdot(own.T[term.codes], term.values)
        if not (outside := design.family.outside(eta)).any():
            return eta
    raise ModelError(
        f"No response can be simulated: under the {design.family.link} link this model gives some "
        "rows a mean that the family cannot have. Use another link."
    )


def _errors(design: Design, estimates: Estimates, normals: Floats, means: Floats) -> Floats:
    """(B, n) draws from R. A variance that follows the conditional mean follows the new `means`."""
    sigma = float(np.sqrt(estimates.sigma2[0]))
    if not design.residual:
        return sigma * (
            normals if design.weights is None else normals / np.sqrt(design.unit_weights)
        )
    errors = errors_of(design, estimates)
    if not any(function.fitted == "conditional" for function in design.residual.variances):
        draws: Floats = errors.colour(np.broadcast_to(normals, (len(errors.free), *normals.shape)))[
            0
        ]
        return sigma * draws
    moved = Errors(errors.model, errors.free[:1].repeat(len(means), axis=0), means)
    sizes: Floats = sigma * np.exp(moved.log_unit - errors.log_unit[0])
    return sizes[:, None] * moved.colour(normals[:, None])[:, 0]


def _unit_effects(term: RandomTerm, generators: Sequence[np.random.Generator]) -> Floats:
    """(B, k, L): independent coefficients, each with the covariance between the term's levels."""
    shape = (len(term.columns), len(term.levels))
    normals = np.array([generator.standard_normal(shape) for generator in generators])
    return normals if term.kernel is None else term.kernel.draw(normals)
