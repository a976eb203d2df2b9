"""Run the benchmarks, all or those named, and print each figure beside its goal."""

import argparse
import importlib
import os
import platform
import sys
from importlib.metadata import version

from tabulate import tabulate

from benchmarks.harness import Result, run_r

TOPICS = [
    "fits",
    "scaling",
    "sparse",
    "startup",
    "intervals",
    "generalised",
    "structured",
    "residual",
    "measures",
    "genomics",
    "screening",
]


def row(result: Result) -> list[str]:
    goal = "" if result.at_least is None else f"≥ {result.at_least:g}"
    goal += "" if result.at_most is None else f"≤ {result.at_most:g}"
    value = f"{result.value:,.0f}" if result.value >= 100 else f"{result.value:.3g}"
    missed = "" if result.met else ", missed"
    return [result.job, f"{value} {result.figure}", goal + missed, result.detail]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"unknown topics: {', '.join(sorted(unknown))}")
    peers = (f"{name} {version(name)}" for name in ("numpy", "statsmodels", "glmm", "mixedlm"))
    lme4 = run_r('cat("lme4", format(packageVersion("lme4")), "on", sessionInfo()$BLAS)')
    threads = os.environ.setdefault("OMP_NUM_THREADS", str(os.cpu_count()))
    os.environ["RAYON_NUM_THREADS"] = threads  # for the two peers written in Rust
    print(f"{platform.machine()}, threads: {threads}; {', '.join(peers)}, {lme4}")
    met = True
    for topic in topics:
        results = list(importlib.import_module(f"benchmarks.{topic}").jobs())
        table = tabulate(map(row, results), ["Job", "Result", "Goal", "Measured"], "github")
        print(f"\n{topic}\n\n{table}", flush=True)
        met &= all(result.met for result in results)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
