"""`r2mixed compare`."""

import argparse

from r2mixed.analyses.comparison.result import compare
from r2mixed.command import models, results
from r2mixed.errors import ModelError
from r2mixed.measures.registry import select


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model_arguments(parser, several=True)
    parser.add_argument(
        "--measures",
        action="extend",
        type=models.comma_list,
        metavar="KEY,...",
        help="all (the default), core, or keys from `r2mixed explain`",
    )
    parser.add_argument(
        "--by-term",
        action=argparse.BooleanOptionalAction,
        help="the by-term block; by default shown for one model, and left out of JSON",
    )
    parser.add_argument(
        "--differences",
        action="store_true",
        help="show only the differences, for every pair of models and every measure",
    )
    parser.add_argument(
        "--long", action="store_true", help="list every measure with its key, null model and notes"
    )
    results.add_bootstrap_arguments(parser)
    results.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    measures = "all" if arguments.measures is None else arguments.measures
    options = results.bootstrap_options(arguments)
    # A slip in these should not show only after a long fit.
    select(measures)
    fits = models.fit_models(arguments)
    if arguments.differences and len(fits) < 2:
        raise ModelError("--differences needs two models or more.")
    long = arguments.long or arguments.measures is not None
    table = compare(fits, measures=measures, by_term=arguments.by_term, long=long, **options)
    results.emit(table._differences if arguments.differences else table, arguments)
