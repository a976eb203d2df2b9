"""The determinants of V within independent clusters."""

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.algebra.grouped import Columns, GroupedFactor, GroupedStructure
from r2mixed.engine.algebra.interface import Gram
from r2mixed.engine.algebra.levels import sandwich
from r2mixed.engine.algebra.nested import NestedFactor
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import independent_clusters


def log_generalised_variance(fits: FitBatch) -> Floats:
    """(B,) the mean of ln det Vᵢ/nᵢ over the independent clusters."""
    design = fits.design
    clusters = independent_clusters(design)
    shares = clusters.spread(1 / (len(clusters) * clusters.sizes))
    total: Floats = np.log(fits.sigma2)
    if design.weights is not None:
        total -= np.log(design.unit_weights) @ shares
    if not design.random:
        return total
    factor, lambdas = fits.equations.factor, fits.equations.lambdas
    if isinstance(factor, GroupedFactor) and isinstance(factor.by_block, NestedFactor):
        return total + _nested_logdet(factor, factor.by_block, lambdas, shares)
    for size, gram in design.derive(_grams_by_size).items():
        total += gram.factor(lambdas).logdet / (len(clusters) * size)
    return total


def _nested_logdet(
    by_term: GroupedFactor, factor: NestedFactor, lambdas: list[Floats], shares: Floats
) -> Floats:
    """Σ ln det(I + Λ'AΛ) over all levels, each times the entry of `shares` (n,) for its rows."""
    count = len(factor.logdet)
    roots = [np.zeros((count, run.k, run.k)) for run in factor.chain.runs]
    for (place, columns), root in zip(by_term.places, lambdas, strict=True):
        roots[place][:, columns, columns] = root
    total = np.zeros(count)
    for block, stage, root in zip(factor.chain.blocks, factor.stages, roots, strict=True):
        of_levels = np.empty(block.run.levels)
        of_levels[block.codes] = shares
        core = sandwich(root.mT, stage.own) + np.eye(block.run.k)[..., None]
        while core.shape[1]:
            pivot = core[:, :1, :1]
            total += np.log(pivot[:, 0, 0]) @ of_levels
            core = core[:, 1:, 1:] - core[:, 1:, :1] * core[:, :1, 1:] / pivot
    return total


def _grams_by_size(design: Design) -> dict[int, Gram]:
    """Z'WZ for the clusters of each size, whose determinants count alike."""
    clusters = independent_clusters(design)
    sizes = clusters.sizes[clusters.codes]
    return {int(size): _gram(design, np.flatnonzero(sizes == size)) for size in set(clusters.sizes)}


def _gram(design: Design, rows: Ints) -> Gram:
    terms = []
    for term, basis in zip(design.random, term_bases(design), strict=True):
        levels, codes = np.unique(term.codes[rows], return_inverse=True)
        terms.append(Columns(codes, len(levels), basis.values[:, rows]))
    return GroupedStructure(terms).gram(design.unit_weights[None, rows])
