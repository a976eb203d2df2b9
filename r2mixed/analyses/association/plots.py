"""Pictures of a scan and of an overlap. Importing this loads matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from r2mixed.output.plots import bars, genome
from r2mixed.output.plots.canvas import check_kind


def plot_scan(markers: pd.DataFrame, kind: str, ax: Any) -> Axes:
    check_kind(kind, ("gain", "p_value"))
    if kind == "gain":
        return genome.scan_plot(markers, markers["estimate"].to_numpy(), "Gain in R²_LR", None, ax)
    # From the statistic, since the p-value of a strong marker rounds to zero.
    logs = np.log(2) + special.log_ndtr(-np.sqrt(markers["statistic"].to_numpy()))
    threshold = np.log10(max(np.isfinite(logs).sum(), 1) / 0.05)
    return genome.scan_plot(markers, -logs / np.log(10), "−log₁₀ p", threshold, ax)


def plot_overlap(terms: pd.DataFrame, formulas: Sequence[str], ax: Any) -> Axes:
    axis = "R²_LR" + ", with bootstrap interval" * bool(terms["upper"].notna().any())
    return bars.overlap_plot(terms, formulas, axis, ax)
