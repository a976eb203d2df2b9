"""What a screen shows and writes, from Python and the command."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import r2mixed as rm
from r2mixed.command import main
from tests.support.screens import CROSSED, responses, samples

DATA = samples()
Y = responses(DATA, 60).assign(g1=0.0).rename(columns={"g0": "<b>$x$"})


@pytest.fixture(scope="module")
def found():
    return rm.screen(CROSSED, DATA, Y, tests=True)


def test_the_summary_is_short(found):
    text = str(found)
    assert len(text.splitlines()) < 40
    assert "60 responses: 59 fitted" in text
    assert "1 response (g1). Constant" in text
    assert f"{found.shares['Residual'].median():.3f}" in text


def test_plots(found):
    violins, bars = found.plot(top=5, by="age")
    best = found.shares.nlargest(5, "age")
    assert [label.get_text() for label in violins.get_yticklabels()] == list(found.shares.columns)
    assert [label.get_text() for label in bars.get_yticklabels()] == list(best.index)
    assert [bar.get_width() for bar in bars.patches] == pytest.approx(best.to_numpy().T.ravel())
    pyplot.close("all")


def test_files(found, tmp_path):
    found.to_csv(tmp_path / "a.csv")
    found.to_parquet(tmp_path / "a.parquet")
    for frame in (pd.read_csv(tmp_path / "a.csv"), pd.read_parquet(tmp_path / "a.parquet")):
        assert list(frame["response"]) == list(Y.columns)
        np.testing.assert_allclose(frame["share: age"], found.shares["age"])
        np.testing.assert_allclose(frame["q_value: person"], found.tests["q_value", "person"])
    assert json.loads(found.to_json())["rows"][1]["nobs"] is None
    page = rm.report(found, tmp_path / "a.html", title="<b>").read_text()
    assert (page.count("<img"), "Hoffman and Schadt" in page, "<b>" in page) == (2, True, False)


def test_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, weights = Y.iloc[:, 2:5], np.exp(Y.iloc[:, 2:5] / 4)
    DATA.join(y, on="sample").to_csv("samples.csv", index=False)
    y[::-1].T.to_csv("genes.csv")
    weights.to_csv("weights.csv")
    expected = rm.screen(CROSSED, DATA, y, weights=weights).shares["age"]
    start = ["screen", "samples.csv", CROSSED]
    for given in ("genes.csv", "g2,g[34]"):
        assert main([*start, given, "--weights", "weights.csv", "--format", "csv"]) == 0
        frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
        np.testing.assert_allclose(frame["share: age"], expected, atol=1e-8)
    assert main([*start, "genes.csv", "-o", "a.parquet"]) == 0
    assert len(pd.read_parquet("a.parquet")) == 3
    for words in ([], ["absent.csv"], ["genes.csv", "-o", "genes.csv"], ["g2", "--format=parquet"]):
        assert main([*start, *words]) == 2
