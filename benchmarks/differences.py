"""Coverage of the 95% intervals of differences, and of those of markers and scans."""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from tabulate import tabulate

import r2mixed as rm

KEYS = ["nakagawa_marginal", "nakagawa_conditional", "r2_lr"]
BASE = "y ~ x + (1 | g)"
X, Z = np.linspace(-1.5, 1.5, 6), np.array([1.0, -1, -1, 1, -1, 1])
# The second model, the SD of the random slope, and the method. The first model is BASE.
DESIGNS = {
    "Adds a predictor": ("y ~ x + z + (1 | g)", 0.0, "percentile"),
    "Adds a random slope": ("y ~ x + (x | g)", 0.5, "percentile"),
    "Has another predictor": ("y ~ z + (1 | g)", 0.0, "cluster"),
}
GROUPS, N_BOOT = 30, 200


def simulated(rng: np.random.Generator, groups: int, slope: float) -> pd.DataFrame:
    g, x, z = np.arange(groups).repeat(6), np.tile(X, groups), np.tile(Z, groups)
    effects = rng.normal(size=(2, groups))[:, g]
    y = 0.6 * x + 0.4 * z * (not slope) + 0.7 * effects[0] + slope * effects[1] * x
    return pd.DataFrame({"g": g, "x": x, "z": z, "y": y + rng.normal(size=len(g))})


def covered(frame: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    return ((frame["lower"] <= truth) & (truth <= frame["upper"])).to_numpy()


def differences(count: int) -> Iterator[list[object]]:
    """The truth is the estimate from 50,000 groups."""
    for name, (second, slope, interval) in DESIGNS.items():
        rng = np.random.default_rng(20)
        large = simulated(rng, 50_000, slope)
        table = rm.compare([rm.fit(f, large) for f in (BASE, second)], measures=KEYS)
        truth, hits = table.differences["estimate"].to_numpy(), []
        for seed in range(count):
            data = simulated(rng, GROUPS, slope)
            options = {"measures": KEYS, "n_boot": N_BOOT, "seed": seed, "interval": interval}
            table = rm.compare([rm.fit(f, data) for f in (BASE, second)], **options)
            hits.append(covered(table.differences, truth))
        cells = zip(truth, 100 * np.mean(hits, axis=0), strict=True)
        yield [name, *(f"{share:.1f} ({value:z.3f})" for value, share in cells)]


def markers(count: int) -> list[float]:
    """150 lines and 200 markers with normal effects; for the scan, one marker and no others."""
    rng, names = np.random.default_rng(21), [f"L{j}" for j in range(150)]
    calls = pd.DataFrame(rng.binomial(2, 0.3, (150, 200)), names).add_prefix("m")
    centred, places = (calls - calls.mean()).to_numpy(), np.arange(200) // 40
    panel, hits = rm.Markers(calls, chromosome=places), []
    for seed in range(count):
        effects, errors = rng.normal(0, 0.11, 200), rng.normal(size=150)
        data = pd.DataFrame({"line": names, "y": centred @ effects + errors})
        truth = effects * (centred.T @ centred @ effects) / (149 * data["y"].var())
        fit = rm.fit("y ~ (1 | line)", data, cov={"line": panel})
        shares = rm.decompose(fit, n_boot=N_BOOT, seed=seed)
        data["y"] = 0.5 * centred[:, 0] + errors
        scan = rm.scan(rm.fit("y ~ 1", data), calls.iloc[:, :1], lines=data["line"])
        explained = np.var(0.5 * centred[:, 0])
        checks = (
            (shares.markers, truth),
            (shares.chromosomes, np.bincount(places, truth)),
            (scan.markers, explained / (explained + 1)),
        )
        hits.append([covered(*check).mean() for check in checks])
    return list(100 * np.mean(hits, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=1000)
    count = parser.parse_args().data_sets
    print(tabulate(differences(count), ["Coverage, % (truth)", *KEYS], "github"), flush=True)
    headers = ["Markers", "Chromosomes", "Gain in a scan"]
    print(f"\n{tabulate([markers(count // 4)], headers, 'github', floatfmt='.1f')}")


if __name__ == "__main__":
    main()
