"""The structure, its cross-products and their factor."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.engine.algebra.dense import inverse_root
from r2mixed.engine.algebra.frontal.layout import Fronts, Stack, add_up

_EPSILON = float(np.finfo(float).eps)


class FrontalStructure(Fronts):
    def cross(self, rows: Floats) -> Floats:
        flat = rows.reshape(-1, rows.shape[-1])
        return np.ascontiguousarray((self.matrix @ flat.T).T).reshape(*rows.shape[:-1], self.size)

    def expand(self, effects: Floats) -> Floats:
        rows = np.zeros((*effects.shape[:-1], self.entries.shape[1]))
        for positions, entries in zip(self.positions, self.entries, strict=True):
            rows += effects.take(positions, axis=-1) * entries
        return rows

    def gram(self, weights: Floats) -> "FrontalGram":
        return FrontalGram(self, weights)

    def correlate(self, term: int, scores: Floats) -> Floats:
        return scores

    def by_level(self, term: int, effects: Floats) -> Floats:
        return self.runs[term].of(effects)


class FrontalGram:
    def __init__(self, structure: FrontalStructure, weights: Floats) -> None:
        self.structure, self.weights = structure, weights
        products = weights[:, None, None] * (structure.entries[:, None] * structure.entries)
        cells = add_up(structure.cells[None], structure.n_cells, products[:, None], 1)
        self.fronts = []
        for stack in structure.stacks:
            fronts = stack.fronts(cells)
            alike = len(stack.lookup) == 1 and (fronts == fronts[:, :1]).all()
            self.fronts.append(fronts[:, :1].copy() if alike else fronts)

    def multiply(self, vectors: Floats) -> Floats:
        return self.structure.cross(self.structure.expand(vectors) * self.weights[:, None])

    def factor(self, lambdas: Sequence[Floats]) -> "FrontalFactor":
        return FrontalFactor(self, lambdas)


def _root(covariance: Floats) -> Floats:
    """Cholesky factors. A singular covariance gets one when its diagonal is rounded upwards."""
    each = np.arange(covariance.shape[-1])
    variances = covariance[..., each, each]
    for share in len(each) * _EPSILON * np.array([1, 30]):
        covariance[..., each, each] = variances * (1 + share) + 1e-60
        try:
            return np.asarray(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            pass
    values, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(values, 0))[..., None, :])


class Stage:
    """A stack at its elimination, as `nested.Stage` but with the clusters first."""

    def __init__(self, stack: Stack, fronts: Floats, covariances: Floats) -> None:
        r = stack.own.shape[1]
        self.stack, self.own, self.ancestral = stack, fronts[..., :r, :r], fronts[..., :r, r:]
        root = _root(covariances.take(stack.lookup, axis=1))
        core = root.mT @ self.own @ root + np.eye(r)
        lower = inverse_root(core.reshape(-1, r, r))[0].reshape(core.shape) if r else core
        self.pivots = -2 * np.log(lower.diagonal(0, 2, 3))  # (B, C, r), summing to ln det core
        self.half = root @ lower.mT
        passed = self.half.mT @ self.ancestral
        self.regression = self.half @ passed
        self.left = fronts[..., r:, r:] - passed.mT @ passed

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        """Effects and scores (B, C, r, m), once the shared effects are taken out of `rhs`."""
        if rhs.shape[1] > self.half.shape[1]:  # one stands for all, so a product serves them all
            rows = np.moveaxis(rhs, 3, 1)
            found = rows @ self.half @ self.half.mT
            return np.moveaxis(found, 1, 3), np.moveaxis(rows - found @ self.own, 1, 3)
        effects = self.half @ (self.half.mT @ rhs)
        return effects, rhs - self.own @ effects

    def precision(self, above: Floats) -> Floats:
        """(B, C, r, r) Z'V⁻¹Z, given Σ of the shared effects."""
        explained = self.own @ self.half
        precision = self.own - explained @ explained.mT
        if not above.size:
            return precision
        left = self.ancestral - self.own @ self.regression
        return precision - left @ above @ left.mT

    def covariance(self, above: Floats) -> Floats:
        """(B, C, r + s, r + s) Σ, given that of the shared effects."""
        own = self.half @ self.half.mT
        if not above.size:
            return own
        between = -self.regression @ above
        return np.block([[own - between @ self.regression.mT, between], [between.mT, above]])


def _pairs(stack: Stack, t: int) -> Ints:
    """(C, s, s) the cells of its shared effects in a square of order t + 1."""
    return stack.shared[..., None] * (t + 1) + stack.shared[:, None]


class FrontalFactor:
    def __init__(self, gram: FrontalGram, lambdas: Sequence[Floats]) -> None:
        self.gram, self.structure = gram, gram.structure
        self.covariances = [root @ root.mT for root in lambdas]
        count, t = len(lambdas[0]), self.structure.top.own.shape[1]
        flat = np.hstack([*(d.reshape(count, -1) for d in self.covariances), np.zeros((count, 1))])
        sound = np.isfinite(flat).all(axis=1)
        flat[~sound] = 0
        pairs = zip(self.structure.stacks, gram.fronts, strict=True)
        self.stages = [Stage(stack, fronts, flat) for stack, fronts in pairs]
        left = np.zeros((count, (t + 1) ** 2))
        for stage in self.stages:
            left += add_up(_pairs(stage.stack, t), (t + 1) ** 2, stage.left, len(stage.stack.own))
        self.top = Stage(self.structure.top, left.reshape(-1, 1, t + 1, t + 1)[..., :t, :t], flat)
        self.logdet = np.where(sound, 0, np.nan)
        for stage in (*self.stages, self.top):
            self.logdet += stage.pivots.sum(axis=2).mean(axis=1) * len(stage.stack.own)

    def _times_covariance(self, scores: Floats) -> Floats:
        effects = np.empty_like(scores)
        for run, covariance in zip(self.structure.runs, self.covariances, strict=True):
            run.of(effects)[:] = covariance[:, None] @ run.of(scores)
        return effects

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        reached = self.structure.reached
        rhs = np.broadcast_to(rhs, (len(self.logdet), *rhs.shape[1:]))
        if reached.all():
            return self._solve_reached(rhs)
        if (beyond := rhs * ~reached).any():
            prior = self._times_covariance(beyond)
            effects, scores = self.solve(rhs * reached - self.gram.multiply(prior))
            return effects + prior, scores + beyond
        effects, scores = self._solve_reached(rhs)
        return np.where(reached, effects, self._times_covariance(scores)), scores

    def _solve_reached(self, rhs: Floats) -> tuple[Floats, Floats]:
        (count, m, q), outer = rhs.shape, self.structure.top.own[0]
        columns, effects, scores = np.zeros((3, count, m, q + 1)).mT
        columns[:, :q] = rhs.mT
        parts = [np.moveaxis(columns.mT.take(s.stack.own, axis=2), 1, 3) for s in self.stages]
        above = np.zeros((count, len(outer) + 1, m))
        if len(outer) and m:
            for stage, part in zip(self.stages, parts, strict=True):
                cells = stage.stack.shared[..., None] * m + np.arange(m)
                passed = add_up(cells, above[0].size, stage.regression.mT @ part, len(cells))
                above += passed.reshape(above.shape)
            found = self.top.solve((columns[:, outer] - above[:, :-1])[:, None])
            effects[:, outer], scores[:, outer] = found[0][:, 0], found[1][:, 0]
            above[:, :-1] = found[0][:, 0]
        for stage, part in zip(self.stages, parts, strict=True):
            if len(outer):
                part -= stage.ancestral @ above.take(stage.stack.shared, axis=1)
            effects[:, stage.stack.own], scores[:, stage.stack.own] = stage.solve(part)
        return effects[:, :q].mT.copy(), scores[:, :q].mT.copy()

    @cached_property
    def _shared(self) -> Floats:
        """(B, (t + 1)²) Σ of the shared effects."""
        covariance = (self.top.half @ self.top.half.mT)[:, 0]
        return np.pad(covariance, ((0, 0), (0, 1), (0, 1))).reshape(len(covariance), -1)

    def _downwards(self) -> Iterator[tuple[Stage, Floats]]:
        """Each stage that has effects, with Σ (B, C, s, s) of those that it shares."""
        t = self.structure.top.own.shape[1]
        for stage in [self.top] * (t > 0) + self.stages:
            yield stage, self._shared.take(_pairs(stage.stack, t), axis=1)

    def traces(self) -> list[Floats]:
        corners = self.structure.corners
        total = np.zeros((len(self.logdet), corners[-1] + 1))
        for stage, above in self._downwards():
            stack = stage.stack
            total += add_up(stack.lookup, corners[-1] + 1, stage.precision(above), len(stack.own))
        pairs = zip(corners, self.structure.runs, strict=False)
        return [total[:, at : at + run.k**2].reshape(-1, run.k, run.k) for at, run in pairs]

    @cached_property
    def _on_rows(self) -> Floats:
        """(B, w, w, n) Σ between the effects of each row."""
        cells = np.empty((len(self.logdet), self.structure.n_cells))
        for stage, above in self._downwards():
            if stage is not self.top:
                stage.stack.fronts(cells)[:] = stage.covariance(above)
        return cells.take(self.structure.cells, axis=1)

    def row_covariance(self, first: int, second: int) -> Floats:
        return self._on_rows[:, self.structure.slots[first], self.structure.slots[second]]

    def level_covariance(self, term: int) -> Floats:
        """For a term whose rows have all its columns. A wide one has `level_variances`."""
        slots = self.structure.slots[term]
        assert slots.stop - slots.start == self.structure.runs[term].k
        rows = np.unique(self.structure.positions[slots.start], return_index=True)[1]
        return self.row_covariance(term, term)[..., rows]

    def level_variances(self, term: int) -> Floats:
        """(B, k, L) the diagonal of Σ. Where no row reaches, it is that of D − DZ'V⁻¹ZD."""
        structure, prior = self.structure, self.covariances[term]
        run, slots = structure.runs[term], structure.slots[term]
        variances = np.zeros((len(prior), structure.size))
        run.of(variances)[:] = prior.diagonal(0, 1, 2)[..., None]
        for stage, above in self._downwards():
            terms, columns, levels = structure.describe(stage.stack.own)
            own = terms == term
            if own.any():
                rows = prior[:, columns * own] * own[..., None]
                within = stage.precision(above) * (stage.stack.lookup != structure.corners[-1])
                lost = (within @ rows * rows)[:, own]
                run.of(variances)[:] -= sum_by(levels[own], run.levels, lost.mT)
        variances[:, structure.positions[slots]] = (
            self.row_covariance(term, term).diagonal(0, 1, 2).mT
        )
        return run.of(variances)

    def shared_logdet(self, shares: Floats) -> Floats:
        """(B,) `logdet` with the part of each independent cluster times its rows' `shares`."""
        of_effects = np.zeros(self.structure.size + 1)
        of_effects[self.structure.positions] = shares
        stages = (*self.stages, self.top)
        parts = [(s.pivots * of_effects[s.stack.own]).sum(axis=(1, 2)) for s in stages]
        return np.asarray(np.sum(parts, axis=0))
