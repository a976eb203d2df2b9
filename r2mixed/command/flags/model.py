"""The flags that name data and a model."""

import argparse
from typing import Any

from r2mixed.command.flags import values


def _add_genetic_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "lines and animals (files are joined by name; those that kinship, markers or covariates "
        "lack are left out)"
    ).add_argument
    add("--id", metavar="COLUMN", help="the column of DATA that names lines; default: the first")
    add(
        "--kinship",
        metavar="FILE",
        help="the covariance of (1 | ID): a table, or GCTA's or GEMMA's matrix",
    )
    add(
        "--markers",
        metavar="FILE",
        help="genotypes: VCF, PLINK, HapMap, BLUPF90, BIMBAM or a table of calls. Without "
        "--kinship they give the covariance",
    )
    add(
        "--no-call",
        action="append",
        metavar="CODE",
        help="the number for a missing call, or none; default: found from the calls",
    )
    add("--pedigree", metavar="FILE", help="id, sire and dam, which relate the levels of (1 | ID)")
    add(
        "--pedigree-columns",
        metavar="ID,SIRE,DAM",
        help="their names or numbers; default: the usual names, or the first three",
    )
    add(
        "--maternal",
        action="append",
        metavar="COLUMN",
        help="a column of DATA, such as dam, whose term takes the pedigree too",
    )
    add("--covariates", action="append", metavar="FILE", help="columns by line, such as Q or PCs")
    add("--map", metavar="FILE", help="each marker's chromosome and position")
    add("--pcs", type=int, metavar="N", help="add the markers' principal components PC1 to PCN")
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    add("--by-chromosome", help="a variance for the markers of each chromosome", **flag)
    add("--vanraden", help="take VanRaden's kinship of the markers as the covariance", **flag)


def _add_reader_arguments(parser: argparse.ArgumentParser) -> None:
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
    add(
        "--family",
        metavar="NAME",
        help="gaussian (the default), binomial, poisson, nbinom2, gamma, beta, ordinal and more",
    )
    add("--link", metavar="NAME", help="default: the family's usual one")
    add("--weights", metavar="COLUMN", help="prior weights, or the trials of a proportion")
    add("--offset", metavar="COLUMN", help='a column or an expression such as "log(area)"')
    add(
        "--contrasts",
        type=values.contrasts,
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
        type=values.variances,
        metavar="NAME=V,...",
        help="variances to take as known, such as sire=0.1,Residual=1; others are estimated",
    )
    _add_reader_arguments(parser)
    _add_genetic_arguments(parser)
