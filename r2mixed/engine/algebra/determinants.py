"""The determinants of V within independent clusters."""

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.algebra.frontal.elimination import FrontalFactor
from r2mixed.engine.algebra.grouped import Columns, GroupedFactor
from r2mixed.engine.algebra.interface import Factor, Gram
from r2mixed.engine.algebra.levels import sandwich
from r2mixed.engine.algebra.nested import NestedFactor
from r2mixed.engine.algebra.structures import eliminated


def shared_logdet(
    design: Design, factor: Factor, lambdas: list[Floats], shares: Floats, weights: Floats
) -> Floats:
    """(B,) Σ ln det(I + Λ'Z'WZΛ) over independent clusters, each times its rows' `shares` (n,)."""
    if isinstance(factor, FrontalFactor):
        return factor.shared_logdet(shares)
    if isinstance(factor, GroupedFactor) and isinstance(factor.by_block, NestedFactor):
        return _nested_logdet(factor, factor.by_block, lambdas, shares)
    total = np.zeros(len(factor.logdet))
    for share in np.unique(shares):
        total += (
            share * _gram(design, np.flatnonzero(shares == share), weights).factor(lambdas).logdet
        )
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


def _gram(design: Design, rows: Ints, weights: Floats) -> Gram:
    terms = []
    for term, basis in zip(design.random, term_bases(design), strict=True):
        levels, codes = np.unique(term.codes[rows], return_inverse=True)
        terms.append(Columns(codes, len(levels), basis.values[:, rows]))
    return eliminated(terms, [None] * len(terms)).gram(weights[:, rows])
