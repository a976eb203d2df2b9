"""Moments of a design's columns, from which variances follow without another pass over the rows."""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, sum_by
from r2mixed.design import Design, RandomTerm
from r2mixed.engine import Basis, products_of, term_bases


@dataclass(frozen=True, eq=False)
class TermMoments:
    """Weighted moments of one random term, in its basis."""

    basis: Basis
    second: Floats  # (k, k) its trace against D is the mean of the rows' variances
    of_mean: Floats  # (k, k) its trace against D is the variance of the rows' mean

    def project(self, moment: Floats, root: Floats) -> Floats:
        """(B, k, k): F' moment F, for a root F of the covariance in the design's columns."""
        inner = self.basis.root @ root
        return inner.mT @ moment @ inner


def own_variances(term: RandomTerm) -> Floats | float:
    """The known variance of each row's level: the diagonal of the kernel, or 1."""
    return 1.0 if term.kernel is None else term.kernel.diagonal[term.codes]


def between_levels(term: RandomTerm, sums: Floats) -> Floats:
    """(k, k): `sums` (k, L) times the covariance between levels, times `sums` again."""
    return (sums if term.kernel is None else term.kernel.times(sums)) @ sums.mT


def _term_moments(design: Design) -> tuple[TermMoments, ...]:
    moments = []
    for term, basis in zip(design.random, term_bases(design), strict=True):
        weighted = basis.values
        if design.weights is not None:
            weighted = weighted * design.unit_weights[..., None, :]
        means = sum_by(term.codes, len(term.levels), weighted) / design.n
        scaled = weighted if term.kernel is None else weighted * own_variances(term)
        second = scaled @ basis.values.T / design.n
        moments.append(TermMoments(basis, second, between_levels(term, means)))
    return tuple(moments)


def term_moments(design: Design) -> tuple[TermMoments, ...]:
    return (design.parent or design).derive(_term_moments)


def _centred_root(design: Design) -> Floats:
    matrix, weights = design.fixed.matrix, design.unit_weights
    centred = matrix - matrix[0]  # so that a constant column becomes exactly zero
    centred = centred - (weights @ centred / design.n)[..., None, :]
    centred *= np.sqrt(weights / (design.n - 1))[..., None]
    return np.asarray(np.linalg.qr(centred, mode="r"))


def centred_root(design: Design) -> Floats:
    """(p, p): R with R'R the weighted sample covariance of the columns of X."""
    return design.derive(_centred_root)


def spans_constant(design: Design) -> bool:
    """Whether some combination of the columns of X is a column of ones."""
    if design.foreign:  # it has no products
        x = design.fixed.matrix
        return bool(design.p) and np.allclose(x @ np.linalg.lstsq(x, np.ones(design.n))[0], 1)
    mean = products_of(design).sums / design.n
    return bool(np.all(1 - np.vecdot(mean, mean) < 1e-10))
