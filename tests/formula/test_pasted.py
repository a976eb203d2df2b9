"""Formulas as they come from Python, a PDF or a word processor. R's are in test_against_r."""

import json

import numpy as np
import patsy
import pytest

import r2mixed as rm
from r2mixed.command import main
from tests.support.formulas import design, table

PLAIN = 'y ~ x * f - x:f + I(z^2) + I(h == "u") + I(k <= 3) + (x || g)'


@pytest.mark.parametrize(
    "swaps",
    [
        {"~": "\u223c", "|": "\u2223", "-": "\u2212", "*": "\u2217", "^": "\u02c6"},
        {"~": "\u02dc", "||": "\u2016", "-": "\u2013", "*": "\u00d7", '"u"': "\u201cu\u201d"},
        {"~": "\u0303", "-": "\u2014", "<=": "\u2264", '"u"': "\u2018u\u2019", " +": "\u00a0+"},
        {"x": "\u200bx\u200b", "y": "\ufeffy", '"u"': '\u201eu"', "+": "+ # it's `a` \"\r\n "},
        {sign: chr(ord(sign) + 0xFEE0) for sign in "~*-:+()^=<|xI2"},
        {"y ~": "\u201cy ~", "g)": "g)\u201d"},
        {"x": "\U0001d465", "h": "\u210e"},
    ],
)
def test_typeset_signs_mean_the_plain_ones(swaps):
    text = PLAIN
    for plain, typeset in swaps.items():
        text = text.replace(plain, typeset)
    built, expected = design(text), design(PLAIN)
    assert built.fixed.columns == expected.fixed.columns
    np.testing.assert_array_equal(built.fixed.matrix, expected.fixed.matrix)
    assert [term.labels for term in built.random] == [term.labels for term in expected.random]


@pytest.mark.parametrize(
    "name", ["x\u2013z", "x\u00d7z", "x#", "d$x", "x\u02c62", "\uff58", "x\u00a0z", "x\u2019s"]
)
@pytest.mark.parametrize("form", ["{}", "`{}`", 'Q("{}")'])
def test_a_column_keeps_its_own_unusual_name(name, form):
    data = table(**{name: table().C})
    built = design(f"y \u223c {form.format(name)} + (1 | g)", data)
    np.testing.assert_array_equal(built.fixed.matrix[:, 1:].T, [data.C])
    assert len(built.random) == 1


def test_strings_keep_their_signs_and_names_lose_them():
    data = table(f=table().f.replace({"a": "1\u20135 #"}))
    built = design('y ~ I(f == "1\u20135 #") + `my\u00a0var` + \u2018a.b\u2018', data)
    expected = [table().f == "a", data["my var"], data["a.b"]]
    np.testing.assert_array_equal(built.fixed.matrix[:, 1:].T, expected)


@pytest.mark.parametrize(
    "terms",
    [
        'C(k) + C(h):Q("my var")',
        "center(x) + standardize(z) + standardize(k, ddof=1) + standardize(yi, rescale=False)",
        "np.log(x) + numpy.log1p(k) + np.power(z, 3) + I(x ** 2) + np.square(k) + np.ceil(z)",
        "np.arctan(z) + np.where(z > 0, x, 0) + np.maximum(z, 0) + np.clip(x, 3, 6)",
        "I((x - np.mean(x)) / np.std(x)) + I(z / np.var(z, ddof=1)) + np.sin(np.pi * x)",
        "bs(x, knots=[4, 6], degree=2)",
    ],
)
def test_python_spellings_give_patsys_columns(terms):
    data = table(yi=table()["yield"]).drop(columns="C")
    scope = patsy.EvalEnvironment([{"np": np, "numpy": np}])
    expected = np.asarray(patsy.dmatrix(terms, data, eval_env=scope))
    np.testing.assert_allclose(design(f"y ~ {terms}", data).fixed.matrix, expected, atol=1e-12)


def test_logit_follows_car_and_says_when_that_matters():
    p = np.linspace(0, 1, 72)
    data = table(p=p, inner=0.1 + 0.8 * p, percent=10 + 80 * p)
    for term, shares, note in [
        ("logit(inner)", data.inner, None),
        ("car::logit(percent)", data.inner, "percentages"),
        ("logit(p, adjust = 0.1)", data.inner, None),
        ("logit(p)", 0.025 + 0.95 * p, "0.025 to 0.975"),
    ]:
        built = design(f"y ~ {term}", data)
        np.testing.assert_allclose(built.fixed.matrix[:, 1], np.log(shares / (1 - shares)))
        assert [note in text for text in built.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("formula", "note"),
    [
        ("rank(m) ~ x", "ranks to 6 missing values"),
        ("y ~ other$x", "Took other in other$x to be the data"),
        ("y ~ x | g", "only fixed effect is the intercept"),
    ],
)
def test_what_may_surprise_has_a_note(formula, note):
    assert [note in text for text in design(formula).notes] == [True]


def test_terms_can_be_named_as_they_were_pasted():
    fit = rm.fit('y ~ Q("my var") + I(x ** 2) + poly(z, 2)[,1] + d$k + (1 | g)', table())
    pasted = ['Q("my var")', "I(x ** 2)", "poly(z,2)[,1]", "d$k"]
    plain = rm.fit("y ~ `my var` + I(x^2) + z + k + (1 | g)", table())
    expected = rm.part_r2(plain, ["my var", "I(x^2)", "z", "k"]).terms.estimate
    np.testing.assert_allclose(rm.part_r2(fit, pasted).terms.estimate, expected, atol=1e-6)


def test_the_command_takes_a_typeset_formula(capsys):
    formula = "Reaction \u223c scale(Days)[, 1] + (1 \u2223 Subject) # from the paper"
    main(["compare", "sleepstudy", formula, "--measures", "nakagawa_marginal", "--format", "json"])
    (row,) = json.loads(capsys.readouterr().out)["rows"]
    assert row["estimate"] == pytest.approx(0.280, abs=5e-4)


@pytest.mark.live_r
@pytest.mark.parametrize(
    "formula",
    [
        "np.log(x) ~ C(k) * center(m) + d$z + offset(np.power(z, 2)) + (standardize(z) | d$g)",
        "logit(x / 10) ~ center(poly(z, 2)) + poly(k, 2, raw=True)[, 2] + rank(m) + (1 | C(g))",
        'standardize(y) ~ . - s - o - w - g - Q("my group") + (1 | g)',
        "y \u223c 1 \u2223 g # alone",
    ],
)
def test_lme4_fits_the_same_model_under_the_same_names(formula):
    ours, theirs = (rm.fit(formula, table(), backend=name) for name in ("native", "lme4"))
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-5)
    assert list(theirs.beta.index) == list(ours.beta.index)
    assert list(theirs.ranef) == list(ours.ranef)
    assert not [note for note in theirs.notes if "native" in note or "could not" in note]
