"""The summary of a screen, in a terminal and as a page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from r2mixed.analyses.naming import listed
from r2mixed.measures.registry import Selection
from r2mixed.model.batch import FitBatch
from r2mixed.output import page as html
from r2mixed.output.documents import Cell, Document, Table, simple_table

if TYPE_CHECKING:
    from r2mixed.analyses.screening.result import Screen

_HEADLINES = ("nakagawa_marginal", "nakagawa_conditional", "schreck_r2", "r2_lr")
_QUANTILES = {"5%": 0.05, "25%": 0.25, "Median": 0.5, "75%": 0.75, "95%": 0.95}
_RATE = 0.05  # of false discoveries
_KINDS, _TOP = 6, 20
_SHARE, _FRACTION = "Share of the variance", "Fraction of the variance"


@dataclass(frozen=True)
class About:
    """What all the fits have in common."""

    formula: str
    how: str  # the criterion, or the family and link
    linear: bool
    rows: int
    named: Sequence[str]  # the measures that were asked for by key
    tests: bool
    notes: Sequence[str]

    @classmethod
    def of(
        cls, formula: str, pilot: FitBatch, selection: Selection, tests: bool, notes: list[str]
    ) -> About:
        family, criterion = pilot.design.family, "REML" if pilot.reml else "ML"
        how = criterion if family.linear else f"{family.title}, {family.link} link"
        how += f", {pilot.design.residual.text}" if pilot.design.residual else ""
        named = [m.key for m in selection.measures if m.key in selection.named]
        return cls(formula, how, family.linear, pilot.n, named, bool(tests), notes)


def partition(screen: Screen) -> tuple[pd.DataFrame, str]:
    """The shares, or else the fractions, of the responses that have them; and their name."""
    shares = screen.shares.dropna(how="all")
    if shares.empty:
        return screen.fractions.dropna(how="all"), _FRACTION + " (link scale)" * (
            not screen._about.linear
        )
    return shares, _SHARE


def leading(shares: pd.DataFrame, count: int, term: str | None = None) -> pd.DataFrame:
    """The responses with the largest share of a term, or else the smallest residual."""
    score = -shares["Residual"] if term is None else shares[term]
    return shares.iloc[(-score.fillna(-2).to_numpy()).argsort(kind="stable")[:count]]


def _responses(count: int) -> str:
    return f"{count:,} response{'s' * (count != 1)}"


def _lines(screen: Screen) -> list[str]:
    about, fits = screen._about, screen.fits
    counts = {
        "fitted": fits["nobs"].notna().sum(),
        "with missing values": (fits["nobs"] < about.rows).sum(),
        "singular (a variance of zero, or a correlation of ±1)": fits["singular"].sum(),
    }
    told = ", ".join(f"{n:,} {what}" for what, n in counts.items() if n or what == "fitted")
    return [
        f"{about.formula}  ({about.how}, {about.rows:,} rows)",
        f"{_responses(len(fits))}: {told}",
    ]


def _spread(frame: pd.DataFrame, title: str, first: str) -> list[Table]:
    frame = frame.dropna(axis=1, how="all")
    ends = frame.quantile(list(_QUANTILES.values())).T
    rows: list[list[Cell]] = [[str(name), *row] for name, *row in ends.itertuples()]
    return [simple_table([first, *_QUANTILES], rows, title)] if rows else []


def _tests(screen: Screen) -> list[Table]:
    if not screen._about.tests or screen.tests.empty:
        return []
    p, q = screen._table("p_value"), screen._table("q_value")
    counts = {"Tested": p.notna().sum(), f"q < {_RATE}": (q < _RATE).sum()}
    rows = [[term, *(f"{n[term]:,}" for n in counts.values())] for term in p.columns]
    return [simple_table(["Term", *counts], rows, "Tests, with false-discovery adjustment")]


def summary(screen: Screen) -> Document:
    shares, name = partition(screen)
    measures = screen.measures
    shown = [key for key in measures if key in (*_HEADLINES, *screen._about.named)]
    tables = [
        *_spread(shares, name, "Term"),
        *_spread(measures[shown], "Measures", "Key"),
        *_tests(screen),
    ]
    return Document("Screen of responses", _lines(screen), tables, remarks(screen))


def remarks(screen: Screen) -> list[str]:
    return list(dict.fromkeys([*screen._about.notes, *_absent(screen), *_tallies(screen)]))


def _absent(screen: Screen) -> Iterator[str]:
    """Why a table, or a measure that was asked for by key, is blank."""
    for (table, key), reason in screen._found.absent.items():
        values = screen._table(table)[[key]] if key else screen._table(table)
        if (not key or key in screen._about.named) and values.isna().all(axis=None):
            yield f"No {key or table.replace('icc', 'ICC')}: {reason}."


def _tallies(screen: Screen) -> Iterator[str]:
    """The responses' notes, counted by their opening words."""
    kinds: dict[str, list[int]] = {}
    for b, note in sorted(screen._found.notes.items()):
        kinds.setdefault(re.split(r"[:(]|\. | in rows? |\d", note)[0], []).append(b)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    for which in ranked[:_KINDS]:
        names = [str(name) for name in screen._names[which]]
        texts = {screen._found.notes[b] for b in which}
        note = f" For {names[0]}:" * (len(texts) > 1) + f" {screen._found.notes[which[0]]}"
        yield f"{_responses(len(names))} ({listed(names, 3)}).{note}"
    if others := sum(map(len, ranked[_KINDS:])):
        yield f"Other notes on {_responses(others)} are in the column note."


def _methods(screen: Screen) -> str:
    from r2mixed import __version__

    about = screen._about
    sentences = [
        f"The model {about.formula} ({about.how}) was fitted to each of "
        f"{_responses(len(screen._names))} with r2mixed {__version__}, on the samples in which "
        "that response has a value."
    ]
    if partition(screen)[1] == _SHARE:
        sentences.append(
            "The sample variance of each was divided among the terms by the method of Schreck and "
            "Wiesenfarth (2022), at the REML estimates."
        )
    if screen.fractions.notna().any(axis=None):
        scale = ", on the link scale of Nakagawa, Johnson and Schielzeth (2017)" * (
            not about.linear
        )
        sentences.append(f"Variance fractions follow Hoffman and Schadt (2016){scale}.")
    if about.tests:
        test = "F tests with Satterthwaite's degrees of freedom" if about.linear else "Wald tests"
        sentences.append(
            f"Fixed terms have type III {test}, and grouping factors likelihood-ratio tests "
            "corrected for the boundary. Each term's p-values were adjusted over the responses by "
            "the method of Benjamini and Hochberg (1995)."
        )
    return " ".join(sentences)


def _pictures(screen: Screen) -> list[html.Block]:
    from r2mixed.output.plots import pictures, screens

    shares, axis = partition(screen)
    if shares.empty:
        return []
    top = leading(shares, _TOP)
    captions = {
        "distribution": "Each term over all responses, with its quartiles and median.",
        "top": "The responses that the model explains best.",
    }
    blocks: list[html.Block] = []
    for kind, caption in captions.items():
        draw = partial(screens.screen_plot, kind, shares, top, axis)
        svg = pictures.svg(draw, screens.heights(shares, top)[kind])
        blocks.append(html.Pictures([(svg, caption)], caption))
    rows: list[Any] = [[str(name), *row] for name, *row in top.itertuples()]
    return [*blocks, simple_table(["Response", *top.columns], rows, axis)]


def page(screen: Screen, title: str | None = None) -> str:
    """The report, which does not grow with the number of responses."""
    shares = [
        *_spread(screen.shares, "Shares (Schreck and Wiesenfarth)", "Term"),
        *_spread(screen.groups, "Shares by grouping factor", "Factor"),
        *_spread(screen.fractions, "Fractions (Hoffman and Schadt)", "Term"),
        *_spread(screen.icc, "Adjusted ICC", "Factor"),
    ]
    first, counts = _lines(screen)
    notes = remarks(screen)
    sections: dict[str, Sequence[html.Block]] = {
        "Summary": [html.Paragraph(f"{counts}."), *([html.Bullets(notes)] if notes else [])],
        "Plots": _pictures(screen),
        "Terms": [*shares, *_tests(screen)],
        "Measures": _spread(screen.measures, "", "Key"),
        "Methods": [html.Paragraph(_methods(screen), style="quotation")],
    }
    filled = [html.Section(name, list(blocks)) for name, blocks in sections.items() if blocks]
    return html.render_page(title or f"Screen of {_responses(len(screen._names))}", first, filled)
