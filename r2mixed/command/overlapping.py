"""`r2mixed overlap`."""

import argparse

from r2mixed.analyses.association.result import overlap
from r2mixed.command import models, results
from r2mixed.errors import ModelError


def run(arguments: argparse.Namespace) -> None:
    options, formulas = results.bootstrap_options(arguments), models.formulas(arguments)
    saved = models.fit_models(arguments) if arguments.formulas and not formulas else []
    if len(formulas or saved) not in (2, 3):
        raise ModelError(
            "The overlap needs two models, and optionally their union, as in: r2mixed overlap "
            'sleepstudy "Reaction ~ Days" "Reaction ~ (1 | Subject)"'
        )
    results.emit(overlap(*(saved or models.fit_models(arguments)), **options), arguments)
