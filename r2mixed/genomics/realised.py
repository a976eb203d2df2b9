"""Intervals for the shares that the effects of these very markers have in this sample.

A bootstrap draws new effects, so its shares say nothing of one marker. Each replicate therefore
lends only its variances. At those, all effects are drawn given the observed response: a draw from
the model, corrected by the prediction from what it leaves of y (Matheron's rule).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.engine import Equations, fixed_basis
from r2mixed.estimates import Estimates
from r2mixed.genomics.relevance import marker_shares, marker_sources
from r2mixed.model.batch import FitBatch
from r2mixed.model.relatives import with_random
from r2mixed.resampling import Bootstrap, Options, batch_size, simulate
from r2mixed.resampling.intervals import OUTSIDE, percentiles

_CHUNK = 512  # markers that share a stream of random numbers


def _variances(fits: FitBatch) -> dict[str, Floats]:
    """The statistic whose bootstrap `_intervals` needs."""
    return {"sigma2": fits.sigma2, **{str(j): root for j, root in enumerate(fits.estimates.roots)}}


@dataclass(frozen=True, eq=False)
class _Term:
    """The markers of one random term, with a draw of their effects from the model."""

    fits: FitBatch
    position: int
    boot: Bootstrap

    @property
    def variances(self) -> Floats:
        """(B,) that of one marker's effect."""
        roots: Floats = self.boot.draws[str(self.position)][:, 0, 0]
        return roots**2

    def chunks(self) -> Iterator[tuple[Floats, Floats]]:
        """The calls (m, levels) and the effects (m, B), which are the same on every pass."""
        source = marker_sources(self.fits.design)[self.position]
        for start in range(0, len(source.markers), _CHUNK):
            chunk = source.markers[start : start + _CHUNK]
            entropy = np.random.SeedSequence(self.boot.seed, spawn_key=(self.position, start))
            normals = np.random.default_rng(entropy).standard_normal((self.boot.n_boot, len(chunk)))
            effects = normals[self.boot.replicates].T * np.sqrt(self.variances)
            yield source.genotypes.centred(chunk, source.lines), effects

    def on_rows(self) -> Floats:
        """(B, n) what the drawn effects add to the rows."""
        term = self.fits.design.random[self.position]
        lines = sum(effects.T @ calls for calls, effects in self.chunks())
        return np.asarray(np.asarray(lines)[:, term.codes] * term.values[:, 0])

    def shares(self, scores: Floats, fitted: Floats) -> Iterator[Floats]:
        """(m, B) for each chunk, from the rows (B, n) that `_conditioned` gives."""
        term = self.fits.design.random[self.position]
        scores, fitted = (
            sum_by(term.codes, len(term.levels), rows * term.values[:, 0]).T
            for rows in (scores, fitted)
        )
        for calls, effects in self.chunks():
            yield (effects + self.variances * (calls @ scores)) * (calls @ fitted)


def _at(fits: FitBatch, boot: Bootstrap, which: slice, terms: list[int]) -> Estimates:
    """The variances of some replicates, for some terms, with no fixed effects."""
    roots = tuple(boot.draws[str(j)][which] for j in terms)
    sigma2, beta = boot.draws["sigma2"][which], np.zeros((1, fits.p))
    return replace(fits.estimates, roots=roots, sigma2=sigma2, beta=beta)


def _conditioned(fits: FitBatch, boot: Bootstrap, genetic: Floats) -> tuple[Floats, Floats]:
    """Each (B, n): P r, with r what a draw leaves of y; and W (Xβ + Zb), centred, over TSS."""
    design, weights = fits.design, fits.design.unit_weights
    every, x = list(range(len(design.random))), fixed_basis(design).values
    others = [j for j in every if j not in marker_sources(design)]
    rest = replace(with_random(design, tuple(design.random[j] for j in others)), offset=None)
    errors, left = np.empty((2, *genetic.shape))
    for b, replicate in enumerate(boot.replicates):
        # Numbers past `n_boot` give streams that the bootstrap has not used.
        at, number = _at(fits, boot, slice(b, b + 1), others), [boot.n_boot + int(replicate)]
        left[b] = fits.response[0] - genetic[b] - simulate(rest, at, boot.seed, number)[0]
        silent = replace(at, roots=tuple(0 * root for root in at.roots))
        errors[b] = simulate(rest, silent, boot.seed, number)[0]
    for start in range(0, len(left), size := batch_size(design)):
        which = slice(start, start + size)
        equations, rows = Equations(design, _at(fits, boot, which, every)), left[which]
        structure = equations.structure
        rows -= structure.expand(
            equations.factor.solve(structure.cross(rows * weights)[:, None])[0][:, 0]
        )
        beta = (rows * weights @ x.T)[:, None] @ equations.phi
        rows -= beta[:, 0] @ x - structure.expand((beta @ equations.x_effects)[:, 0])
    fitted = fits.centre(fits.response - errors - left) * weights / fits.tss
    return left * weights / boot.draws["sigma2"][:, None], fitted


def _intervals(fits: FitBatch, boot: Bootstrap, codes: Ints) -> tuple[Floats, Floats]:
    """The ends (markers, 2) for the rows of `marker_shares`, and (sets, 2) for sums of them.

    Args:
        boot: The draws of `_variances`.
        codes: The set to which each marker belongs.
    """
    terms = [_Term(fits, position, boot) for position in marker_sources(fits.design)]
    scores, fitted = _conditioned(fits, boot, np.sum([term.on_rows() for term in terms], axis=0))
    ends, sums, done = [], np.zeros((len(scores), codes.max() + 1)), 0
    for shares in (chunk.T for term in terms for chunk in term.shares(scores, fitted)):
        ends.append(np.column_stack(percentiles(shares, boot.conf_level)))
        sums += sum_by(codes[done : done + shares.shape[1]], sums.shape[1], shares)
        done += shares.shape[1]
    return np.concatenate(ends), np.column_stack(percentiles(sums, boot.conf_level))


def genome_shares(fits: FitBatch, options: Options) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The shares of the markers and of the chromosomes, with intervals if `options` ask.

    A marker with no chromosome counts under the name of its component.
    """
    if (markers := fits.memo(marker_shares)) is None:
        return None
    places = (
        markers["chromosome"]
        .astype(object)
        .where(markers["chromosome"].notna(), markers["component"])
    )
    codes, names = pd.factorize(places.to_numpy())
    ends, sums = np.full((len(markers), 2), np.nan), np.full((len(names), 2), np.nan)
    boot = replace(options, interval="percentile").resample(fits, _variances, label="Markers")
    if boot and len(boot.replicates):
        ends, sums = _intervals(fits, boot, codes)
    columns = np.bincount(codes, markers["estimate"]), *sums.T, np.bincount(codes)
    by_name = dict(zip(("estimate", "lower", "upper", "n"), columns, strict=True))
    chromosomes = pd.DataFrame(by_name, pd.Index(names, name="chromosome"))
    return _noted(markers.assign(lower=ends[:, 0], upper=ends[:, 1])), _noted(chromosomes)


def _noted(frame: pd.DataFrame) -> pd.DataFrame:
    outside = (frame["estimate"] < frame["lower"] - 1e-9) | (
        frame["estimate"] > frame["upper"] + 1e-9
    )
    return frame.assign(note=np.where(outside, OUTSIDE, ""))
