"""A seeded simulation of the coverage of intervals, and of the bias of part R².

`python -m benchmarks.coverage [DESIGN ...]` prints the table of docs/tasks/intervals.md. The truth
is the population value: Nakagawa's formulas at the true parameters, and for a share the term's
expected sample variance over that of y. The predictors are orthogonal, to each other and to the
random terms' columns, so a term's true part R² is its own variance over the total.
"""

import argparse
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special, stats

import r2mixed as rm
from r2mixed.analyses.decomposition import shares
from r2mixed.analyses.parts import population, removal
from r2mixed.analyses.parts.conventions import full_model
from r2mixed.measures import nakagawa
from r2mixed.measures.evaluation import Statistic
from r2mixed.measures.repeatability import factors, repeatabilities
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population, as_share
from r2mixed.resampling import Options, parallel_map
from r2mixed.resampling.replicates import batches_of

DATA_SETS, SEED = 1_000, 2028
REPLICATES = {"percentile": 99, "calibrated": 250}
MEASURES = {"Marginal R²": nakagawa.Marginal(), "Conditional R²": nakagawa.Conditional()}
SHARES = {"x": "x", "z": "z", "(Intercept) | g": "g", "x | g": "the slope"}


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
    options: Mapping[str, str] = field(default_factory=dict)  # for `fit`

    @property
    def formula(self) -> str:
        random = f"({'1' if self.slope is None else 'x'} | g)"
        return f"y ~ {' + '.join(self.effects)} + {random}" + " + (1 | h)" * bool("h" in self.table)

    @property
    def has_exact(self) -> bool:
        one_way = self.formula == "y ~ x + z + (1 | g)" and len({*self.sizes}) == 1
        return one_way and self.family == "gaussian" and not self.options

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

    def fits(self, seed: int, numbers: range) -> FitBatch:
        tables = [self.data(np.random.default_rng([seed, number])) for number in numbers]
        first = rm.fit(self.formula, tables[0], family=self.family, **self.options)._fits
        return first.refit(np.array([data["y"] for data in tables], dtype=float))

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
        parts = {"Share of x": fixed["x"], "Share of z": fixed["z"], "Share of g": group}
        parts |= {"Share of the slope": slope * n / (n - 1)} if self.slope is not None else {}
        return truth | {name: variance / (total + 1) for name, variance in parts.items()}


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


def _values(fits: FitBatch, part: bool = True) -> dict[str, np.ndarray]:
    """What `compare`, `icc`, `part_r2` and `decompose` compute, for fits or for populations."""
    drawn, design = isinstance(fits, Population), fits.design
    statistic, without = Statistic(MEASURES.values()), [removal.removal(design, {"z"})]
    measures = statistic.truth(fits) if drawn else statistic(fits)
    found = {name: measures[measure.key] for name, measure in MEASURES.items()}
    found["ICC"] = repeatabilities(fits)["adjusted"][:, list(factors(design)).index("g")]
    if part:
        parts = (population if drawn else removal).part_and_partial(full_model(fits), without)
        found["Part R² of z"] = parts[0][:, 0]
    found = {name: as_share(values) for name, values in found.items()}
    if design.family.linear:
        rows = shares.by_term(design)
        values = (shares.population_shares if drawn else shares.shares)(fits, rows)
        found |= {
            f"Share of {SHARES[t]}": values[:, j] for j, t in enumerate(rows.labels) if t in SHARES
        }
    return found


def intervals(fits: FitBatch, method: str, seed: int) -> dict[str, tuple[float, float]]:
    """Those of every quantity, from one set of refits or draws."""
    count, level, design = REPLICATES[method], 0.95, fits.design
    if method == "percentile":  # so that few replicates cost it no coverage
        level *= (count + 1) / (count - 1)
    cheap = method == "calibrated" or (design.family.linear and design.n_covariance_parameters == 1)
    values = partial(_values, part=cheap)
    boot = Options(count, seed, level, interval=method).resample(fits, values, values)
    return {name: tuple(map(float, boot.interval(name))) for name in boot.draws}


def exact_icc(data: pd.DataFrame, setting: Setting) -> tuple[float, float]:
    """The F interval, for groups of one size and predictors that are orthogonal to them."""
    groups, size, x = len(setting.sizes), setting.sizes[0], data[["x", "z"]].to_numpy()
    means = data.groupby("g")["y"].transform("mean")
    df = groups - 1, len(data) - groups - 2
    within = np.linalg.lstsq(x, data["y"] - means)[1][0] / df[1]
    ratio = means.var(ddof=0) * len(data) / df[0] / within / stats.f.ppf([0.975, 0.025], *df)
    return tuple(np.maximum((ratio - 1) / (ratio + size - 1), 0))


def _single(fits: FitBatch, b: int) -> FitBatch:
    """One of the fits, with its null and reduced models."""
    one = fits.single(b)
    one.related = {key: (name, _single(each, b)) for key, (name, each) in fits.related.items()}
    return one


def _chunk(setting: Setting, method: str, seed: int, numbers: range) -> pd.DataFrame:
    """The intervals of some data sets, which are fitted together."""
    fits = setting.fits(seed, numbers)
    if method == "exact":
        found = [{"ICC": exact_icc(setting.table.assign(y=y), setting)} for y in fits.y]
    else:
        if method == "calibrated":
            full = full_model(fits)
            reduced = full.design.derive(removal._Reduced)
            full.relative(reduced.get(removal.removal(full.design, {"z"}).reduced), "without z")
            _values(fits)
        found = [intervals(_single(fits, b), method, seed + j) for b, j in enumerate(numbers)]
    rows = [(name, *ends) for each in found for name, ends in each.items()]
    return pd.DataFrame(rows, columns=["quantity", "lower", "upper"])


def simulate(
    setting: Setting, method: str, data_sets: int = DATA_SETS, seed: int = SEED, n_jobs: int = 1
) -> pd.DataFrame:
    """For each quantity: the truth, how often it is covered or missed, and the mean width."""
    chunks = batches_of(data_sets, 100)
    found = pd.concat(parallel_map(partial(_chunk, setting, method, seed), chunks, n_jobs=n_jobs))
    truth = found["quantity"].map(setting.truth())
    low, high = found["upper"] < truth - 1e-9, found["lower"] > truth + 1e-9
    width = found["upper"] - found["lower"]
    columns = {"truth": truth, "coverage": ~low & ~high & width.notna(), "width": width}
    each = found.assign(**columns, too_low=low, too_high=high).drop(columns=["lower", "upper"])
    return each.groupby("quantity", sort=False).mean()


def part_bias(data_sets: int = DATA_SETS, seed: int = SEED) -> pd.DataFrame:
    """The mean part R² of z in 6 groups of 10, with and without its correction."""
    setting = SETTINGS["middle"]
    fits = setting.fits(seed, range(data_sets))
    without = [removal.removal(fits.design, {"z"})]
    found = {
        "plain": as_share(removal.part_and_partial(fits, without)[0][:, 0]),
        "corrected": population.part_and_partial(population.Corrected(fits), without)[0][:, 0],
    }
    means = pd.DataFrame(found).agg(["mean", "sem"]).T
    return means.assign(truth=setting.truth()["Part R² of z"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(SETTINGS))
    parser.add_argument("--methods", default="percentile,calibrated,exact")
    parser.add_argument("--data-sets", type=int, default=DATA_SETS)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    for setting in (SETTINGS[name] for name in given.designs or SETTINGS):
        for method in given.methods.split(","):
            if method != "exact" or setting.has_exact:
                start = time.process_time()
                found = simulate(setting, method, given.data_sets, given.seed, given.n_jobs)
                title = f"{setting.name}: {method}, {time.process_time() - start:.0f} s"
                print(f"{title}\n{found.round(4).to_string()}\n", flush=True)
    if not given.designs:
        print(part_bias(given.data_sets, given.seed).round(4))


if __name__ == "__main__":
    main()
