"""The command: `compare`, `explain`, and how any run ends."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.command import comparing, main
from r2mixed.command.dispatch import COMMANDS

SLOPES = "Reaction ~ Days + (Days | Subject)"
SLEEP = ["compare", "sleepstudy", SLOPES]
ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(capsys):
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def estimate(run):
    def first(*words, key="nakagawa_conditional"):
        status, out, err = run("compare", *words, "--measures", key, "--format", "json")
        assert status == 0, err
        return json.loads(out)["rows"][0]["estimate"]

    return first


def start(*words, stdout=subprocess.PIPE, **environment):
    command = [sys.executable, *words]
    environment = {**os.environ, **environment}
    return subprocess.run(
        command, cwd=ROOT, env=environment, stdout=stdout, stderr=subprocess.PIPE, check=False
    )


@pytest.mark.parametrize(
    ("form", "sign"),
    [("text", "-----"), ("markdown", "|:--"), ("latex", r"\begin{tabular}"), ("html", "<table>")],
)
def test_formats(run, form, sign):
    status, out, err = run(*SLEEP, "--measures", "core", "--format", form)
    assert (status, err) == (0, "")
    assert sign in out and "0.799" in out and "refit by ML" in out


def test_several_formulas_as_csv(run):
    out = run(*SLEEP, "--format", "csv", "Reaction ~ Days + (1 | Subject)")[1]
    frame = pd.read_csv(io.StringIO(out))
    found = frame.estimate[frame.key == "nakagawa_conditional"]
    assert list(found) == pytest.approx([0.799, 0.704], abs=5e-4)


def test_notes_go_to_standard_error(run):
    status, out, err = run("compare", "Dyestuff2", "Yield ~ 1 + (1 | Batch)")
    assert status == 0
    assert "Singular fit" in err and "Singular fit" not in out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--ml"], {"reml": False}),
        (["--weights", "Days + 1"], {"weights": "Days + 1"}),
        (["--offset", "Days^2"], {"offset": "Days^2"}),
        (["--variances", "Subject=1,Residual=2"], {"variances": {"Subject": 1, "Residual": 2}}),
    ],
)
def test_model_flags_reach_the_fit(estimate, flags, options):
    formula = "Reaction ~ Days + (1 | Subject)"
    expected = rm.compare(rm.fit(formula, "sleepstudy", **options), measures="core")
    assert estimate("sleepstudy", formula, *flags) == expected["nakagawa_conditional"]
    assert estimate("sleepstudy", formula) != expected["nakagawa_conditional"]


def test_family_and_link(run):
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    flags = ["--family", "binomial", "--link", "probit", "--measures", "core", "--format", "json"]
    model = json.loads(run("compare", "cbpp", formula, *flags)[1])["models"][0]
    assert (model["family"], model["link"]) == ("binomial", "probit")


def test_bootstrap_flags(run):
    flags = ["--n-boot", 10, "--seed", 4, "--conf-level", 0.5, "--n-jobs", 1, "--measures", "r2_w"]
    row = json.loads(run(*SLEEP, *flags, "--format", "json")[1])["rows"][0]
    fit = rm.fit(SLOPES, "sleepstudy")
    expected = rm.compare(fit, measures="r2_w", n_boot=10, seed=4, conf_level=0.5).to_frame()
    assert (row["lower"], row["upper"]) == (expected.lower[0], expected.upper[0])


def test_reader_flags(estimate, tmp_path):
    data = rm.load_dataset("sleepstudy").rename(columns={"Days": "Journée"})
    formula, path = "Reaction ~ Journée + (1 | Subject)", tmp_path / "odd.txt"
    data.loc[3, "Reaction"] = float("nan")
    data.to_csv(path, sep="!", decimal=",", encoding="mac-roman", na_rep="-999", index=False)
    flags = ["--sep", "!", "--decimal", ",", "--encoding", "mac-roman", "--missing", "-999"]
    clean = rm.fit("Reaction ~ factor(Journée) + (1 | Subject)", data)
    expected = rm.compare(clean, measures="core")["nakagawa_conditional"]
    assert estimate(path, formula, *flags, "--factors", "Journée") == pytest.approx(expected)
    shipped = "sleepstudy", "Reaction ~ Days + (1 | Subject)", "--factors", "Days"
    assert estimate(*shipped) == pytest.approx(
        estimate("sleepstudy", "Reaction ~ factor(Days) + (1 | Subject)")
    )


def test_sheet(estimate, tmp_path):
    data, path = rm.load_dataset("sleepstudy"), tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        data[:100].to_excel(book, sheet_name="pilot", index=False)
        data.to_excel(book, sheet_name="main", index=False)
    for sheet in ("main", "2"):
        assert estimate(path, SLOPES, "--sheet", sheet) == pytest.approx(0.799, abs=5e-4)


def test_a_file_takes_its_format_from_its_ending(run, tmp_path):
    path = tmp_path / "table.json"
    assert run(*SLEEP, "--measures", "r2_lr", "-o", path) == (0, "", "")
    written = path.read_text()
    assert json.loads(written)["rows"][0]["key"] == "r2_lr"
    assert run("compare", "sleepstudy", "Reaction ~ Nights", "-o", path)[0] == 2
    assert path.read_text() == written


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name a command"),
        (["compar"], "Did you mean 'compare'"),
        (["compare"], "DATA"),
        (["compare", "sleepstudy"], "formula"),
        (["compare", "absent.csv", SLOPES], "absent.csv"),
        (["compare", "absent.rds"], "absent.rds"),
        (["compare", "model.rds", "--ml"], "leave out --ml"),
        (["compare", SLOPES, "sleepstudy"], "data first"),
        (["compare", "sleepstudy", "Reaction ~ days + (1 | Subject)"], "Days"),
        (["compare", "sleepstudy", "Reaction", "~", "Days"], "quotes"),
        ([*SLEEP, "--measures", "r2lr"], "Did you mean 'r2_lr'"),
        ([*SLEEP, "--format", "pdf"], "--format"),
        ([*SLEEP, "--nboot", "5"], "--nboot"),
        ([*SLEEP, "--n-boot", "-5"], "0 or more"),
        ([*SLEEP, "--family", "cauchy"], "Unknown family"),
        ([*SLEEP, "--variances", "Subject"], "NAME=VALUE"),
        ([*SLEEP, "--sep", ";"], "shipped data set"),
        ([*SLEEP, "-o", "absent/table.txt"], "no such directory"),
        (["explain", "nakagawa"], "Did you mean 'nakagawa_marginal'"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(run, words, message):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert err.startswith("r2mixed: error: ") and err.count("\n") == 1
    assert message in err


def test_version_and_help(run):
    assert run("--version") == (0, f"r2mixed {rm.__version__}\n", "")
    assert all(name in run("--help")[1] for name in COMMANDS)
    status, out, _ = run("compare", "--help")
    assert status == 0 and "--n-boot" in out and "--decimal" in out


def test_explain(run):
    assert "Magee (1990)" in run("explain", "r2_lr")[1]
    assert "zheng_prand_sd *" in run("explain")[1]
    assert run("explain", "--format", "markdown")[1].startswith("# Measures\n")


def test_ctrl_c_ends_cleanly(run, monkeypatch):
    def interrupt(*given, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(comparing, "compare", interrupt)
    assert run(*SLEEP) == (130, "", "r2mixed: interrupted\n")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = start("-m", "r2mixed", "--help", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_ascii_console_gets_the_table_without_heavy_imports():
    script = (
        f"import sys; from r2mixed.command import main; main({SLEEP!r}); import r2mixed as rm;"
        "print(rm.explain('xu_rho2'));"
        "heavy = {'matplotlib', 'scipy.stats', 'scipy.optimize', 'joblib', 'tqdm', 'rpy2'};"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    done = start("-c", script, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, b"")
    lines = done.stdout.decode("ascii").splitlines()
    assert any("Xu rho2" in line for line in lines) and max(map(len, lines)) <= 100


@pytest.mark.parametrize("command", ["compare", "decompose", "part", "report"])
def test_the_result_never_replaces_the_data(run, tmp_path, command):
    path = tmp_path / "sleep.csv"
    rm.load_dataset("sleepstudy").to_csv(path, index=False)
    before = path.read_bytes()
    status, _, err = run(command, path, SLOPES, "-o", tmp_path / "." / "sleep.csv")
    assert (status, path.read_bytes()) == (2, before)
    assert "would overwrite" in err


def test_text_is_not_written_under_the_ending_of_another_format(run, tmp_path):
    status, _, err = run(*SLEEP, "-o", tmp_path / "table.xlsx")
    assert status == 2
    assert ".html" in err
    with pytest.raises(rm.R2MixedError, match=r"\.pdf is not one of the formats"):
        rm.report(rm.fit(SLOPES, "sleepstudy"), tmp_path / "report.pdf")
    assert not list(tmp_path.iterdir())


def test_several_saved_models(run):
    paths = [ROOT / "data" / "models" / f"{name}.rds" for name in ("slopes", "herds")]
    status, out, _ = run("compare", *paths, "--measures", "core", "--format", "json")
    assert status == 0
    assert [model["family"] for model in json.loads(out)["models"]] == ["gaussian", "binomial"]
