"""The data and the fits that the arguments stand for."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.analyses.fitting.from_elsewhere import read_model
from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.analyses.fitting.result import Fit
from r2mixed.command import genetics
from r2mixed.command.flags.values import comma_list
from r2mixed.errors import DataError, FormulaError, ModelError, R2MixedError
from r2mixed.formula.language.pasted import has_tilde
from r2mixed.reading import as_frame
from r2mixed.reading.columns import find_column
from r2mixed.reading.datasets import find_dataset
from r2mixed.reading.tables import read_quietly

_READER = ("sep", "decimal", "encoding", "missing", "factors", "sheet")
_MODEL = (
    "ml",
    "family",
    "link",
    "weights",
    "offset",
    "contrasts",
    "residual",
    "zero",
    "dispersion",
    "n_agq",
    "backend",
    "variances",
)


def _is_r_file(text: str) -> bool:
    return text.lower().endswith((".rds", ".rdata", ".rda"))


def _is_table(text: str) -> bool:
    if _is_r_file(text):
        from r2mixed.importers.table import holds_table

        return holds_table(text)
    return not has_tilde(text) and (text == "-" or bool(find_dataset(text)) or Path(text).is_file())


def _words(arguments: argparse.Namespace) -> list[str]:
    given = arguments.formulas
    return [arguments.data, *([given] if isinstance(given, str) else given or ())]


def formulas(arguments: argparse.Namespace) -> list[str]:
    """The formulas on the command line; none for saved models, beside which a table may stand."""
    first, *texts = _words(arguments)
    others = [text for text in texts if not _is_r_file(text)]
    if not others or (_is_r_file(first) and len(others) == 1 and _is_table(others[0])):
        return []
    if not all(has_tilde(text) for text in texts):
        swapped = has_tilde(arguments.data) and not Path(arguments.data).exists()
        raise FormulaError(
            "Give the data first, and then the formula."
            if swapped
            else 'Write each formula with a ~ and in quotes, such as "y ~ x + (1 | group)".'
        )
    return texts


def read_data(arguments: argparse.Namespace) -> pd.DataFrame:
    """DATA, read as the flags say."""
    options = {name: getattr(arguments, name) for name in _READER}
    given = {name: value for name, value in options.items() if value is not None}
    if not given:
        return as_frame(arguments.data)
    factors = [name for text in given.pop("factors", ()) for name in comma_list(text)]
    if not find_dataset(arguments.data) or Path(arguments.data).is_file():
        return read_quietly(arguments.data, factors=factors, **given)
    if given:
        raise DataError(f"{arguments.data} is a shipped data set: leave out --{next(iter(given))}.")
    frame = as_frame(arguments.data)
    return frame.assign(**{name: find_column(frame, name).astype("category") for name in factors})


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `fit` that the model flags stand for."""
    options = {name: getattr(arguments, name) for name in _MODEL}
    options["reml"] = not options.pop("ml")
    options["variances"] = dict(options["variances"] or ()) or None
    return {name: value for name, value in options.items() if value is not None}


def _saved_models(arguments: argparse.Namespace) -> list[Fit]:
    words, data = _words(arguments), None
    if not any(map(_is_r_file, words)):
        raise R2MixedError(
            'Give the data and then a formula in quotes, such as "y ~ x + (1 | group)". Only a '
            "model saved from R as .rds needs no formula."
        )
    tables = [word for word in words if not _is_r_file(word)]
    tables = tables or [word for word in words if len(words) > 1 and _is_table(word)][:1]
    unused = (*_MODEL, *genetics.FLAGS, *_READER * (not tables))
    if flags := [f"--{n.replace('_', '-')}" for n in unused if getattr(arguments, n) is not None]:
        raise ModelError(f"A saved model is taken as it was fitted: leave out {', '.join(flags)}.")
    if tables:
        words.remove(tables[0])
        data = read_data(argparse.Namespace(**vars(arguments) | {"data": tables[0]}))
    elif len(words) > 1 and not isinstance(arguments.formulas, list):
        raise ModelError("This command takes one model, and was given two.")
    return [read_model(Path(name), data) for name in words]


def fit_models(arguments: argparse.Namespace) -> list[Fit]:
    """One fit for each formula, or the saved models."""
    texts = formulas(arguments)
    if not texts:
        return _saved_models(arguments)
    joined, options = genetics.join(arguments, read_data(arguments), texts), fit_options(arguments)
    return [fit(text, joined.frame, cov=joined.cov(text), **options) for text in texts]


def fit_model(arguments: argparse.Namespace) -> Fit:
    """The fit of a command that takes one formula."""
    return fit_models(arguments)[0]
