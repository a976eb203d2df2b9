"""Random generalised models that are awkward to fit, and glmer's fits of them."""

import functools
import json
import subprocess
from dataclasses import dataclass

import numpy as np
import pandas as pd

import r2mixed as rm
from r2mixed.families import resolve_family
from tests.support.cases import ROOT

KINDS = [
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("poisson", "sqrt"),
    ("negative_binomial", "log"),
]
STRUCTURES = [
    "(1 | g)",
    "(x | g)",
    "(x || g)",
    "(1 | g/s)",
    "(1 | g) + (1 | h)",
    "(x | g) + (1 | h)",
    "(1 | g/s) + (1 | h)",
    "(x + z | g)",
    "(1 | g) + (1 | row)",
    "(0 + f | g)",
    "(x | g) + (z | h)",
]


@dataclass
class Model:
    formula: str
    data: pd.DataFrame
    family: str
    link: str

    def fit(self):
        return rm.fit(self.formula, self.data, family=self.family, link=self.link)


def awkward_model(seed):
    """Few groups, zero variances, rare events, large counts and odd units, each by chance."""
    rng = np.random.default_rng(seed)
    family, link = KINDS[seed % len(KINDS)]
    groups, n = rng.choice([3, 5, 10, 25]), rng.choice([60, 120, 300])
    g, h, s = (rng.permutation(n) % levels for levels in (groups, rng.choice([3, 8]), 3))
    x, z, f = rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n)

    def effects(codes, spreads=(0, 0.3, 1)):
        return rng.normal(size=codes.max() + 1)[codes] * rng.choice(spreads)

    own = effects(g, (0, 0.3, 1, 2))
    eta = 0.5 * x - 0.3 * f + own + x * (effects(g) + rng.choice([0, 0.5]) * own) / 2
    eta += effects(h) + effects(3 * g + s) / 2 + effects(np.arange(n), (0, 0, 0.5))
    trials = None
    if family == "binomial":
        eta += rng.choice([-3, -1, 0, 1])
        trials = rng.integers(1, rng.choice([1, 1, 5, 50, 5000]) + 1, size=n).astype(float)
    elif link == "sqrt":
        eta = np.abs(eta * rng.choice([0.3, 1]) + 3) * rng.choice([0.3, 1, 30])
    else:
        eta += rng.choice([-2, 0, 2, 8])
    size = rng.choice([0.3, 2, 50, np.inf]) if family == "negative_binomial" else None
    y = draw(family, link, rng, eta, trials, size)
    unit, origin = rng.choice([1, 1, 1e-3, 1e3]), rng.choice([0, 0, 5])
    data = pd.DataFrame({"y": y, "x": (x + origin) * unit, "z": z, "row": np.arange(n)})
    for name, codes in {"g": g, "h": h, "s": s, "f": f}.items():
        data[name] = [f"{name}{code}" for code in codes]
    if trials is not None:
        data["y"], data["m"] = np.round(y * trials), trials
    response = "y" if trials is None else "cbind(y, m - y)"
    return Model(f"{response} ~ x + f + {rng.choice(STRUCTURES)}", data, family, link)


_SCRIPT = """
suppressMessages(library(lme4))
control <- glmerControl(
  optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9, maxfun = 20000)
)
fit_one <- function(job) {
  d <- read.csv(job$file, stringsAsFactors = TRUE)
  family <- if (is.null(job$size)) get(job$family)(job$link) else MASS::negative.binomial(job$size)
  fit <- glmer(as.formula(job$formula), d, family, control = control)
  list(loglik = c(logLik(fit)), beta = fixef(fit), se = sqrt(diag(as.matrix(vcov(fit)))),
       theta = getME(fit, "theta"))
}
quietly <- function(job) {
  tryCatch(suppressMessages(suppressWarnings(fit_one(job))), error = function(e) NULL)
}
fits <- lapply(jsonlite::read_json("jobs.json"), quietly)
jsonlite::write_json(fits, "fits.json", digits = NA, auto_unbox = TRUE, null = "null")
"""


def glmer_fits(models, sizes, folder):
    """For each model glmer's fit, or None if it fails. A negative binomial's size is held."""
    jobs = []
    for j, (model, size) in enumerate(zip(models, sizes, strict=True)):
        model.data.to_csv(folder / f"{j}.csv", index=False)
        family = "binomial" if model.family == "binomial" else "poisson"
        job = {"file": f"{j}.csv", "formula": model.formula, "family": family, "link": model.link}
        jobs.append(job | ({"size": size} if size is not None and np.isfinite(size) else {}))
    (folder / "jobs.json").write_text(json.dumps(jobs))
    (folder / "run.R").write_text(_SCRIPT)
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
    return json.loads((folder / "fits.json").read_text())


RECORDED = json.loads((ROOT / "data" / "generalised" / "expected.json").read_text())["models"]


@functools.cache
def fit_recorded(name):
    case = RECORDED[name]
    data = pd.read_csv(ROOT / "data" / "datasets" / f"{case['data']}.csv")
    return rm.fit(case["formula"], data, **{k: case[k] for k in ("family", "link", "weights")})


def draw(family, link, rng, eta, trials, size=None):
    kind = resolve_family(family, link)
    return kind.draw(rng, kind.mean(eta), trials, np.array([size] if kind.extras else []))
