"""The Gaussian mixed model by algebra on n by n matrices, and random models to try it on."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import block_diag


def term_matrix(term):
    """Z of one term: (n, kL), coefficient by coefficient."""
    indicator = np.eye(len(term.levels))[term.codes]
    return np.hstack([indicator * column[:, None] for column in term.values.T])


@dataclass
class Dense:
    """A model at given covariances and residual variance, with weights scaled to mean 1."""

    design: object
    covariances: list
    sigma2: float

    def __post_init__(self):
        design = self.design
        self.w = design.unit_weights
        self.y = design.y - (0 if design.offset is None else design.offset)
        self.X = design.fixed.matrix
        self.Z = np.hstack([np.zeros((design.n, 0)), *map(term_matrix, design.random)])
        known = [
            np.eye(len(t.levels)) if t.kernel is None else t.kernel.block() for t in design.random
        ]
        self.D = block_diag(np.zeros((0, 0)), *map(np.kron, self.covariances, known))
        self.V = self.Z @ self.D @ self.Z.T + np.diag(self.sigma2 / self.w)
        self.Vi = np.linalg.inv(self.V)
        self.cov_beta = np.linalg.inv(self.X.T @ self.Vi @ self.X)
        self.beta = self.cov_beta @ self.X.T @ self.Vi @ self.y
        self.P = self.Vi - self.Vi @ self.X @ self.cov_beta @ self.X.T @ self.Vi
        self.b = self.D @ self.Z.T @ self.P @ self.y
        self.pev = self.D - self.D @ self.Z.T @ self.P @ self.Z @ self.D
        ends = np.cumsum([0] + [t.values.shape[1] * len(t.levels) for t in design.random])
        self.spans = [slice(a, b) for a, b in pairwise(ends)]

    @classmethod
    def at(cls, fit):
        """At the variances of a fit."""
        fits = fit._fits
        return cls(fits.design, [c[0] for c in fits.covariances], fits.sigma2[0])

    def loglik(self, reml):
        n, p = self.X.shape
        deviance = np.linalg.slogdet(self.V)[1] + self.y @ self.P @ self.y + n * np.log(2 * np.pi)
        if reml:
            deviance -= np.linalg.slogdet(self.cov_beta)[1] + p * np.log(2 * np.pi)
        return -deviance / 2

    def covariance(self, left, right):
        """The weighted sample covariances of two sets of columns."""
        n = len(self.w)
        return (left - self.w @ left / n).T * self.w @ (right - self.w @ right / n) / (n - 1)


# Random parts over the factors of `random_data`: a holds b, b holds c, and d and e cross them.
STRUCTURES = [
    "(1 | b)",
    "(x | b)",
    "(x || b)",
    "(0 + x | b)",
    "(x + z | b)",
    "(f | a)",
    "(1 | a/b)",
    "(x | a/b)",
    "(1 | a/b/c)",
    "(1 | c) + (x | b) + (z || a)",
    "(1 | b) + (1 | d)",
    "(x | b) + (z | d)",
    "(x || b) + (1 | d) + (z | e)",
    "(1 | a/b) + (1 | d)",
    "(x | b) + (1 | a) + (x | d) + (1 | e)",
]


def random_data(seed, n=130):
    """An unbalanced table in which some of the possible random effects are absent."""
    rng = np.random.default_rng(seed)

    def unbalanced(levels):
        return rng.choice(levels, n, p=rng.dirichlet(np.full(levels, 2.0)))

    c = unbalanced(36)
    codes = {"a": c // 6, "b": c // 2, "c": c, "d": unbalanced(9), "e": unbalanced(5)}
    x, z = rng.normal(1, 2, n) + rng.normal(size=18)[codes["b"]], rng.normal(size=n)
    f, w = rng.choice(["p", "q", "r"], n), rng.uniform(0.3, 3, n)
    y = 5 + 0.5 * x - 0.3 * z + (f == "q") + rng.normal(size=n) / np.sqrt(w)
    for code in codes.values():
        for column in (1, x / 2, z):
            y += rng.choice([0, 0.3, 1]) * rng.normal(size=36)[code] * column
    labels = {name: [f"{name}{level:02}" for level in code] for name, code in codes.items()}
    return pd.DataFrame({"y": y, "x": x, "z": z, "f": f, "w": w, "o": rng.normal(size=n), **labels})


def random_models(rounds=1):
    """(formula, data, options of `fit`) for each structure in turn, with and without weights."""
    for seed in range(rounds * len(STRUCTURES)):
        formula = f"y ~ x + z + f + {STRUCTURES[seed % len(STRUCTURES)]}"
        options = {"weights": "w" if seed % 2 else None, "offset": None if seed % 3 else "o"}
        yield formula, random_data(seed), options
