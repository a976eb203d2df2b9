"""`r2mixed decompose`."""

import argparse

from r2mixed.analyses.decomposition.result import decompose
from r2mixed.command import models, results, term_lists
from r2mixed.errors import ModelError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models.add_model_arguments(parser)
    add = parser.add_argument_group("what to show besides the terms").add_argument
    add("--pairs", action="store_true", help="the matrix between pairs of terms")
    add("--columns", action="store_true", help="the share of each column")
    add("--by-marker", action="store_true", help="the share of each chromosome and marker")
    add(
        "--levels",
        action="append",
        metavar="GROUP",
        help="the share of each level of this grouping factor; repeatable",
    )
    add(
        "--group",
        action="append",
        type=term_lists.named_list,
        metavar="NAME=A,B",
        help='the sum over some terms, such as "Time=Days,Days|Subject"; repeatable',
    )
    results.add_bootstrap_arguments(parser)
    results.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    groups = term_lists.by_name(arguments.group, "--group")
    fit = models.fit_model(arguments)
    result = decompose(fit, groups=groups, **results.bootstrap_options(arguments))
    result._extras = [name for name in ("pairs", "columns") if getattr(arguments, name)]
    if arguments.by_marker:
        if result.markers is None:
            raise ModelError("--by-marker needs a model with --markers.")
        result._extras = [*result._extras, "markers"]
    result._levels = {group: result.levels(group) for group in arguments.levels or ()}
    results.emit(result, arguments)
