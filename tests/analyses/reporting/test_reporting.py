"""The report says true things of each kind of model, in one safe file."""

import functools
import re
import tempfile
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import r2mixed as rm
from r2mixed.analyses.reporting.checks import quantile_residuals
from r2mixed.analyses.reporting.references import cited_by, works
from r2mixed.command import main
from r2mixed.measures.registry import BUILT_IN, REGISTRY
from tests.support.cases import case_data
from tests.support.reports import MODELS, SLOPES, model, pictures, section

WHY = "Why the measures differ"
HEADLINES = "The measures compared"
QUOTED = "Sentences to quote"


def written(fit, **options):
    options = {"n_boot": 0} | options
    with tempfile.TemporaryDirectory() as folder:
        return rm.report(fit, Path(folder, "report.html"), **options).read_text()


@functools.cache
def page(name):
    return written(model(name), measures="all" if name in ("slopes", "binomial") else "core")


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_model_has_every_section_and_cites_what_it_lists(name):
    titles = re.findall("<h2>(.*?)</h2>", page(name))
    assert len(titles) == 9 + bool(model(name).ranef)
    words = " ".join(section(page(name), title) for title in titles)
    assert not re.search(r"\b(nan|inf|Failed)\b", words)
    assert titles[:5] == [QUOTED, "Warnings", HEADLINES, WHY, "By term"]
    paragraph = section(page(name), QUOTED)
    listed = section(page(name), "References").partition("As BibTeX")[0]
    assert model(name).formula in paragraph
    cited = set(re.findall(r"(?:\(|; )([A-Z][^();]* \d{4})(?=[;)])", paragraph))
    assert cited == {key for key, work in works().items() if str(work) in listed} != set()


def test_every_citation_of_a_measure_has_its_reference():
    for citation in {REGISTRY[key].citation for key in BUILT_IN}:
        assert len(cited_by(citation)) == len(re.findall(r"\d{4}", citation)), citation


def test_references_come_as_bibtex():
    entry = "@article{magee1990, author = {Magee, L.}, year = {1990}, title = {{R\\textsuperscript"
    assert entry in section(page("slopes"), "References")
    assert 'M\\"{a}chler' in works()["Bates et al. 2015"].bibtex()


def test_the_long_table_is_folded_under_the_figure():
    shown, folded = page("slopes").split(WHY + "</h2>")[0].split("<details>")
    assert "Xu r&#178;" in shown.split('class="chart"')[1]
    assert "Null model" in folded
    assert "Null model" not in shown


def test_grouped_binomial_data_are_reported_in_both_units():
    for title in (HEADLINES, QUOTED):
        for value in ("0.653", "0.111", "0.354", "0.088", "0.776", "0.190"):
            assert value in section(page("binomial"), title)
    assert re.search(
        r"per trial\s+herd\s+15\s+0.111", section(page("binomial"), "By grouping factor")
    )


def test_each_convention_of_a_generalised_model_has_its_total():
    fit = rm.fit(
        "TICKS ~ YEAR + cHEIGHT + (1 | LOCATION)", case_data("grouseticks"), family="poisson"
    )
    table = rm.compare(fit)
    own, shapley = (table.rows[-1].cells[1].estimate for table in table._document().tables[-2:])
    assert own == pytest.approx(rm.part_r2(fit).terms.loc["Full", "estimate"])
    assert shapley == pytest.approx(table["nakagawa_marginal"])
    assert set(table.terms["term"]) == {"YEAR", "cHEIGHT"}


def test_the_explanation_holds_lme4s_variances():
    # From lme4's fits of the model and of Reaction ~ 1 + (1 | Subject), and var(Reaction).
    text = section(page("slopes"), WHY)
    assert "654.9 in this model, 3,173 with an intercept alone, and 1,959 with" in text
    assert "909 on the fixed effects, 1,698 on the groups' random effects and 654.9" in text
    # The error of the slope adds var(Days) times its squared standard error, 1.5458².
    assert f"contribute {np.var(np.arange(180) % 10, ddof=1) * 1.5458**2:.2f}" in text


def test_an_ml_fit_keeps_its_variances_apart_from_the_reml_refits():
    # lme4 gives the subjects a variance of 1296.9 by ML and 1378.2 by REML.
    text = section(page("ml"), WHY)
    assert "give one row a variance of 1,297" in text
    assert (
        f"REML, new effects for the same rows are expected to have one of {1378.2 * 170 / 179:,.0f}"
        in text
    )


@pytest.mark.parametrize(
    ("name", "title", "said", "unsaid"),
    [
        ("slopes", HEADLINES, "not one correlation", "Read with care"),
        ("slopes", "Checks", "residuals have heavy tails", "skewed"),
        ("slopes", QUOTED, "Johnson 2014", "Bates"),
        ("crossed", QUOTED, "24 levels of plate", "Stoffel"),
        ("crossed", "Warnings", "few levels of sample (6)", "plate"),
        ("crossed", "Checks", "(Intercept) | plate", "residuals have"),
        ("plain", WHY, "no random terms", "predicted"),
        ("plain", HEADLINES, "is the adjusted R²", "ICC"),
        ("singular", WHY, "Every random variance is zero", "overstate"),
        ("singular", "Checks", "do not vary", "Batch"),
        ("singular", "Warnings", "Read with care. Singular fit", "not singular"),
        ("ml", QUOTED, "from a refit by REML", "Johnson 2014"),
        ("weighted", HEADLINES, "Reaction less the offset", "correlation of two rows"),
        ("no_intercept", "Warnings", "no intercept", "not singular"),
        ("given", QUOTED, "variances taken as known", "refit"),
        ("binomial", WHY, "0.2188 (theoretical)", "Xu"),
        ("binomial", QUOTED, "mean number of trials (15.04)", "Schreck"),
        ("poisson", HEADLINES, "random effects of BROOD.", "INDEX"),
        ("glm", QUOTED, "negative binomial, log link", "Laplace"),
        ("kinship", QUOTED, "known up to scale", "Johnson 2014"),
    ],
)
def test_the_words_suit_the_model(name, title, said, unsaid):
    text = section(page(name), title)
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize("name", ["binomial", "poisson", "glm"])
def test_quantile_residuals_lie_in_the_step_of_their_count(name):
    fit = model(name)
    mean, counts = fit.fitted.to_numpy(), (fit.fitted + fit.residuals).to_numpy()
    if name == "binomial":
        trials = rm.load_dataset("cbpp")["size"].to_numpy()
        law, counts = stats.binom(trials, mean), counts * trials
    else:
        size = fit.size
        law = stats.nbinom(size, size / (size + mean)) if size else stats.poisson(mean)
    below, step = law.cdf(counts.round() - 1), law.pmf(counts.round())
    within = (stats.norm.cdf(quantile_residuals(fit._fits)) - below) / step
    assert ((within > 0) & (within < 1)).all()
    assert stats.kstest(within, "uniform").pvalue > 0.01


def test_options_reach_the_page_and_matplotlibs_settings_do_not():
    options = {"measures": ["r2_lr"], "n_boot": 20, "seed": 7, "conf_level": 0.8}
    row = rm.compare(model("ml"), **options).to_frame().iloc[0]
    figures = pyplot.get_fignums()
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "#123456"}):
        text = written(model("ml"), title="Sleep", **options)
        assert mpl.rcParams["text.usetex"]
    assert pyplot.get_fignums() == figures
    assert not any("#123456" in picture for picture in pictures(text))
    assert "<h1>Sleep</h1>" in text
    assert f"[{row.lower:.3f}, {row.upper:.3f}]" in section(text, HEADLINES)
    assert "80% percentile intervals from 20" in section(text, QUOTED)
    assert "marginal" not in section(text, QUOTED)
    assert "the seed 7" in section(text, "Versions and seed")


@pytest.mark.filterwarnings("error")
def test_labels_stay_text_and_dropped_rows_are_counted():
    names = {"Reaction": "<u>y", "Days": '"><u>$x^$', "Subject": "<u>被验者&amp;"}
    data = rm.load_dataset("sleepstudy").astype({"Days": float})
    data.loc[data.index[:3], "Days"] = np.nan
    fit = rm.fit("`{}` ~ `{}` + (1 | `{}`)".format(*names.values()), data.rename(columns=names))
    text = written(fit, measures="core", title="<u>")
    assert text.isascii()
    assert not any("<u>" in part for part in [text, *pictures(text)])
    assert any("$x^$" in picture for picture in pictures(text))
    assert names["Subject"] in section(text, "By term")
    assert "177 of the 180 rows" in section(text, "The model and its rows")


def test_a_likelihood_without_a_maximum_is_no_headline():
    # Centred markers fit one row for each line exactly, so the ML likelihood is unbounded.
    rng = np.random.default_rng(1)
    calls = pd.DataFrame(rng.binomial(2, 0.4, (150, 600)))
    y = calls @ rng.normal(0, 0.05, 600) + calls[250] + rng.normal(size=150)
    cov = {"line": rm.Markers(calls)}
    text = written(
        rm.fit("y ~ (1 | line)", {"y": y, "line": calls.index}, cov=cov), measures="core"
    )
    assert "R²_LR" not in section(text, HEADLINES) + section(text, WHY)
    assert "Magee 1990" not in section(text, QUOTED)


def test_the_file_stays_small_for_a_large_model():
    rng, group = np.random.default_rng(0), np.arange(100_000) % 20_000
    data = {"g": group, "y": rng.normal(size=20_000)[group] + rng.normal(size=len(group))}
    text = written(rm.fit("y ~ 1 + (1 | g)", data), measures="core")
    assert len(text) < 600_000
    assert "Of 100,000 rows, 3,000 are drawn" in section(text, "Checks")


@pytest.mark.parametrize(
    "options",
    [{"measures": ["r2"]}, {"n_boot": -1}, {"title": 3}, {"model": []}, {"path": None}],
)
def test_a_mistake_leaves_the_old_file(options, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(rm.R2MixedError):
        rm.report(**{"model": model("plain"), "path": path, **options})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_command_writes_a_file_but_not_over_its_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rm.load_dataset("sleepstudy").to_csv("sleep.csv", index=False)
    assert main(["report", "sleep.csv", SLOPES, "-o", "./sleep.csv"]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert main(["report", "sleep.csv", SLOPES, "--measures", "nakagawa_marginal"]) == 0
    assert capsys.readouterr() == ("", "Wrote report.html\n")
    assert "27.9%" in section(Path("report.html").read_text(), HEADLINES)
