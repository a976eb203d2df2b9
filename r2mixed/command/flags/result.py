"""The flags for a result's intervals, format and file."""

import argparse

from r2mixed.output.files import check_destination, check_ending

FORMATS = ("text", "markdown", "latex", "csv", "json", "html")
INTERVALS = ("percentile", "calibrated", "cluster")
STANDARD_OUTPUT = (None, "-")


def destination(path: str) -> str:
    """An argparse type for a file to write: a bad one is refused before any work is done."""
    if path not in STANDARD_OUTPUT:
        check_destination(path)
        check_ending(path)
    return path


def add_output_arguments(parser: argparse.ArgumentParser, *more: str) -> None:
    """--format, with any `more` formats than the usual ones, and --output."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=(*FORMATS, *more),
        help="default: text, or what the ending of --output suggests",
    )
    group.add_argument(
        "-o", "--output", metavar="FILE", type=destination, help="write the result to this file"
    )


def add_jobs_argument(parser: argparse._ActionsContainer) -> None:
    """--n-jobs."""
    parser.add_argument(
        "--n-jobs", type=int, default=1, metavar="N", help="processes to use; -1 for all cores"
    )


def add_bootstrap_arguments(parser: argparse.ArgumentParser, unasked: bool = False) -> None:
    """--n-boot, --seed, --conf-level, --interval and --n-jobs, where intervals may be `unasked`."""
    group = parser.add_argument_group("intervals")
    count = (
        "default: 1000 if they take under half a minute; 0 for none" if unasked else "such as 1000"
    )
    group.add_argument("--n-boot", type=int, default=0, metavar="N", help=f"replicates, {count}")
    group.add_argument("--seed", type=int, metavar="N", help="for repeatable intervals")
    group.add_argument("--conf-level", type=float, default=0.95, metavar="P", help="default: 0.95")
    usual = "calibrated, or with --n-boot percentile" if unasked else INTERVALS[0]
    group.add_argument(
        "--interval", choices=INTERVALS, default=INTERVALS[0], help=f"default: {usual}"
    )
    if unasked:
        parser.set_defaults(n_boot=None, interval=None)
    add_jobs_argument(group)
