"""`r2mixed screen`."""

import argparse
import fnmatch
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.analyses.screening import layout, sources
from r2mixed.analyses.screening.running import screen
from r2mixed.command import genetics, models, results
from r2mixed.command.flags.commands import SCREEN_EXAMPLE
from r2mixed.command.flags.values import comma_list
from r2mixed.errors import DataError, FormulaError
from r2mixed.output.files import check_apart
from r2mixed.reading.statistical import require


def _responses(text: str, data: pd.DataFrame, options: dict[str, Any]) -> Any:
    """A file, or else the columns that a list of names and patterns stands for."""
    columns, names = [str(name) for name in data.columns], list[str]()
    if text == "-" or Path(text).expanduser().exists():
        return sources.opened(text, **options)
    for word in [text] if text in columns else comma_list(text):
        if not (found := [word] if word in columns else fnmatch.filter(columns, word)):
            raise DataError(f"There is no file {text!r}, and DATA has no column {word!r}.")
        names += found
    return names


def run(arguments: argparse.Namespace) -> None:
    formulas, given = models.formulas(arguments), arguments.responses or arguments.named
    annotated = sources.opened(arguments.data) if sources.is_annotated(arguments.data) else None
    if not formulas or (not given and annotated is None):
        raise FormulaError(f"Give the data, a formula and the responses, as in: {SCREEN_EXAMPLE}")
    form, output = results.chosen_format(arguments), arguments.output or "-"
    if form == "parquet" or (not arguments.format and output.lower().endswith(".parquet")):
        form = "parquet"
        require("pyarrow", "parquet", "or writing Parquet")
        if output == "-":
            raise DataError("Parquet is not text. Name a file for it with --output.")
    for source in (given, arguments.weights):
        check_apart(source, output)
    data = models.read_data(arguments) if annotated is None else annotated.obs
    joined = genetics.join(arguments, data, [f"y {formulas[0]}"])
    options = models.fit_options(arguments)
    reading = {"decimal": arguments.decimal, "missing": arguments.missing}
    if arguments.weights not in (None, *data.columns) and Path(arguments.weights).is_file():
        options["weights"] = sources.opened(arguments.weights, **reading)
    reading["sheet"] = arguments.responses_sheet
    result = screen(
        formulas[0],
        joined.frame,
        _responses(given, data, reading) if given else annotated,
        measures=arguments.measures or "core",
        tests=arguments.tests,
        id=arguments.sample_id,
        responses_in=arguments.responses_in,
        n_jobs=arguments.n_jobs,
        cov=joined.cov(f"y {formulas[0]}"),
        **options,
    )
    if form not in ("parquet", "html"):
        return results.emit(result, arguments)
    if form == "parquet":
        result.to_parquet(output)
    else:
        results.deliver(layout.page(result), arguments)
    return results.say_notes(result.remarks)
