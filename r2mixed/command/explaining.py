"""`r2mixed explain`."""

import argparse

from r2mixed.analyses.explaining.catalogue import catalogue_page, explain
from r2mixed.command import results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "key",
        metavar="KEY",
        nargs="?",
        help="a measure, such as r2_lr; without it, the list (in Markdown, the whole catalogue)",
    )
    results.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.key is None and results.chosen_format(arguments) == "markdown":
        results.deliver(catalogue_page(), arguments)
    else:
        results.emit(explain(arguments.key), arguments)
