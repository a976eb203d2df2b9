"""The arguments that name data and models, and the fits that they stand for."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.analyses.fitting.from_elsewhere import read_model
from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.analyses.fitting.result import Fit
from r2mixed.analyses.naming import split_outside
from r2mixed.command import genetics
from r2mixed.errors import DataError, FormulaError, ModelError, R2MixedError
from r2mixed.families import FAMILIES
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


def comma_list(text: str) -> list[str]:
    """An argparse type for `a,b,c`."""
    return [item.strip() for item in text.split(",") if item.strip()]


def _contrasts(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = [item.rpartition("=") for item in split_outside(text, ",")]
    if not all(name.strip() for name, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected a kind, or f=sum,h=helmert, not {text!r}")
    return {name.strip(): kind.strip() for name, _, kind in pairs}


def _variances(text: str) -> list[tuple[str, float]]:
    try:
        pairs = (item.rsplit("=", 1) for item in comma_list(text))
        return [(name.strip(), float(value)) for name, value in pairs]
    except ValueError:
        message = f"expected NAME=VALUE pairs such as sire=0.1,Residual=1, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that settle how a file is read."""
    add = parser.add_argument_group(
        "reading DATA (each is found from the file if not given)"
    ).add_argument
    add("--sep", metavar="CHAR", help="the separator: one character, tab or space")
    add("--decimal", metavar="CHAR", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1252 or mac-roman")
    add("--missing", action="append", metavar="CODE", help="a code for missing values; repeatable")
    add("--factors", action="append", metavar="A,B", help="columns to take as factors")
    add(
        "--sheet", metavar="NAME", help="a workbook's sheet or an RData file's frame, or its number"
    )


def add_model_arguments(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """DATA, FORMULA (`several` of them or one), and the flags for reading and fitting."""
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a data file, - for standard input, a shipped data set such as sleepstudy, "
        "or without FORMULA a model saved from R as .rds",
    )
    parser.add_argument(
        "formulas",
        metavar="FORMULA",
        nargs="*" if several else "?",
        help='in lme4\'s language and in quotes: "y ~ x + (1 | group)"; or a saved model',
    )
    add = parser.add_argument_group("model").add_argument
    add("--ml", action="store_true", default=None, help="fit by maximum likelihood, not REML")
    add("--family", metavar="NAME", help=f"{', '.join(FAMILIES)}; default: gaussian")
    add("--link", metavar="NAME", help="default: the family's usual one")
    add("--weights", metavar="COLUMN", help="prior weights, or the trials of a proportion")
    add("--offset", metavar="COLUMN", help='a column or an expression such as "log(area)"')
    add(
        "--contrasts",
        type=_contrasts,
        metavar="KIND",
        help="treatment, sum, helmert, sdif, poly or SAS; or by factor, as in f=sum,h=helmert",
    )
    add(
        "--residual",
        metavar="TEXT",
        help='correlated or unequal errors, in nlme\'s words: "corAR1(form = ~ time | id)"',
    )
    add("--zero", metavar="FORMULA", help='zero inflation, or a hurdle: "~ 1" or "~ x"')
    add("--dispersion", metavar="FORMULA", help='a dispersion that differs by row: "~ x"')
    add("--n-agq", type=int, metavar="N", help="points of adaptive quadrature; default: 1, Laplace")
    add("--backend", choices=("native", "lme4"), help="default: native")
    add(
        "--variances",
        action="extend",
        type=_variances,
        metavar="NAME=V,...",
        help="variances to take as known, such as sire=0.1,Residual=1; others are estimated",
    )
    add_reader_arguments(parser)
    genetics.add_arguments(parser)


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
