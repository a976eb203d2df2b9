"""`GaussianCriterion` again, for variance components alone and with the replicates last.

With a dozen equations, LAPACK spends longer being called than working, so here each operation runs
across the replicates. The largest term is diagonal and is eliminated first, giving V₁. That leaves
M = S + Δ for the K columns C of the other terms and of X, where S = C'V₁⁻¹C and Δ is 1/θ for a
random effect and zero for a fixed one. As S − SM⁻¹S = ΔM⁻¹S, the traces need no further product.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.newton import Evaluation

_ZERO = 1e-60  # stands for a variance of zero, which Δ could not hold
_CELLS = 80_000  # in one stack of matrices, to stay in the processor's cache
_SHORTEST = 128  # replicates in a stack, however wide: shorter loops cost more than the cache saves


def _inverse_root(matrix: Floats, added: Floats) -> Floats:
    """Lower triangular T (K, K, b) with T'T the inverse of `matrix` plus the diagonal `added`."""
    root = np.zeros_like(matrix)
    for j in range(len(matrix)):
        row = np.einsum("ikb,kb->ib", root[:j, :j], matrix[j, :j])
        root[j, j] = (matrix[j, j] + added[j] - np.einsum("ib,ib->b", row, row)) ** -0.5
        np.einsum("ikb,ib->kb", root[:j, :j], row * -root[j, j], out=root[j, :j])
    return root


def _square(root: Floats) -> Floats:
    """T'T (K, K, b) for lower triangular T."""
    square = np.empty_like(root)
    for j in range(len(root)):
        np.einsum("ib,ikb->kb", root[j:, j], root[j:, : j + 1], out=square[j, : j + 1])
        square[:j, j] = square[j, :j]
    return square


class _Coupling:
    """R' = C'WZ₁, as (1, K, L), or (b, K, L) where each replicate has its own weights."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix, self.shared = matrix, len(matrix) == 1

    @cached_property
    def _pairs(self) -> Floats:
        pairs: Floats = self.matrix[0, :, None] * self.matrix[0]
        return pairs.reshape(-1, self.matrix.shape[2])

    def take(self, which: Ints) -> "_Coupling":
        return self if self.shared else _Coupling(self.matrix[which])

    def squared(self, scales: Floats) -> Floats:
        """(K, K, b): R' diag(`scales`) R."""
        if self.shared:
            return (self._pairs @ scales).reshape(-1, self.matrix.shape[1], scales.shape[1])
        return np.moveaxis((self.matrix * scales.T[:, None]) @ self.matrix.mT, 0, 2)

    def to_rest(self, vectors: Floats) -> Floats:
        if self.shared:
            return np.asarray(self.matrix[0] @ vectors)
        return (self.matrix @ vectors.T.copy()[..., None])[..., 0].T.copy()

    def to_first(self, vectors: Floats) -> Floats:
        if self.shared:
            return np.asarray(self.matrix[0].T @ vectors)
        return (vectors.T.copy()[:, None] @ self.matrix)[:, 0].T


class ComponentCriterion:
    """The same values, gradient and information as `whole`."""

    def __init__(self, whole: GaussianCriterion) -> None:
        products, runs, size = whole.products, whole.structure.runs, whole.structure.size
        self.whole, self.first = whole, int(np.argmax([run.size for run in runs]))
        self.others = [j for j in range(len(runs)) if j != self.first]
        own, (p, _) = runs[self.first].span, products.zx.shape[-2:]
        rest = np.array([i for j in self.others for i in range(size)[runs[j].span]], dtype=np.intp)
        self.t, ends = len(rest), np.cumsum([0, *(runs[j].size for j in self.others)])
        self.spans = {j: slice(*ends[i : i + 2]) for i, j in enumerate(self.others)}
        zx = products.zx.reshape(-1, p, size)
        probes = np.zeros((len(zx), self.t + 1, size))
        probes[:, np.arange(self.t), rest] = probes[:, -1, own] = 1
        rows = products.gram.multiply(probes)
        self.sizes, rows = rows[:, -1, own].T, np.concatenate([rows[:, :-1], zx], axis=1)
        self.coupling = _Coupling(rows[..., own].copy())
        gram = np.tile(products.n * np.eye(self.t + p), (len(zx), 1, 1))
        gram[..., : self.t], gram[:, : self.t] = rows[..., rest], rows[..., rest].mT
        self.gram = gram  # (1 or B, K, K) C'WC
        self.first_y = whole.response.ze[:, own]
        self.rest_y = np.pad(whole.response.ze[:, rest], ((0, 0), (0, p)))

    def _solved(self, point: Floats, which: Ints) -> Iterator["_Solved"]:
        step = max(_SHORTEST, _CELLS // (self.gram[0].size + 2 * len(self.sizes)))
        for part in np.array_split(np.arange(len(which)), -(-len(which) // step)):
            yield _Solved(self, np.maximum(point[part].T, _ZERO), which[part])

    def sums(self, point: Floats, which: Ints) -> tuple[Floats, Floats, Floats]:
        """(b,) the values, and (b, m) each term's expected and observed sum of squared scores."""
        parts = [(s.value, s.expected.T, s.observed.T) for s in self._solved(point, which)]
        value, expected, observed = map(np.concatenate, zip(*parts, strict=True))
        return value, expected, observed

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        parts = [
            (s.value, (s.expected - s.observed).T, s.information(), s.noise())
            for s in self._solved(point, which)
        ]
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))


class _Solved:
    """The equations of b replicates at their variances θ (m, b), in units of σ²."""

    def __init__(self, problem: ComponentCriterion, theta: Floats, which: Ints) -> None:
        whole, t, first = problem.whole, problem.t, theta[problem.first]
        self.problem, self.coupling = problem, problem.coupling.take(which)
        own = slice(None) if problem.coupling.shared else which
        self.sizes, first_y = problem.sizes[:, own], problem.first_y[which].T.copy()
        self.kept = 1 / (1 + first * self.sizes)
        absorbed = self.coupling.squared(shrunk := first * self.kept)
        self.schur = np.subtract(np.moveaxis(problem.gram[own], 0, 2), absorbed, order="C")
        added = np.zeros(self.schur.shape[1:])
        for j, span in problem.spans.items():
            added[span] = 1 / theta[j]
        self.root = _inverse_root(self.schur, added)
        rest_y = problem.rest_y[which].T - self.coupling.to_rest(shrunk * first_y)
        half = np.einsum("ikb,kb->ib", self.root, np.ascontiguousarray(rest_y))
        effects = np.einsum("ikb,ib->kb", self.root, half)
        self.total = whole.response.ee[which]
        self.quadratic = self.total - (shrunk * first_y**2).sum(axis=0) - (half**2).sum(axis=0)
        self.first_scores = self.kept * (first_y - self.coupling.to_first(effects))
        self.scores = added * effects

        used = len(added) if whole.reml else t
        pivots = np.einsum("iib->ib", self.root)[:used] ** 2
        pivots[:t] *= added[:t]
        self.logdet = whole.constant[which] - np.log(pivots).sum(0) - np.log(self.kept).sum(0)
        self.value = self.logdet + whole.df * (1 + np.log(2 * np.pi * self.quadratic / whole.df))
        inverse = _square(self.root[:used, :used])
        traces = added[:t] * np.einsum("ikb,ikb->ib", inverse[:t], self.schur[:t, :used])
        lost = np.einsum("ikb,ikb->b", inverse, self.coupling.squared(self.kept**2)[:used, :used])
        self.expected = self._by_term((self.sizes * self.kept).sum(axis=0) - lost, traces)
        self.squares = self._by_term((self.first_scores**2).sum(axis=0), self.scores**2)
        self.observed = self.squares * (whole.df / self.quadratic)

    def _by_term(self, first: Floats, rest: Floats) -> Floats:
        """(m, b) from the largest term's sum, and the others' values (K, b) for each effect."""
        sums = [rest[span].sum(axis=0) for span in self.problem.spans.values()]
        sums.insert(self.problem.first, first)
        return np.array(sums)

    def information(self) -> Floats:
        """(b, m, m) from the products of each term's Zⱼ times its scores."""
        problem, scores, first = self.problem, self.scores, self.problem.first
        pulls = [np.einsum("ikb,ib->kb", self.schur[s], scores[s]) for s in problem.spans.values()]
        pulls.insert(first, self.coupling.to_rest(self.kept * self.first_scores))
        own = (self.sizes * self.kept * self.first_scores**2).sum(axis=0)
        products = np.array([self._by_term(own, pull * scores) for pull in pulls])
        products[:, first] = products[first]
        halves = np.einsum("ikb,jkb->jib", self.root, np.array(pulls))
        products -= np.einsum("jib,lib->jlb", halves, halves)
        products -= self.squares[:, None] * self.squares / self.quadratic
        information = np.moveaxis(products * (problem.whole.df / self.quadratic), 2, 0)
        return np.asarray((information + information.mT) / 2)

    def noise(self) -> Floats:
        whole, t = self.problem.whole, self.problem.t
        cancelled = whole.df * self.total / self.quadratic
        cancelled += whole.products.n * (self.root[t:, t:] ** 2).sum(axis=(0, 1))
        return np.asarray(1e-14 * (cancelled + np.abs(self.logdet)))
