"""A fit as text, in the manner of lme4's summary."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tabulate import tabulate

from r2mixed.arrays import Floats

_WIDTH = 100
_MOST_VARIANCES = 24  # of a structured term
_MOST_CORRELATIONS = 12  # as in lme4, more fixed effects than this hide their correlations


@dataclass(frozen=True, eq=False)
class Component:
    """The covariance of one random term, or of the residual."""

    group: str
    columns: Sequence[str]
    covariance: Floats  # (k, k)
    structure: str = "us"  # or lme4's name for its constraint
    homogeneous: bool = False  # all variances are equal


@dataclass(frozen=True, eq=False)
class Structure:
    """The estimates of one part of a residual structure."""

    title: str
    table: pd.DataFrame  # NaN is left blank


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is shown of a fit."""

    heading: Sequence[str]
    criteria: Mapping[str, float]
    residuals: Floats  # scaled
    components: Sequence[Component]
    nobs: int
    groups: Mapping[str, int]
    coefficients: pd.DataFrame  # under the headings to show
    cov_beta: Floats
    thresholds: pd.DataFrame
    sides: Mapping[str, pd.DataFrame]  # the coefficients of further formulas, by title
    notes: Sequence[str]
    terms: pd.DataFrame | None = None  # a test of each term
    structures: Sequence[Structure] = ()
    mean_residual: float | None = None  # the mean of the rows' variances, where they differ


def correlations(covariance: Floats) -> Floats:
    """The correlation matrix, with NaN where a variance is zero."""
    sd = np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        return np.asarray(np.clip(covariance / np.outer(sd, sd), -1, 1))


def _aligned(values: Iterable[float], digits: int = 4) -> list[str]:
    """Numbers with a common count of decimals, enough to show `digits` of the smallest."""
    numbers = np.array(list(values), dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if not len(sizes):
        return [f"{number:g}" for number in numbers]
    decimals = max(0, digits - 1 - int(np.floor(np.log10(sizes.min()))))
    if decimals > 7 or sizes.max() >= 1e10:
        return [f"{number:.{digits - 1}e}" for number in numbers]
    return [f"{number:.{decimals}f}" for number in numbers]


def _table(columns: Sequence[Sequence[str]], headers: Sequence[str], left: int) -> str:
    align = ["left" if j < left else "right" for j in range(len(headers))]
    rows = list(zip(*columns, strict=True))
    return tabulate(rows, headers, "plain", colalign=align, disable_numparse=True)


def _common_correlation(component: Component) -> float:
    """The ρ of a cs or ar1 term, from the nearest two coefficients that vary; NaN without such."""
    correlation, varying = correlations(component.covariance), component.covariance.diagonal() > 0
    first, second = np.nonzero(np.triu(np.outer(varying, varying), 1))
    if not len(first):
        return np.nan
    lags = second - first if component.structure == "ar1" else np.ones_like(first)
    j = np.lexsort((lags, lags % 2 == 0))[0]  # only an odd lag tells the sign
    value = correlation[first[j], second[j]]
    return float(np.sign(value) * abs(value) ** (1 / lags[j]))


def _lines(component: Component) -> Iterator[tuple[str, float, str]]:
    """A name, a variance and correlations for each line. A structure's one ρ is shown once."""
    names, variances = component.columns, component.covariance.diagonal()
    if component.structure == "us":
        for j, row in enumerate(correlations(component.covariance)):
            yield names[j], variances[j], " ".join(f"{value:5.2f}" for value in row[:j])
        return
    rho = f"{_common_correlation(component):5.2f} ({component.structure})"
    mark = "" if component.structure == "diag" else rho
    if component.homogeneous:
        yield f"{names[0]}{', ' if len(names) == 2 else ' … '}{names[-1]}", variances[0], mark
        return
    shown = len(names) if len(names) <= _MOST_VARIANCES else _MOST_VARIANCES // 2
    for j in range(shown):
        yield names[j], variances[j], "" if j else mark
    if shown < len(names):
        yield f"mean of {len(names) - shown} more", variances[shown:].mean(), ""


def _random_effects(components: Sequence[Component]) -> str:
    rows = [
        ("" if j else component.group, *line)
        for component in components
        for j, line in enumerate(_lines(component))
    ]
    groups, names, variances, below = zip(*rows, strict=True)
    columns = [groups, names, _aligned(variances), _aligned(np.sqrt(variances))]
    lines = _table(columns, ["Groups", "Name", "Variance", "Std.Dev."], left=2).splitlines()
    extra = [" Corr" if any(below) else "", *below]
    return "\n".join(f" {line}  {more}".rstrip() for line, more in zip(lines, extra, strict=False))


def _structure(structure: Structure) -> str:
    """Its table across the page, or down it if that is too wide."""
    text = ""
    for table in (structure.table, structure.table.T) if structure.table.size else ():
        cells = [["" if np.isnan(x) else f"{x:#.4g}" for x in c] for c in table.to_numpy().T]
        text = "\n" + _table([list(table.index), *cells], ["", *table.columns], left=1)
        if max(map(len, text.splitlines())) <= _WIDTH:
            break
    return structure.title + text


def _coefficient_column(heading: str, values: Floats) -> list[str]:
    if heading.startswith("Pr("):
        return ["< 2e-16" if value < 2e-16 else f"{value:.3g}" for value in values]
    if heading == "NumDF":
        return [f"{value:.0f}" for value in values]
    if heading in ("df", "DenDF"):
        return [f"{value:.1f}" for value in values]
    if heading.endswith(" value"):
        return [f"{value:.3f}" for value in values]
    return _aligned(values)


def _fixed_effects(frame: pd.DataFrame) -> str:
    columns = [_coefficient_column(name, frame[name].to_numpy()) for name in frame.columns]
    return _table([list(frame.index), *columns], ["", *frame.columns], left=1)


def _fixed_correlations(names: Sequence[str], covariance: Floats) -> str:
    correlation = correlations(covariance)
    columns = [
        [f"{correlation[i, j]:.3f}" if i > j else "" for i in range(1, len(names))]
        for j in range(len(names) - 1)
    ]
    room = max(6, (_WIDTH - max(map(len, names))) // len(columns) - 4)
    headings = [_shortened(name, room) for name in names[:-1]]
    return _table([names[1:], *columns], ["", *headings], left=1)


def _shortened(name: str, room: int) -> str:
    """A long name keeps its end, which tells the levels of a factor apart."""
    return name if len(name) <= room else f"{name[: room - 3]}.{name[-2:]}"


def summary_text(summary: Summary) -> str:
    criteria = "   ".join(f"{name}: {value:.1f}" for name, value in summary.criteria.items())
    quartiles = [[f"{value:.4f}"] for value in np.percentile(summary.residuals, range(0, 101, 25))]
    counts = f"Number of obs: {summary.nobs}"
    title = "Random effects" if summary.groups else "Errors"
    if summary.groups:
        counts += ", groups: " + "; ".join(f"{name}, {n}" for name, n in summary.groups.items())
    parts = [
        "\n".join(summary.heading),
        criteria,
        "Scaled residuals:\n" + _table(quartiles, ["Min", "1Q", "Median", "3Q", "Max"], left=0),
        f"{title}:\n{_random_effects(summary.components)}\n{counts}"
        if summary.components
        else counts,
    ]
    parts += map(_structure, summary.structures)
    if summary.mean_residual is not None:
        parts[-1] += (
            f"\nMean residual variance, which the measures use: {summary.mean_residual:#.4g}. "
            + (
                "Residual above is at the dispersion's intercept."
                if summary.sides
                else "Residual above is nlme's σ²."
            )
        )
    names = list(summary.coefficients.index)
    if names:
        parts.append("Fixed effects:\n" + _fixed_effects(summary.coefficients))
    if len(summary.thresholds):
        parts.append("Thresholds:\n" + _fixed_effects(summary.thresholds))
    shown = ((title, frame) for title, frame in summary.sides.items() if len(frame))
    parts += [f"{title}:\n{_fixed_effects(frame)}" for title, frame in shown]
    if summary.terms is not None:
        title = "Type III tests of the terms, by Satterthwaite's method:\n"
        parts.append(title + _fixed_effects(summary.terms))
    if 1 < len(names) <= _MOST_CORRELATIONS:
        parts.append(
            "Correlation of Fixed Effects:\n" + _fixed_correlations(names, summary.cov_beta)
        )
    if summary.notes:
        notes = (
            textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in summary.notes
        )
        parts.append("Notes:\n" + "\n".join(notes))
    return "\n\n".join(parts)
