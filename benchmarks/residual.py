"""Residual structures: a seeded generator of awkward models, and long panels against lme."""

import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import r2mixed as rm
from benchmarks.awkward import Model
from benchmarks.harness import Result, best_time, costs, faster, in_new_process, time_r

_SPATIAL = ["corExp", "corGaus", "corLin", "corRatio", "corSpher"]
_CORRELATIONS = ["", "", "corAR1", "corAR1", "corCAR1", "corARMA", "corARMA", "corCompSymm"]
_CORRELATIONS += ["corSymm", *_SPATIAL]
# Each with the standard deviations that it is simulated from.
_VARIANCES = {
    "varIdent(form = ~ 1 | s)": lambda d, power: 2.0 ** (power * d["s"].cat.codes),
    "varIdent(form = ~ 1 | s * a)": lambda d, power: 2.0 ** (power * d["a"].cat.codes),
    "varIdent(form = ~ 1 | s, fixed = c(b = 1.5))": lambda d, power: 1.5 ** d["s"].cat.codes,
    "varFixed(~ v)": lambda d, power: d["v"] ** 0.5,
    "varPower(form = ~ v)": lambda d, power: d["v"] ** power,
    "varPower(form = ~ v | a)": lambda d, power: d["v"] ** (power * d["a"].cat.codes),
    "varPower(form = ~ v, fixed = 0.7)": lambda d, power: d["v"] ** 0.7,
    "varExp(form = ~ x)": lambda d, power: np.exp(power * d["x"] / 2),
    "varExp(0.1, form = ~ x | a)": lambda d, power: np.exp(power * d["x"] / 2),
    "varConstPower(form = ~ v)": lambda d, power: 1 + d["v"] ** (2 * power),
    "varPower()": lambda d, power: (d["mean"] / 20) ** (2 * power),
    "varPower(form = ~ fitted(.) | a)": lambda d, power: (d["mean"] / 20) ** (2 * power),
    "varExp()": lambda d, power: np.exp(power * (d["mean"] - 20) / 10),
}
# lme4's bars, nlme's `random`, and the groups of a correlation.
_RANDOM = [
    ("", "", "g"),
    ("", "", "g"),
    (" + (1 | g)", "~ 1 | g", "g"),
    (" + (1 | g)", "~ 1 | g", "g"),
    (" + (x | g)", "~ x | g", "g"),
    (" + (x || g)", "list(g = pdDiag(~ x))", "g"),
    (" + (1 | top/g)", "~ 1 | top/g", "top/g"),
    (" + (1 | top)", "~ 1 | top", "top/g"),
]


@dataclass(frozen=True)
class NlmeModel(Model):
    call: str  # the same model in R, on the table `d`


def _table(rng: np.random.Generator, times: int) -> pd.DataFrame:
    """Subjects with gaps, in any order of rows, with whole, uneven and planar positions."""
    levels = rng.choice([8, 12, 24, 40] if times > 5 else [24, 40])
    g, t = np.divmod(np.arange(levels * times), times)
    n = len(g)
    table = pd.DataFrame({"g": g, "top": g % (levels // 2 - 1), "t": t + 1})
    table["s"], table["a"] = np.array([*"abc"])[g % 3], np.array([*"pq"])[t % 2]
    table["u"] = t + rng.choice([0, 0.8]) * rng.random(n)
    table["east"], table["north"] = t // 3, t % 3
    table[["east", "north"]] += rng.choice([0, 0.7]) * rng.random((n, 2))
    table[["u", "east", "north"]] *= 10.0 ** rng.integers(-1, 2)
    table["x"], table["v"] = rng.normal(size=n), rng.lognormal(0, 0.6, n)
    table = table[(rng.random(n) >= rng.choice([0, 0, 0.25])) | (g < 3) | (t == 0)]
    table = table.astype(dict.fromkeys(["g", "top", "s", "a"], "category"))
    return table.iloc[rng.permutation(len(table))] if rng.random() < 0.5 else table


def _correlation(rng: np.random.Generator, kind: str, group: str) -> str:
    if kind in _SPATIAL:
        nugget = ", nugget = TRUE" * (rng.random() < 0.5)
        metric = rng.choice(["euclidean", "manhattan", "maximum"], p=[0.8, 0.1, 0.1])
        return f"{kind}(form = ~ east + north | {group}{nugget}, metric = '{metric}')"
    if kind == "corARMA":
        p, q = [(0, 1), (1, 1), (2, 0), (0, 2), (2, 1)][rng.integers(5)]
        return f"corARMA(form = ~ t | {group}, p = {p}, q = {q})"
    value = rng.choice(["", "0.3, ", "0.3, fixed = TRUE, "], p=[0.8, 0.1, 0.1])
    along = {"corCAR1": "u", "corCompSymm": "1"}.get(kind, "t")
    return kind and f"{kind}({value * (kind != 'corSymm')}form = ~ {along} | {group})"


def _noise(rng: np.random.Generator, table: pd.DataFrame, spatial: bool) -> np.ndarray:
    """Errors of variance 1 that decay with distance, or alternate."""
    places = table[["east", "north"] if spatial else ["t"]].to_numpy(float)
    apart = np.linalg.norm(places[:, None] - places, axis=2) / np.ptp(places[:, -1]) ** spatial
    rho = rng.choice([0, 0.05, 0.3, 0.6] if spatial else [-0.6, 0, 0.3, 0.6, 0.9])
    g, nugget = table["g"].cat.codes.to_numpy(), rng.choice([1e-6, 0.3])
    matrix = (1 - nugget) * rho**apart * (g[:, None] == g) + nugget * np.eye(len(g))
    return np.linalg.cholesky(matrix) @ rng.normal(size=len(g))


def residual_model(seed: int) -> NlmeModel:
    """Every correlation and variance function, alone and together, in lme and in gls."""
    rng = np.random.default_rng([2, seed])
    kind, (bars, random, group) = rng.choice(_CORRELATIONS), _RANDOM[rng.integers(len(_RANDOM))]
    table = _table(rng, rng.choice([3, 4, 5] if kind == "corSymm" else [5, 7, 9, 12]))
    mean = 20 + 3 * table["x"] + 2 * table["a"].cat.codes
    for name, column in (("g", 1), ("g", table["x"] / 2), ("top", 1)):
        codes = table[name].cat.codes
        mean += rng.normal(0, rng.choice([0, 0.5, 1.5]) * (name in bars), 40)[codes] * column
    count = rng.choice([0, 0, 1, 1, 2] if kind else [1, 1, 2])
    drawn = rng.choice(list(_VARIANCES), count, replace=False)
    variances = list({text.partition("(")[0]: str(text) for text in drawn}.values())
    noise = _noise(rng, table, kind in _SPATIAL)
    for text in variances:
        noise *= _VARIANCES[text](table.assign(mean=mean), rng.choice([-0.5, 0, 0.5, 1])).to_numpy()
    table = table.assign(y=(mean + noise) * 10.0 ** rng.integers(-1, 2))
    correlation, reml = _correlation(rng, str(kind), group), bool(rng.random() < 0.6)
    weights = f"varComb({', '.join(variances)})" if len(variances) > 1 else "".join(variances)
    named = {"random": random, "correlation": correlation, "weights": weights}
    arguments = "".join(f"{name} = {text}, " for name, text in named.items() if text)
    call = f"{'lme' if random else 'gls'}(y ~ x + a, d, {arguments}method = '{'RE' * reml}ML')"
    residual = " + ".join(filter(None, [correlation, weights]))
    options = {"family": "gaussian", "reml": reml, "residual": residual}
    return NlmeModel(seed, f"y ~ x + a{bars}", table, options, call)


def nlme_loglik(model: NlmeModel) -> float:
    from rpy2 import robjects

    in_time = ["top", "g", "t"] * ("correlation" in model.call)  # else row order sets a reference
    table = model.data.sort_values(in_time).to_csv(index=False)
    code = f"""function(text) {{
      library(nlme); d <- read.csv(text = text, stringsAsFactors = TRUE)
      tryCatch(c(logLik(suppressWarnings({model.call}))), error = function(e) NaN)
    }}"""
    return float(robjects.r(code)(table)[0])


FORMULA, SERIAL = "y ~ t + x + (1 | id)", "corAR1(form = ~ t | id)"


def panel(subjects: int, times: int = 10) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    errors, x = rng.normal(size=(2, subjects, times))
    for t in range(1, times):
        errors[:, t] = 0.6 * errors[:, t - 1] + 0.8 * errors[:, t]
    subject, t = np.divmod(np.arange(errors.size), times)
    y = 0.1 * t + (0.5 * x + errors + rng.normal(size=(subjects, 1))).ravel()
    return pd.DataFrame({"y": y, "t": t, "x": x.ravel(), "id": subject})


def usage(subjects: int) -> tuple[float, float]:
    """The CPU seconds of a fit, and the most bytes that it holds."""
    data, times = panel(subjects), []
    for _ in range(3):
        start = time.process_time()
        rm.fit(FORMULA, data, residual=SERIAL)
        times.append(time.process_time() - start)
    tracemalloc.start()
    rm.fit(FORMULA, data, residual=SERIAL)
    return min(times), tracemalloc.get_traced_memory()[1]


def jobs() -> Iterator[Result]:
    data = panel(5000)
    ours, loglik = best_time(lambda: rm.fit(FORMULA, data, residual=SERIAL).loglik)
    call = f"lme(y ~ t + x, d, ~ 1 | id, {SERIAL})"
    theirs, their_loglik = time_r(call, data, "library(nlme)", "logLik(result)")
    if not loglik > their_loglik - 1e-4:
        raise RuntimeError(f"corAR1: log-likelihood {loglik}, below lme's {their_loglik}")
    yield faster("corAR1, 5,000 subjects by 10 times", ours, theirs, "lme", 5)
    small, large = (in_new_process(usage, subjects)[0] for subjects in (5000, 50_000))
    job = "corAR1, 50,000 subjects by 10 times"
    yield costs(job, large[0], small[0], "the time of 5,000", 15)
    detail = f"{large[1] / 1e6:.0f} MB against {small[1] / 1e6:.0f} MB"
    yield Result(job, "times the memory of 5,000", large[1] / small[1], at_most=12, detail=detail)
