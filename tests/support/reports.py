"""Models of every kind that a report or a plot must handle, and a reader for the page."""

import base64
import functools
import html
import re

import numpy as np
import pandas as pd

import r2mixed as rm

SLOPES = "Reaction ~ Days + (Days | Subject)"


@functools.cache
def panel():
    """60 lines with two rows each, and 240 markers on 12 chromosomes."""
    rng = np.random.default_rng(3)
    lines = [f"L{i}" for i in range(60)]
    calls = pd.DataFrame(rng.binomial(2, 0.4, (60, 240)), lines, [f"m{j}" for j in range(240)])
    value = calls.to_numpy() @ rng.normal(0, 0.08, 240) + 1.2 * calls["m70"].to_numpy()
    data = pd.DataFrame({"line": lines * 2, "x": rng.normal(size=120)})
    data["y"] = np.tile(value, 2) + 0.5 * data["x"] + rng.normal(size=120)
    places = np.arange(240)
    return data, rm.Markers(calls, chromosome=places // 20 + 1, position=places % 20 * 1e6)


def _sleep(formula=SLOPES, **options):
    return rm.fit(formula, "sleepstudy", **options)


MODELS = {
    "slopes": _sleep,
    "crossed": lambda: rm.fit("diameter ~ 1 + (1 | plate) + (1 | sample)", "Penicillin"),
    "plain": lambda: _sleep("Reaction ~ Days"),
    "singular": lambda: rm.fit("Yield ~ 1 + (1 | Batch)", "Dyestuff2"),
    "ml": lambda: _sleep("Reaction ~ Days + (1 | Subject)", reml=False),
    "weighted": lambda: _sleep(weights="Days + 1", offset="2 * Days"),
    "no_intercept": lambda: _sleep("Reaction ~ 0 + Days + (1 | Subject)"),
    "no_fixed": lambda: _sleep("Reaction ~ 0 + (1 | Subject)"),
    "given": lambda: _sleep(
        "Reaction ~ Days + (1 | Subject)", variances={"Subject": 1000, "Residual": 900}
    ),
    "binomial": lambda: rm.fit(
        "cbind(incidence, size - incidence) ~ period + (1 | herd)", "cbpp", family="binomial"
    ),
    "poisson": lambda: rm.fit(
        "TICKS ~ YEAR + (1 | BROOD) + (1 | INDEX)", "grouseticks", family="poisson"
    ),
    "glm": lambda: rm.fit("TICKS ~ YEAR", "grouseticks", family="negative_binomial"),
    "kinship": lambda: rm.fit("y ~ x + (1 | line)", panel()[0], cov={"line": panel()[1]}),
}


@functools.cache
def model(name):
    return MODELS[name]()


def section(page, title):
    """The words of one section, without the comparison's figure and long table."""
    page = re.sub('<figure><table class="chart">.*?</details>', "", page, flags=re.DOTALL)
    (found,) = re.findall(f"<h2>{title}</h2>(.*?)</section>", page, re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())


def pictures(page):
    """The SVG text of each plot."""
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [base64.b64decode(text).decode() for text in found]
