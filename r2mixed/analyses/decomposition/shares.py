"""The decomposition of Schreck and Wiesenfarth (2022), by coefficient, term and level.

The coefficients are the p fixed columns, then those of each random term: K in all. Those of a
wide term count as one. Everything here is a share of s², and needs a fit by REML.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from r2mixed.analyses.naming import apart_from, listed
from r2mixed.arrays import Bools, Floats, Ints, sum_by, weighed
from r2mixed.design import INTERCEPT, Design
from r2mixed.engine import term_bases
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import centred_root, term_moments
from r2mixed.model.population import Population

RESIDUAL = "Residual"
# direct + joint + cross is the share; for a random term so is population + data_specific + cross.
PARTS = ("direct", "joint", "cross", "population", "data_specific")
_CANCELS = 0.01  # a negative share of this size is more than noise


@dataclass(frozen=True, eq=False)
class Grouping:
    """The rows of a table, each a sum of coefficients. The residual is not among them."""

    labels: tuple[str, ...]
    random: Bools  # (rows,)
    members: Floats  # (rows, K) ones and zeros


def _grouping(
    design: Design, fixed: list[tuple[str, tuple[int, ...]]], whole: bool = False
) -> Grouping:
    """Random coefficients make one row if they have the same label or, if `whole`, factor."""
    random: dict[str, list[int]] = {}
    labels = [term.name if whole else label for term in design.random for label in term.parts]
    for j, label in enumerate(labels, design.p):
        random.setdefault(label, []).append(j)
    rows = [*fixed, *random.items()]
    members = np.zeros((len(rows), design.p + len(labels)))
    for row, (_, columns) in zip(members, rows, strict=True):
        row[list(columns)] = 1
    names = tuple(apart_from(label, RESIDUAL) for label, _ in rows)
    return Grouping(names, np.arange(len(rows)) >= len(fixed), members)


def _single_columns(design: Design) -> list[tuple[str, tuple[int, ...]]]:
    return [(name, (j,)) for j, name in enumerate(design.fixed.columns) if name != INTERCEPT]


def _by_term(design: Design, whole: bool = False) -> Grouping:
    terms = [(term.label, term.columns) for term in design.fixed.terms]
    taken = {j for _, columns in terms for j in columns}
    loose = [column for column in _single_columns(design) if column[1][0] not in taken]
    return _grouping(design, terms + loose, whole)


def _by_column(design: Design) -> Grouping:
    return _grouping(design, _single_columns(design))


def by_term(design: Design) -> Grouping:
    """A row for each fixed term, in the formula's order, and for each random coefficient."""
    return design.derive(_by_term)


def by_factor(design: Design) -> Grouping:
    """A row for each fixed term, and for each grouping factor or known covariance."""
    return design.derive(_by_term, True)


def factor_rows(design: Design) -> dict[str, list[int]]:
    """For each grouping factor or known covariance, the rows of `by_term` that it sums."""
    terms, factors = by_term(design), by_factor(design)
    return {
        factors.labels[j]: np.flatnonzero(terms.members @ factors.members[j]).tolist()
        for j in np.flatnonzero(factors.random)
    }


def by_column(design: Design) -> Grouping:
    """A row for each fixed column but the intercept, and for each random coefficient."""
    return design.derive(_by_column)


def extra_cells(design: Design) -> int:
    """About how many numbers the decomposition holds for one replicate."""
    widths = [len(term.parts) for term in design.random]
    widest = max((len(basis.entries) for basis in term_bases(design)), default=0)
    return (2 * sum(widths) + 4 * widest**2) * design.n + 8 * design.p**2


def _spans(design: Design) -> list[slice]:
    """The place of each random term among the random coefficients."""
    ends = np.cumsum([0, *(len(term.parts) for term in design.random)])
    return [slice(ends[t], ends[t + 1]) for t in range(len(design.random))]


def _random_rows(fits: FitBatch, term: int) -> Floats:
    """(B, k, n): what each coefficient of a term adds to each row."""
    own, effects = fits.design.random[term], fits.estimates.effects[term].mT
    if own.wide:
        columns = term_bases(fits.design)[term].columns
        rows = effects[:, columns, own.codes] * own.values[np.arange(fits.n), columns]
        return np.asarray(rows.sum(axis=1, keepdims=True))
    return effects.take(own.codes, axis=2) * own.values.T


def _traces(fits: FitBatch) -> Floats:
    """tr(Σ_Z PEV) between each pair of random coefficients."""
    spans = _spans(fits.design)
    count = spans[-1].stop
    if count == 1:
        return fits.equations.random_trace[:, None, None]
    traces = np.empty((len(fits), count, count))
    for s, t in combinations_with_replacement(range(len(spans)), 2):
        block = fits.equations.row_traces(s, t).sum(axis=-1)
        traces[:, spans[s], spans[t]], traces[:, spans[t], spans[s]] = block, block.mT
    symmetric: Floats = (traces + traces.mT) / 2
    return symmetric


def _coefficient_matrix(fits: FitBatch) -> Floats:
    """(B, K, K): the variances between coefficients, all but β̂'Σ_X β̂."""
    design, beta, p = fits.design, fits.beta, fits.p
    root = centred_root(design)
    size = p + sum(len(term.parts) for term in design.random)
    matrix = np.empty((len(fits), size, size))
    matrix[:, :p, :p] = -root.mT @ root * fits.estimates.cov_beta
    if design.random:
        terms = range(len(design.random))
        rows = fits.centre(np.concatenate([_random_rows(fits, t) for t in terms], axis=1))
        weighted = weighed(rows, design.unit_weights / (design.n - 1))
        x = design.fixed.matrix
        between = weighted @ (x - x[0]) * beta[:, None]
        matrix[:, p:, :p], matrix[:, :p, p:] = between, between.mT
        matrix[:, p:, p:] = weighted @ rows.mT + _traces(fits)
    return matrix


def _population(fits: FitBatch, covariances: Sequence[Floats] | None = None) -> Floats:
    """(B, K): the row sums of tr(Σ_Z D); zero for a fixed column."""
    rows = [np.zeros(fits.beta.shape)]
    covariances = fits.covariances if covariances is None else covariances
    each = zip(fits.design.random, term_moments(fits.design), covariances, strict=True)
    for term, moments, covariance in each:
        root = moments.basis.root
        spread = root.T @ (moments.second - moments.of_mean) @ root
        rows.append((spread * covariance).reshape(len(fits), len(term.parts), -1).sum(axis=2))
    return np.concatenate(rows, axis=1) * fits.n / fits.tss[:, None]


def pair_shares(fits: FitBatch, grouping: Grouping) -> Floats:
    """(B, rows, rows): the symmetric matrix between the rows. A row sums to its share."""
    members = grouping.members
    # Summing a term before squaring keeps the digits when its dummies carry a large mean of y.
    fixed = members[:, : fits.p] * fits.beta[:, None] @ centred_root(fits.design).mT
    variances = fixed @ fixed.mT + members @ fits.memo(_coefficient_matrix) @ members.T
    return variances / fits.total_variance[:, None, None]


def shares(fits: FitBatch, grouping: Grouping) -> Floats:
    """(B, rows + 1): the share of each row, and last that of the residual."""
    explained = fits.memo(pair_shares, grouping).sum(axis=2)
    return np.column_stack([explained, fits.sigma2 / fits.total_variance])


def population_shares(drawn: Population, grouping: Grouping, sums: Floats | None = None) -> Floats:
    """As `shares`, or (B, m) any `sums` (m, rows + 1) of them: expected variances over E(s²)."""
    sums = np.eye(len(grouping.labels) + 1) if sums is None else sums
    members, total = sums[:, :-1] @ grouping.members, drawn.total_variance[:, None]
    root, fixed = centred_root(drawn.design), members[:, : drawn.p]
    spread, residual = root.T @ root, drawn.sigma2[:, None] * sums[:, -1] / total
    forms = np.reshape([drawn.quadratic(own[:, None] * spread) for own in fixed], (-1, len(drawn)))
    values = forms.T / total + _population(drawn) @ members.T + residual
    # A share is negative only through a covariance, which a proper draw of β and D would show too.
    proper = drawn.beta @ spread * drawn.beta @ fixed.T / total
    proper += _population(drawn, drawn.proper_covariances) @ members.T
    estimates = shares(drawn.observed.restricted, grouping) @ sums.T
    lowest = np.minimum(np.minimum(proper, estimates), 0)
    return np.asarray(np.clip(values, lowest, np.maximum(np.maximum(proper, estimates), 1)))


def share_parts(fits: FitBatch, grouping: Grouping) -> Floats:
    """(B, rows, PARTS). The last two parts are NaN for a fixed row."""
    pairs, random = fits.memo(pair_shares, grouping), grouping.random
    same_kind = random[:, None] == random
    direct = pairs.diagonal(0, 1, 2)
    joint = (pairs * (same_kind & ~np.eye(len(random), dtype=bool))).sum(axis=2)
    population = np.where(random, _population(fits) @ grouping.members.T, np.nan)
    cross = (pairs * ~same_kind).sum(axis=2)
    return np.stack([direct, joint, cross, population, direct + joint - population], axis=2)


def level_shares(fits: FitBatch, term: int) -> Floats:
    """(B, k, L): the share of each effect of a random term. Over levels they sum to its share."""
    design, own = fits.design, fits.design.random[term]
    fitted = fits.centre(fits.fixed_part) + fits.centre(fits.random_part)
    rows = _random_rows(fits, term) * (fitted * design.unit_weights / (design.n - 1))[:, None]
    for other in range(len(design.random)):
        rows += fits.equations.row_traces(term, other).sum(axis=2)
    return sum_by(own.codes, len(own.levels), rows) / fits.total_variance[:, None, None]


def level_counts(design: Design, term: int) -> Ints:
    """(L,) the number of rows at each level of a term."""
    return np.bincount(design.random[term].codes, minlength=len(design.random[term].levels))


def _off_centre(design: Design, name: str) -> list[str]:
    """Those slopes beside a factor's intercept whose mean is far from zero."""
    own = [term for term in design.random if apart_from(term.name, RESIDUAL) == name]
    columns = {c: v for term in own for c, v in zip(term.columns, term.values.T, strict=True)}
    if columns.pop(INTERCEPT, None) is None:
        return []
    return [column for column, values in columns.items() if abs(values.mean()) > values.std()]


def cancelling(design: Design, values: Floats) -> dict[str, list[int]]:
    """The factors whose coefficients' shares offset each other, as a slope's zero is far away."""
    return {
        name: rows
        for name, rows in factor_rows(design).items()
        if values[rows].min() < -_CANCELS < _CANCELS < values[rows].max()
        if _off_centre(design, name)
    }


def negative_share_notes(fits: FitBatch, values: Floats) -> list[str]:
    """Notes on those of the terms' shares (rows + 1,) that are below zero."""
    notes, rest = [], dict(zip(by_term(fits.design).labels, values, strict=False))
    for name, rows in cancelling(fits.design, values).items():
        slopes = listed(_off_centre(fits.design, name))
        notes.append(
            f"How the share of {name} divides among its coefficients depends on the origin of "
            f"{slopes}, and here their shares offset each other. Report their sum, "
            f"{values[rows].sum():z.3f}, or centre {slopes} and fit again."
        )
        rest |= {by_term(fits.design).labels[row]: 0.0 for row in rows}
    if negative := [label for label, value in rest.items() if value < -1e-7]:
        notes.append(
            f"The share of {listed(negative)} is negative: a term's covariance with the others can "
            "outweigh its own variance, and so can the correction for the error of β̂."
        )
    return notes
