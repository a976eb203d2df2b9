"""The options and the delivery of a result: its format, its file and its intervals."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from r2mixed.command.streams import say, show
from r2mixed.output.files import check_apart, check_destination, check_ending, write_whole
from r2mixed.output.records import render_csv
from r2mixed.output.tables import Tabular
from r2mixed.output.terminal import paragraph, render_text
from r2mixed.resampling import METHODS, Options

FORMATS = ("text", "markdown", "latex", "csv", "json", "html")
_STANDARD_OUTPUT = (None, "-")
_INPUTS = ("data", "formulas", "kinship", "markers", "covariates", "map")
_SUFFIXES = {".md": "markdown", ".tex": "latex", ".csv": "csv", ".json": "json", ".html": "html"}


def destination(path: str) -> str:
    """An argparse type for a file to write: a bad one is refused before any work is done."""
    if path not in _STANDARD_OUTPUT:
        check_destination(path)
        check_ending(path)
    return path


def spare_inputs(arguments: argparse.Namespace) -> None:
    """Refuse an --output that is one of the files to be read."""
    if getattr(arguments, "output", None) in _STANDARD_OUTPUT:
        return
    for name in _INPUTS:
        given = getattr(arguments, name, None)
        for source in given if isinstance(given, list) else [given]:
            check_apart(source, arguments.output)


def add_output_arguments(parser: argparse.ArgumentParser, *more: str) -> None:
    """--format, with any `more` formats than the usual ones, and --output."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=(*FORMATS, *more),
        help="default: text, or what the ending of --output suggests",
    )
    group.add_argument(
        "-o", "--output", metavar="FILE", type=destination, help="write the result to this file"
    )


def add_jobs_argument(parser: argparse._ActionsContainer) -> None:
    """--n-jobs."""
    parser.add_argument(
        "--n-jobs", type=int, default=1, metavar="N", help="processes to use; -1 for all cores"
    )


def add_bootstrap_arguments(parser: argparse.ArgumentParser) -> None:
    """--n-boot, --seed, --conf-level, --interval and --n-jobs."""
    group = parser.add_argument_group("intervals")
    group.add_argument(
        "--n-boot", type=int, default=0, metavar="N", help="bootstrap replicates, such as 1000"
    )
    group.add_argument("--seed", type=int, metavar="N", help="for repeatable intervals")
    group.add_argument("--conf-level", type=float, default=0.95, metavar="P", help="default: 0.95")
    group.add_argument(
        "--interval", choices=METHODS, default=Options.interval, help="default: percentile"
    )
    add_jobs_argument(group)


def bootstrap_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that the bootstrap flags stand for; bad ones are refused here."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    Options.checked(**options)
    return options


def say_notes(notes: Iterable[str]) -> None:
    """Write caveats to standard error."""
    for note in notes:
        say("\n".join(paragraph(note, "Note: ")))


def _render(result: Tabular, form: str, to_file: bool) -> str:
    """The result in characters that its destination can take."""
    encoding = (None if to_file else getattr(sys.stdout, "encoding", None)) or "utf-8"
    if form == "text":
        # A terminal shows standard error too, so there the notes would appear twice.
        document = result._document()
        return render_text(document if to_file else replace(document, notes=()), encoding)
    if form == "csv":
        return render_csv(result.to_frame(), encoding)
    text: str = getattr(result, f"to_{form}")()
    encoding = "ascii" if form == "html" else encoding
    return text.encode(encoding, "xmlcharrefreplace").decode(encoding)


def chosen_format(arguments: argparse.Namespace) -> str:
    """--format, or else what the ending of --output suggests."""
    suffix = Path(arguments.output or "").suffix.lower()
    return arguments.format or _SUFFIXES.get(suffix, "text")


def deliver(text: str, arguments: argparse.Namespace) -> None:
    """Write text to --output, or else to standard output."""
    if arguments.output in _STANDARD_OUTPUT:
        show(text)
    else:
        write_whole(arguments.output, text.removesuffix("\n") + "\n")


def emit(result: Tabular, arguments: argparse.Namespace) -> None:
    """Deliver a result as --format and --output ask, and its notes to standard error."""
    to_file = arguments.output not in _STANDARD_OUTPUT
    deliver(_render(result, chosen_format(arguments), to_file), arguments)
    say_notes(result._notes())
