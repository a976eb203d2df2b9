"""`residual=` as a user writes it: spellings, times, errors, notes and the summary."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import r2mixed as rm
from r2mixed.command import main

TEETH = rm.load_dataset("Orthodont")
SLEEP = rm.load_dataset("sleepstudy")
MIXED, PLAIN = "distance ~ age * Sex + (1 | Subject)", "distance ~ age * Sex"
SERIAL, BY_SEX = "corAR1(form = ~ I(age/2) | Subject)", "varIdent(form = ~ 1 | Sex)"


def estimates(fit):
    return fit.residual_parameters["estimate"].to_numpy()


@pytest.mark.parametrize(
    "text",
    [
        f"{SERIAL} + {BY_SEX}",
        f"{BY_SEX} * nlme::corAR1(0.2, ~ I(age/2))",
        f"correlation = corAR1, weights = varComb({BY_SEX})",
        f"corARMA(p = 1, fo = ~ I(age/2) | Subject, fixed = F) + {BY_SEX}",
    ],
)
def test_spellings_of_one_model(text):
    assert rm.fit(MIXED, TEETH, residual=text).loglik == pytest.approx(-207.5122, abs=1e-4)


# The log-likelihood, AIC, σ and parameters that nlme 3.1 prints, with its fixed ones.
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("varIdent(form = ~1|Sex, fixed = c(Female = 0.5))", [-207.6938, 427.3876, 1.628, 1, 0.5]),
        (f"varComb(varFixed(~ age), {BY_SEX})", [-209.2288, 432.4576, 0.5172, 1, 0.4707]),
        ("~ age", [-218.3731, 448.7462, 0.4296]),
    ],
)
def test_estimates_are_on_the_scale_of_nlme(text, expected):
    fit = rm.fit(MIXED, TEETH, residual=text)
    assert_allclose([fit.loglik, fit.aic, fit.sigma, *estimates(fit)], expected, atol=2e-4)


def test_with_times_row_order_does_not_matter_and_gaps_count():
    gaps, formula = SLEEP[SLEEP.index % 7 != 3], "Reaction ~ Days"
    text = "corAR1(form = ~ Days | Subject) + varIdent(form = ~ 1 | Days > 4)"
    fit = rm.fit(formula, gaps, residual=text)
    shuffled = rm.fit(formula, gaps.sample(frac=1, random_state=1), residual=text)
    assert not fit.notes
    assert_allclose([shuffled.loglik, shuffled.sigma], [fit.loglik, fit.sigma], rtol=1e-6)
    assert_allclose(shuffled.residuals.sort_index(), fit.residuals, atol=1e-4)
    closed = rm.fit(formula, gaps, residual=text.replace("Days |", "1 |"))
    assert abs(closed.loglik - fit.loglik) > 0.1
    assert "used the row order within each Subject" in closed.notes[0]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("corAR1(form = ~ age)", "age moves by multiples of 2"),
        ("corCompSymm()", "cannot tell corCompSymm's Rho from"),
        ("corExp(form = ~ age)", "no longer changes with corExp's range"),
        ("varIdent(form = ~ Sex)", "varIdent has one stratum"),
        ("varPower()", "The variance follows the fitted values"),
    ],
)
def test_notes(text, note):
    assert note in rm.fit(MIXED, TEETH, residual=text).notes[0]


def test_a_range_that_reml_cannot_bound_has_a_note():
    walk = pd.DataFrame({"t": np.arange(60), "y": np.random.default_rng(0).normal(size=60)})
    walk["y"] = walk["y"].cumsum() + walk["t"]
    notes = [rm.fit("y ~ 1", walk, residual="corExp(~ t)", reml=r).notes for r in (True, False)]
    assert ["REML cannot bound" in " ".join(each) for each in notes] == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("corNatural(form = ~ 1)", "^corNatural is not a residual structure. Choose from corAR1"),
        ("corAR1() + corExp()", "one correlation, and has corAR1 and corExp"),
        ("corAR1(rho = 0.2)", r"corAR1\(\) takes value, form, fixed"),
        ("corAR1(form = ~ agee)", "no column 'agee'"),
        ("corAR1(form = ~ I(age/4))", "counts whole steps.*corCAR1"),
        ("corAR1(form = ~ I(age %/% 4))", r"repeated: 2 in Subject M16 \(rows 61 and 62\)"),
        ("corAR1(form = ~ 1 | Sex)", "rows of Sex Male, Female lie in several levels of Subject"),
        ("corAR1(1.5)", r"\(1.5\) does not give a covariance"),
        ("corAR1(1, fixed = TRUE)", "singular covariance"),
        ("corARMA()", "not both 0"),
        ("corExp(metric = 'ma')", "the metric is one of"),
        ("varPower(form = ~ I(age - 8))", "is zero, in rows 1, 5, 9"),
        ("varExp(form = ~ log(fitted(.)))", r"only fitted\(.\) itself"),
        ("varIdent(form = ~ 1 | Sex, fixed = c(Girl = 2))", "do not include Girl"),
        ("varIdent(form = ~ 1 | Subject * age)", "107 parameters"),
        (["corAR1()"], "Give residual as text"),
    ],
)
def test_errors_name_their_cause(text, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit(MIXED, TEETH, residual=text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson"}, "for linear Gaussian models"),
        ({"backend": "lme4"}, "lme4 cannot fit"),
        ({"variances": {"Subject": 1}}, "known covariances or variances"),
    ],
)
def test_models_that_take_no_structure(options, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit("round(distance) ~ age + (1 | Subject)", TEETH, residual=SERIAL, **options)


def test_a_block_past_the_limit_is_refused():
    field = pd.DataFrame(np.random.default_rng(0).random((100_000, 3)), columns=[*"yab"])
    with pytest.raises(rm.R2MixedError, match="block of corExp: 100,000, and the limit is 3,000"):
        rm.fit("y ~ 1", field, residual="corExp(form = ~ a + b)")


def test_the_summary_is_laid_out_as_in_nlme():
    """Model fm1Orth.gls of Pinheiro and Bates (2000, section 5.4)."""
    fit = rm.fit(PLAIN, TEETH, residual="corSymm(~ age | Subject) + varIdent(form = ~ 1 | age)")
    lines = [" ".join(line.split()) for line in str(fit).splitlines()]
    start = lines.index("Correlation structure: corSymm, ~ age | Subject")
    assert lines[start + 1 : start + 9] == [
        *("8 10 12", "10 0.5682", "12 0.6589 0.5806", "14 0.5220 0.7249 0.7396", ""),
        *("Variance function: varIdent, ~ 1 | age", "8 10 12 14"),
        "ratio 1.000 0.8789 1.074 0.9587",
    ]
    assert "Random effects:" not in lines


def test_a_study_tells_its_candidates_apart():
    fits = {"by sex": rm.fit(MIXED, TEETH, residual=BY_SEX), "equal": rm.fit(MIXED, TEETH)}
    study = rm.study(fits["by sex"], candidates=fits, measures="jaeger_sigma", n_sim=2, seed=1)
    assert str(study).count(BY_SEX) == 2  # the true model, and one candidate


def test_the_command_names_the_structure(capsys):
    model = ["Orthodont", MIXED, "--residual", BY_SEX]
    assert main(["compare", *model, "--measures", "r2_lr", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["models"][0]["residual"] == BY_SEX
    assert main(["icc", *model]) == 0
    assert BY_SEX in capsys.readouterr().out
    assert main(["crosscheck", *model]) == 2
