"""`r2mixed overlap`."""

import json

import pytest

import r2mixed as rm
from r2mixed.command import main

FORMULAS = ["Reaction ~ Days", "Reaction ~ (1 | Subject)", "Reaction ~ Days + (Days | Subject)"]


@pytest.mark.parametrize("count", [2, 3])
def test_it_mirrors_the_function(count, capsys):
    flags = ["--n-boot", "10", "--seed", "2", "--format", "json"]
    assert main(["overlap", "sleepstudy", *FORMULAS[:count], *flags]) == 0
    fits = [rm.fit(formula, rm.load_dataset("sleepstudy")) for formula in FORMULAS[:count]]
    expected = rm.overlap(*fits, n_boot=10, seed=2).to_json()
    assert json.loads(capsys.readouterr().out) == json.loads(expected)


@pytest.mark.parametrize("formulas", [[], FORMULAS[:1], FORMULAS * 2])
def test_it_needs_two_or_three_models(formulas, capsys):
    assert main(["overlap", "sleepstudy", *formulas]) == 2
    assert "needs two models" in capsys.readouterr().err
