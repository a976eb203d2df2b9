"""A comparison as dots. Importing this loads matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from r2mixed.analyses.comparison.differences import Differences
from r2mixed.analyses.comparison.layout import Layout
from r2mixed.measures.guidance import QUESTIONS
from r2mixed.output.documents import Number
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
    labels = [key and layout.full_label(key) for key in keys]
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


def difference_rows(found: Differences) -> dots.Dots:
    """The rows of the printed table of differences, under the names of their pairs."""
    labels: list[str] = []
    headings, numbers = {}, []
    for pair, keys in found.shown(short=True):
        headings[len(labels)] = pair.name
        labels += ["", *map(found.layout.full_label, keys)]
        numbers += [Number(np.nan), *(pair.values[key][0] for key in keys)]
    values = np.array([(n.estimate, n.lower, n.upper) for n in numbers]).reshape(-1, 3)
    return dots.Dots(labels, {"": values}, headings)


def difference_axis(found: Differences) -> str:
    drawn = any(pair.origin for pair in found.pairs)
    return with_level("Difference", found.options.conf_level if drawn else None)


def plot_differences(found: Differences, ax: Any) -> Axes:
    return dots.dot_plot(difference_rows(found), difference_axis(found), ax)
