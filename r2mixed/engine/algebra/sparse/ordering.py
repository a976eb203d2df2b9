"""The order in which the nodes of a graph are eliminated, and the fill that it causes.

Most nodes, such as pupils or animals without offspring, have few neighbours. They go first, in
rounds of nodes that do not touch. The rest are ordered by minimum degree (Liu 1985), and those
that meet nearly the same later nodes are gathered into one front.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from r2mixed import limits
from r2mixed.arrays import Bools, Ints

_FEW = 16  # neighbours of a node that may go in a round
_WORTHWHILE = 0.03  # the least share of the nodes that a round must take
_SAMPLE = 8_000  # so many nodes are ordered in a second or two, however they are joined
_CORE = 64  # so few nodes make one dense front
# A front may hold this many cells for each that is not zero: while it is narrow, and after.
_NARROW, _LOOSE, _TIGHT = 64, 2.0, 1.25


@dataclass(frozen=True, eq=False)
class Tree:
    """Fronts in the order of their elimination. Those of one stage do not touch."""

    owner: Ints  # (nodes,) the front that eliminates each node
    later: scipy.sparse.csr_array  # (fronts, nodes) the later nodes that each front meets
    stages: Ints  # (fronts,)


def eliminate(graph: scipy.sparse.csr_array) -> Tree:
    """The fronts of a symmetric boolean `graph` with a full diagonal."""
    size = graph.shape[0]
    nodes, owner = np.arange(size), np.empty(size, dtype=np.intp)
    later: list[scipy.sparse.csr_array] = []
    stages: list[Ints] = []
    count, rng = 0, np.random.default_rng(0)
    while len(nodes) > _CORE:
        chosen = _apart(graph, rng)
        if chosen.mean() < _WORTHWHILE:
            break
        met = graph[chosen][:, ~chosen]
        graph = scipy.sparse.csr_array(graph[~chosen][:, ~chosen] + met.T.tocsr() @ met)
        owner[nodes[chosen]] = count + np.arange(met.shape[0])
        nodes, count = nodes[~chosen], count + met.shape[0]
        stages.append(np.full(met.shape[0], len(later)))
        later.append(_renamed(met, nodes, size))
    if len(nodes):
        _check_samples(graph, rng)
        order = _minimum_degree(graph)
        rest = _gather(scipy.sparse.csr_array(scipy.sparse.triu(graph[order][:, order], 1)))
        owner[nodes[order]] = count + rest.owner
        stages.append(len(later) + rest.stages)
        later.append(_renamed(rest.later, nodes[order], size))
    return Tree(owner, scipy.sparse.csr_array(scipy.sparse.vstack(later)), np.concatenate(stages))


def _renamed(matrix: scipy.sparse.csr_array, columns: Ints, size: int) -> scipy.sparse.csr_array:
    parts = (matrix.data, columns[matrix.indices], matrix.indptr)
    return scipy.sparse.csr_array(parts, shape=(matrix.shape[0], size))


def _apart(graph: scipy.sparse.csr_array, rng: np.random.Generator) -> Bools:
    """Nodes with few neighbours, and fewer than any of those have. Chance breaks the ties."""
    degrees = np.diff(graph.indptr) - 1
    ranks = degrees.astype(np.intp) * len(degrees) + rng.permutation(len(degrees))
    lowest = np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1])
    chosen: Bools = (ranks == lowest) & (degrees <= _FEW)
    return chosen


def _check_samples(graph: scipy.sparse.csr_array, rng: np.random.Generator) -> None:
    """Refuse a graph that would take minutes to order, only to prove too large.

    A random share of the nodes needs at most that share of any front.
    """
    size, count = graph.shape[0], _SAMPLE
    while 2 * count <= size:
        chosen = np.sort(rng.choice(size, count, replace=False))
        widest = int(np.bincount(eliminate(graph[chosen][:, chosen]).owner).max())
        if widest > 10 * _CORE:
            limits.check_factor(4 * (widest * size // count) ** 2, at_least=True)
        count = count * 3 // 2


def _minimum_degree(graph: scipy.sparse.csr_array) -> Ints:
    """SuperLU's order, from an incomplete factor that keeps nothing. Hubs slow it, and go last."""
    degrees = np.diff(graph.indptr)
    hubs = degrees > min(10 * np.sqrt(len(degrees)), len(degrees) / 2)
    others = np.flatnonzero(~hubs)
    if len(others) > _CORE:
        matrix = scipy.sparse.csc_array(
            graph[others][:, others].T * 1e-9 + scipy.sparse.eye_array(len(others))
        )
        matrix.indices, matrix.indptr = (a.astype(np.intc) for a in (matrix.indices, matrix.indptr))
        options = {"SymmetricMode": True}
        found = scipy.sparse.linalg.spilu(
            matrix, 0.5, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
        )
        others = others[np.argsort(found.perm_c)]
    return np.concatenate([others, np.flatnonzero(hubs)])


@dataclass(eq=False, slots=True)
class _Front:
    own: list[int]
    later: set[int]
    filled: int  # its cells that are not zero
    stage: int = 0

    def takes(self, child: _Front) -> bool:
        width = len(self.own) + len(child.own)
        cells = width * ((width + 1) / 2 + len(self.later))
        return cells <= (_LOOSE if width <= _NARROW else _TIGHT) * (self.filled + child.filled)


def _gather(upper: scipy.sparse.csr_array) -> Tree:
    """The fronts of nodes that go in their own order, from the upper triangle of their graph."""
    size, starts = upper.shape[0], upper.indptr.tolist()
    waiting: dict[int, list[_Front]] = {}  # by the first later node that they meet
    owner = np.empty(size, dtype=np.intp)
    later: list[Ints] = []
    stages: list[int] = []

    def close(front: _Front) -> None:
        owner[front.own] = len(stages)
        later.append(np.fromiter(front.later, np.intp, len(front.later)))
        stages.append(front.stage)

    filled = 0
    for node in range(size):
        children = sorted(waiting.pop(node, ()), key=lambda child: -len(child.later))
        met = set(upper.indices[starts[node] : starts[node + 1]].tolist())
        met.update(*(child.later for child in children))
        met.discard(node)
        front = _Front([node], met, len(met) + 1)
        filled += front.filled
        limits.check_factor(max(filled, 2 * len(met) ** 2), at_least=True)
        dense = len(met) >= 0.9 * (size - node - 1)  # or as good as, from here on
        if dense:
            children += [child for others in waiting.values() for child in others]
            left = size - node
            front = _Front(list(range(node, size)), set(), left * (left + 1) // 2)
        for child in children:
            if front.takes(child):
                front.own += child.own
                front.filled += child.filled
                front.stage = max(front.stage, child.stage)
            else:
                close(child)
                front.stage = max(front.stage, child.stage + 1)
        if front.later:
            waiting.setdefault(min(met), []).append(front)
        else:
            close(front)
        if dense:
            break
    columns, ends = np.concatenate(later), np.cumsum([0, *map(len, later)])
    parts = (np.ones(len(columns), dtype=bool), columns, ends)
    return Tree(owner, scipy.sparse.csr_array(parts, shape=(len(later), size)), np.array(stages))
