"""`r2mixed compare`."""

import argparse

from r2mixed.analyses.comparison.result import compare
from r2mixed.command import models, results
from r2mixed.errors import ModelError
from r2mixed.measures.registry import select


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
