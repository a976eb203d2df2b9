"""From a command line to a subcommand, and from its outcome to an exit status."""

import argparse
import difflib
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from r2mixed import __version__
from r2mixed.command.flags import commands
from r2mixed.command.streams import say, show
from r2mixed.errors import R2MixedError

# Each has a function of its name in `flags.commands`, and a module with `run(arguments)`.
COMMANDS = {
    "compare": ("comparing", "every R2 measure, for one model or several side by side"),
    "decompose": ("decomposing", "shares of the response's variance, by term"),
    "icc": ("repeating", "the ICC, or repeatability, of each grouping factor"),
    "part": ("parting", "part R2 and inclusive R2 of the fixed terms"),
    "report": ("reporting", "one HTML file with tables, plots and a methods paragraph"),
    "crosscheck": ("crosschecking", "the native fit and measures beside R's"),
    "scan": ("scanning", "each marker's gain in likelihood-ratio R2"),
    "overlap": ("overlapping", "the part of likelihood-ratio R2 that two models share"),
    "screen": ("screening", "shares and R2 for each of many responses on one design"),
    "explain": ("explaining", "what a measure means, or the list of measures"),
}
_EXAMPLE = 'r2mixed compare sleepstudy "Reaction ~ Days + (Days | Subject)"'
_MISTAKE, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise R2MixedError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")

    def print_help(self, file: object = None) -> None:
        show(self.format_help())


def _overview() -> str:
    listed = "\n".join(f"  {name:<12}{summary}" for name, (_, summary) in COMMANDS.items())
    return (
        "usage: r2mixed [--help] [--version] COMMAND ...\n\n"
        "Every published R2 for mixed models, side by side, from one fit.\n\n"
        f"commands:\n{listed}\n\nexample:\n  {_EXAMPLE}\n\n"
        "`r2mixed COMMAND --help` lists a command's options."
    )


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Imports make no garbage, and looking for it would take a tenth of a small model's run."""
    if "pandas" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(words: Sequence[str]) -> int:
    if not words:
        raise R2MixedError(f"Name a command: {', '.join(COMMANDS)}. For example: {_EXAMPLE}")
    name = words[0]
    if name in ("-h", "--help", "--version"):
        show(f"r2mixed {__version__}" if name == "--version" else _overview())
        return 0
    if name not in COMMANDS:
        hint = "".join(
            f" Did you mean {n!r}?" for n in difflib.get_close_matches(name, COMMANDS, 1)
        )
        raise R2MixedError(f"Unknown command {name!r}.{hint} Choose from {', '.join(COMMANDS)}.")
    home, summary = COMMANDS[name]
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = _Parser(prog=f"r2mixed {name}", description=description, allow_abbrev=False)
    getattr(commands, name)(parser)
    try:
        arguments = parser.parse_intermixed_args(words[1:])
    except SystemExit:  # after the help
        return 0
    from r2mixed.command.results import spare_inputs

    spare_inputs(arguments)
    with _without_collecting():
        module = import_module(f"r2mixed.command.{home}")
    return module.run(arguments) or 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status, which is 2 after a mistake in the input."""
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except R2MixedError as error:
        say(f"r2mixed: error: {error}")
        return _MISTAKE
    except MemoryError:
        say("r2mixed: error: This model needs more memory than there is.")
        return _MISTAKE
    except KeyboardInterrupt:
        say("r2mixed: interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
