"""A grid of numbers, each over its dot and interval, as HTML that fits a phone."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from r2mixed.output.documents import Number
from r2mixed.output.escaping import escape_html
from r2mixed.output.markup import linked

_INKS = ("#0072B2", "#B34700", "#222222", "#007A59", "#A1467B")


@dataclass(frozen=True)
class ChartRow:
    label: str
    key: str
    cells: Sequence[Sequence[Number]]  # for each column, nothing or a number for each series


@dataclass(frozen=True)
class Chart:
    """Every cell has the same axis, from 0 to 1."""

    headers: Sequence[str]
    rows: Sequence[ChartRow]
    caption: str
    series: Sequence[str] = ()  # their names, if there are several


def _at(value: float) -> str:
    return f"{100 * min(max(value, 0), 1):.1f}%"


def _mark(number: Number, ink: str) -> Iterator[str]:
    estimate, interval = number.parts()
    yield f'<span style="color:{ink}" title="{interval}">{estimate}</span>'
    yield '<svg aria-hidden="true"><line x2="100%" y1="5" y2="5" stroke="#ccc"/>'
    if math.isfinite(number.lower + number.upper):
        ends = f'x1="{_at(number.lower)}" x2="{_at(number.upper)}"'
        yield f'<line {ends} y1="5" y2="5" stroke="{ink}" stroke-width="2.5"/>'
    if math.isfinite(number.estimate):
        fill = ink if -5e-4 <= number.estimate <= 1.0005 else "#fff"
        yield f'<circle cx="{_at(number.estimate)}" cy="5" r="3.5" fill="{fill}" stroke="{ink}"/>'
    yield "</svg>"


def _ink(series: int) -> str:
    return _INKS[series % len(_INKS)]


def _row(row: ChartRow, defined: Collection[str]) -> str:
    cells = (
        "".join(part for j, number in enumerate(cell) for part in _mark(number, _ink(j)))
        for cell in row.cells
    )
    texts = (linked(row.label, row.key, defined), *cells)
    return f"<tr>{''.join(f'<td>{text}</td>' for text in texts)}</tr>"


def chart_html(chart: Chart, defined: Collection[str]) -> str:
    """The figure. The labels of the keys that are `defined` are links."""
    names = ", ".join(
        f'<b style="color:{_ink(j)}">{escape_html(name)}</b>' for j, name in enumerate(chart.series)
    )
    legend = f"<p>In each cell, from the top: {names}.</p>" if names else ""
    heads = "".join(f"<th>{escape_html(header)}</th>" for header in chart.headers)
    body = "\n".join(_row(row, defined) for row in chart.rows)
    return (
        f'<figure>{legend}<table class="chart"><thead><tr>{heads}</tr></thead>\n{body}</table>'
        f"<figcaption>{escape_html(chart.caption)}</figcaption></figure>"
    )
