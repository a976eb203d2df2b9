"""`r2mixed decompose`."""

import argparse

from r2mixed.analyses.decomposition.result import decompose
from r2mixed.command import models, results
from r2mixed.command.flags.values import by_name
from r2mixed.errors import ModelError


def run(arguments: argparse.Namespace) -> None:
    groups = by_name(arguments.group, "--group")
    fit = models.fit_model(arguments)
    result = decompose(fit, groups=groups, **results.bootstrap_options(arguments))
    result._extras = [name for name in ("pairs", "columns") if getattr(arguments, name)]
    if arguments.by_marker:
        if result.markers is None:
            raise ModelError("--by-marker needs a model with --markers.")
        result._extras = [*result._extras, "markers"]
    result._levels = {group: result.levels(group) for group in arguments.levels or ()}
    results.emit(result, arguments)
