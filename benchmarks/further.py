"""The families that lme4 does not fit: a seeded generator, and glmmTMB's or clmm's likelihood."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.awkward import Model, predictor
from r2mixed.backends.lme4 import further
from r2mixed.backends.lme4.session import RFailure
from r2mixed.families import resolve_family
from r2mixed.formula import build_design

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
    "gamma": (["log"], (-5, 8), [[0.02, 0.3, 1.5]]),
}


def _ratings(rng: np.random.Generator, link: str, eta: np.ndarray) -> np.ndarray:
    """Three to nine categories of uneven sizes."""
    latent = eta + resolve_family("binomial", link).predictor(rng.random(len(eta)))
    shares = rng.dirichlet(np.full(rng.choice([3, 4, 5, 9]), 2.0)).cumsum()[:-1]
    return np.unique(np.digitize(latent, np.quantile(latent, shares)), return_inverse=True)[1] + 1


def further_model(seed: int) -> Model:
    """The designs of `awkward_model`, some with a structured term, weights or an offset."""
    rng, name = np.random.default_rng([2017, seed]), list(_FAMILIES)[seed % len(_FAMILIES)]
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
    if rng.random() < 0.3:
        x = (x + rng.choice([0, 3, 50], 4)) * 10.0 ** rng.integers(-3, 4, 4)
    data[["x1", "x2", "x3", "x4"]] = x
    response = "cbind(y, failures)" if family.has_trials else "y"
    return Model(seed, f"{response} ~ x1 + x2 + {' + '.join(bars)}", data, options)


def further_loglik(model: Model) -> float:
    """The higher of R's two fits: from the formula, and from our matrices with scaled columns."""
    family = resolve_family(model.options["family"], model.options["link"])
    weights = model.options.get("weights")
    design = build_design(model.formula, model.data, family=family, weights=weights)
    further.require_package(design)
    found = [np.nan, np.nan]
    with suppress(RFailure):
        found[0] = further.fit_formula(design)["loglik"]
    with suppress(RFailure):
        found[1] = further.fit_matrices(design, design.y).loglik[0]
    return float(np.fmax(*found))
