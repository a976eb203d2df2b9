"""A comparison as dots. Importing this loads matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from r2mixed.analyses.comparison.layout import Layout
from r2mixed.measures.base import NO_NULL, QUESTIONS
from r2mixed.output.plots import dots
from r2mixed.output.plots.canvas import with_level


def comparison_rows(layout: Layout) -> dots.Dots:
    """The rows of the printed table that have a value, under its headings."""
    measures = {measure.key: measure for measure in layout.selection.measures}
    groups: dict[str, list[str]] = {question: [] for question in QUESTIONS}
    for key in layout.folded():
        if any(model.outcomes[key].absence is None for model in layout.models):
            groups.setdefault(measures[key].question, []).append(key)
    keys: list[str] = []
    headings = {}
    for question, members in groups.items():
        if members:
            headings[len(keys)] = QUESTIONS.get(question, question)
            keys += ["", *members]
    labels = [key and layout.label(key) for key in keys]
    for row, key in enumerate(keys):
        twins = sum(layout.label(other) == labels[row] for other in keys if other)
        if key and twins > 1 and measures[key].null_model != NO_NULL:
            labels[row] = f"{labels[row].partition(' (')[0]}, against {measures[key].null_model}"
    series = {}
    for model in layout.models:
        found = (model.outcomes.get(key) for key in keys)
        values = [(o.estimate, o.lower, o.upper) if o else (np.nan,) * 3 for o in found]
        series[model.name] = np.array(values, dtype=float).reshape(-1, 3)
    return dots.Dots(labels, series, headings)


def plot_comparison(layout: Layout, ax: Any) -> Axes:
    drawn = layout.models[0].bootstrap
    axis = with_level("Estimate", drawn.conf_level if drawn else None)
    return dots.dot_plot(comparison_rows(layout), axis, ax, shares=True)
