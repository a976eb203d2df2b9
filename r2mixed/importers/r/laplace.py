"""The Laplace approximation at a model's own estimates and modes.

It shares nothing with the fitter but the rows' densities, for it must also take what that cannot:
any covariance, random terms in every predictor, and β integrated out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.estimates import Estimates
from r2mixed.families.density import Density
from r2mixed.families.further.modelled import as_density
from r2mixed.families.jets import Jet


@dataclass(frozen=True, eq=False, kw_only=True)
class Reported(Estimates):
    """With the joint covariance that R gave."""

    joint: Floats

    def joint_covariance(self, design: Design, y: Floats) -> Floats:
        return self.joint


@dataclass(frozen=True, eq=False)
class Part:
    """A linear predictor. Its design has no response."""

    design: Design
    beta: Floats
    roots: tuple[Floats, ...]  # for each term (k, k)
    spherical: tuple[Floats, ...]  # and (L, k) its effects in units of that root

    @property
    def effects(self) -> tuple[Floats, ...]:
        return tuple(u @ root.T for u, root in zip(self.spherical, self.roots, strict=True))

    @property
    def shift(self) -> Floats:
        """(n,) the offset and the random effects."""
        total = np.zeros(self.design.n) if self.design.offset is None else self.design.offset
        for term, effects in zip(self.design.random, self.effects, strict=True):
            total = total + np.vecdot(term.values, effects[term.codes])
        return total

    @property
    def predictor(self) -> Floats:
        return self.design.fixed.matrix @ self.beta + self.shift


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


def density_of(design: Design) -> Density:
    dense = replace(design, family=as_density(design.family))
    rows = dense.likelihood(design.y[None], np.zeros((1, 0)))
    assert isinstance(rows, Density)
    return rows


def recompute(design: Design, parts: Mapping[int, Part], sides: list[Floats]) -> Recomputed:
    """`parts` has the mean's at 0, and any others at the place of their `sides`, from 1."""
    rows = density_of(design)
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
        hessian = sparse.csc_array(hessian + sparse.eye_array(hessian.shape[0]))
        if not np.isfinite(hessian.data).all():
            return Recomputed(np.nan, information)
        factor = splu(hessian, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        between = np.vstack([each.T @ (curvature(0, j) @ x) for j, each in pairs])
        information -= between.T @ factor.solve(between)
        squares = sum((u**2).sum() for part in parts.values() for u in part.spherical)
        loglik -= (squares + np.log(np.abs(factor.U.diagonal())).sum()) / 2
    return Recomputed(loglik, information)
