"""The agreement sweep: awkward models here and in R, and in a batch against one at a time.

    python -m benchmarks.sweep [KIND ...] [--models N] [--live] [--store] [--n-jobs -1]

R's log-likelihoods are stored in `data/sweep`, a file for each kind. `--live` fits them afresh,
which takes most of the time, and `--store` writes them there.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import r2mixed as rm
from benchmarks.awkward import Model, awkward_model
from benchmarks.further import further_loglik, further_model, link_model
from benchmarks.residual import nlme_loglik, residual_model
from benchmarks.structured import structured_model
from r2mixed.errors import DependencyError

STORED = Path(__file__).parents[1] / "data" / "sweep"
TOLERANCE = 1e-4
REPLICATES = 2


def lme4_loglik(model: Model) -> float:
    try:
        return rm.fit(model.formula, model.data, backend="lme4", **model.options).loglik
    except DependencyError:
        raise
    except rm.R2MixedError:
        return np.nan


@dataclass(frozen=True)
class Kind:
    model: Callable[[int], Model]  # from a seed
    count: int
    peer: Callable[[Model], float] = lme4_loglik  # R's log-likelihood; NaN if it gives none


KINDS = {
    "ordinary": Kind(awkward_model, 2000),
    "residual": Kind(residual_model, 600, nlme_loglik),
    "structured": Kind(structured_model, 250),
    "links": Kind(link_model, 252, further_loglik),
    "further": Kind(further_model, 306, further_loglik),
}


def stored_logliks(kind: str = "ordinary") -> pd.Series:
    return pd.read_csv(STORED / f"{kind}.csv", index_col="seed")["loglik"]


def batch_gap(fit: rm.Fit, seed: int) -> float:
    """The largest difference in log-likelihood between simulated responses fitted both ways."""
    responses = np.ascontiguousarray(fit.simulate(REPLICATES, seed=seed).to_numpy().T)
    together = fit._fits.refit(responses)
    alone = [fit._fits.refit(response[None].copy()) for response in responses]
    converged = together.estimates.converged | [fits.estimates.converged[0] for fits in alone]
    gaps = np.abs(together.loglik - [fits.loglik[0] for fits in alone])
    return float(np.max(gaps[converged], initial=0))


def examine(model: Model, theirs: float) -> dict[str, object]:
    row = {"seed": model.seed, "family": model.options["family"], "theirs": theirs}
    try:
        fit = rm.fit(model.formula, model.data, **model.options)
        gap = batch_gap(fit, model.seed)
    except Exception as error:
        return {**row, "error": repr(error)}
    found = {"ours": fit.loglik, "converged": fit.converged, "singular": fit.singular}
    return {**row, **found, "batch": gap}


def _examine_seed(kind: Kind, seed: int, stored: float | None) -> dict[str, object]:
    model = kind.model(seed)
    return examine(model, kind.peer(model) if stored is None else stored)


def _sweep(name: str, options: argparse.Namespace) -> bool:
    """Print one kind's table and its faulty models, and tell whether there are any."""
    kind = KINDS[name]
    stored = {} if options.live or options.store else stored_logliks(name).to_dict()
    seeds = tqdm(range(options.models or kind.count), disable=None)
    rows = Parallel(options.n_jobs)(delayed(_examine_seed)(kind, s, stored.get(s)) for s in seeds)
    columns = ["seed", "family", "theirs", "ours", "converged", "singular", "batch", "error"]
    found = pd.DataFrame(rows, columns=columns).set_index("seed")
    if options.store:
        found["theirs"].rename("loglik").to_csv(STORED / f"{name}.csv", float_format="%.8f")
    lead = found["ours"] - found["theirs"]
    faults = {
        "raised": found["error"].notna(),
        "below R": lead < -TOLERANCE,
        "batch differs": ~(found["batch"] <= TOLERANCE),
    }
    counts = {
        "models": found["family"].notna(),
        "singular": found["singular"].eq(True),
        "not converged": found["converged"].eq(False),
        "no fit in R": found["theirs"].isna(),
        "above R": lead > TOLERANCE,
    }
    table = pd.DataFrame(counts | faults).groupby(found["family"]).sum()
    print(f"\n{name}\n\n{table.to_markdown()}", flush=True)
    faulty = found[pd.DataFrame(faults).any(axis=1)]
    if len(faulty):
        print(faulty.to_string())
    return len(faulty) > 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--models", type=int)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--store", action="store_true")
    parser.add_argument("--n-jobs", type=int, default=-1)
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"unknown kinds: {', '.join(sorted(unknown))}")
    faulty = [_sweep(name, options) for name in options.kinds or KINDS]
    return int(any(faulty))


if __name__ == "__main__":
    sys.exit(main())
