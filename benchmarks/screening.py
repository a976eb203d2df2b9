"""Many responses on one design, beside loops over lmer and glmm. Times are the processor's."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import r2mixed as rm
from benchmarks.awkward import spread_codes
from benchmarks.fits import SAME, Job, peer_fitter
from benchmarks.harness import Result, costs, faster, in_new_process, run_r
from r2mixed.engine.criteria.components.search import FEWEST

FORMULA = "~ age + (1 | person) + (1 | tissue) + (1 | batch)"
RESPONSES = 20_000
SAMPLE = 200  # a loop fits this many responses, and its time is scaled
DESIGNS = 100

_LOOP = f"""names <- grep("^g", names(d), value = TRUE); samples <- d[setdiff(names(d), names)]
one <- function(name) {{ samples$y <- d[[name]]; logLik(lmer(y {FORMULA}, samples)) }}
invisible(one("g0"))
used <- system.time(values <- suppressMessages(suppressWarnings(sapply(names, one))))
cat(format(c(used[[1]] + used[[2]], values), digits = 15))"""


def genes(count: int, missing: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """30 people by 4 tissues in 6 batches. The first responses are the same for any `count`."""
    rng, rows = np.random.default_rng(0), np.arange(120)
    codes = {"person": rows // 4, "tissue": rows % 4, "batch": rng.permutation(rows % 6)}
    samples = pd.DataFrame(codes, dtype="category").assign(age=rng.normal(size=30)[rows // 4])
    y = np.empty((count, len(rows)))
    for block in y.reshape(-1, SAMPLE, len(rows)):
        block[:] = rng.normal(size=block.shape)
        block += rng.normal(0, 0.3, (SAMPLE, 1)) * samples["age"].to_numpy()
        for code in codes.values():
            block += rng.exponential(0.6, (SAMPLE, 1)) * rng.normal(size=(SAMPLE, 30))[:, code]
        block[rng.random(block.shape) < missing] = np.nan
    return samples, pd.DataFrame(y.T, columns=[f"g{j}" for j in range(count)], copy=False)


def time_screen(count: int, missing: float) -> tuple[float, list[float]]:
    """The seconds of a screen, and its first log-likelihoods."""
    samples, y = genes(count, missing)
    rm.screen(FORMULA, samples, y.iloc[:, :2])
    start = time.process_time()
    loglik = rm.screen(FORMULA, samples, y).fits["loglik"]
    assert loglik.notna().all()
    return time.process_time() - start, loglik[:SAMPLE].tolist()


def loops(missing: float) -> dict[str, list[float]]:
    """For each peer, the seconds of its loop and then each log-likelihood."""
    samples, y = genes(SAMPLE, missing)
    frames = [samples.assign(y=y[name]).dropna() for name in y]
    glmm = peer_fitter("glmm", Job("", f"y {FORMULA}", samples.copy, 0), samples)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        logliks = [glmm(frame) for frame in frames]
    return {
        "glmm": [time.process_time() - start, *logliks],
        "lmer": [*map(float, run_r(_LOOP, samples.join(y)).split())],
    }


def search_gaps(seed: int, count: int = 3 * (FEWEST - 1)) -> np.ndarray:
    """On an awkward design, the log-likelihoods of a large batch less those of small ones.

    Only a large one takes the quick search for variance components.
    """
    rng = np.random.default_rng([2016, seed])
    sizes = rng.choice([2, 3, 4, 6, 10, 20], rng.integers(1, 5))
    n = int((sizes.sum() + 8) * rng.choice([1, 1.5, 3, 6]))
    codes = {f"f{j}": rng.permutation(spread_codes(rng, size, n)) for j, size in enumerate(sizes)}
    if len(sizes) > 1 and sizes[0] > sizes[1] and rng.random() < 0.4:
        codes["f1"] = spread_codes(rng, sizes[1], sizes[0])[codes["f0"]]
    data = pd.DataFrame(codes).assign(x=rng.normal(size=n), w=rng.lognormal(size=n))
    y = rng.standard_t(rng.choice([3, 30]), (count, n))
    for code in codes.values():
        spread = rng.choice([0, 0.2, 0.5, 1, 3, 30], (count, 1))
        y += spread * rng.standard_t(3, (count, 20))[:, code]
    bars = [f"(1 | {name})" for name in codes] + ["(0 + x | f0)"] * (rng.random() < 0.2)
    options = {"reml": rng.random() < 0.5, "weights": "w" if rng.random() < 0.3 else None}
    if rng.random() < 0.2 and "(0" not in bars[-1]:
        lags = np.subtract.outer(range(sizes[0]), range(sizes[0]))
        options["cov"] = {"f0": pd.DataFrame(0.6 ** np.abs(lags))}
    fits = rm.fit(f"y ~ x + {' + '.join(bars)}", data.assign(y=y[0]), **options)._fits
    small = [fits.refit(part.copy()).loglik for part in y.reshape(-1, FEWEST - 1, n)]
    return fits.refit(y).loglik - np.concatenate(small)


def jobs() -> Iterator[Result]:
    for missing, goals in ((0.05, {"lmer": 10}), (0, {"lmer": 30, "glmm": 1})):
        job = f"{RESPONSES:,} responses, {missing:.0%} missing"
        (ours, logliks), peak = in_new_process(time_screen, RESPONSES, missing)
        for peer, (seconds, *theirs) in loops(missing).items():
            assert (np.subtract(theirs, logliks) < SAME).all(), f"{peer} found a better fit"
            than = f"a loop over {peer} (scaled from {SAMPLE})"
            yield faster(job, ours, seconds * RESPONSES / SAMPLE, than, goals.get(peer))
        yield Result(job, "GB at the process's peak", peak, at_most=1)
    (more, _), peak = in_new_process(time_screen, 10 * RESPONSES, 0)
    yield costs("Ten times the responses", more, ours, "the time", 12)
    yield Result("Ten times the responses", "GB at the process's peak", peak, at_most=1)
    gaps = np.concatenate([search_gaps(seed) for seed in range(DESIGNS)])
    differ = int((~(np.abs(gaps) < 1e-6)).sum())
    yield Result(f"{len(gaps):,} awkward fits", "differ by the quick search", differ, at_most=0)
