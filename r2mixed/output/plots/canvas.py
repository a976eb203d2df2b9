"""Axes, labels and inks that all the plots share."""

import textwrap
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from r2mixed.errors import ModelError
from r2mixed.output.escaping import printable

# From Okabe and Ito's palette. A shape or a hatch always goes with the colour.
BLUE, ORANGE, DARK, GREY, PALE = "#0072B2", "#E69F00", "#222222", "#8c8c8c", "#e9e9e9"
INKS = (BLUE, "#D55E00", DARK, "#009E73", "#CC79A7", ORANGE, "#56B4E9")
SHAPES = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">")
WIDTH = 7.6  # inches
SIZE = 8.5  # points
MANY_POINTS = 1000  # more are drawn as an image even in a vector file
# Labels come from users' data, where a dollar sign is no mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LABEL = 46  # characters to a line


def panels(ax: Any, count: int, height: float) -> list[Axes]:
    """The axes that were given, or those of a new figure, one above another."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(WIDTH, height), layout="constrained")
        ax = figure.subplots(count, sharex=True)
    given = list(np.ravel(ax))
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        wanted = "one matplotlib Axes" if count == 1 else f"a list of {count} matplotlib Axes"
        raise ModelError(f"For this plot ax must be {wanted}, or None for a new figure.")
    for one in given:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=SIZE)
        one.set_axisbelow(True)
    return given


def shortened(label: object, room: int) -> str:
    """One line. A long label loses its middle, since either end may tell it from others."""
    text = printable(str(label))
    return text if len(text) <= room else f"{text[: room // 2]}…{text[-((room - 1) // 2) :]}"


def wrapped(label: object, room: int = _LABEL) -> str:
    """A label on one line or two."""
    text = printable(str(label))
    lines = textwrap.wrap(text, room)
    if len(lines) > 2:
        lines = [text[: room - 1] + "…" * (len(text) > 2 * room - 1), text[room - 1 :][-room:]]
    return "\n".join(lines)


def rows_height(labels: Sequence[object], series: int = 1) -> float:
    """The inches that a plot with these rows needs."""
    tall = any("\n" in wrapped(label) for label in labels)
    pitch = max(0.34 if tall else 0.19 if len(labels) > 12 else 0.28, 0.09 * series + 0.06)
    return 1.1 + pitch * max(len(labels), 2)


def label_rows(ax: Axes, labels: Sequence[object]) -> None:
    """Name the rows at 0, 1, 2 and so on from the top, and mark zero."""
    ax.set_yticks(range(len(labels)), [wrapped(label) for label in labels], **PLAIN)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color=PALE)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)


def name_axes(ax: Axes, x: str = "", y: str = "") -> None:
    ax.set_xlabel(x, fontsize=SIZE + 0.5, **PLAIN)
    ax.set_ylabel(y, fontsize=SIZE + 0.5, **PLAIN)


def legend_above(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend outside the axes, where it hides nothing."""
    texts = [wrapped(label) for label in labels]
    widths = [max(map(len, text.split("\n"))) + 7 for text in texts]
    legend = ax.legend(
        handles,
        ["?"] * len(texts),  # matplotlib would drop a label that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(texts) if sum(widths) <= 64 else max(1, 60 // max(widths)),
        frameon=False,
        fontsize=SIZE,
        borderaxespad=0.1,
    )
    for artist, text in zip(legend.get_texts(), texts, strict=True):
        artist.set(text=text, **PLAIN)


def say_empty(ax: Axes, text: str) -> None:
    """Words in place of the marks, where there are none."""
    ax.set_xticks([])
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", size=SIZE, backgroundcolor="white")


def check_kind(kind: Any, kinds: Collection[str]) -> None:
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(f"There is no plot {kind!r}. Choose from {', '.join(map(repr, kinds))}.")


def with_level(name: str, conf_level: float | None) -> str:
    """The name of an axis, which says what its intervals are."""
    return f"{name}, with {100 * conf_level:g}% bootstrap interval" if conf_level else name
