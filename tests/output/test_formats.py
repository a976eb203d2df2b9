"""Documents in each format: their layout, and labels that stay text."""

import csv
import io
import json
import random
import re
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.output.documents import Document, Group, Number, Row, Table, decimals, simple_table
from r2mixed.output.escaping import encodable, escape_markdown
from r2mixed.output.latex import escape_latex, render_latex
from r2mixed.output.markup import render_html, render_markdown
from r2mixed.output.records import render_csv, render_json
from r2mixed.output.terminal import render_text

LABELS = [
    "<b>bold</b> & <script>x</script>",
    r"\textbf{a}_b^c ~ 50% #1 $x$ {",
    "a | b *c* `d` [e](f) _g_",
    "[first]",
    "* star",
    "red\x1b[31m\x07\x9b\u202e",
    "two\nlines\r\n",
    "体重 Größe ñ Ж 🙂 σ̂² ρ₁ ŷ ȳ ο ς Α",
]


def document_of(label):
    row = Row([label, label, Number(-0.25, -0.5, 0.125)], [label], label)
    table = Table([label, label, label], [Group(label, [row, row])], label, 2, [label])
    return Document(label, [label, label], [table], [label])


def width(line):
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in line)
    return len(line) + wide - sum(map(bool, map(unicodedata.combining, line)))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.27851, "0.279"), (-1e-17, "0.000"), (-0.0004, "0.000"), (-0.0006, "-0.001"),
     (np.nan, "–"), (np.inf, "–"), (-3.2e40, "-3.20e+40")],
)  # fmt: skip
def test_numbers_have_three_decimals_and_no_negative_zero(value, text):
    assert decimals(value) == text


def test_text_layout():
    rows = [
        Row(["First", Number(0.5, -0.1, 0.7)], ["Shared.", "Own."], "= Other"),
        Row(["Second", Number(-0.25, 0.2, 0.3)], ["Shared."]),
    ]
    document = Document(
        "Title", ["y ~ x"], [Table(["Name", "A"], [Group("Why?", rows)])], ["Mind."]
    )
    assert render_text(document).split("\n") == [
        "Title",
        "y ~ x",
        "",
        "  Name                         A  Note",
        "--------------------------------------",
        "Why?",
        "  First    0.500 [-0.100, 0.700]  1,2",
        "      = Other",
        "  Second  -0.250  [0.200, 0.300]  1",
        "",
        "Note: Mind.",
        "1. Shared.",
        "2. Own.",
    ]


def test_a_column_shares_a_footnote_with_a_row():
    rows = [Group("", [Row(["a", 1.0], ["Own.", "Shared."])])]
    document = Document("T", tables=[Table(["Name", "A"], rows, column_footnotes={1: ["Shared."]})])
    assert "Name  A [1]  Note" in render_text(document)
    assert render_text(document).endswith("1,2\n\n1. Shared.\n2. Own.")


def test_wide_and_combining_letters_stay_aligned():
    table = simple_table(["Name", "Value"], [["体重", 1.0], ["σ̂²", 2.0], ["plain", 3.0]])
    lines = render_text(Document("T", tables=[table])).split("\n")[2:]
    assert lines[2].startswith("体重") and lines[3].startswith("σ̂²")
    assert {width(line) for line in lines} == {12}


@pytest.mark.parametrize("seed", range(40))
def test_any_table_fits_100_columns_and_loses_no_number(seed):
    rng = random.Random(seed)

    def words(most):
        return "".join(rng.choices("abcdefgh体ρ ", k=rng.randint(1, most)))

    models, labels = rng.randint(1, 9), rng.randint(1, 2)
    values = np.arange(3 * models).reshape(3, models) + 0.5
    ends = (-0.125, 0.125) if seed % 2 else ()
    rows = [
        Row([words(120) for _ in range(labels)] + [Number(v, *ends) for v in row], [words(300)])
        for row in values
    ]
    headers = [words(70) for _ in range(labels + models)]
    table = Table(headers, [Group(words(150), rows)], words(150), labels)
    for encoding in (None, "ascii"):
        text = render_text(Document(words(150), [words(300)], [table]), encoding)
        assert max(map(width, text.split("\n"))) <= 100
        assert sorted(map(float, re.findall(r"\d+\.500", text))) == list(values.flat)


@pytest.mark.parametrize("render", [render_text, render_markdown, render_latex, render_html])
@pytest.mark.parametrize("label", LABELS)
def test_no_control_characters(render, label):
    kinds = {unicodedata.category(c) for c in render(document_of(label)).replace("\n", "")}
    assert not kinds & {"Cc", "Cf"}


@pytest.mark.parametrize("label", LABELS[:5])
def test_html_labels_are_text(label):
    def parse(text):
        tags, data, parser = [], [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes: tags.append(tag)
        parser.handle_data = data.append
        parser.feed(render_html(document_of(text)))
        return tags, "".join(data)

    tags, text = parse("plain")
    assert parse(label) == (tags, text.replace("plain", label))


@pytest.mark.parametrize(
    ("label", "escaped"),
    [
        ("a | b *c* `d` [e](f) _g_", r"a \| b \*c\* \`d\` \[e\](f) \_g\_"),
        ("<img src=x> & $y$", r"&lt;img src=x&gt; &amp; \$y\$"),
        ("# heading", r"\# heading"),
        ("1. item", r"1\. item"),
        ("body_mass ~ x", "body_mass ~ x"),
    ],
)
def test_markdown_labels_are_text(label, escaped):
    assert escape_markdown(label) == escaped


@pytest.mark.parametrize("label", LABELS)
def test_markdown_rows_keep_their_cells(label):
    rows = [line for line in render_markdown(document_of(label)).split("\n") if line[:1] == "|"]
    assert [len(re.findall(r"(?<!\\)\|", row)) for row in rows] == [5] * 5


def test_latex_spells_notation():
    assert escape_latex("ρ² R₁ 5% a_b é") == (
        r"$\rho$\textsuperscript{2} R\textsubscript{1} 5\% a\_b \'{e}"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_packages_and_fits_the_page(tmp_path):
    fit = rm.fit("Reaction ~ Days + (Days | Subject)", "sleepstudy")
    tables = [rm.compare(fit), rm.compare(fit, n_boot=5, seed=1)]
    tables.append(rm.compare([fit] * 4, measures="core", n_boot=5, seed=1))
    real = "\n".join(table.to_latex() for table in tables)
    odd = "\n".join(render_latex(document_of(label)) for label in LABELS)
    logs = []
    for body in (real, odd):
        assert body.isascii()
        page = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}\n"
        (tmp_path / "page.tex").write_text(page)
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-2000:]
        logs.append(done.stdout)
    assert not re.findall(r"Overfull \\[hv]box \(\d\d+\.\d+pt", logs[0])


def test_csv_cells_cannot_be_formulas():
    labels = ["=1+1", "+x", "-x", "@SUM(A1)", "\t=1", "-1", 'a,"b"']
    frame = pd.DataFrame({"=name": labels, "estimate": [-0.1 / 3, *[np.nan] * 6]})
    rows = list(csv.reader(io.StringIO(render_csv(frame))))
    assert [row[0] for row in rows] == [
        "'=name", "'=1+1", "'+x", "'-x", "'@SUM(A1)", "' =1", "-1", 'a,"b"',
    ]  # fmt: skip
    assert float(rows[1][1]) == -0.1 / 3
    assert rows[2][1] == ""


def test_json_is_strict():
    record = {"rows": pd.DataFrame({"a": [np.nan, np.inf, 0.1]}), "n": np.int64(3), "ρ": np.True_}
    text = render_json(record)
    assert text.isascii()
    assert json.loads(text) == {"rows": [{"a": None}, {"a": None}, {"a": 0.1}], "n": 3, "ρ": True}


def test_only_what_an_encoding_lacks_is_spelt_out():
    assert encodable("ρ² R₁ – é 体", "ascii") == r"rho2 R1 - e \u4f53"
    assert encodable("ρ² R₁ – é", "cp1252") == "rho² R1 – é"
