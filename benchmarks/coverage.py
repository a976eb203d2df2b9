"""A seeded simulation of the coverage of intervals, and of the bias of part R².

`python -m benchmarks.coverage [DESIGN ...]` prints the table of docs/intervals.md. The truth is the
population value: Nakagawa's formulas at the true parameters, and for a share the term's expected
sample variance over that of y. The predictors are orthogonal, to each other and to the random
terms' columns, so a term's true part R² is its own variance over the total.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain

import numpy as np
import pandas as pd
from scipy import special, stats
from tabulate import tabulate

import r2mixed as rm
from benchmarks.harness import Result
from r2mixed.analyses.comparison import by_term
from r2mixed.analyses.repeatability.result import _statistic as iccs
from r2mixed.analyses.repeatability.result import _truth as true_iccs
from r2mixed.measures.evaluation import Statistic
from r2mixed.measures.registry import select
from r2mixed.resampling import Options, parallel_map

DATA_SETS, REPLICATES, SEED = 1_000, 200, 2027
METHODS = ("percentile", "calibrated")
MEASURES = {"Marginal R²": "nakagawa_marginal", "Conditional R²": "nakagawa_conditional"}


@dataclass(frozen=True)
class Setting:
    """x and z vary within groups, and w between them. The residual variance is 1."""

    name: str
    sizes: tuple[int, ...]
    intercept: float  # the variance of g's effects
    slope: float | None = None  # of x within g
    crossed: float | None = None  # of the 5 levels of h
    effects: Mapping[str, float] = field(default_factory=lambda: {"x": 0.8, "z": 0.15})
    family: str = "gaussian"
    mean: float = 0.0

    @property
    def formula(self) -> str:
        random = f"({'1' if self.slope is None else 'x'} | g)"
        return f"y ~ {' + '.join(self.effects)} + {random}" + " + (1 | h)" * bool("h" in self.table)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each predictor has a mean of 0 and a mean square of 1."""
        rng, n = np.random.default_rng(0), sum(self.sizes)
        table = pd.DataFrame({"g": np.repeat(np.arange(len(self.sizes)), self.sizes)})
        if self.crossed is not None:
            table["h"] = rng.permutation(n) % 5
        taken = pd.get_dummies(table.astype(str)).to_numpy(float)
        for name in "xz":
            column = rng.normal(size=n)
            column -= taken @ np.linalg.lstsq(taken, column)[0]
            table[name] = column / column.std()
            within = pd.get_dummies(table["g"]).to_numpy(float) * column[:, None]
            taken = np.column_stack([taken, column if self.slope is None else within])
        return table.assign(w=stats.zscore(rng.normal(size=len(self.sizes))[table["g"]]))

    @cached_property
    def fixed(self) -> np.ndarray:
        return self.mean + self.table[list(self.effects)].to_numpy() @ list(self.effects.values())

    def data(self, rng: np.random.Generator) -> pd.DataFrame:
        table, variances = self.table, [self.intercept, self.slope or 0]
        intercepts, slopes = (rng.normal(size=(len(self.sizes), 2)) * np.sqrt(variances)).T
        eta = self.fixed + intercepts[table["g"]] + slopes[table["g"]] * table["x"].to_numpy()
        if self.crossed is not None:
            eta += rng.normal(0, np.sqrt(self.crossed), 5)[table["h"]]
        if self.family == "poisson":
            return table.assign(y=rng.poisson(np.exp(eta)))
        if self.family == "binomial":
            return table.assign(y=rng.binomial(1, special.expit(eta)))
        return table.assign(y=rng.normal(eta))

    def truth(self) -> dict[str, float]:
        n = len(self.table)
        fixed = {name: beta**2 * n / (n - 1) for name, beta in self.effects.items()}
        own, slope = self.intercept + (self.slope or 0), self.slope or 0
        f, r, rest = sum(fixed.values()), own + (self.crossed or 0), 1.0
        if self.family != "gaussian":
            count = np.exp(self.fixed + r / 2).mean()
            rest = np.log1p(1 / count) if self.family == "poisson" else np.pi**2 / 3
        truth = {
            "Marginal R²": f / (f + r + rest),
            "Conditional R²": (f + r) / (f + r + rest),
            "ICC": own / (r + rest),
            "Part R² of z": fixed["z"] / (f + r + rest),
        }
        # Under a logit link that is known only if z has no effect.
        assert self.family != "binomial" or not fixed["z"]
        if self.family != "gaussian":
            return truth

        def spread(factor: str) -> float:
            sizes = self.table.get(factor, self.table["g"]).value_counts()
            return (n - (sizes**2).sum() / n) / (n - 1)

        group = self.intercept * spread("g")
        total = f + group + slope * n / (n - 1) + (self.crossed or 0) * spread("h")
        shares = {"Share of x": fixed["x"], "Share of z": fixed["z"], "Share of g": group}
        shares |= {"Share of the slope": slope * n / (n - 1)} if self.slope is not None else {}
        return truth | {name: variance / (total + 1) for name, variance in shares.items()}


_NO_Z, _UNEQUAL = {"x": 0.8, "z": 0.0}, (2, 3, 5, 10, 15, 25)
SETTINGS = {
    "null": Setting("5 groups of 10, every effect 0", (10,) * 5, 0, effects={"x": 0, "z": 0}),
    "small": Setting("5 groups of 10", (10,) * 5, 0.1),
    "middle": Setting("6 groups of 10", (10,) * 6, 0.6),
    "large": Setting("5 groups of 10, with w", (10,) * 5, 4, effects=_NO_Z | {"w": 1}),
    "many": Setting("60 groups of 5", (5,) * 60, 0.6),
    "unbalanced": Setting("6 groups of 2 to 25", _UNEQUAL, 0.3),
    "crossed": Setting("6 groups of 2 to 25, crossed with 5", _UNEQUAL, 0.5, crossed=0.2),
    "slopes": Setting("6 groups of 10, with slopes", (10,) * 6, 0.6, slope=0.3),
    "binary": Setting("Binary, 6 groups of 20", (20,) * 6, 1, effects=_NO_Z, family="binomial"),
    "sparse": Setting("Binary, 30 groups of 5", (5,) * 30, 1, effects=_NO_Z, family="binomial"),
    "counts": Setting(
        "Poisson, 6 groups of 10",
        (10,) * 6,
        0.3,
        effects={"x": 0.4, "z": 0.1},
        family="poisson",
        mean=1,
    ),
}


def _cells(fits) -> dict[str, tuple[str, int | tuple[()]]]:
    """Where each quantity is among the statistics."""
    rows = by_term.rows(fits)
    terms = {"x": "x", "z": "z", "g": "(Intercept) | g", "the slope": "x | g"}
    return {
        **{name: (key, ()) for name, key in MEASURES.items()},
        "ICC": ("terms", [term.group for term in fits.design.random].index("g")),
        "Part R² of z": ("part_r2", rows.index("z")),
        **{f"Share of {name}": ("share", rows.index(t)) for name, t in terms.items() if t in rows},
    }


def intervals(fit: rm.Fit, options: Options) -> dict[str, tuple[float, float]]:
    """Those of `compare`, `icc`, `decompose` and `part_r2`, from one set of refits."""
    fits, measures = fit._fits, Statistic(select(list(MEASURES.values())).measures)
    keys = ["part_r2", "share"][: 1 + fits.design.family.linear]
    boot = options.resample(
        fits,
        lambda batch: measures(batch) | iccs({}, batch) | by_term.statistic(batch, keys),
        lambda drawn: measures.truth(drawn) | true_iccs({}, drawn) | by_term.truth(drawn, keys),
    )
    return {
        name: tuple(float(end[cell]) for end in boot.interval(key))
        for name, (key, cell) in _cells(fits).items()
        if key in boot.draws
    }


def exact_icc(data: pd.DataFrame, setting: Setting) -> tuple[float, float]:
    """The F interval, for groups of one size and predictors that are orthogonal to them."""
    groups, size, x = len(setting.sizes), setting.sizes[0], data[["x", "z"]].to_numpy()
    means = data.groupby("g")["y"].transform("mean")
    df = groups - 1, len(data) - groups - 2
    within = np.linalg.lstsq(x, data["y"] - means)[1][0] / df[1]
    ratio = means.var(ddof=0) * len(data) / df[0] / within / stats.f.ppf([0.975, 0.025], *df)
    return tuple(np.maximum((ratio - 1) / (ratio + size - 1), 0))


def _one(setting: Setting, methods: tuple[str, ...], seed: int, number: int) -> list[tuple]:
    data = setting.data(np.random.default_rng([seed, number]))
    fit = rm.fit(setting.formula, data, family=setting.family)
    found = {m: intervals(fit, Options(REPLICATES, seed + number, interval=m)) for m in methods}
    if setting.formula == "y ~ x + z + (1 | g)" and len({*setting.sizes}) == 1:
        found |= {"exact": {"ICC": exact_icc(data, setting)}} if "gauss" in setting.family else {}
    return [(method, name, *ends) for method, each in found.items() for name, ends in each.items()]


def simulate(
    setting: Setting,
    data_sets: int = DATA_SETS,
    methods: tuple[str, ...] = METHODS,
    seed: int = SEED,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """For each method and quantity: the truth, how often it is covered or missed, and the width."""
    done = parallel_map(partial(_one, setting, methods, seed), range(data_sets), n_jobs=n_jobs)
    found = pd.DataFrame(chain(*done), columns=["method", "quantity", "lower", "upper"])
    truth = found["quantity"].map(setting.truth())
    low, high = found["upper"] < truth - 1e-9, found["lower"] > truth + 1e-9
    width = found["upper"] - found["lower"]
    columns = {"truth": truth, "coverage": ~low & ~high & width.notna(), "width": width}
    each = found.assign(**columns, too_low=low, too_high=high).drop(columns=["lower", "upper"])
    return each.groupby(["method", "quantity"], sort=False).mean()


def jobs() -> Iterator[Result]:
    for setting in SETTINGS.values():
        found = simulate(setting, methods=("calibrated",))
        for name, row in found.loc["calibrated"].iterrows():
            detail = f"truth {row['truth']:.3f}"
            job, percent = f"{setting.name}: {name}", 100 * row["coverage"]
            yield Result(job, "% covered", percent, at_least=93, at_most=98, detail=detail)


def _row(setting: Setting, found: pd.DataFrame) -> dict[str, str]:
    percent = (100 * found["coverage"]).unstack("method", sort=False)
    cells = {
        name: f"{row['percentile']:.1f} / {row['calibrated']:.1f}"
        for name, row in percent.iterrows()
    }
    row = {"Design": setting.name, "True ICC": f"{setting.truth()['ICC']:.2f}", **cells}
    if "exact" in percent:
        widths = found["width"].xs("ICC", level="quantity")
        row["Width over F's"] = f"{widths['calibrated'] / widths['exact']:.2f}"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(SETTINGS))
    parser.add_argument("--data-sets", type=int, default=DATA_SETS)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--n-jobs", type=int, default=1)
    given, rows = parser.parse_args(), []
    for setting in (SETTINGS[name] for name in given.designs or SETTINGS):
        found = simulate(setting, given.data_sets, seed=given.seed, n_jobs=given.n_jobs)
        print(f"{setting.name}\n{found.round(4).to_string()}\n", flush=True)
        rows.append(_row(setting, found))
    print(tabulate(rows, "keys", "github", disable_numparse=True), end="\n\n")


if __name__ == "__main__":
    main()
