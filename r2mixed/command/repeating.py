"""`r2mixed icc`."""

import argparse

from r2mixed.analyses.repeatability.result import icc
from r2mixed.command import models, results


def run(arguments: argparse.Namespace) -> None:
    options = results.bootstrap_options(arguments)
    results.emit(icc(models.fit_model(arguments), tests=arguments.tests, **options), arguments)
