"""`r2mixed report`."""

import argparse

from r2mixed.analyses.reporting.intervals import checked_options, report_table
from r2mixed.analyses.reporting.sections import caveats
from r2mixed.analyses.reporting.several import comparison_page
from r2mixed.command import models, results
from r2mixed.command.streams import say
from r2mixed.measures.registry import select


def run(arguments: argparse.Namespace) -> None:
    measures = "all" if arguments.measures is None else arguments.measures
    n_boot, interval = arguments.n_boot, arguments.interval
    options = checked_options(
        n_boot, arguments.seed, arguments.conf_level, arguments.n_jobs, interval
    )
    # A slip in these should not show only after a long fit.
    select(measures)
    asked = (n_boot, interval) != (None, None)
    table = report_table(models.fit_models(arguments), measures, options, asked)
    results.deliver(comparison_page(table, arguments.title), arguments)
    results.say_notes(table.notes if asked else caveats(table))
    if arguments.output != "-":
        say(f"Wrote {arguments.output}")
