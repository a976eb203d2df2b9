"""The delivery of a result, in its format and to its file."""

import argparse
import io
import sys
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from r2mixed.command.flags.result import STANDARD_OUTPUT
from r2mixed.command.streams import say, show
from r2mixed.output.files import check_apart, write_whole
from r2mixed.output.tables import Tabular
from r2mixed.output.terminal import paragraph, render_text, text_parts

_INPUTS = ("data", "formulas", "kinship", "markers", "pedigree", "covariates", "map")
_SUFFIXES = {".md": "markdown", ".tex": "latex", ".csv": "csv", ".json": "json", ".html": "html"}


def spare_inputs(arguments: argparse.Namespace) -> None:
    """Refuse an --output that is one of the files to be read."""
    if getattr(arguments, "output", None) in STANDARD_OUTPUT:
        return
    for name in _INPUTS:
        given = getattr(arguments, name, None)
        for source in given if isinstance(given, list) else [given]:
            check_apart(source, arguments.output)


def bootstrap_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that the bootstrap flags stand for; bad ones are refused here."""
    from r2mixed.resampling import Options

    options = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    Options.checked(**options)
    return options


def say_notes(notes: Iterable[str]) -> None:
    """Write caveats to standard error."""
    for note in notes:
        say("\n".join(paragraph(note, "Note: ")))


def chosen_format(arguments: argparse.Namespace) -> str:
    """--format, or else what the ending of --output suggests."""
    suffix = Path(arguments.output or "").suffix.lower()
    return arguments.format or _SUFFIXES.get(suffix, "text")


def deliver(text: str, arguments: argparse.Namespace, for_programs: bool = False) -> None:
    """Write text to --output, or else to standard output: as UTF-8 if it is `for_programs`."""
    if arguments.output in STANDARD_OUTPUT:
        if for_programs and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        show(text)
    else:
        write_whole(arguments.output, text.removesuffix("\n") + "\n")


def emit(result: Tabular, arguments: argparse.Namespace) -> None:
    """Deliver a result as --format and --output ask, and its notes to standard error."""
    form, shown = chosen_format(arguments), arguments.output in STANDARD_OUTPUT
    encoding = (getattr(sys.stdout, "encoding", None) if shown else None) or "utf-8"
    after = ""
    if form == "text" and shown:
        # A terminal shows standard error too, so the notes come out in their place.
        text, _, after = text_parts(result._document(), encoding)
        show(text)
    elif form == "text":
        deliver(render_text(result._document()), arguments)
    elif form in ("csv", "json"):
        deliver(getattr(result, f"to_{form}")(), arguments, for_programs=True)
    else:
        encoding = "ascii" if form == "html" else encoding
        text = getattr(result, f"to_{form}")()
        deliver(text.encode(encoding, "xmlcharrefreplace").decode(encoding), arguments)
    say_notes(result._notes())
    if after:
        show(after)
