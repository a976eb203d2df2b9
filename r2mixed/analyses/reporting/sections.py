"""The report of one model, section by section."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from r2mixed import __version__
from r2mixed.analyses.comparison.outcomes import convergence_notes
from r2mixed.analyses.comparison.result import Comparison
from r2mixed.analyses.fitting import description, residual, sides, term_tests, thresholds
from r2mixed.analyses.fitting.random_effects import p_text
from r2mixed.analyses.repeatability.result import icc_of, why_no_icc
from r2mixed.analyses.reporting.by_source import cut, icc_blocks, term_blocks
from r2mixed.analyses.reporting.checks import check_blocks
from r2mixed.analyses.reporting.facts import Facts, amount, joined
from r2mixed.analyses.reporting.headlines import headline_blocks
from r2mixed.analyses.reporting.measures import comparison_blocks, definitions
from r2mixed.analyses.reporting.methods import criterion, methods_text, model_kind
from r2mixed.analyses.reporting.reasons import reason_blocks
from r2mixed.analyses.reporting.references import reference_blocks
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.model.moments import spans_constant
from r2mixed.output.documents import Cell, Number, Table, decimals, simple_table
from r2mixed.output.page import Block, Bullets, Paragraph, Section, render_page
from r2mixed.output.summary import correlations

_FEW_LEVELS = 10
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib")


def _coefficient(heading: str, value: float) -> Cell:
    if heading.startswith("Pr("):
        return p_text(value)
    if heading in ("Estimate", "Std. Error") and np.isfinite(value):
        return amount(value)
    return Number(value, digits=1 if heading == "df" else 2)


def _coefficient_tables(fits: FitBatch) -> Iterator[Table]:
    """The fixed effects, and any thresholds, zero part and dispersion formula."""
    fixed = description.coefficient_frame(fits, not term_tests.why_not_shown(fits))
    others = {"Threshold": thresholds.threshold_frame(fits), **sides.tables(fits)}
    for title, frame in (
        {"Fixed effect": fixed} | {k: v for k, v in others.items() if len(v)}
    ).items():
        headers = ["p" if name.startswith("Pr(") else name for name in frame.columns]
        pairs = zip(frame.index, frame.to_numpy().tolist(), strict=True)
        rows = [[name, *map(_coefficient, frame.columns, values)] for name, values in pairs]
        table = simple_table([title, *headers], rows)
        remarks = ["The degrees of freedom are Satterthwaite's."] * ("df" in headers)
        yield cut(replace(table, remarks=remarks), "the fit's coefficients()")


def _variance_table(facts: Facts) -> Table:
    rows: list[list[Cell]] = []
    for part in description.components(facts.fits):
        correlation = correlations(part.covariance)
        for j, name in enumerate(part.columns):
            variance = part.covariance[j, j]
            earlier = ", ".join(decimals(value, 2) for value in correlation[j, :j][:4])
            label = f"{name} | {part.group}" if name else part.group
            rows.append([label, amount(variance), amount(variance**0.5), earlier + ", …" * (j > 4)])
    headers = ["Variance component", "Variance", "Std. Dev.", "Correlations"]
    width = 3 + any(row[3] for row in rows)
    table = simple_table(headers[:width], (row[:width] for row in rows))
    remarks = ["The variance of a term with a known covariance multiplies that matrix."]
    return cut(replace(table, remarks=remarks * facts.kernels), "the fit's varcorr")


def _residual_tables(facts: Facts) -> list[Table]:
    frame, structure = residual.parameter_frame(facts.fits), facts.design.residual
    if not structure or frame.empty:
        return []
    rows = (
        [kind, name, amount(value) + " (fixed)" * fixed]
        for kind, name, value, fixed in frame.itertuples(index=False)
    )
    table = simple_table(["Residual structure", "Parameter", "Estimate"], rows)
    remark = (
        "The residual variance above is that of a row whose variance function is 1. The measures "
        f"use the mean over the rows, {amount(facts.fits.sigma2[0])}."
    )
    remarks = [remark] * bool(structure.variances)
    return [cut(replace(table, remarks=remarks), "the fit's residual_parameters")]


def _model_blocks(facts: Facts) -> list[Block]:
    design, extras = facts.design, facts.fits.extras
    given = design.n if design.frame is None else len(design.frame)
    rows = (
        f"{design.n:,} rows" if given == design.n else f"{design.n:,} of the {given:,} rows given"
    )
    lines = [f"A {model_kind(facts)}, fitted {criterion(facts)} to {rows}."]
    lines += ["The rows have prior weights."] * (design.weights is not None)
    if design.residual:
        lines.append(f"The residuals have {residual.in_words(design.residual)}.")
    lines += ["The model has an offset."] * (design.offset is not None)
    lines += [
        f"The {each.name} {each.symbol} is {amount(value)}." for each, value in extras.items()
    ]
    for group, term in {term.group: term for term in design.random}.items():
        counts = np.bincount(term.codes, minlength=len(term.levels))
        seen, most = counts[counts > 0], counts.max()
        each = f"{most:,}" if seen.min() == most else f"{seen.min():,} to {most:,}"
        unseen = f", and {len(counts) - len(seen):,} with none" * (len(seen) < len(counts))
        each += " rows" if most > 1 else " row"
        lines.append(f"The factor {group} has {len(seen):,} levels with {each} each{unseen}.")
    lines += design.notes
    tables = *_coefficient_tables(facts.fits), _variance_table(facts), *_residual_tables(facts)
    return [Paragraph(" ".join(lines)), *tables]


def caveats(table: Comparison) -> list[str]:
    """The table's notes, less those that only describe a bootstrap in which nothing failed."""
    drawn = (model.bootstrap for model in table._layout.models)
    idle = tuple(one.notes[0] for one in drawn if one and not one.n_failed)
    return [note for note in table.notes if not note.endswith(idle)]


def _warnings(facts: Facts, notes: list[str]) -> list[Block]:
    """The fit's notes on its estimates in a frame, and then the lesser caveats."""
    grave = [note for note in fit_notes(facts.fits) if note not in facts.design.notes]
    grave += convergence_notes(facts.fits)
    if not spans_constant(facts.design):
        grave.append(
            "The model has no intercept, so its other terms must also account for the mean of the "
            "response. That can make any R² misleading."
        )
    lesser = [note for note in notes if note not in grave]
    estimated = [t for t in facts.design.random if facts.design.given_variance(t) is None]
    levels = {term.group: len(term.levels) for term in estimated}
    if few := [f"{group} ({count})" for group, count in levels.items() if count < _FEW_LEVELS]:
        lesser.append(
            f"There are few levels of {joined(few)}. A variance is poorly estimated from so few, "
            "and so is every measure that uses it."
        )
    lesser.append(
        "An R² describes these rows, with their spread of predictors. It does not show that the "
        "model is right, that an effect is causal, or how well new data would be predicted."
    )
    if grave:
        return [Paragraph(" ".join(grave), "Read with care.", "warning"), Bullets(lesser)]
    return [Paragraph("The fit converged, and is not singular."), Bullets(lesser)]


def quoted(text: str, table: Comparison) -> Section:
    """The opening section: the sentences, and the seed of their intervals or how to get some."""
    remark = f"The intervals repeat with the seed {table.seed}."
    if foreign := next(filter(None, (m.fits.design.foreign for m in table._layout.models)), ""):
        remark = f"Intervals need refits, and r2mixed does not fit {foreign}."
    elif not table.n_boot:
        remark = (
            'These estimates have no intervals. For those, pass n_boot=1000, interval="calibrated" '
            "or --n-boot 1000 --interval calibrated; with a large model that takes minutes or more."
        )
    blocks = [Paragraph(text, style="quotation"), Paragraph(remark, style="fine")]
    return Section("Sentences to quote", blocks)


def versions(facts: Facts) -> list[Block]:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    drawn = facts.model.bootstrap
    seed = "There was no bootstrap, so there is no seed."
    if drawn:
        seed = f"The bootstrap had {drawn.n_boot:,} replicates and the seed {drawn.seed}."
    text = (
        f"Written on {datetime.now(UTC):%Y-%m-%d} by r2mixed {__version__}, with Python "
        f"{platform.python_version()}, {libraries}. Fit: {facts.fits.backend.name}. {seed}"
    )
    return [Paragraph(text)]


def report_page(table: Comparison, title: str | None) -> str:
    """The HTML file for a comparison of one model."""
    layout = table._layout
    facts, (block,) = Facts(layout.models[0]), table._blocks.values()
    level = facts.model.bootstrap.conf_level if facts.model.bootstrap else None
    wanted = facts.has("icc_adjusted") and not why_no_icc(facts.fits)
    icc = icc_of(facts.fits, table._options) if wanted else None
    text = methods_text(facts, block, icc)
    sections = [
        quoted(text, table),
        Section("Warnings", _warnings(facts, caveats(table))),
        Section("The measures compared", [*headline_blocks(facts), *comparison_blocks(layout)]),
        Section("Why the measures differ", reason_blocks(facts)),
        Section("By term", term_blocks(facts, block, level)),
        *([Section("By grouping factor", icc_blocks(facts, icc))] if icc else []),
        Section("The model and its rows", _model_blocks(facts)),
        Section("Checks", check_blocks(facts)),
        Section("References", reference_blocks(text, layout)),
        Section("Versions and seed", versions(facts)),
    ]
    heading = f"Explained variance of {facts.design.response}" if title is None else title
    return render_page(heading, facts.design.title, sections, definitions(layout))
