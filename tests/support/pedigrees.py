"""Simulated pedigrees with records, and their relationships by the tabular method."""

import numpy as np
import pandas as pd


def herd(size=160, founders=20, window=30, seed=0):
    """Overlapping generations with inbreeding, some selfing, and some unknown parents."""
    rng, parents = np.random.default_rng(seed), np.zeros((size, 2), dtype=int)
    for i in range(founders, size):
        parents[i] = rng.integers(max(i - window, 0), i, 2) + 1
    parents[founders::17, 1] = parents[founders::17, 0]
    parents[rng.random(size) < 0.1, 0] = 0
    return pd.DataFrame({"id": np.arange(size) + 1, "sire": parents[:, 0], "dam": parents[:, 1]})


def tabular(pedigree):
    """A, from rows numbered from 1 with parents first."""
    a = np.zeros((len(pedigree) + 1,) * 2)
    for i, sire, dam in pedigree.to_numpy():
        a[i, :i] = a[:i, i] = (a[sire, :i] + a[dam, :i]) / 2
        a[i, i] = 1 + a[sire, dam] / 2
    return pd.DataFrame(a[1:, 1:], pedigree["id"].to_numpy(), pedigree["id"].to_numpy())


def records(pedigree, repeats=3, seed=1):
    """Rows for most animals with a known dam, with direct, maternal and permanent effects."""
    rng, size = np.random.default_rng(seed), len(pedigree)
    direct, maternal, slope = (np.linalg.cholesky(tabular(pedigree)) @ rng.normal(size=(size, 3))).T
    chosen = np.flatnonzero((pedigree["dam"] > 0) & (rng.random(size) < 0.9))
    i = rng.permutation(chosen.repeat(rng.integers(1, repeats + 1, len(chosen))))
    dam, pen, x = (
        pedigree["dam"].to_numpy()[i],
        rng.integers(12, size=len(i)),
        rng.normal(size=len(i)),
    )
    eta = 0.5 * x + direct[i] + 0.7 * maternal[dam - 1] + 0.5 * x * slope[i]
    eta += rng.normal(0, 0.7, size)[i] + rng.normal(0, 0.7, 12)[pen]
    outcomes = {"y": rng.normal(eta), "count": rng.poisson(np.exp(1 + (eta - eta.mean()) / 3))}
    columns = {"id": i + 1, "dam": dam, "pen": pen, "x": x, "w": rng.uniform(1, 3, len(i))}
    return pd.DataFrame(outcomes | columns)
