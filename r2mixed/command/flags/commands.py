"""Each command's own flags."""

import argparse

from r2mixed.command.flags import model, result, values

KINDS = ("marginal", "conditional")
INTERACTIONS = ("unique", "pooled", "main_first")
SCREEN_EXAMPLE = 'r2mixed screen samples.csv "~ age + (1 | person)" genes.csv'


def _add_measures(
    group: argparse._ActionsContainer, usual: str = "all", other: str = "core"
) -> None:
    words = f"{usual} (the default), {other}, or keys from `r2mixed explain`"
    group.add_argument(
        "--measures", action="extend", type=values.comma_list, metavar="KEY,...", help=words
    )


def compare(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser, several=True)
    _add_measures(parser)
    parser.add_argument(
        "--by-term",
        action=argparse.BooleanOptionalAction,
        help="the by-term block; by default shown for one model, and left out of JSON",
    )
    parser.add_argument(
        "--differences",
        action="store_true",
        help="show only the differences, for every pair of models and every measure",
    )
    parser.add_argument(
        "--long", action="store_true", help="list every measure with its key, null model and notes"
    )
    result.add_bootstrap_arguments(parser)
    result.add_output_arguments(parser)


def decompose(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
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
        type=values.named_list,
        metavar="NAME=A,B",
        help='the sum over some terms, such as "Time=Days,Days|Subject"; repeatable',
    )
    result.add_bootstrap_arguments(parser)
    result.add_output_arguments(parser)


def icc(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
    parser.add_argument(
        "--tests",
        action=argparse.BooleanOptionalAction,
        help="test each factor by a refit; default: unless the model is large and has many",
    )
    result.add_bootstrap_arguments(parser)
    result.add_output_arguments(parser)


def part(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
    add = parser.add_argument_group("part R²").add_argument
    add(
        "--terms",
        action="extend",
        type=values.term_list,
        metavar="A,B",
        help="fixed terms to remove; default: all, or none if there is a --batch",
    )
    add(
        "--batch",
        action="append",
        type=values.named_list,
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
    result.add_bootstrap_arguments(parser)
    result.add_output_arguments(parser)


def report(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser, several=True)
    add = parser.add_argument_group("report").add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=result.destination,
        default="report.html",
        help="the file to write, or - for standard output; default: report.html",
    )
    add("--title", metavar="TEXT", help="the page's heading")
    _add_measures(parser)
    result.add_bootstrap_arguments(parser, unasked=True)


def crosscheck(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
    result.add_output_arguments(parser)


def scan(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
    parser.add_argument(
        "--conf-level", type=float, default=0.95, metavar="P", help="of the gains; default: 0.95"
    )
    result.add_jobs_argument(parser)
    result.add_output_arguments(parser)
    parser.set_defaults(scans=True)


def overlap(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser, several=True)
    result.add_bootstrap_arguments(parser)
    result.add_output_arguments(parser)


def screen(parser: argparse.ArgumentParser) -> None:
    model.add_model_arguments(parser)
    parser.epilog = f"FORMULA has no left side. For example: {SCREEN_EXAMPLE}"
    what = (
        'a file, either way round, or columns of DATA such as a,b or "gene_*". --missing and '
        "--decimal apply to it too, and --weights may be a file like it"
    )
    parser.add_argument("responses", metavar="RESPONSES", nargs="?", help=what)
    add = parser.add_argument_group("screen").add_argument
    add("--responses", dest="named", metavar="RESPONSES", help="the same, as a flag")
    add("--responses-in", choices=("columns", "rows"), help="for a square table without names")
    add("--responses-sheet", metavar="NAME", help="as --sheet, for the file of responses")
    add("--sample-id", metavar="COLUMN", help="the column of DATA that names the samples")
    _add_measures(parser, "core", "all")
    add("--tests", action="store_true", help="test the terms, with false-discovery adjustment")
    result.add_jobs_argument(parser)
    result.add_output_arguments(parser, "parquet")


def explain(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "key",
        metavar="KEY",
        nargs="?",
        help="a measure, such as r2_lr; without it, the list (in Markdown, the whole catalogue)",
    )
    result.add_output_arguments(parser)
