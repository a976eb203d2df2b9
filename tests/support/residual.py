"""Models with a residual structure, and their covariances as n by n matrices."""

import functools
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.signal import lfilter

import r2mixed as rm


def _table():
    """Twenty subjects at up to seven times, with gaps, in no order."""
    rng = np.random.default_rng(3)
    g, t = np.divmod(np.arange(140), 7)
    x, z, shocks = rng.normal(size=(3, 140))
    v, s = rng.lognormal(0, 0.5, 140), np.array([*"abc"])[g % 3]
    serial = lfilter([1], [1, -0.6], shocks.reshape(20, 7)).ravel() + rng.normal(0, 0.5, 140)
    effects = rng.normal(size=(3, 20))[:, g] * [[1.5], [0.7], [0.5]]
    mean = 12 + 2 * x + 0.5 * z + effects[0] + effects[1] * x + 2 * np.sin(3 * (g // 4))
    table = pd.DataFrame({"g": g, "top": g // 4, "t": t, "x": x, "z": z, "v": v, "s": s}).assign(
        h=rng.integers(6, size=140),
        u=t + 0.6 * rng.random(140),
        north=rng.random(140),
        w=rng.uniform(0.5, 4, 140),
        o=rng.normal(0, 0.3, 140),
    )
    table["y"] = mean + np.cos(table["h"]) + serial * v**0.6 * (1 + 0.5 * (s == "b"))
    return table.iloc[rng.permutation(140)[:120]].reset_index(drop=True)


DATA = _table()
FIXED, AR1 = "y ~ x + z", "corAR1(form = ~ t | g)"
MODELS = {
    "serial": (" + (x | g)", AR1, {}),
    "weighted": (" + (1 | g)", f"{AR1} + varPower(form = ~ v)", {"weights": "w", "offset": "o"}),
    "nested": (" + (1 | top/g)", "corCAR1(form = ~ u | top/g)", {}),
    "coarse": (" + (1 | top)", "corCompSymm(form = ~ 1 | g) * varExp(form = ~ z | s)", {}),
    "crossed": (" + (1 | g) + (1 | h)", "varIdent(form = ~ 1 | s)", {}),
    "crossed cells": (" + (1 | top) + (1 | s)", AR1, {}),
    "structured": (" + homcs(1 + x | g)", AR1, {}),
    "wide": (" + homdiag(0 + factor(t) | top)", "varPower(form = ~ v)", {}),
    "wide and serial": (" + homdiag(0 + factor(t) | top)", AR1, {}),
    "arma": ("", "corARMA(form = ~ t | g, p = 2, q = 1)", {}),
    "general": ("", "corSymm(form = ~ I(t %% 4) | g / I(t > 3)) + varIdent(form = ~ 1 | s)", {}),
    "one series": ("", "corAR1(form = ~ I(7 * g + t))", {}),
    "exponential": ("", "corExp(form = ~ u + north | g, nugget = TRUE)", {}),
    "gaussian": (" + (1 | g)", "corGaus(form = ~ u + north | g, nugget = T, metric = 'man')", {}),
    "linear": ("", "corLin(form = ~ u + north | g, nugget = TRUE, metric = 'maximum')", {}),
    "ratio": ("", "corRatio(form = ~ u | g) + varConstPower(form = ~ v)", {}),
    "spherical": ("", "corSpher(form = ~ u | g) + varFixed(~ v) + varExp(form = ~ z)", {}),
    "fitted": (" + (1 | g)", f"{AR1} + varPower(form = ~ fitted(.) | s)", {"offset": "o"}),
    "marginal": (" + (1 | g)", "varExp(form = ~ fitted(., level = 0))", {}),
}
_DECAYS = {
    "corExp": lambda d: np.exp(-d),
    "corGaus": lambda d: np.exp(-d * d),
    "corLin": lambda d: (1 - d) * (d < 1),
    "corRatio": lambda d: 1 - d * d / (1 + d * d),
    "corSpher": lambda d: (1 - 1.5 * d + 0.5 * d**3) * (d < 1),
}


@functools.cache
def model(name, reml=True):
    bars, residual, options = MODELS[name]
    return rm.fit(FIXED + bars, DATA, residual=residual, reml=reml, **options)


def _correlation(part, values):
    gaps = np.abs(part.positions[:, None] - part.positions)
    apart = gaps.max(axis=2)
    if part.kind in ("corAR1", "corCAR1"):
        return values[0] ** apart
    if part.kind == "corCompSymm":
        return np.full_like(apart, values[0])
    if part.kind == "corARMA":
        ar, ma = np.split(values, part.order[:1])
        psi = lfilter([1, *ma], [1, *-ar], np.eye(1, 5000)[0])
        return np.array([psi[: 5000 - k] @ psi[k:] for k in range(7)])[apart.astype(int)] / (
            psi @ psi
        )
    if part.kind == "corSymm":
        matrix = np.zeros((4, 4))
        matrix[tuple(zip(*combinations(range(4), 2), strict=True))] = values
        return (matrix + matrix.T)[np.ix_(DATA["t"] % 4, DATA["t"] % 4)]
    metrics = {"maximum": apart, "manhattan": gaps.sum(2), "euclidean": np.sqrt((gaps**2).sum(2))}
    return _DECAYS[part.kind](metrics[part.metric] / values[0]) * (1 - values[1:].sum())


def _deviations(fit, part, values):
    strata = [part.levels.index(s) for s in DATA[part.group]] if part.group else [0]
    own = values.reshape(-1, len(part.levels))[:, strata]
    v = fit.predict(random=part.fitted == "conditional") if part.fitted else part.rows
    return {
        "varIdent": lambda: own[0],
        "varFixed": lambda: np.sqrt(v),
        "varPower": lambda: np.abs(v) ** own[0],
        "varExp": lambda: np.exp(own[0] * v),
        "varConstPower": lambda: own[0] + v ** own[1],
    }[part.kind]()


def dense_r(fit, values=None):
    """R over nlme's σ², from the parameters as they are printed."""
    design, frame = fit._fits.design, fit.residual_parameters
    values = frame["estimate"].to_numpy() if values is None else values
    matrix, sd = np.eye(design.n), 1 / np.sqrt(design.prior_weights)
    if part := design.residual.correlation:
        within = _correlation(part, values[frame["structure"] == part.kind])
        matrix = np.where(matrix, 1, within * (part.codes[:, None] == part.codes))
    for part in design.residual.variances:
        sd = sd * np.asarray(_deviations(fit, part, values[frame["structure"] == part.kind]))
    return matrix * np.outer(sd, sd)


class Dense:
    """The matrices of a fit, and what follows from them by the textbook's formulas."""

    def __init__(self, fit):
        design = fit._fits.design
        self.x, self.y = design.fixed.matrix, fit._fits.response[0]
        blocks = [(np.eye(len(t.levels)), t) for t in design.random]
        columns = [np.einsum("nl,nk->nlk", e[t.codes], t.values) for e, t in blocks]
        self.z = np.hstack([self.x[:, :0], *(c.reshape(design.n, -1) for c in columns)])
        pairs = zip(blocks, fit._fits.covariances, strict=True)
        self.d = block_diag(np.zeros((0, 0)), *(np.kron(e, c[0]) for (e, _), c in pairs))
        self.r = fit.sigma**2 * (
            dense_r(fit) if design.residual else np.diag(1 / design.prior_weights)
        )
        self.g = self.z @ self.d @ self.z.T
        self.v = self.g + self.r
        self.precision = np.linalg.inv(self.v)
        self.phi = np.linalg.inv(self.x.T @ self.precision @ self.x)
        self.beta = self.phi @ self.x.T @ self.precision @ self.y
        self.p = self.precision - self.precision @ self.x @ self.phi @ self.x.T @ self.precision
        self.effects = self.d @ self.z.T @ self.p @ self.y

    def loglik(self, reml, v=None):
        v = self.v if v is None else v
        solved = np.linalg.solve(v, np.column_stack([self.x, self.y]))
        xx, xy = np.split(self.x.T @ solved, [-1], axis=1)
        quadratic = self.y @ solved[:, -1] - (xy.T @ np.linalg.solve(xx, xy)).item()
        logdet = np.linalg.slogdet(v)[1] + reml * np.linalg.slogdet(xx)[1]
        return -(logdet + quadratic + (len(v) - reml * len(xx)) * np.log(2 * np.pi)) / 2
