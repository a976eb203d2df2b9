"""Draws of the parameters that could have given the data: generalised pivots (Weerahandi 1993).

Let V be the fitted covariance of y, Vⱼ its derivative in parameter j, and P the projection of REML.
The data speak of the variances through the sums of squares Sⱼ = y'PVⱼPy. Moving the parameters by
δ moves those of a simulated response by Aδ, with Aⱼₖ = y'PVⱼPVₖPy. Each draw is the δ that takes
its simulated S to the observed one. In a balanced design that is a mean square over its own χ², so
the ICC gets its exact F interval. Nothing is refitted, and nothing stops at a variance of zero.

A generalised model takes part through the linear model of its working response, and its draws
are then stretched to fit its own likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2mixed.arrays import Bools, Floats
from r2mixed.engine import Bounded, fixed_basis, parameters_of
from r2mixed.model.batch import SINGULAR, FitBatch
from r2mixed.model.diagnostics.separation import find_separation
from r2mixed.model.population import LEAST_SPREAD, Parameters
from r2mixed.resampling.replicates import BATCH_CELLS, batches_of
from r2mixed.resampling.simulation import add_random_effects
from r2mixed.resampling.stretching import stretches
from r2mixed.resampling.workers import parallel_map

MOST_PARAMETERS = 100
_UNINFORMED = 1e-9  # a direction that adds less than this share of information is held still
_STEP = 1e-6


def why_no_pivots(fits: FitBatch) -> str | None:
    """Why the parameters of this model cannot be drawn, if so."""
    count = fits.design.n_parameters - fits.p
    if fits.design.foreign:
        return f"they are not worked out for {fits.design.foreign}"
    if count > MOST_PARAMETERS:
        return f"the model has {count:,} variance parameters, and they allow {MOST_PARAMETERS}"
    if not fits.design.family.linear and not fits.likelihood.has_working_model:
        return f"they are not worked out for a {fits.design.family.title} model of this kind"
    if fits.memo(find_separation):
        return "under separation some coefficients are infinite"
    return None


@dataclass(frozen=True, eq=False)
class _Term:
    """The directions in which one term's covariance can move, in the fitter's basis."""

    position: int
    moves: Floats  # (m, k, k)
    inside: Bools  # (m,) the estimate is at no bound in that direction


def _term(fits: FitBatch, position: int) -> _Term:
    form, root = parameters_of(fits.design).forms[position], fits.equations.lambdas[position]
    if isinstance(form, Bounded):
        point = form.point(root)
        return _Term(position, form.matrices(point)[0], form.inside(point)[0])
    axes, lengths, _ = np.linalg.svd(root[0])
    a, b = (each[: form.count] for each in np.tril_indices(form.k))
    half = axes.T[a, :, None] * axes.T[b, None]
    return _Term(position, half + half.mT, lengths[b] > SINGULAR)


class _Working:
    """The linear model of one fit, in units of σ. Stacks of rows are (c, n).

    Its directions run from the term with the fewest levels down to the residual.
    """

    def __init__(self, fits: FitBatch) -> None:
        self.fits, self.equations, design = fits, fits.equations, fits.design
        self.terms = [_term(fits, t) for t in reversed(range(len(design.random)))]
        self.sigma = float(np.sqrt(fits.sigma2[0]))
        if design.family.linear:
            self.response = (fits.response - fits.fixed_part) / self.sigma
        else:
            self.weights = self._weights(fits.likelihood.dispersions)
            score = fits.likelihood.at(fits.linear_predictor).score
            self.response = fits.random_part + score / self.weights
        values, axes = np.linalg.eigh(self.equations.phi[0])
        half = axes * np.sqrt(np.maximum(values, 0))
        self.root = self.sigma * self.equations.products.inverse @ half
        self.x = half.T @ fixed_basis(design).values
        self.estimator = self.equations.solve(self.x[None])[0]  # times y it gives β̂ over `root`

    def _weights(self, dispersions: Floats) -> Floats:
        likelihood = replace(self.fits.likelihood, dispersions=dispersions)
        return np.maximum(likelihood.expected(self.fits.linear_predictor)[0], 1e-100)

    def project(self, rows: Floats) -> Floats:
        """P times `rows`."""
        fitted: Floats = rows @ self.estimator.T @ self.estimator
        return np.asarray(self.equations.solve(rows[None])[0] - fitted)

    def moved(self, rows: Floats) -> Floats:
        """(c, m, n): each Vⱼ times `rows`."""
        structure, moved = self.equations.structure, []
        scores = structure.cross(rows)
        for term in self.terms:
            run = structure.runs[term.position]
            related = structure.correlate(term.position, run.of(scores))
            effects = np.zeros((len(rows), len(term.moves), structure.size))
            run.of(effects)[:] = term.moves @ related[:, None]
            moved.append(structure.expand(effects))
        return np.concatenate([*moved, self._moved_errors(rows)], axis=1)

    def _moved_errors(self, rows: Floats) -> Floats:
        """(c, r, n): for σ² and then a residual structure, or else for a family's dispersions."""
        design = self.fits.design
        if not design.family.linear:
            at = self.fits.likelihood.dispersions
            nearby = [1 / self._weights(at + step) for step in _STEP * np.eye(at.shape[1])]
            slopes = (np.reshape(nearby, (-1, design.n)) - 1 / self.weights) / _STEP
            return np.asarray(rows[:, None] * slopes)
        errors = self.fits.errors
        scaled = errors.times(rows[None])
        own = [-errors.times(each[None]) for each in errors.moved(scaled)[0]]
        moved = np.concatenate([scaled, *own])
        if design.given_sigma2:
            moved = moved[1:] + errors.unit_slopes[0, :, None, None] * scaled
        return moved.swapaxes(0, 1)

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        fits, rows = self.fits, np.zeros((count, self.fits.n))
        add_random_effects(rows, fits.design, fits.estimates, [rng] * count)
        normals = rng.standard_normal(rows.shape)
        if fits.design.family.linear:
            return np.asarray(rows / self.sigma + fits.errors.colour(normals[None])[0])
        return np.asarray(rows + normals / np.sqrt(self.weights))

    def squares(self, rows: Floats) -> tuple[Floats, Floats]:
        """S (c, m) and A (c, m, m) of the responses `rows`."""
        residuals = self.project(rows)
        moved = self.moved(residuals)
        flat = moved.reshape(-1, self.fits.n)
        returned = self.project(flat).reshape(moved.shape) if flat.size else moved
        return np.vecdot(moved, residuals[:, None]), moved @ returned.mT


def _strata(information: Floats) -> Floats:
    """(m, s) uncorrelated combinations of the directions, each of one and those before it."""
    strata = np.zeros((len(information), 0))
    for j, unit in enumerate(np.eye(len(information))):
        own = unit - strata @ (strata.T @ information[j])
        if (size := own @ information @ own) > _UNINFORMED * information[j, j] > 0:
            strata = np.column_stack([strata, own / np.sqrt(size)])
    return strata


def _as_by_laplace(model: _Working, observed: Floats, at_fit: Floats, mean: Floats) -> Floats:
    """The observed S with which ML in the working model would stop where the fit did.

    The working response alone would lead to penalised quasi-likelihood, which shrinks variances.
    """
    dispersions = model.fits.likelihood.dispersions[0] != 0
    inside = np.concatenate([*(term.inside for term in model.terms), dispersions])
    strata = _strata(mean[np.ix_(inside, inside)])
    return observed + mean[:, inside] @ strata @ strata.T @ (at_fit - observed)[inside]


class Pivots:
    """`count` draws for the first of `fits`, a batch of which is `pivots[range]`."""

    def __init__(self, fits: FitBatch, count: int, seed: int) -> None:
        self.fits, self.model = fits, _Working(fits)
        model, rng = self.model, np.random.default_rng(seed)
        observed = model.squares(model.response)[0][0]
        # (m, p, p) how the covariance of β̂ moves in each direction.
        self.slopes = model.estimator @ model.moved(model.estimator).transpose(1, 2, 0)
        cells = 8 * (len(observed) + 1) * (fits.n + model.equations.structure.size)
        sizes = [len(batch) for batch in batches_of(count, max(1, BATCH_CELLS // cells))]
        done = parallel_map(
            lambda size: model.squares(model.simulate(rng, size)),
            sizes,
            label="Calibration",
            unit="draws",
            sizes=sizes,
        )
        squares, information = map(np.concatenate, zip(*done, strict=True))
        mean = information.mean(axis=0)
        if not fits.design.family.linear:
            at_fit = squares.mean(axis=0) + self.slopes.trace(0, 1, 2)
            observed = _as_by_laplace(model, observed, at_fit, mean)
        # Only the diagonal of each A is kept, which is all there is in a balanced design of random
        # intercepts. With slopes the rest would cost each variance a degree of freedom.
        strata = _strata(mean)
        simulated = squares @ strata
        target = np.maximum(observed @ strata, np.quantile(simulated, LEAST_SPREAD, axis=0))
        self.steps = (target - simulated) / (information @ strata * strata).sum(axis=1) @ strata.T
        self.normals = rng.standard_normal((count, fits.p))

    def __getitem__(self, batch: range) -> Parameters:
        fits, model, steps = self.fits, self.model, self.steps[batch.start : batch.stop]
        values, axes = np.linalg.eigh(np.eye(fits.p) + np.tensordot(steps, self.slopes, 1))
        root = axes * np.sqrt(np.maximum(values, 0))[:, None] @ axes.mT
        errors = (root @ self.normals[batch.start : batch.stop, :, None])[..., 0]
        moves: list[Floats] = []
        for term in model.terms:
            own, steps = np.hsplit(steps, [len(term.moves)])
            back = model.sigma * model.equations.bases[term.position].inverse
            moves.insert(0, np.tensordot(own, back @ term.moves @ back.T, 1))
        if moves and not fits.design.family.linear:
            stretch, shift = stretches(fits, moves)
            moves = [stretch[:, None, None] * move for move in moves]
            errors -= np.linalg.solve(model.root, shift.T).T
        covariances = tuple(own + move for own, move in zip(fits.covariances, moves, strict=True))
        sigma2, extra = np.repeat(fits.sigma2, len(batch)), np.zeros((len(batch), 0))
        if not fits.design.family.linear:
            dispersions = np.maximum(fits.likelihood.dispersions + steps, 0)
            extra = fits.design.family.swap(dispersions, back=True)
        elif fits.design.given_sigma2 is None:
            sigma2 *= 1 + steps[:, 0]
        else:
            sigma2 *= 1 + steps @ fits.errors.unit_slopes[0]
        return Parameters(errors, model.root, root @ root, covariances, sigma2, extra)
