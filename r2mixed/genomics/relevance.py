"""Each marker's share of the variance of the response (Schreck and Wiesenfarth 2022, Figure 2).

A marker's share is its row sum in b̂'Σ_Z b̂ + tr(Σ_Z PEV), plus its half of S_XZ. With m its
centred calls, its effect is a multiple of m'Z'V⁻¹(y − Xβ̂) and its part of the trace a quadratic
form in m, so one pass over the markers gives all of them and nothing is markers by markers.
"""

import numpy as np
import pandas as pd
from scipy.linalg import blas

from r2mixed.arrays import Floats, sum_by
from r2mixed.design import Design
from r2mixed.engine import fixed_basis
from r2mixed.errors import ModelError
from r2mixed.genomics.kernels import KnownCovariance, MarkerSource
from r2mixed.model.batch import FitBatch

COLUMNS = ("effect", "population", "data_specific", "cross", "estimate")


def marker_sources(design: Design) -> dict[int, MarkerSource]:
    """The markers behind each term that has any."""
    kernels = {j: t.kernel for j, t in enumerate(design.random)}
    return {j: k.source for j, k in kernels.items() if isinstance(k, KnownCovariance) and k.source}


def _row_vectors(fits: FitBatch) -> Floats:
    """(5 + 2p, n): what the markers are multiplied with. V is in units of σ².

    These are W times the residuals, the centred random part, the centred fixed part and 1;
    then V⁻¹1, ΦX'V⁻¹, and X'(W − V⁻¹)C with C the weighted centring.
    """
    design, equations = fits.design, fits.equations
    weights, structure = design.unit_weights, equations.structure
    x = fixed_basis(design).values
    columns = np.vstack([np.ones(design.n), x])
    effects = equations.factor.solve(structure.cross(columns * weights)[None])[0][0]
    absorbed = structure.expand(effects) * weights
    precise = columns * weights - absorbed
    parts = [
        (fits.response - fits.conditional) * weights,
        fits.centre(fits.random_part) * weights,
        fits.centre(fits.fixed_part) * weights,
        weights,
        precise[0],
        np.linalg.solve(precise[1:] @ x.T, precise[1:]),
        absorbed[1:] - absorbed[1:].sum(axis=1)[:, None] * weights / design.n,
    ]
    return np.vstack(parts)


def _term_shares(fits: FitBatch, position: int, source: MarkerSource, rows: Floats) -> Floats:
    """(markers, COLUMNS) for one term of one column."""
    design, equations = fits.design, fits.equations
    term, basis = design.random[position], equations.bases[position]
    seen, codes = np.unique(term.codes, return_inverse=True)
    lines = seen if source.lines is None else source.lines[seen]
    in_order = np.array_equal(lines, np.arange(len(source.genotypes.lines)))
    sums = sum_by(codes, len(seen), rows * basis.values[0])
    sizes = sum_by(codes, len(seen), design.unit_weights * basis.values[0] ** 2)
    triangle = np.asfortranarray(equations.level_precision(position)[np.ix_(seen, seen)].T)
    np.fill_diagonal(triangle, triangle.diagonal() / 2)
    ratio, sigma2 = equations.lambdas[position][0, 0, 0] ** 2, fits.sigma2[0]
    parts = []
    for chunk in source.genotypes.chunks(source.markers):
        calls = source.genotypes.centred(chunk, None if in_order else lines)
        products = sums @ calls.T
        score, with_random, with_fixed, total, with_one = products[:5]
        through_beta = (products[5 : 5 + design.p] * products[5 + design.p :]).sum(axis=0)
        # Half of a symmetric matrix gives its quadratic forms.
        trace = 2 * np.vecdot(blas.dtrmm(1.0, triangle, calls.T).T, calls)
        trace += through_beta - with_one * total / design.n
        squares = np.square(calls, out=calls) @ sizes - total**2 / design.n
        effect, population = ratio * score, sigma2 * ratio * squares
        own, cross = effect * with_random + sigma2 * ratio * trace, effect * with_fixed
        shares = np.array([population, own - population, cross, own + cross]) / fits.tss[0]
        parts.append(np.column_stack([effect * basis.inverse[0, 0], shares.T]))
    return np.concatenate(parts)


def marker_shares(fits: FitBatch) -> pd.DataFrame | None:
    """A row for each marker of each term, from the first of `fits`, which are by REML."""
    sources = marker_sources(fits.design)
    if not sources:
        return None
    rows, frames = _row_vectors(fits), []
    for position, source in sources.items():
        term, genotypes = fits.design.random[position], source.genotypes
        if len(term.columns) > 1:
            raise ModelError(
                f"Single markers have shares only in a term of one coefficient. Split the term "
                f"of {term.group} with ||."
            )
        frame = genotypes.located(source.markers)
        frame.insert(0, "component", term.name)
        frame.insert(1, "term", term.labels[0])
        frame[list(COLUMNS)] = _term_shares(fits, position, source, rows)
        frames.append(frame)
    return pd.concat(frames)
