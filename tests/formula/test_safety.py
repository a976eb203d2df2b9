"""A formula is never run, never crashes and never takes more memory than its limits allow."""

import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from r2mixed.errors import FormulaError, R2MixedError
from r2mixed.formula import r_source
from r2mixed.formula.functions import FUNCTIONS
from tests.support.formulas import design, table

ATOMS = [*"xzkmtfhouwg.", "0", "1", "2", "3", "0.5", "1e308", "1e999", "NA", "TRUE", "F", '"a"']
ATOMS += ["c(2, 5)", "c()", "1:3", "Inf", '""', "d$x", 'Q("z")', "[1, 2]", "poly(x, 2)", "True"]
ATOMS += ["C(f, sum)", "contr.sum(3)", "Sum()"]
OPERATORS = [*"++-*/:^|&<", "||", "==", "%in%", "%%", ">="]
OPTIONS = ["raw", "df", "knots", "levels", "labels", "ref", "scale", "sep", "na.rm", "right"]


def expression(generator, depth):
    draw = generator.random()
    if depth == 0 or draw < 0.25:
        return generator.choice(ATOMS)
    parts = [expression(generator, depth - 1) for _ in range(generator.choice([1, 1, 2, 2, 3]))]
    if draw < 0.7:
        if generator.random() < 0.2:
            parts[-1] = f"{generator.choice(OPTIONS)} = {parts[-1]}"
        return f"{generator.choice(list(FUNCTIONS))}({', '.join(parts)})"
    if draw < 0.75:
        return f"{parts[0]}[, {parts[-1]}]"
    if len(parts) == 1:
        return generator.choice("-!+") + parts[0]
    return f"({f' {generator.choice(OPERATORS)} '.join(parts)})"


def garbled(generator):
    text = list(f"y ~ {expression(generator, 2)} + (x | g)")
    for _ in range(generator.randint(1, 4)):
        noise = generator.choice([*"~()`'\"\\,=%$[{;#\n\0 ²٣", chr(generator.randrange(0x11000))])
        start = generator.randrange(len(text))
        text[start : start + generator.randint(0, 2)] = noise
    return "".join(text)


def arbitrary_formula(generator):
    part = expression(generator, generator.randint(1, 3))
    return generator.choice(
        [
            *(f"y ~ {part}", f"y ~ I({part}):f", f"{part} ~ x"),
            *(f"k ~ ({part} | g)", f"y ~ (1 | {part})", garbled(generator)),
        ]
    )


def is_built(formula, family):
    try:
        built = design(formula, family=family)
    except R2MixedError:
        return False
    assert np.isfinite(built.fixed.matrix).all()
    assert np.isfinite(built.y).all()
    again = design(r_source(formula), family=family)
    np.testing.assert_array_equal(again.fixed.matrix, built.fixed.matrix)
    return True


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_arbitrary_text_gives_a_design_or_our_own_error(family):
    generator = random.Random(family)
    built = sum(is_built(arbitrary_formula(generator), family) for _ in range(1500))
    assert 0 < built < 1500


@pytest.mark.parametrize(
    "term",
    [
        "print(x)",
        "x.mean()",
        "I(x).T",
        "I(x[0])",
        "{x + 1}",
        "I(__name__)",
        "`log`(x)",
        "utils::head(x)",
        "log(nchar(f))",
        "ave(x, g, FUN = max)",
        "x; z",
        "C(f, system(1))",
        "np.load(x)",
        "np.log.__call__(x)",
        "d$f(x)",
        'Q("x")(z)',
        "x[, print(1)]",
        "d[[x]]",
        "I(z <- 1); x",
    ],
)
def test_nothing_unlisted_is_evaluated_or_passed_to_r(term):
    with pytest.raises(FormulaError):
        design(f"y ~ {term}")
    with pytest.raises(FormulaError):
        r_source(f"y ~ {term}")


def test_the_callers_variables_are_out_of_reach():
    dose = np.arange(72.0)
    with pytest.raises(R2MixedError, match="dose"):
        design("y ~ dose", table().iloc[: len(dose)])


@pytest.mark.parametrize(
    ("formula", "source"),
    [
        ("y~x**2+(1|g) ", "`y` ~ `x`^2 + (1 | `g`)"),
        ("y ~ I(x<-1)", "`y` ~ I(`x` < -1)"),
        (r"""y ~ `a\`b\\` + I(f == 'it"s')""", r"""`y` ~ `a\`b\\` + I(`f` == "it\"s")"""),
        ("y ~ I(x * 0.12345678901234568)", "`y` ~ I(`x` * 0.12345678901234568)"),
        ("y ~ (1 | g) - 1", "`y` ~ 1 + (1 | `g`) - 1"),
    ],
)
def test_r_source_quotes_every_name_and_keeps_every_digit(formula, source):
    assert r_source(formula) == source


def test_a_long_sum_is_not_deep():
    rng = np.random.default_rng(0)
    data = {f"x{column}": rng.normal(size=5) for column in range(1500)}
    formula = f"y ~ x0 + I({' + '.join(data)})"
    built = design(formula, {**data, "y": rng.normal(size=5)})
    np.testing.assert_allclose(built.fixed.matrix[:, 2], sum(data.values()))


PAST_THE_LIMITS = """
import resource
import numpy as np
import pandas as pd
from r2mixed.errors import LimitError
from tests.support.formulas import design

rows = np.arange(200_000)
data = pd.DataFrame({"y": np.sin(rows), "x": rows / 7, "id": rows // 2, "a": rows % 3000})
data["b"] = rows % 101
many = "+".join(f"v{i}" for i in range(40))
cases = {
    "characters in the formula: 400,005": "y ~ " + "x + " * 100_000 + "x",
    "nesting": "y ~ " + "(" * 40_000 + "x" + ")" * 40_000,
    "levels of nesting": "y ~ " + "-" * 40_000 + "x",
    "nesting in": "y ~ (1 | " + "a/" * 20_000 + "a)",
    "terms in the expanded": f"y ~ ({many})^30",
    "terms in the expanded formula": "y ~ " + many.replace("+", "*"),
    "products of terms": "y ~ " + ":".join(["(a+b+c+d+e+f+g+h+i+j+k+l)^12"] * 3),
    "columns in the model matrix: 100,000": "y ~ factor(id)",
    "columns in the model matrix: 303,000": "y ~ factor(a) * factor(b)",
    "columns in the model matrix: 1,000,000,000": "y ~ poly(x, 1e9, raw = TRUE)",
    "cells in the model matrix: 600,000,000": "y ~ factor(a)",
    "cells in the model matrix: 800,000,000": "y ~ ns(x, 4000)",
    "each level of id: 3,000": "y ~ (factor(a) | id)",
    "cells in the formula's variables": "y ~ " + "+".join(f"log(x + {i})" for i in range(3000)),
    "constants in c": "y ~ factor(a, c(1:5000, 1:5000))",
    "numbers in a sequence": "y ~ factor(a, 1:1e12)",
    "ordered factor": "y ~ ordered(b)",
}
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for message, formula in cases.items():
    try:
        design(formula, data)
    except LimitError as error:
        assert message in str(error), (message, error)
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_limits_are_met_before_memory_is_taken():
    root = Path(__file__).parents[2]
    run = subprocess.run(
        [sys.executable, "-c", PAST_THE_LIMITS], capture_output=True, text=True, cwd=root
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.split() == ["refused"] * 17


def test_the_manual_lists_every_function():
    manual = (Path(__file__).parents[2] / "docs/reference/formulas.md").read_text(encoding="utf-8")
    assert set(FUNCTIONS) <= set(re.findall(r"`([\w.]+)[`(]", manual))
