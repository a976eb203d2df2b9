"""glmmTMB's criterion at a model's own estimates and modes.

It shares nothing with the fitter but the rows' densities, for it must also take what that cannot:
any covariance, random terms in every predictor, β integrated out, and priors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.families.density import Density
from r2mixed.families.further.modelled import as_density
from r2mixed.families.jets import Jet
from r2mixed.importers.glmmtmb.covariances import correlation_root
from r2mixed.importers.glmmtmb.parts import Part, data, parameter
from r2mixed.reading.r.objects import RObject

_PRIOR_ON = {0: "beta", 1: "betazi", 2: "betadisp", 10: "theta", 20: "thetazi", 30: "psi"}


@dataclass(frozen=True, eq=False)
class Recomputed:
    loglik: float
    information: Floats  # (p, p) of β, with all other parameters known


def _loadings(part: Part) -> sparse.csr_array:
    """(n, q) ZΛ."""
    n, blocks = part.design.n, [sparse.csr_array((part.design.n, 0))]
    for term, root in zip(part.design.random, part.roots, strict=True):
        k, values = len(root), term.values @ root
        at = np.arange(n).repeat(k), (term.codes[:, None] * k + np.arange(k)).ravel()
        blocks.append(sparse.csr_array((values.ravel(), at), (n, k * len(term.levels))))
    return sparse.csr_array(sparse.hstack(blocks))


def recompute(design: Design, parts: Mapping[int, Part], sides: list[Floats]) -> Recomputed:
    """`parts` has the mean's at 0, and any others at the place of their `sides`, from 1."""
    rows = replace(design, family=as_density(design.family)).likelihood(
        design.y[None], np.zeros((1, 0))
    )
    assert isinstance(rows, Density)
    values = [parts[0].predictor, *sides]
    eta, *others = (
        Jet.variable(v[None], j, 2) if j in parts else Jet.constant(v[None])
        for j, v in enumerate(values)
    )
    jet = rows.kernel(eta, *others) + rows.rest(*others)

    def curvature(*variables: int) -> sparse.dia_array:
        bend = jet.derivative(*sorted(variables)) * np.ones((1, design.n))
        return sparse.diags_array(-bend[0] * design.prior_weights)

    loadings, x = {j: _loadings(part) for j, part in parts.items()}, design.fixed.matrix
    loglik, information = float(jet.value[0] @ design.prior_weights), x.T @ (curvature(0, 0) @ x)
    if loadings := {j: each for j, each in loadings.items() if each.shape[1]}:
        pairs = loadings.items()
        hessian = sparse.block_array(
            [[one.T @ curvature(i, j) @ two for j, two in pairs] for i, one in pairs], format="csc"
        )
        hessian += sparse.eye_array(hessian.shape[0])
        if not np.isfinite(hessian.data).all():
            return Recomputed(np.nan, information)
        factor = splu(hessian, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        between = np.vstack([each.T @ (curvature(0, j) @ x) for j, each in pairs])
        information -= between.T @ factor.solve(between)
        squares = sum((u**2).sum() for part in parts.values() for u in part.spherical)
        loglik -= (squares + np.log(np.abs(factor.U.diagonal())).sum()) / 2
    return Recomputed(loglik, information)


def log_prior(model: RObject) -> float:
    """With glmmTMB's constants."""
    if not data(model, "prior_distrib").numbers.size:
        return 0.0
    from scipy import stats

    names = ("distrib", "whichpar", "elstart", "elend", "npar")
    table = np.array([data(model, f"prior_{name}").numbers for name in names], dtype=int)
    total, left = 0.0, data(model, "prior_params").numbers
    for kind, which, start, end, count in table.T:
        given, left = np.split(left, [count])
        x = parameter(model, _PRIOR_ON[which])[start : end + 1]
        if kind == 0:
            total += stats.norm.logpdf(x, *given).sum()
        elif kind == 1:
            total += stats.t.logpdf((x - given[0]) / given[1], given[2]).sum()
        elif kind == 2:
            total += stats.cauchy.logpdf(x, *given).sum()
        elif kind == 10:
            total += stats.gamma.logpdf(np.exp(x), given[1], 0, given[0] / given[1]).sum()
        elif kind == 30:
            root = correlation_root(x, round(0.5 + (0.25 + 2 * len(x)) ** 0.5))
            total += 2 * (given[0] - 1) * np.log(root.diagonal()).sum()
        else:
            raise ModelError("This model has a prior that is not known here. Refit it without.")
    return total
