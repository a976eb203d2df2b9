"""The short table of one model."""

import os
import re
import subprocess
import sys

import pytest

import r2mixed as rm
from r2mixed.analyses.comparison.grid import COLUMNS
from r2mixed.command import main
from r2mixed.measures.guidance import PUBLISHED
from r2mixed.measures.registry import BUILT_IN, REGISTRY

SLOPES = "Reaction ~ Days + (Days | Subject)"


@pytest.fixture(scope="module")
def fit():
    return rm.fit(SLOPES, rm.load_dataset("sleepstudy"))


@pytest.fixture(scope="module")
def table(fit):
    return rm.compare(fit)


def cells(text, name):
    """A row's values by the header above each."""
    lines = text.splitlines()
    header = next(line for line in lines if line.startswith("Measure"))
    ends = {header.index(h) + len(h): h for h in COLUMNS.values() if h in header}
    row = next(line for line in lines if line.startswith(f"{name}  "))
    return {ends[found.end()]: float(found[0]) for found in re.finditer(r"-?\d\.\d{3}", row)}


def test_it_fits_a_screen_and_ends_with_what_to_report(table):
    lines = str(table).splitlines()
    assert len(lines) <= 50
    assert max(map(len, lines)) <= 100
    assert lines[-7].startswith("What you should report")
    assert lines[-5].split()[:4] == ["Nakagawa", "marginal", "R²", "0.279"]


def test_each_value_stands_under_its_question(table):
    nakagawa = {"Fixed effects": 0.279, "Whole model": 0.799, "Random effects": 0.521}
    assert cells(str(table), "Nakagawa R²") == nakagawa
    assert cells(str(table), "Xu r²") == {"Whole model": 0.794, "Within": 0.666}


def test_every_paper_has_a_row_with_one_key_for_each_question():
    placed = set()
    for keys in PUBLISHED.values():
        questions = [REGISTRY[key].question for key in keys if key in REGISTRY]
        assert len(set(questions)) == len(questions)
        placed |= {REGISTRY[key].citation for key in keys if key in REGISTRY}
    assert {
        REGISTRY[key].citation for key in BUILT_IN if REGISTRY[key].tier != "optional"
    } <= placed


def test_it_leaves_out_what_is_forced_undefined_or_routine(table, fit):
    short, long = str(table), str(rm.compare(fit, long=True))
    for text in ("0.000", "1.000", "Not defined", "do not apply", "refit by ML", "r2_lr"):
        assert text in long
        assert text not in short
    assert "moves with that zero" in short
    assert set(table.to_frame()["key"]) > {"rights_sterba_between_m", "mcfadden"}


def test_a_singular_fit_keeps_its_zeros_and_its_note_comes_first():
    text = str(rm.compare(rm.fit("Yield ~ (1 | Batch)", rm.load_dataset("Dyestuff2"))))
    assert cells(text, "Nakagawa R²") == {"Whole model": 0, "Random effects": 0}
    assert text.index("Singular fit") < text.index("1. Why it") < text.index("should report")


def test_rows_of_a_generalised_model_name_their_unit():
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    text = str(rm.compare(rm.fit(formula, rm.load_dataset("cbpp"), family="binomial")))
    assert cells(text, "Adjusted ICC, logit, per trial") == {"Random effects": 0.111}
    assert cells(text, "Adjusted ICC, logit theoretical, per row") == {"Random effects": 0.653}


def test_a_notebook_folds_the_long_form_under_it(table):
    short, long = table._repr_html_().split("<details>")
    assert "Null model" in long
    assert "Null model" not in short
    assert "Whole model" in short


@pytest.mark.parametrize("flags", [["--long"], ["--measures", "all"]])
def test_the_command_lists_keys_when_asked(flags, capsys):
    assert not main(["compare", "sleepstudy", SLOPES, *flags])
    assert "rights_sterba_between_m" in capsys.readouterr().out


def test_csv_is_utf8_in_an_ascii_locale():
    command = ["compare", "Dyestuff", "Yield ~ (1 | Batch)", "--format", "csv"]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-m", "r2mixed", *command], env=env, capture_output=True)
    assert "Nakagawa marginal R²" in done.stdout.decode("utf-8")
