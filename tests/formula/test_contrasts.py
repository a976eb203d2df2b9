"""Contrasts from the argument, from patsy's names and from R's files."""

import io
import subprocess

import numpy as np
import pandas as pd
import patsy
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.command import main
from tests.support.formulas import design, table

SUM = np.array([[1, 0], [0, 1], [-1, -1]])
DATA = table().eval("y = y + sin(g) + cos(g) * t + 0.3 * x * t")


@pytest.mark.parametrize(
    "term",
    [
        *(f"C(u, {kind})" for kind in ("Sum", "Sum()", "Helmert", "Diff", "Poly", "Treatment")),
        *("C(u, Treatment('q'))", "C(u, Treatment(reference=1))", "C(u, Treatment(-1))"),
        *("C(k, Treatment(3))", "C(t, Sum)", "C(u, Sum, levels=['q', 'r', 'p'])"),
    ],
)
def test_patsys_names_give_patsys_columns(term):
    data = table(u=table().u.astype(str)).drop(columns="C")
    expected = np.asarray(patsy.dmatrix(term, data))
    np.testing.assert_allclose(design(f"y ~ {term}", data).fixed.matrix, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("contrasts", "written"),
    [
        ("sum", "C(f, sum) * C(t, sum) + o + C(factor(k), sum) + C(h, SAS) + (C(f, sum) | g)"),
        (
            {"f": SUM.tolist(), "o": "contr.helmert", "k": "sdif", "C(h, SAS)": [1, -1]},
            "C(f, sum) * t + C(o, helmert) + C(k, Diff) + C(h, sum) + (C(f, sum) | g)",
        ),
    ],
)
def test_the_argument_is_the_same_as_writing_c(contrasts, written):
    built = design("y ~ f * t + o + factor(k) + C(h, SAS) + (f | g)", contrasts=contrasts)
    expected = design(f"y ~ {written}")
    np.testing.assert_array_equal(built.fixed.matrix, expected.fixed.matrix)
    np.testing.assert_array_equal(built.random[0].values, expected.random[0].values)
    assert built.random[0].columns == ("(Intercept)", "f1", "f2")


def test_a_frame_is_matched_by_level_and_names_its_columns():
    given = pd.DataFrame({"Rise": [3, 1, 2]}, ["B", "a", "b"])
    built = design("y ~ f", contrasts={"f": given})
    assert built.fixed.columns == ("(Intercept)", "fRise")
    np.testing.assert_array_equal(built.fixed.matrix[:, 1], table().f.map(given.Rise))


@pytest.mark.parametrize(
    ("term", "contrasts", "cause"),
    [
        ("x", "summ", "no contrasts 'summ'"),
        ("f", ["sum"], "by factor"),
        ("f", {"ff": "sum"}, "Did you mean 'f'"),
        ("k", {"k": "sum"}, r"factor\(k\)"),
        ("f", {"f": [1, -1]}, "2 rows for the levels 'a', 'b', 'B'"),
        ("f", {"f": SUM.T}, "fewer columns than rows"),
        ("f", {"f": [1, None, 2]}, "matrix of numbers"),
        ("f", {"f": pd.Series({"a": 1, "b": 2, "c": 3})}, "no row for the level 'B'"),
        ("C(f, Treatment('c'))", None, "baseline c is not one of"),
        ("C(f, sum, base = 2)", None, "belongs to treatment"),
        ("C(f, contr.sum(4))", None, "4 rows"),
    ],
)
def test_unusable_contrasts(term, contrasts, cause):
    with pytest.raises(rm.R2MixedError, match=cause):
        design(f"y ~ {term}", contrasts=contrasts)


def test_contrasts_that_were_not_used_have_a_note():
    assert "for h were not used" in design("y ~ f", contrasts={"h": "sum"}).notes[-1]
    assert "was dropped" in design("y ~ C(u, contr.sum(4))").notes[0]


def test_only_what_depends_on_the_coding_changes():
    formula = "y ~ f * t + x + (t | g)"
    usual, summed = (
        rm.fit(formula, DATA, reml=False),
        rm.fit(formula, DATA, reml=False, contrasts="sum"),
    )
    assert summed.loglik == pytest.approx(usual.loglik, abs=1e-6)
    np.testing.assert_allclose(summed.predict(DATA[:2]), usual.fitted[:2], atol=1e-5)
    np.testing.assert_allclose(summed.anova()["F value"], usual.anova()["F value"], rtol=1e-4)
    reduced = summed._fits.design.fixed.recode(["f", "t"])
    assert reduced.columns == ("(Intercept)", "f1", "f2", "t1")


def test_reduced_models_keep_the_contrasts():
    fit = rm.fit("y ~ x + f + (1 | g)", DATA, contrasts={"f": [1, 2, 4]})
    scores = rm.fit("y ~ x + f + (1 | g)", DATA.assign(f=DATA.f.map({"a": 1, "b": 2, "B": 4})))
    found, expected = (rm.part_r2(model).terms.estimate for model in (fit, scores))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_factor_with_a_contrast_left_out_is_tested_on_the_rest():
    fit = rm.fit("y ~ x + f + (1 | g)", DATA, contrasts={"f": [1, 2, 4]})
    scores = rm.fit("y ~ x + f + (1 | g)", DATA.assign(f=DATA.f.map({"a": 1, "b": 2, "B": 4})))
    np.testing.assert_allclose(fit.anova(), scores.anova(), rtol=1e-5)


@pytest.mark.parametrize("backend", ["native", pytest.param("lme4", marks=pytest.mark.live_r)])
def test_sum_contrasts_give_lme4s_fit(backend):
    fit = rm.fit(
        "distance ~ Sex * age + (1 | Subject)", "Orthodont", contrasts="sum", backend=backend
    )
    assert fit.loglik == pytest.approx(-218.264919, abs=1e-5)
    expected = {"(Intercept)": 16.856676, "Sex1": -0.516051, "age": 0.63196, "Sex1:age": 0.152415}
    assert fit.beta.to_dict() == pytest.approx(expected, abs=1e-5)
    assert fit.notes == []


@pytest.mark.parametrize("flag", ["sum", "Sex=sum"])
def test_the_flag_reaches_the_fit(flag, capsys):
    def shares(sex, *flags):
        formula = f"distance ~ {sex} * age + (1 | Subject)"
        main(["decompose", "Orthodont", formula, "--format", "csv", *flags])
        return pd.read_csv(io.StringIO(capsys.readouterr().out)).estimate.tolist()

    assert shares("Sex", "--contrasts", flag) == shares("C(Sex, sum)") != shares("Sex")


@pytest.mark.live_r
def test_contrasts_in_r_files_and_saved_models(tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    script = """
    d <- read.csv("d.csv", stringsAsFactors = TRUE)
    contrasts(d$f) <- MASS::contr.sdif(3)
    contrasts(d$h) <- "contr.sum"
    saveRDS(d, "d.rds")
    saveRDS(lme4::lmer(y ~ f * h + m + (h | g), d), "own.rds")
    saveRDS(lme4::lmer(y ~ t + x + (t | g), d, contrasts = list(t = "contr.sum")), "given.rds")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    saved, data = as_fit(tmp_path / "own.rds"), rm.read_table(tmp_path / "d.rds")
    for backend in ("native", "lme4"):
        fit = rm.fit(saved.formula, data, backend=backend)
        assert fit.beta.to_dict() == pytest.approx(saved.beta.to_dict(), abs=1e-3)
        assert list(fit.ranef["g"]) == ["(Intercept)", "h1"]
        assert "f is coded with the contrasts that its file stores." in fit.notes
        assert not [note for note in fit.notes if "native" in note or "could not" in note]
    for model in (saved, as_fit(tmp_path / "given.rds")):
        np.testing.assert_allclose(model.predict(data).dropna(), model.fitted)
