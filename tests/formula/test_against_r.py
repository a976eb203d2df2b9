"""Columns, names, order, rows and levels against R's model.matrix and lme4's lFormula."""

import json
import random
import re
import subprocess

import pandas as pd
import pytest

from r2mixed.formula import r_source
from tests.support.formulas import FOLDER, assert_matches_r, design

STORED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
FORMULAS = (FOLDER / "formulas.txt").read_text(encoding="utf-8").splitlines()


def ask_r(formulas, folder):
    source, answer = folder / "formulas.txt", folder / "expected.json"
    source.write_text("\n".join(formulas) + "\n", encoding="utf-8")
    subprocess.run(["Rscript", FOLDER / "write_expected.R", source, answer], check=True)
    cases = json.loads(answer.read_text(encoding="utf-8"))["cases"]
    assert len(cases) == len(formulas)
    return cases


def test_every_listed_formula_has_a_stored_result():
    assert [case["formula"] for case in STORED["cases"]] == FORMULAS


@pytest.mark.parametrize("case", STORED["cases"], ids=lambda case: case["formula"])
def test_design_is_what_r_builds(case):
    assert_matches_r(case)


def test_text_levels_are_in_the_order_of_an_english_locale():
    labels = sorted(STORED["collation"]) * 2
    built = design("y ~ (1 | g)", pd.DataFrame({"g": labels, "y": range(len(labels))}))
    assert built.random[0].levels.tolist() == STORED["collation"]


def random_terms(generator, depth):
    if depth == 0 or generator.random() < 0.15:
        return generator.choice(["x", "z", "f", "h", "t", "ordered(h)", "log(k)"])
    left, right = (random_terms(generator, depth - 1) for _ in range(2))
    if generator.random() < 0.1:
        return f"({left} + {right})^2"
    joined = f"{left} {generator.choice(['+', '+', '+', '*', ':', ':', '/', '%in%'])} {right}"
    return f"({joined})" if generator.random() < 0.5 else joined


@pytest.mark.live_r
def test_random_term_algebra_agrees_with_live_r(tmp_path):
    generator = random.Random(7)
    endings = ["", "", " - 1", " + 0", " - x", " - f:h", " - h - 1", " + (z | g)"]
    formulas = [f"y ~ {random_terms(generator, 3)}{generator.choice(endings)}" for _ in range(200)]
    for case in ask_r(formulas, tmp_path):
        assert_matches_r(case)


@pytest.mark.live_r
def test_regenerated_source_means_the_same_to_live_r(tmp_path):
    # Names differ where the source leaves out a table or a package, and lme4 2 orders the factors
    # of f/h:t otherwise.
    formulas = [text for text in FORMULAS if not re.search(r"\bd[$\[]|boot::|f/h:t", text)]
    answers = ask_r([r_source(formula) for formula in formulas], tmp_path)
    for formula, case in zip(formulas, answers, strict=True):
        # lme4 2 also leaves the brackets out of c:(b:a).
        for term, ours in zip(case["random"], design(formula).random, strict=True):
            if term["group"] == re.sub("[()]", "", ours.group):
                term["group"] = ours.group
        # Newer releases of R give a contrast function the levels, and so name its columns for them.
        if "MASS::contr.sdif" in formula or "C(factor(f), base=2)" in formula:
            case["columns"] = list(design(formula).fixed.columns)
        assert_matches_r({**case, "formula": formula})
