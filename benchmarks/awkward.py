"""A seeded generator of awkward but ordinary models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

_FAMILIES = [
    ("gaussian", "identity", 0.75),
    ("binomial", "logit", 0.08),
    ("binomial", "probit", 0.03),
    ("binomial", "cloglog", 0.03),
    ("poisson", "log", 0.06),
    ("poisson", "sqrt", 0.02),
    ("negative_binomial", "log", 0.03),
]
_SLOPES = ["x1", "x2", "x3", "x4"]


@dataclass(frozen=True)
class Model:
    seed: int
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]  # for `fit`


def spread_codes(rng: np.random.Generator, levels: int, n: int) -> np.ndarray:
    """Every level once, and the other rows spread evenly or very unevenly."""
    shares = rng.lognormal(0, rng.choice([0, 0.5, 1.5]), levels)
    return np.concatenate(
        [np.arange(levels), rng.choice(levels, n - levels, p=shares / shares.sum())]
    )


def _groupings(
    rng: np.random.Generator, family: str
) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """Each factor's codes and number of slopes: g, perhaps within `outer`, perhaps crossing h."""
    gaussian = family == "gaussian"
    odds = [0.3, 0.35, 0.17, 0.1, 0.08] if gaussian else [0.58, 0.32, 0.07, 0.02, 0.01]
    levels, slopes = {"g": rng.choice([3, 4, 5, 8, 12, 20, 40])}, {"g": rng.choice(5, p=odds)}
    if rng.random() < 0.3 and levels["g"] >= 8:
        levels["outer"], slopes["outer"] = levels["g"] // 2 - 1, rng.choice(2)
    if rng.random() < 0.3:
        levels["h"], slopes["h"] = rng.integers(3, 10), rng.choice(2)
    if family == "negative_binomial":  # lme4 takes minutes over more than one slope
        slopes = {name: min(count, 1) * (name == "g") for name, count in slopes.items()}
    # With no more rows than coefficients the likelihood may have no maximum to agree on.
    coefficients = 3 + sum(levels[name] * (slopes[name] + 1) for name in levels)
    n = levels["g"] * (slopes["g"] + rng.choice([2, 4, 8, 16]))
    n = max(n if gaussian else min(n, 240), coefficients + 3, 20 if gaussian else 100)
    codes = {"g": spread_codes(rng, levels["g"], n)}
    if "outer" in levels:
        codes["outer"] = spread_codes(rng, levels["outer"], levels["g"])[codes["g"]]
    if "h" in levels:
        codes["h"] = rng.permutation(spread_codes(rng, levels["h"], n))
    return codes, slopes


def _effects(rng: np.random.Generator, levels: int, k: int, largest: float) -> np.ndarray:
    """Effects whose variances may be zero or tiny and whose correlations may be near ±1."""
    loadings = rng.normal(size=(k, k)) * rng.choice([1, 0.3, 0.05, 0], 1) ** np.arange(k)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    sizes = rng.choice([0, 0.02, 0.2, 0.5, 1, largest], k, p=[0.12, 0.12, 0.2, 0.26, 0.2, 0.1])
    return rng.normal(size=(levels, k)) @ loadings.T * sizes


def draw_response(
    rng: np.random.Generator, family: str, link: str, eta: np.ndarray
) -> pd.DataFrame:
    n = len(eta)
    if family == "binomial":
        inverse = {"logit": expit, "probit": ndtr, "cloglog": lambda e: -np.expm1(-np.exp(e))}
        trials = rng.integers(1, rng.choice([2, 6, 40]), n)
        successes = rng.binomial(trials, inverse[link](np.clip(eta - rng.uniform(0, 1), -6, 2)))
        return pd.DataFrame({"y": successes, "failures": trials - successes})
    if link == "sqrt":
        return pd.DataFrame({"y": rng.poisson((eta - eta.min() + 2) ** 2)})
    mean = np.exp(np.minimum(eta + rng.uniform(-0.5, 3), 9))
    if family == "negative_binomial":
        size = rng.choice([0.7, 2, 8])
        mean *= rng.gamma(size, 1 / size, n)
    return pd.DataFrame({"y": rng.poisson(mean)})


def predictor(
    rng: np.random.Generator, family: str
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray, list[str]]:
    """The factors' codes, four covariates, the linear predictor and the random terms."""
    gaussian = family == "gaussian"
    codes, slopes = _groupings(rng, family)
    n, levels = len(codes["g"]), codes["g"].max() + 1

    x = rng.normal(size=(n, 4)) + rng.choice([0, 1], 4) * rng.normal(size=(levels, 4))[codes["g"]]
    eta, bars = x[:, :2] @ rng.normal(0, 0.4, 2), []
    for name, code in codes.items():
        k = slopes[name] + 1
        effects = _effects(rng, code.max() + 1, k, rng.choice([3, 30]) if gaussian else 1.2)
        columns = np.column_stack([np.ones(n), x[:, : k - 1] * (1 if gaussian else 0.5)])
        eta += (effects[code] * columns).sum(axis=1)
        bar = "||" if k > 1 and rng.random() < 0.2 else "|"
        bars.append(f"({' + '.join(['1', *_SLOPES[: k - 1]])} {bar} {name})")
    return codes, x, eta, bars


def awkward_model(seed: int) -> Model:
    """Few groups, imbalance, boundaries, up to four slopes, nested with crossed, wild scales."""
    rng = np.random.default_rng([2015, seed])
    family, link, _ = _FAMILIES[rng.choice(len(_FAMILIES), p=[f[2] for f in _FAMILIES])]
    gaussian = family == "gaussian"
    codes, x, eta, bars = predictor(rng, family)
    n = len(eta)
    options: dict[str, Any] = {
        "family": family,
        "link": link,
        "reml": gaussian and rng.random() < 0.5,
    }
    if gaussian:
        weighted = rng.random() < 0.15
        weights = rng.lognormal(rng.normal(0, 2), 1, n) if weighted else np.ones(n)
        y = eta + rng.normal(size=n) * np.sqrt(weights.mean() / weights) + rng.choice([0, 10, 1e4])
        data = pd.DataFrame({"y": y * 10.0 ** rng.integers(-6, 7), "w": weights})
        options["weights"] = "w" if weighted else None
    else:
        data = draw_response(rng, family, link, eta)
    if rng.random() < 0.3:
        x = (x + rng.choice([0, 3, 50], 4)) * 10.0 ** rng.integers(-3, 4, 4)
    data[_SLOPES] = x
    for name, code in codes.items():
        data[name] = code
    response = "cbind(y, failures)" if family == "binomial" else "y"
    return Model(seed, f"{response} ~ x1 + x2 + {' + '.join(bars)}", data, options)
