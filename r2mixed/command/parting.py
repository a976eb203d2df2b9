"""`r2mixed part`."""

import argparse

from r2mixed.analyses.parts.result import part_r2
from r2mixed.command import models, results
from r2mixed.command.flags.values import by_name


def run(arguments: argparse.Namespace) -> None:
    batches = by_name(arguments.batch, "--batch")
    result = part_r2(
        models.fit_model(arguments),
        arguments.terms,
        batches=batches,
        max_level=arguments.max_level,
        kind=arguments.kind,
        interactions=arguments.interactions,
        allow_negative=arguments.allow_negative,
        corrected=arguments.corrected,
        **results.bootstrap_options(arguments),
    )
    results.emit(result, arguments)
