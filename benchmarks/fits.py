"""`fit`, from frame to result, beside lme4, statsmodels, glmm and mixedlm."""

import importlib
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import r2mixed as rm
from benchmarks.harness import Result, best_time, faster, r_dataset, time_r

# A peer that needs longer than this many seconds for one job is stopped.
PATIENCE = 60
# Log-likelihoods this close count as the same fit; lme4's default stopping rule is no tighter.
SAME = 0.01


def simulated(rows: int, groups: int, nested: bool = False) -> pd.DataFrame:
    """Random intercepts and slopes by g, which lies within `outer` in tens."""
    rng = np.random.default_rng(0)
    g, x = rng.integers(groups, size=rows), rng.normal(size=rows)
    y = rng.normal(size=rows)
    y += rng.normal(1, 1, groups)[g]
    y += rng.normal(0.5, 0.5, groups)[g] * x
    frame = pd.DataFrame({"y": y, "x": x, "g": pd.Categorical.from_codes(g, range(groups))})
    if nested:
        frame["outer"] = g // 10
        frame["y"] += rng.normal(size=groups // 10)[g // 10]
    return frame


def _verbal_aggression() -> pd.DataFrame:
    frame = r_dataset("VerbAgg", "lme4")
    return frame.assign(r2=(frame["r2"] == "Y").astype(float))


@dataclass(frozen=True)
class Job:
    name: str
    formula: str
    data: Callable[[], pd.DataFrame]
    goal: float  # against lme4
    peer_goal: float | None = None  # against the best Python peer
    family: str = "gaussian"
    statsmodels: dict[str, Any] = field(default_factory=dict)  # its arguments, if it can fit this


JOBS = [
    Job(
        "sleepstudy",
        "Reaction ~ Days + (1 + Days | Subject)",
        partial(r_dataset, "sleepstudy", "lme4"),
        goal=3,
        statsmodels={"groups": "Subject", "re_formula": "~Days"},
    ),
    Job(
        "Hsb82",
        "mAch ~ meanses * cses + sector * cses + (1 + cses | school)",
        partial(r_dataset, "Hsb82", "mlmRev"),
        goal=10,
        statsmodels={"groups": "school", "re_formula": "~cses"},
    ),
    Job(
        "Chem97",
        "score ~ gcsecnt + gender + age + (1 | school) + (1 | lea)",
        partial(r_dataset, "Chem97", "mlmRev"),
        goal=12,
        statsmodels={"groups": "lea", "re_formula": "1", "vc_formula": {"school": "0 + school"}},
    ),
    Job(
        "egsingle",
        "math ~ year + (1 + year | childid) + (1 + year | schoolid)",
        partial(r_dataset, "egsingle", "mlmRev"),
        goal=12,
    ),
    Job(
        "InstEval",
        "y ~ service + (1 | s) + (1 | d) + (1 | dept)",
        partial(r_dataset, "InstEval", "lme4"),
        goal=6,
    ),
    Job(
        "a million rows",
        "y ~ x + (1 + x | g)",
        partial(simulated, 1_000_000, 50_000),
        goal=20,
        peer_goal=1,
        statsmodels={"groups": "g", "re_formula": "~x"},
    ),
    Job(
        "VerbAgg",
        "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)",
        _verbal_aggression,
        goal=10,
        family="binomial",
    ),
]


def peer_fitter(peer: str, job: Job, data: pd.DataFrame) -> Callable[[pd.DataFrame], float]:
    """A function that fits the job to a frame like `data`, and gives the log-likelihood."""
    if peer == "statsmodels":
        mixedlm = importlib.import_module("statsmodels.formula.api").mixedlm
        fixed = job.formula.split(" + (")[0]
        labels = dict.fromkeys(data.select_dtypes("category").columns, str)
        return lambda frame: mixedlm(fixed, frame.astype(labels), **job.statsmodels).fit().llf
    module = importlib.import_module(peer)
    if peer == "glmm":
        return lambda frame: module.fit(frame, job.formula, job.family, satterthwaite=False).loglik
    if job.family == "gaussian":
        return lambda frame: float(module.lmer(job.formula, frame).logLik().value)
    family = module.families.Binomial()
    return lambda frame: float(module.glmer(job.formula, frame, family).logLik().value)


def _time_peer(peer: str, job: Job, data: pd.DataFrame) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    return best_time(partial(peer_fitter(peer, job, data), data))


def _peer_result(peer: str, job: Job, data: pd.DataFrame, ours: float, loglik: float) -> Result:
    title, start = f"Fit {job.name}", time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            seconds, theirs = pool.apply_async(_time_peer, (peer, job, data)).get(PATIENCE)
        except multiprocessing.TimeoutError:
            waited = time.perf_counter() - start
            figure = f"times as fast as {peer}, at least"
            return Result(title, figure, waited / ours, detail=f"stopped after {waited:.0f} s")
    return checked(faster(title, ours, seconds, peer, job.peer_goal), loglik, theirs)


def checked(result: Result, ours: float, theirs: float) -> Result:
    """The result, with a remark if the peer stopped short. It is an error if we did."""
    if theirs > ours + SAME:
        raise AssertionError(f"{result.job}: {result.figure}, but at {ours} against {theirs}")
    if abs(theirs - ours) <= SAME:
        return result
    detail = f"{result.detail}; its log-likelihood is lower by {ours - theirs:.3g}"
    return Result(result.job, result.figure, result.value, result.at_least, detail=detail)


def jobs() -> Iterator[Result]:
    for job in JOBS:
        data = job.data()
        ours, fit = best_time(partial(rm.fit, job.formula, data, family=job.family))
        gaussian = job.family == "gaussian"
        call = f"lmer({job.formula}, d)" if gaussian else f"glmer({job.formula}, d, {job.family})"
        seconds, loglik = time_r(call, data, value="logLik(result)")
        yield checked(
            faster(f"Fit {job.name}", ours, seconds, "lme4", job.goal), fit.loglik, loglik
        )
        for peer in ["glmm", "mixedlm", *["statsmodels"] * bool(job.statsmodels)]:
            yield _peer_result(peer, job, data, ours, fit.loglik)
