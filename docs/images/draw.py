"""Draw the pictures in this folder again: python docs/images/draw.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import r2mixed as rm


def save(axes, name):
    """Write a small PNG, of few colours."""
    path = Path(__file__).with_name(f"{name}.png")
    np.ravel(axes)[0].figure.savefig(path, dpi=110)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(128, dither=Image.Dither.NONE)
    small.save(path, optimize=True)


def marker_model():
    """150 lines, with one marker of large effect among 600."""
    rng = np.random.default_rng(1)
    calls = pd.DataFrame(rng.binomial(2, 0.4, (150, 600))).add_prefix("m")
    j = np.arange(600)
    markers = rm.Markers(calls, chromosome=j // 100 + 1, position=j % 100)
    value = calls @ rng.normal(0, 0.05, 600) + calls["m250"]
    data = {"line": np.tile(calls.index, 2), "y": np.tile(value, 2) + rng.normal(size=300)}
    return rm.fit("y ~ 1 + (1 | line)", data, cov={"line": markers})


if __name__ == "__main__":
    fit = rm.fit("Reaction ~ Days + (Days | Subject)", "sleepstudy")
    save(rm.compare(fit, measures="core", n_boot=1000, seed=1).plot(), "comparison")
    save(rm.decompose(fit, n_boot=1000, seed=1).plot(), "decomposition")
    save(rm.decompose(marker_model()).plot("markers"), "markers")
