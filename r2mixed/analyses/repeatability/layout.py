"""The ICCs of the grouping factors, laid out for printing and plotting, with their caveats."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting.random_effects import p_text
from r2mixed.analyses.naming import listed
from r2mixed.analyses.resampled import numbers
from r2mixed.design import INTERCEPT, Design
from r2mixed.measures import latent, repeatability
from r2mixed.measures.nakagawa import trial_notes
from r2mixed.measures.villemereuil import response_notes
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Group, Number, Row, Table

if TYPE_CHECKING:
    from r2mixed.output.plots.dots import Dots


def _kinds(design: Design) -> tuple[str, ...]:
    """Without nesting, the cumulative ICC is the adjusted one."""
    nested = repeatability.enclosing(design) != tuple(repeatability.factors(design).values())
    return repeatability.KINDS[: 2 + nested]


def _heading(design: Design, scale: repeatability.Scale) -> str:
    if design.family.linear:
        return ""
    name = "response" if scale.name.startswith("response") else design.family.link
    unit = ", per trial" if scale.per_trial else ", per row" * design.several_trials
    if design.zero:
        unit += f", {'whole model' if name == 'response' else latent.part_name(design)}"
    return f"On the {name} scale{unit}"


def icc_table(design: Design, variants: pd.DataFrame) -> Table:
    """A row for each factor on each scale."""
    kinds, sections = _kinds(design), []
    factors = repeatability.factors(design)
    for scale in repeatability.scales_of(design):
        rows = []
        for name, terms in factors.items():
            own = variants.loc[[(name, scale.variant(kind)) for kind in kinds]]
            reasons = list(dict.fromkeys(own["note"][own["estimate"].isna() & (own["note"] != "")]))
            levels = np.count_nonzero(np.bincount(design.all_random[terms[0]].codes))
            rows.append(Row([name, f"{levels:,}", *numbers(own)], reasons))
        sections.append(Group(_heading(design, scale), rows))
    legend = (
        "Adjusted: the factor's share of the variance that the fixed effects leave. Unadjusted: "
        "its share of all the variance."
    )
    if "cumulative" in kinds:
        legend += (
            " Cumulative: adjusted, with the factors that hold it; the correlation of two rows of "
            "one of its groups."
        )
    return Table(("Factor", "Levels", *map(str.capitalize, kinds)), sections, remarks=[legend])


def tests_table(tests: pd.DataFrame, reml: bool) -> Table:
    rows = [
        Row([str(name), Number(statistic, digits=2), df, p_text(p_value)], [note] * bool(note))
        for name, statistic, df, p_value, note in tests.itertuples()
    ]
    title = f"Likelihood-ratio test of each factor, by {'REML' if reml else 'ML'}"
    remark = "The p-values allow for a variance's boundary at zero."
    return Table(("Factor", "χ²", "df", "p"), [Group("", rows)], title, remarks=[remark])


def dots(design: Design, variants: pd.DataFrame) -> Dots:
    """The rows of `icc_table`, with a series for each of its columns."""
    from r2mixed.output.plots.dots import ENDS, Dots

    rows: list[tuple[str, repeatability.Scale]] = []
    headings = {}
    for scale in repeatability.scales_of(design):
        if heading := _heading(design, scale):
            headings[len(rows)] = heading
            rows.append(("", scale))
        rows += [(name, scale) for name in repeatability.factors(design)]
    series = {
        kind.capitalize(): variants.reindex([(name, on.variant(kind)) for name, on in rows])[ENDS]
        for kind in _kinds(design)
    }
    values = {name: frame.to_numpy(float) for name, frame in series.items()}
    return Dots([name for name, _ in rows], values, headings)


def notes(fits: FitBatch, absent: Collection[str]) -> list[str]:
    """What the ICCs of this model mean, where that is not the usual."""
    design = fits.design
    found = [] if "adjusted" in absent else [*latent.scale_notes(fits), *trial_notes(fits)]
    if "response" not in absent and design.offset is not None:
        found += response_notes(fits)
    terms = [design.all_random[t] for own in repeatability.factors(design).values() for t in own]
    if sloped := dict.fromkeys(term.name for term in terms if term.columns != (INTERCEPT,)):
        found.append(
            f"The variance due to {listed(sloped)} can differ from row to row, so its ICC is an "
            "average over the rows (Johnson 2014), and not the correlation of any two."
        )
    if known := dict.fromkeys(term.name for term in terms if term.kernel):
        found.append(
            f"The variance of {listed(known)} is taken at the mean diagonal of its known "
            "covariance, so the unit of that covariance does not matter."
        )
    if design.residual and design.residual.correlation:
        found.append(
            "The residuals are correlated, so two rows of a group are more or less alike than its "
            "ICC says."
        )
    if design.residual and design.residual.variances:
        found.append("The residual variance is its mean over the rows.")
    elif design.weights is not None and design.family.linear:
        found.append("The residual variance is that of a row of mean weight.")
    return found
