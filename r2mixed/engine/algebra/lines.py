"""Any number of known covariances, handled densely in the space of the phenotyped lines.

Terms that differ only in their kernel add up to one effect g of each line, with covariance
G = Σ D ⊗ K. All other terms are eliminated first, which leaves A = Z'V₁⁻¹Z for the
m line effects. All else follows from J = (I + AG)⁻¹, so no kernel is inverted or decomposed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.design import Kernel
from r2mixed.engine.algebra.blocks import Block, dense_products
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.grouped import Columns, GroupedStructure
from r2mixed.engine.algebra.interface import Run
from r2mixed.engine.algebra.levels import flip, outer_sum, times
from r2mixed.engine.algebra.sparse.structure import SparseStructure

_CHUNK_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Component:
    """A term with a kernel. Its columns are those of its slot times `gain`."""

    run: Run  # its place among all effects, with every level
    slot: Block  # the columns that it shares, on the levels with rows, placed among the m
    seen: Ints  # the levels with rows
    gain: float
    kernel: Kernel

    @cached_property
    def whole(self) -> bool:
        """Whether `seen` are all its levels, in order."""
        return np.array_equal(self.seen, np.arange(self.run.levels))

    @cached_property
    def among_seen(self) -> Floats:
        return self.kernel.block(None if self.whole else self.seen)

    def spread(self, shared: Floats) -> Floats:
        """(..., k, L): its slot's part of `shared` (..., m), as products with its own columns."""
        own = np.zeros((*shared.shape[:-1], self.run.k, self.run.levels))
        own[..., self.seen] = self.gain * self.slot.run.of(shared)
        return own

    def add(self, shared: Floats, effects: Floats) -> None:
        """Add its `effects` (..., k, L) to the line effects `shared` (..., m)."""
        self.slot.run.of(shared)[:] += self.gain * effects[..., self.seen]


def _gain(term: Columns, other: Columns) -> float | None:
    """The factor by which the columns of `term` are those of `other`, if they are."""
    pairs = len(np.unique(term.codes * other.levels + other.codes))
    if any(np.count_nonzero(np.bincount(each.codes)) != pairs for each in (term, other)):
        return None
    gain = float(np.abs(term.values).max() / np.abs(other.values).max())
    return gain if np.array_equal(term.values, gain * other.values) else None


class LineStructure:
    """Z for terms with dense `kernels`, beside the `inner` structure of those that have None."""

    def __init__(
        self,
        terms: Sequence[Columns],
        kernels: Sequence[Kernel | None],
        inner: GroupedStructure | SparseStructure | None,
    ) -> None:
        self.plain = [j for j, kernel in enumerate(kernels) if kernel is None]
        self.inner = inner
        self.size = self.split = self.inner.size if self.inner else 0
        self.codes, self.width = [term.codes for term in terms], 0
        self.components: dict[int, Component] = {}
        self.leaders: dict[int, Component] = {}  # the first component of each slot
        for j, kernel in enumerate(kernels):
            if kernel is not None:
                self._add(j, terms, kernel)
        self.slots = [leader.slot for leader in self.leaders.values()]
        runs = dict(zip(self.plain, self.inner.runs if self.inner else (), strict=True))
        runs |= {j: component.run for j, component in self.components.items()}
        self.runs = [runs[j] for j in range(len(terms))]
        advice = "Use fewer lines, or a single known covariance without slopes."
        coupled = 4 * self.width * self.split
        limits.check_factor(5 * self.width**2 + coupled, advice)
        own = 7 * self.width**2 + 10 * self.size
        self.footprint = own + coupled + (self.inner.footprint if self.inner else 0)

    def _add(self, position: int, terms: Sequence[Columns], kernel: Kernel) -> None:
        term = terms[position]
        run = Run(self.size, len(term.values), term.levels)
        self.size += run.size
        for j, leader in self.leaders.items():
            if gain := _gain(term, terms[j]):
                seen = np.empty_like(leader.seen)
                seen[leader.slot.codes] = term.codes
                self.components[position] = Component(run, leader.slot, seen, gain, kernel)
                return
        seen, codes = np.unique(term.codes, return_inverse=True)
        slot = Block(codes, term.values, Run(self.width, run.k, len(seen)))
        self.width += slot.run.size
        self.components[position] = self.leaders[position] = Component(run, slot, seen, 1.0, kernel)

    def join(self, plain: Floats, shared: Floats) -> Floats:
        """(..., q) from products with the independent terms' columns and with the m shared ones."""
        joined = np.empty((*shared.shape[:-1], self.size))
        joined[..., : self.split] = plain
        for component in self.components.values():
            component.run.of(joined)[:] = component.spread(shared)
        return joined

    def total(self, effects: Floats) -> Floats:
        """(..., m): the line effects g that `effects` (..., q) add up to."""
        shared = np.zeros((*effects.shape[:-1], self.width))
        for component in self.components.values():
            component.add(shared, component.run.of(effects))
        return shared

    def cross(self, rows: Floats) -> Floats:
        sums = [sum_by(s.codes, s.run.levels, rows * z) for s in self.slots for z in s.values]
        plain = self.inner.cross(rows) if self.inner else rows[..., :0]
        return self.join(plain, np.concatenate(sums, axis=-1))

    def expand(self, effects: Floats) -> Floats:
        shared = self.total(effects)
        parts = [(s.run.of(shared).take(s.codes, -1) * s.values).sum(axis=-2) for s in self.slots]
        if self.inner:
            parts.append(self.inner.expand(effects[..., : self.split]))
        rows: Floats = sum(parts[1:], parts[0])
        return rows

    def gram(self, weights: Floats) -> LineGram:
        return LineGram(self, weights)

    def correlate(self, term: int, scores: Floats) -> Floats:
        if term in self.components:
            return self.components[term].kernel.times(scores)
        assert self.inner is not None
        return self.inner.correlate(self.plain.index(term), scores)

    def by_level(self, term: int, effects: Floats) -> Floats:
        return self.runs[term].of(effects)


class LineGram:
    """Z'WZ in three parts: the independent terms, the m line effects, and their coupling."""

    def __init__(self, structure: LineStructure, weights: Floats) -> None:
        self.structure, slots, inner = structure, structure.slots, structure.inner
        self.inner = inner.gram(weights) if inner else None
        self.coupling = (
            dense_products(slots, inner.blocks, weights)
            if inner
            else np.zeros((1, structure.width, 0))
        )
        self.matrix = dense_products(slots, slots, weights)
        diagonal = self.matrix.diagonal(0, 1, 2)
        # Where A is diagonal and regular, a Cholesky factor replaces an LU and two products.
        simple = inner is None and slots[0].run.levels == structure.width
        self.diagonal = diagonal if simple and diagonal.min() > 1e-12 * diagonal.max() else None

    def multiply(self, vectors: Floats) -> Floats:
        plain, shared = vectors[..., : self.structure.split], self.structure.total(vectors)
        top = self.inner.multiply(plain) + shared @ self.coupling if self.inner else plain
        return self.structure.join(top, shared @ self.matrix + plain @ self.coupling.mT)

    def factor(self, lambdas: Sequence[Floats]) -> LineFactor:
        return LineFactor(self, lambdas)


class LineFactor:
    """V factorised at one Λ for each term."""

    def __init__(self, gram: LineGram, lambdas: Sequence[Floats]) -> None:
        self.gram, self.structure, self.count = gram, gram.structure, len(lambdas[0])
        structure = self.structure
        self.covariances = {j: lambdas[j] @ lambdas[j].mT for j in structure.components}
        self.inner = (
            gram.inner.factor([lambdas[j] for j in structure.plain]) if gram.inner else None
        )
        self.schur, self.logdet = gram.matrix, np.zeros(self.count)
        if self.inner:
            coupling = np.broadcast_to(gram.coupling, (self.count, *gram.coupling.shape[1:]))
            # (B, m, q₁) each: (Σ₁Z₁'WZ)' and Z'V₁⁻¹Z₁.
            self.flow, self.flow_scores = self.inner.solve(coupling)
            self.schur = gram.matrix - coupling @ self.flow.mT
            self.logdet += self.inner.logdet
        # J, and N = JA = Z'V⁻¹Z, both (B, m, m).
        self.kept, self.precision, logdet = self._invert(self._line_covariance())
        self.logdet += logdet
        self._reaches: dict[int, Floats] = {}
        self._solved: dict[bytes, tuple[Floats, Floats]] = {}

    def _line_covariance(self) -> Floats:
        """(B, m, m) G."""
        total = np.zeros((self.count, self.structure.width, self.structure.width))
        for j, component in self.structure.components.items():
            run, covariance = component.slot.run, component.gain**2 * self.covariances[j]
            spans = [slice(s, s + run.levels) for s in range(run.start, run.span.stop, run.levels)]
            for a, b in np.ndindex(run.k, run.k):
                total[:, spans[a], spans[b]] += (
                    covariance[:, a, b, None, None] * component.among_seen
                )
        return total

    def _invert(self, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        sizes, diagonal = self.gram.diagonal, np.arange(self.structure.width)
        if sizes is not None:
            covariance[:, diagonal, diagonal] += 1 / sizes
            precision, logdet = inverse_and_logdet(covariance)
            return precision / sizes[:, None], precision, logdet + np.log(sizes).sum(axis=1)
        core = self.schur @ covariance
        core[:, diagonal, diagonal] += 1
        signs, logdet = np.linalg.slogdet(core)
        failed = ~((signs > 0) & np.isfinite(logdet))
        core[failed], logdet[failed] = np.eye(len(diagonal)), np.nan
        kept = np.asarray(np.linalg.inv(core), dtype=np.float64)
        return kept, kept @ self.schur, logdet

    def _times_covariance(self, term: int, scores: Floats) -> Floats:
        """D ⊗ K times a component's `scores` (B, m, k, L)."""
        return self.covariances[term][:, None] @ self.structure.correlate(term, scores)

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        if rhs.shape[:2] != (1, 1):
            return self._solve(rhs)
        # The table between c components asks for each of c single vectors c times, and each
        # solution reads every kernel.
        key = rhs.tobytes()
        if key not in self._solved:
            if len(self._solved) > 2 * len(self.structure.runs):
                self._solved.clear()
            self._solved[key] = self._solve(rhs)
        effects, scores = self._solved[key]
        return effects.copy(), scores.copy()

    def _solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        structure, coupling = self.structure, self.gram.coupling
        rhs = np.broadcast_to(rhs, (self.count, *rhs.shape[1:]))
        plain = rhs[..., : structure.split]
        # Products of Z with rows are the same for all components of a slot. Taking that common
        # part first leaves nothing to cancel, however large the variances are.
        common = np.concatenate(
            [
                leader.run.of(rhs)[..., leader.seen].reshape(*rhs.shape[:2], leader.slot.run.size)
                for leader in structure.leaders.values()
            ],
            axis=-1,
        )
        own = rhs - structure.join(plain, common)
        pushed = np.zeros_like(common)
        for j, component in structure.components.items():
            if component.run.of(own).any():
                component.add(pushed, self._times_covariance(j, component.run.of(own)))
        if pushed.any():
            common -= pushed @ self.schur
        if self.inner:
            common -= self.inner.solve(plain)[0] @ coupling.mT
        scores = own + structure.join(plain, common @ self.kept.mT)
        effects = np.empty_like(scores)
        for j, component in structure.components.items():
            component.run.of(effects)[:] = self._times_covariance(j, component.run.of(scores))
        if self.inner:
            rest = plain - structure.total(effects) @ coupling
            effects[..., : structure.split], scores[..., : structure.split] = self.inner.solve(rest)
        return effects, scores

    @cached_property
    def _line_errors(self) -> Floats:
        """(B, m, m) GJ: Σ of the line effects."""
        return self._line_covariance() @ self.kept

    def traces(self) -> list[Floats]:
        structure, traces = self.structure, {}
        if self.inner:
            spread = self._line_errors @ self.flow_scores
            for j, whole in zip(structure.plain, self.inner.traces(), strict=True):
                run = structure.runs[j]
                related = structure.correlate(j, run.of(self.flow_scores))
                traces[j] = whole - outer_sum(run.of(spread), related)
        for j, component in structure.components.items():
            run = component.slot.run
            part = self.precision[:, run.span, run.span]
            blocks = part.reshape(-1, run.k, run.levels, run.k, run.levels).swapaxes(2, 3)
            flat = blocks.reshape(-1, run.k, run.k, run.levels**2)
            traces[j] = component.gain**2 * (flat @ component.among_seen.ravel())
        return [traces[j] for j in range(len(structure.runs))]

    def _towards_lines(self, term: int, matrix: Floats, reach: Floats | None = None) -> Floats:
        """(B, k, levels, c): the covariance of a component with the line effects, times (B, m, c).

        `reach` is its kernel between some levels and those seen; by default among those seen.
        """
        component = self.structure.components[term]
        run, reach = component.slot.run, component.among_seen if reach is None else reach
        rows = matrix[:, run.span].reshape(self.count, run.k, run.levels, -1)
        mixed = (reach @ rows).reshape(self.count, run.k, -1)
        product = (component.gain * self.covariances[term]) @ mixed
        return product.reshape(self.count, run.k, len(reach), -1)

    def _lost(self, towards: Floats, term: int, reach: Floats) -> Floats:
        """(B, k₁, k₂, pairs): what the rows take from a covariance with a component's levels."""
        component = self.structure.components[term]
        lost = np.moveaxis(np.vecdot(component.slot.run.of(towards), reach[:, None]), 2, 3)
        covariance: Floats = component.gain * self.covariances[term][:, None] @ lost
        return covariance

    def _between(self, first: int, second: int, one: Ints | slice, two: Ints | slice) -> Floats:
        """(B, k₁, k₂, pairs): Σ between the seen levels `one` and `two` of two components."""
        if first not in self._reaches:
            self._reaches = {first: self._towards_lines(first, self.precision)}
        matrix = self.structure.components[second].among_seen
        covariance = -self._lost(self._reaches[first][:, :, one], second, matrix[two])
        if first == second:
            covariance += self.covariances[first][..., None] * matrix.diagonal()[one]
        return covariance

    def level_covariance(self, term: int) -> Floats:
        if component := self.structure.components.get(term):
            if component.whole:
                return self._between(term, term, slice(None), slice(None))
            reach = component.kernel.block(None, component.seen)
            covariance = self.covariances[term][..., None] * component.kernel.diagonal
            for chunk in self._chunks(len(reach)):
                towards = self._towards_lines(term, self.precision, reach[chunk])
                covariance[..., chunk] -= self._lost(towards, term, reach[chunk])
            return covariance
        assert self.inner is not None
        run = self.structure.runs[term]
        gained = times(flip(run.of(self._line_errors @ self.flow)), run.of(self.flow))
        return self.inner.level_covariance(self.structure.plain.index(term)) + gained

    def row_covariance(self, first: int, second: int) -> Floats:
        structure = self.structure
        known = structure.components
        one, two = (
            known[j].slot.codes if j in known else structure.codes[j] for j in (first, second)
        )
        if first == second and first not in known:
            return self.level_covariance(first).take(one, axis=-1)
        if first in known and second in known:
            if np.array_equal(one, two):
                return self._between(first, second, slice(None), slice(None)).take(one, axis=-1)
            parts = [self._between(first, second, one[s], two[s]) for s in self._chunks(len(one))]
            return np.concatenate(parts, axis=-1)
        if second in known:
            return flip(self.row_covariance(second, first))
        assert self.inner is not None
        flow = structure.runs[second].of(self.flow)
        if first in known:
            through = self.kept @ self.flow[..., structure.runs[second].span]
            spread = self._towards_lines(first, through)
            spread = spread.reshape(*spread.shape[:3], *flow.shape[2:]).swapaxes(2, 3)
            return -spread[..., one, two]
        left = structure.runs[first].of(self._line_errors @ self.flow)
        parts = [times(flip(left[..., one[s]]), flow[..., two[s]]) for s in self._chunks(len(one))]
        own = self.inner.row_covariance(*map(structure.plain.index, (first, second)))
        return own + np.concatenate(parts, axis=-1)

    def _chunks(self, rows: int) -> list[slice]:
        step = max(1, _CHUNK_CELLS // (self.count * self.structure.width))
        return [slice(start, start + step) for start in range(0, rows, step)]

    def level_precision(self, term: int) -> Floats:
        """(L, L): Z'V⁻¹Z of the levels of a component of one column, in the first replicate."""
        component = self.structure.components[term]
        span, precision = component.slot.run.span, np.zeros((component.run.levels,) * 2)
        precision[np.ix_(component.seen, component.seen)] = self.precision[0, span, span]
        return component.gain**2 * precision
