"""The shares of many responses: each term's distribution, and some responses as stacked bars."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from r2mixed.output.plots import canvas
from r2mixed.output.plots.canvas import DARK, INKS, PALE

_COLOURS = [ink for ink in INKS if ink != DARK]
_HATCHES = ("", "///", "...", "\\\\\\", "xx")
_MOST = 2000  # values behind a violin, taken evenly from their order


def heights(shares: pd.DataFrame, top: pd.DataFrame) -> dict[str, float]:
    """The inches that each kind of plot needs."""
    legend = 0.2 * (1 + shares.shape[1] // 2)
    bars = canvas.rows_height(list(top.index)) + legend
    return {"distribution": 1 + 0.45 * max(shares.shape[1], 2), "top": bars}


def _fill(shares: pd.DataFrame, j: int) -> tuple[str, str]:
    if shares.columns[j] == "Residual":
        return PALE, ""
    return _COLOURS[j % len(_COLOURS)], _HATCHES[j % len(_HATCHES)]


def _violins(ax: Axes, shares: pd.DataFrame) -> None:
    for j in range(shares.shape[1]):
        values = np.sort(shares.iloc[:, j].dropna().to_numpy())
        if not len(values):
            continue
        if np.ptp(values) > 1e-9:
            some = values[np.linspace(0, len(values) - 1, min(len(values), _MOST)).astype(int)]
            from scipy.stats import gaussian_kde

            grid = np.linspace(values[0], values[-1], 200)
            half = gaussian_kde(some)(grid)
            half *= 0.42 / half.max()
            ax.fill_between(grid, j - half, j + half, fc=_fill(shares, j)[0], ec=DARK, lw=0.6)
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
        ax.plot([low, high], [j, j], color=DARK, linewidth=3, solid_capstyle="butt")
        ax.plot(middle, j, "o", color="white", markeredgecolor=DARK, markersize=5)
    canvas.label_rows(ax, list(shares.columns))


def _stacks(ax: Axes, top: pd.DataFrame) -> None:
    """Negative shares stack to the left of zero."""
    values, handles = top.fillna(0).to_numpy(), []
    for j, width in enumerate(values.T):
        before = values[:, :j]
        left = np.where(width < 0, before.clip(max=0).sum(axis=1), before.clip(min=0).sum(axis=1))
        colour, hatch = _fill(top, j)
        style: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": DARK, "lw": 0.5}
        handles.append(ax.barh(range(len(top)), width, 0.75, left, zorder=2, **style)[0])
    canvas.label_rows(ax, list(top.index))
    canvas.legend_above(ax, handles, list(top.columns))


def screen_plot(kind: str, shares: pd.DataFrame, top: pd.DataFrame, axis: str, ax: Any) -> Any:
    """One kind of plot on one axes, or "both" on two."""
    tall = {name: h for name, h in heights(shares, top).items() if kind in (name, "both")}
    axes = canvas.panels(ax, len(tall), sum(tall.values()))
    if ax is None and (grid := axes[0].get_gridspec()):
        grid.set_height_ratios([height - 0.8 for height in tall.values()])
    for name, own in zip(tall, axes, strict=True):
        _stacks(own, top) if name == "top" else _violins(own, shares)
        own.tick_params(labelbottom=True)
        canvas.name_axes(own, axis)
    return np.array(axes, dtype=object) if kind == "both" else axes[0]
