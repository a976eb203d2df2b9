"""`r2mixed report`."""

import argparse

from r2mixed.analyses.comparison.result import compare
from r2mixed.analyses.reporting.several import comparison_page
from r2mixed.command import models, results
from r2mixed.command.streams import say
from r2mixed.measures.registry import select


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model_arguments(parser, several=True)
    add = parser.add_argument_group("report").add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=results.destination,
        default="report.html",
        help="the file to write, or - for standard output; default: report.html",
    )
    add("--title", metavar="TEXT", help="the page's heading")
    add(
        "--measures",
        action="extend",
        type=models.comma_list,
        metavar="KEY,...",
        help="all (the default), core, or keys from `r2mixed explain`",
    )
    results.add_bootstrap_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    measures = "all" if arguments.measures is None else arguments.measures
    options = results.bootstrap_options(arguments)
    # A slip in these should not show only after a long fit.
    select(measures)
    table = compare(models.fit_models(arguments), measures=measures, **options)
    results.deliver(comparison_page(table, arguments.title), arguments)
    results.say_notes(table.notes)
    if arguments.output != "-":
        say(f"Wrote {arguments.output}")
