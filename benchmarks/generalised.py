"""Generalised fits against glmer and glmmTMB, each with its standard errors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import r2mixed as rm
from benchmarks.harness import Result, best_time, faster, r_dataset, run_r, time_r

TICKS = "TICKS ~ YEAR + cHEIGHT + (1 | BROOD) + (1 | LOCATION)"
# Data set of lme4, formula, family, and the goal.
MODELS = [
    ("VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", "binomial", 10),
    ("grouseticks", f"{TICKS} + (1 | INDEX)", "poisson", 5),
    ("grouseticks", TICKS, "negative_binomial", None),
]
MINES = "count ~ spp + mined + (1 | site)"
CALLS = "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize)) + (1 | Nest)"
# Data set of glmmTMB, formula, family and zero part, in words that both sides read.
FURTHER = [
    ("Salamanders", MINES, "nbinom1", "~ 0"),
    ("Salamanders", MINES, "poisson", "~ mined"),
    ("Salamanders", MINES, "truncated_nbinom2", "~ mined"),
    ("Owls", CALLS, "nbinom1", "~ 1"),
]
REPLICATES, R_SAMPLE = 200, 10  # glmmTMB refits the second number, and its time is scaled
_TMB = "suppressWarnings(library(glmmTMB))"


def _against_glmer(name: str, formula: str, family: str, goal: float | None) -> Result:
    data = r_dataset(name, "lme4")

    def fit_with_errors() -> float:
        fit = rm.fit(formula, data, family=family)
        return fit.loglik if fit.se.notna().all() else float("nan")

    ours, loglik = best_time(fit_with_errors)
    peer = "glmer.nb" if family == "negative_binomial" else "glmer"
    call = f"glmer.nb({formula}, d)" if peer == "glmer.nb" else f"glmer({formula}, d, {family})"
    theirs, their_loglik = time_r(call, data, value="logLik(result)")
    if not loglik > their_loglik - 1e-4:
        raise RuntimeError(f"{name}: log-likelihood {loglik}, below {peer}'s {their_loglik}")
    return faster(f"{name}, {family.replace('_', ' ')}", ours, theirs, peer, goal)


def _against_glmmtmb(job: str, call: str, data: pd.DataFrame, goal: float, **model: str) -> Result:
    def fit_with_errors() -> float:
        fit = rm.fit(data=data, **model)
        return fit.loglik if fit.se.notna().all() else float("nan")

    ours, loglik = best_time(fit_with_errors)
    theirs, their_loglik = time_r(call, data, _TMB, "logLik(result)")
    if not loglik > their_loglik - 1e-4:
        raise RuntimeError(f"{job}: log-likelihood {loglik}, below glmmTMB's {their_loglik}")
    return faster(job, ours, theirs, "glmmTMB", goal)


def _further(name: str, formula: str, family: str, zero: str) -> Iterator[Result]:
    """A replicate is a simulated response and its refit."""
    data, model = r_dataset(name, "glmmTMB"), {"formula": formula, "family": family, "zero": zero}
    job, call = f"{name}, {family}, zero {zero}", f"glmmTMB({formula}, d, {family}, zi = {zero})"
    yield _against_glmmtmb(job, call, data, 3, **model)
    fit = rm.fit(data=data, **model)
    ours, _ = best_time(
        lambda: fit._fits.refit(fit.simulate(REPLICATES, seed=1).to_numpy().T.copy())
    )
    loop = f"for (y in simulate(model, {R_SAMPLE}, seed = 1)) refit(model, y)"
    theirs = time_r(loop, data, f"{_TMB}; model <- {call}")[0] * REPLICATES / R_SAMPLE
    yield faster(f"{job}, {REPLICATES} replicates", ours, theirs, "its refits", 20)


def _gamma(rows: int = 20_000, groups: int = 500) -> Result:
    rng, g = np.random.default_rng(0), np.arange(rows) % groups
    x, z = rng.normal(size=(2, rows))
    mean = np.exp(1 + 0.3 * x - 0.2 * z + rng.normal(0, 0.4, groups)[g])
    data = pd.DataFrame({"y": rng.gamma(4, mean / 4), "x": x, "z": z, "g": g})
    model = {"formula": "y ~ x + z + (1 | g)", "family": "gamma", "link": "log"}
    call = f"glmmTMB({model['formula']}, d, Gamma('log'))"
    return _against_glmmtmb(f"Gamma, {rows:,} rows", call, data, 5, **model)


def jobs() -> Iterator[Result]:
    for model in MODELS:
        yield _against_glmer(*model)
    if run_r('cat(nzchar(system.file(package = "glmmTMB")))') != "TRUE":
        print("\nWithout glmmTMB. For it run: nox -fb micromamba -s benchmark -- generalised")
        return
    yield _gamma()
    for model in FURTHER:
        yield from _further(*model)
