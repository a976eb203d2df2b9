"""Seeded generators of models with further families and links, and R's likelihood for them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import r2mixed as rm
from benchmarks.awkward import Model, predictor
from r2mixed.backends.lme4 import further, session
from r2mixed.families import resolve_family
from r2mixed.formula import build_design

_X = ["x1", "x2", "x3", "x4"]
_BOUNDED = ["logit", "logit", "probit", "cloglog"]
# Each family's links, the range of its intercept, and the values of each extra parameter.
_FAMILIES = {
    "nbinom1": (["log"], (-0.5, 3), [[1e-6, 0.3, 2, 10]]),
    "truncated_poisson": (["log"], (-0.5, 3), []),
    "truncated_nbinom2": (["log"], (0, 3), [[0.5, 2, 8, 1e6]]),
    "tweedie": (["log"], (-1, 5), [[0.3, 1, 3], [1.15, 1.5, 1.85]]),
    "beta": (_BOUNDED, (-1.5, 0.5), [[3, 10, 200]]),
    "beta_binomial": (_BOUNDED, (-1.5, 0.5), [[1, 5, 30, 1e6]]),
    "ordinal": (_BOUNDED, (0, 0), []),
    "poisson": (["log"], (0, 3), []),  # these two always get a zero part or a dispersion formula
    "negative_binomial": (["log"], (0, 3), [[0.7, 2, 8]]),
}
# Those that lme4 offers: the family, its link, and the range of its means.
_LINKS = [
    *(("gamma", link, (1, 8)) for link in ("log", "log", "inverse", "identity")),
    *(("gaussian", link, (2, 8)) for link in ("log", "inverse")),
    *(("inverse_gaussian", link, (1, 3)) for link in ("1/mu^2", "log")),
    ("binomial", "cauchit", (0.1, 0.9)),
    ("binomial", "log", (0.05, 0.6)),
    ("poisson", "identity", (5, 30)),
    ("poisson", "sqrt", (1, 20)),
]
_QUADRATURE = [("binomial", "logit", (0.03, 0.9)), ("poisson", "log", (0.1, 20))]


def _ratings(rng: np.random.Generator, link: str, eta: np.ndarray) -> np.ndarray:
    """Three to nine categories of uneven sizes."""
    latent = eta + resolve_family("binomial", link).predictor(rng.random(len(eta)))
    shares = rng.dirichlet(np.full(rng.choice([3, 4, 5, 9]), 2.0)).cumsum()[:-1]
    return np.unique(np.digitize(latent, np.quantile(latent, shares)), return_inverse=True)[1] + 1


def further_model(seed: int) -> Model:
    """The designs of `awkward_model`, some with a structured term, weights or an offset."""
    rng, name = np.random.default_rng([2018, seed]), list(_FAMILIES)[seed % len(_FAMILIES)]
    links, intercepts, extras = _FAMILIES[name]
    family = resolve_family(name, rng.choice(links))
    codes, x, eta, bars = predictor(rng, name)
    n, options = len(eta), dict[str, Any](family=name, link=family.link)
    data = pd.DataFrame(codes).assign(t=rng.permutation(np.arange(n) % 4), w=rng.integers(1, 4, n))
    if rng.random() < 0.2 and not family.rated:  # clmm has none
        form = rng.choice(["ar1", "cs", "homcs", "homdiag"])
        bars[0] = f"{form}(0 + factor(t) | g)"
        eta += rng.normal(0, 0.5, (n, 4))[data["g"], data["t"]]
    if rng.random() < 0.15:
        bars.append("offset(log(w))")
        eta += np.log(data["w"].to_numpy())
    elif rng.random() < 0.15:
        options["weights"] = "w"
    if family.rated:
        data["y"] = _ratings(rng, family.link, eta)
    else:
        eta += rng.uniform(*intercepts)
        eta = np.minimum(eta, 9) if family.link == "log" else np.clip(eta, -2.5, 1)
        trials = rng.integers(1, rng.choice([6, 40]), n) if family.has_trials else None
        extra = np.array([[rng.choice(each) for each in extras]])
        data["y"] = family.draw(rng, family.mean(eta[None]), trials, extra)[0]
        if trials is not None:
            data["y"] = np.round(data["y"] * trials)
            data["failures"] = trials - data["y"]
        options |= _sides(rng, name, data, x)
    return _finished(rng, seed, data, x, bars, options)


def _sides(rng: np.random.Generator, name: str, data: pd.DataFrame, x: np.ndarray) -> dict:
    """Perhaps a dispersion formula, and perhaps a zero part, whose zeros go into `data`."""
    chance = 1 if name == "poisson" else 0.4
    spread = name == "negative_binomial" or (_FAMILIES[name][2] and rng.random() < 0.2)
    options = {"dispersion": "~ x3"} if spread else {}
    if name != "tweedie" and rng.random() < chance:
        options["zero"] = rng.choice(["~ 1", "~ x1", "~ x1 + (1 | g)"], p=[0.4, 0.45, 0.15])
        logit = rng.choice([-4, -1.5, -0.5]) + 0.7 * x[:, 0] * (options["zero"] != "~ 1")
        logit += rng.normal(0, 0.7, len(x))[data["g"]] * ("|" in options["zero"])
        lost = rng.random(len(x)) < special.expit(logit)
        lost[rng.choice(len(x), 4)] = True
        if "failures" in data:
            data["failures"] += data["y"] * lost
        data["y"] *= ~lost
    return options


def _finished(
    rng: np.random.Generator,
    seed: int,
    data: pd.DataFrame,
    x: np.ndarray,
    bars: list,
    options: dict,
) -> Model:
    if rng.random() < 0.3:
        x = (x + rng.choice([0, 3, 50], 4)) * 10.0 ** rng.integers(-3, 4, 4)
    data[_X] = x
    response = "cbind(y, failures)" if "failures" in data else "y"
    return Model(seed, f"{response} ~ x1 + x2 + {' + '.join(bars)}", data, options)


def link_model(seed: int) -> Model:
    """The designs of `awkward_model` with lme4's other families and links, or with quadrature."""
    rng, kinds = np.random.default_rng([2016, seed]), _LINKS + _QUADRATURE
    name, link, means = kinds[seed % len(kinds)]
    family, options = resolve_family(name, link), dict[str, Any](family=name, link=link)
    codes, x, eta, bars = predictor(rng, "negative_binomial")
    if (name, link, means) in _QUADRATURE:
        bars, options["n_agq"] = ["(1 | g)"], int(rng.choice([3, 9, 25]))
    low, high = family.predictor(np.array(means, dtype=float))
    mean = family.mean(low + (high - low) * (eta - eta.min()) / np.ptp(eta))[None]
    trials = rng.integers(1, rng.choice([2, 6, 40]), len(eta)) if family.has_trials else None
    extra = rng.choice([0.02, 0.1, 0.5], (1, len(family.extras)))
    data = pd.DataFrame(codes).assign(y=family.draw(rng, mean, trials, extra)[0])
    if trials is not None:
        data["y"] = np.round(data["y"] * trials)
        data["failures"] = trials - data["y"]
    return _finished(rng, seed, data, x, bars, options)


def _logliks(model: Model) -> Iterator[float]:
    options = dict(model.options)
    family = resolve_family(options.pop("family"), options.pop("link"))
    nodes = options.pop("n_agq", 1)
    for data in (model.data, model.data.assign(**model.data[_X] / model.data[_X].std())):
        design = replace(build_design(model.formula, data, family=family, **options), n_agq=nodes)
        if further.package_for(design) == "lme4":
            with suppress(rm.R2MixedError):
                yield rm.fit(model.formula, data, backend="lme4", **model.options).loglik
            return
        if family.in_glmmtmb:
            further.require_package(design)
            with suppress(session.RFailure):
                arguments = further.formula_arguments(design, False)
                found = float(session.call("further_loglik", **arguments).numbers[0])
                yield np.nan if family.discrete and found > 0 else found  # a probability over 1


def further_loglik(model: Model) -> float:
    """That of lme4, or the higher of glmmTMB's or clmm's with the columns as given and scaled."""
    return float(np.fmax.reduce([np.nan, *_logliks(model)]))
