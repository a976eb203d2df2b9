"""`r2mixed part`."""

import argparse

from r2mixed.analyses.parts.removal import INTERACTIONS
from r2mixed.analyses.parts.result import KINDS, part_r2
from r2mixed.command import models, results, term_lists


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model_arguments(parser)
    add = parser.add_argument_group("part R²").add_argument
    add(
        "--terms",
        action="extend",
        type=term_lists.term_list,
        metavar="A,B",
        help="fixed terms to remove; default: all, or none if there is a --batch",
    )
    add(
        "--batch",
        action="append",
        type=term_lists.named_list,
        metavar="NAME=A,B",
        help="terms that are only removed together; repeatable",
    )
    add("--max-level", type=int, metavar="N", help="the most terms in a combination (max_level)")
    add("--kind", choices=KINDS, default=KINDS[0], help="default: marginal")
    add(
        "--interactions",
        type=lambda text: text.replace("-", "_"),
        choices=INTERACTIONS,
        default=INTERACTIONS[0],
        help="remove a term alone (the default), with its interactions, or after them",
    )
    add("--allow-negative", action="store_true", help="keep negative values; default: show 0")
    add("--corrected", action="store_true", help="subtract what the error of β̂ adds to each R²")
    results.add_bootstrap_arguments(parser)
    results.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    batches = term_lists.by_name(arguments.batch, "--batch")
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
