"""Large crossed designs beside lme4, and an animal model beside SuperLU, which lme4 cannot fit."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

import r2mixed as rm
from benchmarks.fits import checked
from benchmarks.harness import Result, best_time, costs, faster, in_new_process, time_r

PUPILS = "y ~ year + x + (1 | pupil) + (1 | teacher) + (1 | school)"
ANIMALS = "y ~ sex + x + (1 | id) + (1 | herd)"
USES: dict[str, Callable[[rm.Fit], object]] = {
    "core table": lambda fit: rm.compare(fit, measures="core").to_frame(),
    "decompose": rm.decompose,
    "icc": rm.icc,
    "blups": rm.Fit.blups,
}


def pupils(schools: int) -> pd.DataFrame:
    """Four years, 120 pupils a school and 6 teachers a year. One in 20 moves nearby each year."""
    rng, shape = np.random.default_rng(0), (4, 120 * schools)
    year, pupil = np.indices(shape)
    moves = rng.integers(-3, 4, shape) * (rng.random(shape) < 0.05) * (year > 0)
    school = (pupil // 120 + moves.cumsum(axis=0)) % schools
    teacher, x = (4 * school + year) * 6 + rng.integers(6, size=shape), rng.normal(size=shape)
    y = rng.normal(0.2 * year + 0.3 * x, 0.6)
    for codes, sd in [(pupil, 0.8), (teacher, 0.3), (school, 0.4)]:
        y += rng.normal(0, sd, codes.max() + 1)[codes]
    columns = {"y": y, "x": x, "year": year, "pupil": pupil, "teacher": teacher, "school": school}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def animals(size: int) -> pd.DataFrame:
    """Eight generations, with one sire to 100 young, who stay in their dam's herd."""
    rng, ids = np.random.default_rng(0), np.arange(1, 8 * size + 1).reshape(8, size)
    sire, dam = np.zeros((2, 8, size), dtype=int)
    value, herd = rng.normal(size=(8, size)), rng.integers(size // 50, size=(8, size))
    for g in range(1, 8):
        male, female = 2 * rng.integers(size // 100, size=size), rng.integers(size, size=size) | 1
        sire[g], dam[g], herd[g] = ids[g - 1, male], ids[g - 1, female], herd[g - 1, female]
        value[g] = value[g] / np.sqrt(2) + (value[g - 1, male] + value[g - 1, female]) / 2
    x = rng.normal(size=ids.shape)
    y = rng.normal(x + ids % 2 + 1.2 * value + rng.normal(0, 0.8, size // 50)[herd], 1.6)
    columns = {"id": ids, "sire": sire, "dam": dam, "herd": herd, "sex": ids % 2, "x": x, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def _fitter(kind: str, size: int) -> Callable[[], rm.Fit]:
    """An animal model's time includes reading the pedigree. Its founders have no records."""
    if kind == "pupils":
        return partial(rm.fit, PUPILS, pupils(size))
    herd = animals(size)
    return lambda: rm.fit(ANIMALS, herd[size:], cov={"id": rm.Pedigree(herd)})


def fit_time(kind: str, size: int) -> tuple[float, float]:
    """Its seconds and its log-likelihood."""
    fit = _fitter(kind, size)
    return best_time(lambda: fit().loglik)


def use_times(kind: str, size: int) -> dict[str, float]:
    """Each on a new fit, since a fit remembers what was derived from it."""
    fit = _fitter(kind, size)
    return {name: best_time(partial(use, fit()), budget=1e-9)[0] for name, use in USES.items()}


def splu_time(size: int) -> float:
    """One factorisation of the animal model's equations, already in minimum-degree order."""
    herd = animals(size)
    rows, herds = np.arange(7 * size), size // 50
    cells = np.tile(rows, 2), np.r_[size + rows, len(herd) + herd["herd"][size:]]
    z = sparse.csr_array((np.ones(2 * len(rows)), cells))
    inverse = rm.Pedigree(herd)._relationships.precision.matrix
    left = sparse.csc_matrix(z.T @ z + sparse.block_diag([2 * inverse, 4 * sparse.eye(herds)]))
    factorise = partial(splu, diag_pivot_thresh=0, options={"SymmetricMode": True})
    order = np.argsort(factorise(left, "MMD_AT_PLUS_A").perm_c)
    return best_time(partial(factorise, left[order][:, order], "NATURAL"))[0]


def _follows(job: str, seconds: float, kind: str, size: int, memory: float) -> Iterator[Result]:
    times, peak = in_new_process(use_times, kind, size)
    for name, spent in times.items():
        yield costs(f"{job}: {name}", spent, seconds, "one fit", goal=3)
    yield Result(f"{job}: the fit and these", "GB at the process's peak", peak, at_most=memory)


def jobs() -> Iterator[Result]:
    for schools in (150, 600):
        job = f"Pupils, {480 * schools:,} rows"
        (seconds, loglik), _ = in_new_process(fit_time, "pupils", schools)
        theirs, height = time_r(f"lmer({PUPILS}, d)", pupils(schools), value="logLik(result)")
        yield checked(faster(job, seconds, theirs, "lme4", 4), loglik, height)
    yield from _follows(job, seconds, "pupils", 600, memory=1)
    (more, _), peak = in_new_process(fit_time, "pupils", 6000)
    yield costs("Pupils, ten times as many", more, seconds, "the time", goal=13)
    yield Result("Pupils, ten times as many", "GB at the process's peak", peak)
    job = "Animal model, 100,000 animals"
    (seconds, _), _ = in_new_process(fit_time, "animals", 12_500)
    yield costs(job, seconds, splu_time(12_500), "one splu", goal=30)
    yield from _follows(job, seconds, "animals", 12_500, memory=2)
