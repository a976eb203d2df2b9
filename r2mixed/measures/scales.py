"""A model's variance in parts, on the link or the response scale, for a row or for one trial."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.families import ZERO
from r2mixed.families.averaging import averages, near_pole, out_of_range, with_zeros
from r2mixed.measures import latent
from r2mixed.model.batch import FitBatch
from r2mixed.model.relatives import with_all_terms

Sets = tuple[tuple[int, ...], ...]  # each holds positions in the design's `all_random`


@dataclass(frozen=True, eq=False)
class Split:
    """Variances in one unit, which only their ratios are free of."""

    fixed: Floats  # (B, 1)
    rest: Floats  # (B, 1) all that the fixed effects leave
    shared: Floats  # (B, S) the part of `rest` that is due to each set of random terms

    @property
    def marginal(self) -> Floats:
        return self.fixed / (self.fixed + self.rest)

    @property
    def conditional(self) -> Floats:
        return (self.fixed + self.shared) / (self.fixed + self.rest)

    @property
    def adjusted(self) -> Floats:
        return self.shared / self.rest

    @property
    def unadjusted(self) -> Floats:
        return self.shared / (self.fixed + self.rest)


def all_groups(design: Design) -> Sets:
    """One set, of the terms that count as explained."""
    own = latent.observation_level(design.derive(with_all_terms))
    return (tuple(np.flatnonzero(~own).tolist()),)


def _units(design: Design, per_trial: bool) -> tuple[Floats, float]:
    """Each row's weight, with a sum of 1, and the number of rows or trials."""
    if not per_trial or design.trials is None:
        return design.unit_weights / design.n, design.n
    weights = design.unit_weights * design.trials
    return weights / weights.sum(), float(design.trials.sum())


def _sample_variance(rows: Floats, weights: Floats, count: float) -> Floats:
    return np.asarray((rows - (rows @ weights)[..., None]) ** 2 @ weights * count / (count - 1))


def on_link(fits: FitBatch, sets: Sets, per_trial: bool = False) -> Split:
    """With the distribution's default variance."""
    if per_trial:
        weights, count = _units(fits.design, per_trial)
        terms = np.zeros((len(fits), len(fits.design.random)))
        for t in range(terms.shape[1]):
            terms[:, t] = fits.row_variances([t]) @ weights
        fixed = _sample_variance(fits.fixed_part, weights, count)
        rest = terms.sum(axis=1) + latent.of_one_trial(fits).value
    else:
        fixed, terms = fits.fixed_variance, fits.term_variances
        rest = latent.group_variance(fits) + latent.residual_variance(fits)
    shared = np.stack([terms[:, _own(fits, members)].sum(axis=1) for members in sets], axis=1)
    return Split(fixed[:, None], rest[:, None], shared)


def _own(fits: FitBatch, members: Iterable[int], first: int = 0) -> list[int]:
    """The positions among its own terms, which in `all_random` start at `first`."""
    return [t - first for t in members if 0 <= t - first < len(fits.design.random)]


def _spreads(fits: FitBatch, sets: Sets, first: int = 0) -> tuple[Floats, Floats]:
    """(B, n) the variance of each row's predictor, and (B, S, n) the part from each set."""
    spreads = np.maximum(fits.row_variances(), 0)
    shared = np.stack([fits.row_variances(_own(fits, members, first)) for members in sets], axis=1)
    return spreads, np.clip(shared, 0, spreads[:, None])  # a `Population`'s variances have signs


def _centres(fits: FitBatch) -> Floats:
    return fits.fixed_part + latent.log_exposure(fits.design)


def why_no_moments(fits: FitBatch) -> str | None:
    family = fits.design.family
    if family.linear or (family.functions.unit_free and np.isinf(family.limits()).all()):
        return None
    at = family, _centres(fits)[0], fits.row_variances()[0]
    if near_pole(*at):
        return "the random effects can take the predictor to zero, where the mean is infinite"
    return "the random effects often take the mean out of its range" if out_of_range(*at) else None


def on_response(fits: FitBatch, sets: Sets, per_trial: bool = False) -> Split:
    """By integrating over the random effects, row by row."""
    design = fits.design
    if design.family.linear:
        return on_link(fits, sets)
    weights, count = _units(design, per_trial)
    trials = None if per_trial else design.trials
    predictor, extra = (_centres(fits), *_spreads(fits, sets)), latent.inner_extras(fits)
    if zero := fits.sides.get(ZERO):
        logit = zero.marginal_predictor, *_spreads(zero, sets, len(design.random))
    found = np.empty((len(fits), 2 + len(sets)))
    for b, row in enumerate(found):
        rows = averages(design.family.inner, extra[b], trials, *(each[b] for each in predictor))
        rows = with_zeros(rows, *(each[b] for each in logit)) if zero else rows
        row[:2] = _sample_variance(rows.mean, weights, count), rows.variance @ weights
        row[2:] = rows.shared @ weights
    return Split(found[:, :1], found[:, 1:2], found[:, 2:])
