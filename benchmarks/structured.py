"""Structured terms: a seeded generator of awkward models, and a long series against lmer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import r2mixed as rm
from benchmarks.awkward import Model, draw_response, spread_codes
from benchmarks.harness import Result, best_time, faster, run_r, time_r

_FORMS = ["ar1", "hetar1", "cs", "homcs", "diag", "homdiag"]
_FAMILIES = [
    ("gaussian", "identity", 0.76),
    ("binomial", "logit", 0.09),
    ("binomial", "probit", 0.03),
    ("poisson", "log", 0.12),
]


def _covariance(rng: np.random.Generator, form: str, k: int, largest: float) -> np.ndarray:
    """Its variances may be zero or tiny, and its correlation negative or at an edge."""
    share = rng.choice([-1, -0.9, -0.5, 0, 0.3, 0.7, 0.95, 1])
    lags = np.abs(np.subtract.outer(range(k), range(k)))
    if form.endswith("ar1"):
        correlations = share**lags
    else:
        rho = 0 if form.endswith("diag") else share / (k - 1 if share < 0 else 1)
        correlations = np.where(lags, rho, 1)
    count = k if form in ("hetar1", "cs", "diag") else 1
    sizes = rng.choice([0, 0.05, 0.3, 0.6, 1, largest], count, p=[0.08, 0.08, 0.2, 0.24, 0.3, 0.1])
    return correlations * np.outer(sizes, sizes)


def _rows(rng: np.random.Generator, levels: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's level and time. A pair may have one row, several or none."""
    g, t = np.divmod(np.arange(levels * k), k)
    counts = rng.choice([1, 1, 2, 3]) * (rng.random(len(g)) >= rng.choice([0, 0, 0.2, 0.5]))
    counts = np.maximum(counts, (t == g % k) | (g == t % levels))
    return g.repeat(counts), t.repeat(counts)


def structured_model(seed: int) -> Model:
    """Every form, on times with gaps or on slopes of any scale, alone or beside other terms."""
    rng = np.random.default_rng([2027, seed])
    family, link, _ = _FAMILIES[rng.choice(len(_FAMILIES), p=[f[2] for f in _FAMILIES])]
    gaussian = family == "gaussian"
    form = rng.choice(_FORMS, p=[0.34, 0.14, 0.18, 0.14, 0.1, 0.1])
    on_times = rng.random() < (0.9 if form.endswith("ar1") else 0.5)
    levels = rng.choice([4, 6, 12, 25, 40] if gaussian else [8, 15, 25])
    if on_times:
        long = [12, 30] if gaussian else [10]
        k = rng.choice([3, 4, 5, 8, *long] if form in ("ar1", "homcs") else [3, 4, 5, 7])
        g, t = _rows(rng, levels, k)
        while len(g) < (20 if gaussian else 80):
            g, t = g.repeat(2), t.repeat(2)
    else:
        k = rng.integers(2, 5)
        g = spread_codes(rng, levels, max(levels * (k + rng.choice([1, 3, 8])), 80 - 60 * gaussian))
        t = np.zeros_like(g)
    n = len(g)
    x = rng.normal(size=(n, 3)) + rng.choice([0, 1], 3) * rng.normal(size=(levels, 3))[g]
    columns = np.eye(k)[t] if on_times else np.column_stack([np.ones(n), x[:, : k - 1] / 2])
    covariance = _covariance(rng, form, k, rng.choice([3, 30]) if gaussian else 1.2)
    effects = rng.multivariate_normal(np.zeros(k), covariance, levels, method="eigh")
    eta = x[:, :2] @ rng.normal(0, 0.4, 2) + (effects[g] * columns).sum(axis=1)
    inside = "0 + factor(t)" if on_times else " + ".join(["x1", "x2", "x3"][: k - 1])
    bars, groups = [f"{form}({inside} | g)"], {"g": g, "t": t}
    others = {
        "g": (0.2 * on_times, g),
        "outer": (0.15 * (levels >= 8), g % 4),
        "h": (0.2, rng.permutation(np.arange(n) % rng.integers(3, 10))),
    }
    for name, (chance, codes) in others.items():
        if rng.random() < chance:
            eta += rng.normal(0, rng.choice([0, 0.3, 1]), codes.max() + 1)[codes]
            bars.append(f"(1 | {name})")
            groups[name] = codes

    options: dict[str, Any] = {"family": family, "link": link}
    options["reml"] = gaussian and rng.random() < 0.5
    if gaussian:
        weighted = rng.random() < 0.15
        weights = rng.lognormal(rng.normal(0, 1), 1, n) if weighted else np.ones(n)
        y = eta + rng.normal(size=n) * np.sqrt(weights.mean() / weights) + rng.choice([0, 10, 1e4])
        data = pd.DataFrame({"y": y * 10.0 ** rng.integers(-6, 7), "w": weights})
        options["weights"] = "w" if weighted else None
    else:
        data = draw_response(rng, family, link, eta)
    if rng.random() < 0.3:
        x = (x + rng.choice([0, 3], 3)) * 10.0 ** rng.integers(-2, 3, 3)
    data[["x1", "x2", "x3"]] = x
    response = "cbind(y, failures)" if family == "binomial" else "y"
    formula = f"{response} ~ x1 + x2 + {' + '.join(bars)}"
    return Model(seed, formula, data.assign(**groups), options)


def series(subjects: int, times: int, kept: float = 1.0) -> pd.DataFrame:
    """A trend, a series with ρ = 0.7 for each subject, and noise, on a share of the visits."""
    rng, lags = np.random.default_rng(1), np.abs(np.subtract.outer(range(times), range(times)))
    effects = rng.multivariate_normal(np.zeros(times), 0.7**lags, subjects, method="cholesky")
    subject, time = np.divmod(np.arange(effects.size), times)
    y = time / times + effects.ravel() + rng.normal(0, 0.7, effects.size)
    table = pd.DataFrame({"y": y, "t": time, "id": subject})
    return table[rng.random(len(table)) < kept]


def jobs() -> Iterator[Result]:
    if run_r('cat(packageVersion("lme4") < "2.0")') == "TRUE":
        print("\nSkipped, for want of lme4 2: nox -fb micromamba -s benchmark -- structured")
        return
    formula = "y ~ t + ar1(0 + factor(t) | id)"
    for subjects, times, kept, goal in [(1000, 20, 1, 5), (1000, 20, 0.8, 5), (20, 200, 0.9, None)]:
        data = series(subjects, times, kept)
        ours, loglik = best_time(lambda data=data: rm.fit(formula, data).loglik)
        control = "lmerControl(check.nobs.vs.nRE = 'ignore')"
        call = f"lmer({formula}, d, control = {control})"
        theirs, their_loglik = time_r(call, data, value="logLik(result)")
        if not loglik > their_loglik - 1e-4:
            raise RuntimeError(f"ar1: log-likelihood {loglik}, below lmer's {their_loglik}")
        job = f"ar1, {subjects:,} subjects by {times} times, {kept:.0%} seen"
        yield faster(job, ours, theirs, "lme4", goal)
