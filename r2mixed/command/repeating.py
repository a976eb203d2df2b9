"""`r2mixed icc`."""

import argparse

from r2mixed.analyses.repeatability.result import icc
from r2mixed.command import models, results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model_arguments(parser)
    parser.add_argument(
        "--tests",
        action=argparse.BooleanOptionalAction,
        help="test each factor by a refit; default: unless the model is large and has many",
    )
    results.add_bootstrap_arguments(parser)
    results.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = results.bootstrap_options(arguments)
    results.emit(icc(models.fit_model(arguments), tests=arguments.tests, **options), arguments)
