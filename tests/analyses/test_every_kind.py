"""Every kind of model through every analysis: it gives numbers, or says why not."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.command import main
from r2mixed.engine.algebra import structures
from r2mixed.engine.algebra.sparse.structure import SparseStructure
from r2mixed.families import FAMILIES
from r2mixed.model.clusters import why_dependent
from r2mixed.resampling.pivots import why_no_pivots
from tests.support.cases import ROOT
from tests.support.screens import assert_as_single_fit


def table():
    rng, n = np.random.default_rng(4), 180
    g, h, x, z = np.arange(n) // 12, rng.integers(9, size=n), *rng.normal(size=(2, n))
    eta = 0.4 * x + 0.2 * z + (0.6 + 0.4 * x) * rng.normal(size=15)[g] + rng.normal(0, 0.4, 9)[h]
    return pd.DataFrame({"g": g, "h": h, "t": np.arange(n) % 12, "x": x, "z": z}).assign(
        animal=np.arange(n) // 3 + 61,
        one=1,
        w=rng.uniform(0.5, 2, n),
        y=eta + rng.normal(size=n),
        count=rng.poisson(np.exp(2 + eta / 2) * rng.gamma(8, 1 / 8, n)),
        hits=rng.binomial(6, 1 / (1 + np.exp(-eta))),
    )


DATA = table()
KINSHIP = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(15), range(15))))
PARENTS = pd.DataFrame(
    {"id": range(1, 151), "sire": np.arange(150) // 9, "dam": np.arange(150) // 4}
)
PEDIGREE = rm.Pedigree(PARENTS)
TRIALS = "cbind(hits, 6 - hits) ~ x + z + (1 | g)"
SHARES = "I((hits + w) / 9) ~ x + z + (1 | g)"
UNEVEN = "cbind(count, 9 - hits) ~ x + z + (1 | g)"
COUNTS = "count ~ x + z + (1 | g)"
POSITIVE, RAISED = (f"I(count + {more}) ~ {COUNTS[8:]}" for more in ("w", 3))
THINNED, AMOUNTS = (f"I({y} * (w > 0.7 + h / 12)) ~ {COUNTS[8:]}" for y in ("count", "(count + w)"))
RATINGS = "hits ~ x + z + (1 | g)"
RISKS = f"cbind(hits + 2, 16 - hits) ~ {COUNTS[8:]}"
# A formula with the arguments of `fit`, or a saved model.
KINDS = {
    "slopes": ("y ~ x + z + (x | g)", {}),
    "crossed by ML": ("y ~ x + z + (1 | g) + (1 | h)", {"reml": False}),
    "nested and weighted": ("y ~ x + z + (1 | g/h)", {"weights": "w"}),
    "least squares": ("y ~ x + z", {}),
    "ar1, a row for each time": ("y ~ x + z + ar1(0 + factor(t) | g) + (1 | h)", {}),
    "one series": ("y ~ x + z + ar1(0 + factor(animal %/% 4) | one)", {}),
    "cs and diag": ("y ~ x + z + cs(x | g) + homdiag(z | h)", {}),
    "ar1 counts": ("count ~ x + z + ar1(0 + factor(t %/% 4) | g)", {"family": "poisson"}),
    "kinship": ("y ~ x + z + (1 | g)", {"cov": {"g": KINSHIP}}),
    "pedigree": ("y ~ x + z + (1 | animal)", {"cov": {"animal": PEDIGREE}}),
    "pedigree in a GLMM": (
        "count ~ x + z + (1 | animal)",
        {"family": "poisson", "cov": {"animal": PEDIGREE}},
    ),
    "sparse": ("y ~ x + z + (1 | g) + (1 | t)", {}),
    "given variances": ("y ~ x + z + (1 | g)", {"variances": {"g": 0.4, "Residual": 1}}),
    "one given variance": ("y ~ x + z + (x | g) + (1 | h)", {"variances": {"h": 0.3}}),
    "given residual": ("y ~ x + z + (1 | g)", {"variances": {"Residual": 1.5}}),
    "given in a GLMM": (f"{COUNTS} + (1 | h)", {"family": "poisson", "variances": {"h": 0.1}}),
    "serial errors": ("y ~ x + z + (x | g)", {"residual": "corAR1(form = ~ t | g)"}),
    "unequal errors": ("y ~ x + z + (1 | g) + (1 | h)", {"residual": "varExp()", "weights": "w"}),
    "given sigma and unequal errors": (
        "y ~ x + z + (1 | g)",
        {"residual": "varPower(form = ~ w)", "variances": {"Residual": 1.2}},
    ),
    "generalised least squares": (
        "y ~ x + z",
        {"residual": "corExp(form = ~ t | g, nugget = TRUE) + varIdent(form = ~ 1 | x > 0)"},
    ),
    "binary": ("I(hits > 3) ~ x + z + (1 | g)", {"family": "binomial"}),
    "logit": (TRIALS, {"family": "binomial"}),
    "probit": (TRIALS, {"family": "binomial", "link": "probit"}),
    "cloglog": (TRIALS, {"family": "binomial", "link": "cloglog"}),
    "poisson": (f"{COUNTS} + offset(log(w))", {"family": "poisson"}),
    "square root": (COUNTS, {"family": "poisson", "link": "sqrt"}),
    "negative binomial": (COUNTS, {"family": "negative_binomial"}),
    "gamma": (POSITIVE, {"family": "gamma", "link": "log"}),
    "inverse Gaussian": (POSITIVE, {"family": "inverse_gaussian"}),
    "Gaussian, inverse": (POSITIVE, {"family": "gaussian", "link": "inverse"}),
    "relative risks": (RISKS, {"family": "binomial", "link": "log"}),
    "given size": (COUNTS, {"family": "negative.binomial(5)"}),
    "nbinom1": (COUNTS, {"family": "nbinom1"}),
    "truncated": ("I(count + 1) ~ x + z + (1 | g)", {"family": "truncated_nbinom2"}),
    "tweedie": ("I(count %/% 4 * w) ~ x + z + (1 | g)", {"family": "tweedie"}),
    "beta": (SHARES, {"family": "beta"}),
    "beta-binomial": (UNEVEN, {"family": "beta_binomial"}),
    "ordinal": (RATINGS, {"family": "ordinal"}),
    "quadrature": (TRIALS, {"family": "binomial", "n_agq": 7}),
    "zero-inflated": (THINNED, {"family": "poisson", "zero": "~ z"}),
    "random zeros": (THINNED, {"family": "poisson", "zero": "~ 1 + (1 | h)"}),
    "hurdle": (THINNED, {"family": "truncated_poisson", "zero": "~ z"}),
    "gamma hurdle": (AMOUNTS, {"family": "gamma", "link": "log", "zero": "~ 1"}),
    "dispersion": (COUNTS, {"family": "negative_binomial", "dispersion": "~ z"}),
    "Gaussian dispersion": ("y ~ x + z + (1 | g)", {"dispersion": "~ z"}),
    "saved glmmTMB": (ROOT / "data/models/inflated.rds", None),
    "saved clmm": (ROOT / "data/models/ratings.rds", None),
    "saved lmer": (ROOT / "data/models/slopes.rds", None),
    "saved glmer": (ROOT / "data/models/herds.rds", None),
    "saved lme": (ROOT / "data/models/serial.rds", None),
    "saved glm": (ROOT / "data/models/counts.rds", None),
}
# These share their code with one of the kinds, and go only through the comparison.
FURTHER_LINKS = {
    (family, link): formula
    for family, formula, links in [
        ("gamma", POSITIVE, "inverse identity sqrt"),
        ("inverse_gaussian", POSITIVE, "inverse log identity sqrt"),
        ("gaussian", POSITIVE, "log sqrt"),
        ("binomial", RISKS, "cauchit identity"),
        ("poisson", RAISED, "identity"),
        ("negative_binomial", RAISED, "sqrt identity"),
        ("truncated_poisson", "I(count %/% 4 + 1) ~ x + z + (1 | g)", "log"),
        ("beta", SHARES, "probit cloglog"),
        ("beta_binomial", UNEVEN, "probit cloglog"),
        ("ordinal", RATINGS, "probit cloglog"),
    ]
    for link in links.split()
}
BOOT = {"n_boot": 4, "seed": 1}

every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(autouse=True)
def sparse_though_small(request, monkeypatch):
    if request.node.name.endswith("[sparse]"):
        monkeypatch.setattr(structures, "eliminated", SparseStructure)
    monkeypatch.setattr(structures, "ROTATED_LEVELS", 0)


@functools.cache
def model(kind):
    source, options = KINDS[kind]
    return source if options is None else rm.fit(source, DATA, **options)


def assert_numbers_or_reasons(frame):
    known = frame["estimate"].notna()
    assert known.any()
    assert frame.loc[~known, "note"].str.match("Does not apply|Not |Skipped").all()
    assert (frame["lower"].notna() | (frame["note"] != ""))[known].all()


def test_every_family_and_link_is_among_the_kinds():
    fits = [model(kind) for kind, (_, options) in KINDS.items() if options]
    every = {(name, link) for name, family in FAMILIES.items() for link in family.likelihoods}
    assert {(fit.family, fit.link) for fit in fits} | set(FURTHER_LINKS) == every


@pytest.mark.parametrize(("family", "link"), FURTHER_LINKS)
def test_further_link(family, link):
    found = rm.compare(rm.fit(FURTHER_LINKS[family, link], DATA, family=family, link=link), **BOOT)
    assert_numbers_or_reasons(found.to_frame())
    assert 0 < found["nakagawa_marginal"] <= found["nakagawa_conditional"] < 1


@every_kind
def test_comparison(kind):
    found = rm.compare(model(kind), **BOOT)
    assert_numbers_or_reasons(found.to_frame())
    assert_numbers_or_reasons(found.terms)
    assert 0 < found["nakagawa_marginal"] <= found["nakagawa_conditional"] < 1


@every_kind
def test_cluster_bootstrap(kind):
    options = {"n_boot": 2, "seed": 1, "interval": "cluster"}
    if why_dependent(as_fit(model(kind))._fits.design):
        with pytest.raises(rm.R2MixedError, match="it needs independent clusters"):
            rm.compare(model(kind), **options)
    else:
        found = rm.compare(model(kind), measures="core", **options)
        assert found.n_failed == 0
        assert_numbers_or_reasons(found.to_frame())
        assert_numbers_or_reasons(found.terms)


@every_kind
def test_calibrated_intervals(kind):
    """They surround the estimate, or are percentile ones that say so."""
    fits, keys = as_fit(model(kind))._fits, ["nakagawa_marginal", "nakagawa_conditional"]
    options = {"n_boot": 2 if why_no_pivots(fits) else 200, "seed": 1, "interval": "calibrated"}
    found = rm.compare(model(kind), measures=keys, by_term=False, **options)
    if why_no_pivots(fits):
        assert any("so these are percentile ones" in note for note in found.notes)
        return
    frames = [found.to_frame(), rm.part_r2(model(kind), **options).terms]
    frames += [rm.icc(model(kind), **options).terms] if fits.design.random else []
    for frame in frames:
        assert_numbers_or_reasons(frame)
        assert not frame["note"].str.contains("percentile|outside").any()
    assert (frames[0]["upper"] > frames[0]["lower"]).all()


@every_kind
def test_a_model_does_not_differ_from_itself(kind):
    found = rm.compare([model(kind)] * 2, measures="nakagawa_conditional", **BOOT).differences
    assert_numbers_or_reasons(found)
    assert np.nanmax(found[["estimate", "lower", "upper"]].abs()) < 1e-9


@every_kind
def test_part_r2(kind):
    assert_numbers_or_reasons(rm.part_r2(model(kind), **BOOT).terms)


@every_kind
def test_decomposition(kind):
    if np.isnan(rm.compare(model(kind), measures="schreck_random")["schreck_random"]):
        with pytest.raises(rm.R2MixedError, match="The decomposition does not apply: it"):
            rm.decompose(model(kind))
    else:
        terms = rm.decompose(model(kind), **BOOT).terms
        assert_numbers_or_reasons(terms)
        assert terms["estimate"].sum() == pytest.approx(1, abs=1e-4)


@every_kind
def test_icc(kind):
    if not as_fit(model(kind)).ranef:
        with pytest.raises(rm.R2MixedError, match="The ICC does not apply: it needs a random"):
            rm.icc(model(kind))
        return
    found = rm.icc(model(kind), **BOOT)
    assert_numbers_or_reasons(found.to_frame())
    pooled = rm.compare(model(kind), measures="icc_adjusted")["icc_adjusted"]
    assert found.terms["estimate"].sum(skipna=False) == pytest.approx(pooled, nan_ok=True)
    assert found.variants["estimate"].dropna().between(0, 1).all()
    assert "Adjusted" in str(found)


@every_kind
def test_report(kind, tmp_path):
    rm.report(model(kind), tmp_path / "report.html", n_boot=0)
    value = rm.compare(model(kind), measures="nakagawa_marginal")["nakagawa_marginal"]
    assert f"{value:.3f}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind][1] is not None])
def test_the_fit_describes_and_repeats_itself(kind):
    fit = model(kind)
    assert fit.converged
    assert "Fixed effects" in str(fit)
    assert list(fit.anova().index) == ["x", "z"]
    assert np.isfinite(fit.blups()["pev"].astype(float)).all()
    assert fit.refit(fit.simulate(seed=1)).converged


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind][1] is not None])
def test_screen(kind):
    (formula, options), fit = KINDS[kind], model(kind)
    design = fit._fits.design
    trials = {} if design.trials is None else {"weights": design.trials}
    y = np.column_stack([np.roll(design.y, 12), design.y])
    found = rm.screen(formula[formula.index("~") :], DATA, y, **options | trials)
    assert_as_single_fit(found, 1, fit)


def flags(options, folder):
    for name, value in options.items():
        if name == "reml":
            yield "--ml"
        elif name == "cov" and "animal" in value:
            PARENTS.to_csv(folder / "parents.csv", index=False)
            yield from ("--pedigree", str(folder / "parents.csv"))
        elif name == "cov":
            KINSHIP.rename(index="L{}".format, columns="L{}".format).to_csv(folder / "k.csv")
            yield from ("--kinship", str(folder / "k.csv"), "--id", "g")
        elif isinstance(value, dict):
            yield from (f"--{name}", ",".join(f"{key}={each}" for key, each in value.items()))
        else:
            yield from (f"--{name.replace('_', '-')}", str(value))


@every_kind
def test_command(kind, tmp_path, capsys):
    source, options = KINDS[kind]
    DATA.assign(g="L" + DATA["g"].astype(str)).to_csv(tmp_path / "data.csv", index=False)
    words = [str(source)]
    if options is not None:
        words = [str(tmp_path / "data.csv"), source, *flags(options, tmp_path)]
    assert main(["compare", *words, "--measures", "nakagawa_conditional", "--format", "json"]) == 0
    expected = rm.compare(model(kind), measures="nakagawa_conditional")["nakagawa_conditional"]
    found = json.loads(capsys.readouterr().out)["rows"][0]["estimate"]
    assert found == pytest.approx(expected, abs=1e-5)
