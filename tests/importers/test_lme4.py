"""Models saved by R, against what R says of them."""

import gzip
import json
import lzma
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.command import main
from tests.support.cases import ROOT, load_case

KEPT = ROOT / "data" / "models"
STORED = ["slopes", "awkward", "herds", "overdispersed"]
FRESH = [
    *("ml", "helmert", "own_contrast", "no_intercept", "no_fixed", "functions", "dollars"),
    *("excluded", "refitted", "stopped", "factor_response", "proportion", "weighted_trials"),
    *("refitted_ml", "no_trials", "counts", "quick", "quadrature", "quadrature_counts"),
    *("cauchit", "given_size"),
]


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    subprocess.run(["Rscript", KEPT / "write_models.R", folder], check=True)
    return folder


def check_model(folder, name):
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))[name]
    fit = as_fit(folder / f"{name}.rds")
    assert list(fit.beta.index) == expected["names"]
    assert fit.beta.tolist() == pytest.approx(expected["beta"], rel=1e-10)
    assert fit.se.tolist() == pytest.approx(expected["se"], rel=1e-8)
    assert fit.varcorr["vcov"].tolist() == pytest.approx(expected["vcov"], rel=1e-10)
    assert fit.fitted.tolist() == pytest.approx(expected["fitted"], rel=1e-6)
    assert fit.sigma == pytest.approx(expected["sigma"], rel=1e-10)
    assert fit.reml == expected["reml"]
    if "quadrature" not in name:
        assert fit.loglik == pytest.approx(expected["loglik"], rel=1e-10)
    if "size" in expected:
        assert fit.size == pytest.approx(expected["size"], rel=1e-10)
    labels = [term.label for term in fit._fits.design.fixed.terms]
    assert [label.replace("`d$x`", "d$x") for label in labels] == expected["terms"]
    assert fit._fits.design.fixed.recode is not None
    for label, reduced in expected.get("without", {}).items():
        ours = fit._fits.keeping(set(labels) - {label}).ml
        assert ours.p == reduced["columns"]
        assert ours.loglik[0] == pytest.approx(reduced["loglik"], abs=1e-5)
    better = any("better optimum" in note for note in fit.notes)
    assert better == (name == "stopped")
    assert not rm.compare(fit).to_frame()["note"].str.contains("Failed").any()


@pytest.mark.parametrize("name", STORED)
def test_stored_model_is_read_as_r_reads_it(name):
    check_model(KEPT, name)


@pytest.mark.live_r
@pytest.mark.parametrize("name", FRESH)
def test_fresh_model_is_read_as_r_reads_it(fresh, name):
    check_model(fresh, name)


@pytest.mark.parametrize(
    ("name", "case"), [("slopes", "sleepstudy_uncorr"), ("herds", "cbpp_logit")]
)
def test_measures_of_a_saved_model(name, case):
    table = rm.compare(str(KEPT / f"{name}.rds"))
    for key in ("nakagawa_marginal", "nakagawa_conditional", "icc_adjusted", "r2_lr"):
        # These files come from lme4's default tolerances, and the case from tight ones.
        assert table[key] == pytest.approx(load_case(case)["measures"][key], abs=3e-4)


def test_partitions_and_intervals_take_a_path():
    shares = rm.decompose(KEPT / "slopes.rds", n_boot=20, seed=1).terms
    expected = load_case("sleepstudy_uncorr")["decomposition"]
    assert shares["estimate"].to_dict() == pytest.approx(expected, abs=1e-5)
    assert (shares["lower"] < shares["upper"]).all()
    parts = rm.part_r2(KEPT / "awkward.rds", ["f", "f:gappy"]).terms
    assert list(parts.index) == ["Full", "f", "f:gappy", "f+f:gappy"]


def test_notes_say_what_r_dropped():
    fit = pickle.loads(pickle.dumps(as_fit(KEPT / "awkward.rds")))
    assert fit.notes[:2] == [
        "R dropped 3 rows with missing values.",
        "lme4 dropped aliased columns: x.",
    ]
    assert fit.fitted.index[:3].tolist() == [1, 2, 4]
    assert list(fit.ranef) == ["k:g", "g", "s"]
    assert fit.backend == "imported from lme4"


def test_command_reads_a_model_with_no_r_at_all():
    code = (
        "import sys; sys.modules['rpy2'] = None; from r2mixed.command import main; "
        f"sys.exit(main(['compare', {str(KEPT / 'slopes.rds')!r}, '--format', 'json']))"
    )
    environment = {**os.environ, "PATH": "", "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    values = {row["key"]: row["estimate"] for row in json.loads(done.stdout)["rows"]}
    assert values["nakagawa_conditional"] == pytest.approx(0.79652, abs=1e-5)


@pytest.mark.live_r
@pytest.mark.parametrize("form", ["bzip2", "uncompressed", "version2", "ascii", "workspace"])
def test_every_file_format(fresh, form):
    usual, other = as_fit(fresh / "awkward.rds"), as_fit(fresh / f"as_{form}.rds")
    assert other.beta.to_dict() == pytest.approx(usual.beta.to_dict(), rel=1e-14)
    assert other.fitted.to_dict() == pytest.approx(usual.fitted.to_dict(), rel=1e-12)
    assert other.formula == usual.formula


@pytest.mark.live_r
@pytest.mark.parametrize("name", ["quadrature", "quadrature_counts"])
def test_quadrature_likelihood_is_the_integral(fresh, name):
    fits = as_fit(fresh / f"{name}.rds")._fits
    design, spread = fits.design, fits.estimates.roots[0].item()

    def density(u, rows):
        eta, y = fits.fixed_part[0, rows] + spread * u, design.y[rows]
        if design.trials is None:
            given = stats.poisson.pmf(y, np.exp(eta))
        else:
            trials = design.trials[rows]
            given = stats.binom.pmf(np.round(y * trials), trials, special.expit(eta))
        return given.prod(axis=-1) * stats.norm.pdf(u[:, 0])

    grid = np.linspace(-8, 8, 1601)
    groups = [design.random[0].codes == level for level in range(12)]
    exact = sum(np.log(integrate.simpson(density(grid[:, None], g), x=grid)) for g in groups)
    assert fits.loglik[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.live_r
@pytest.mark.parametrize(
    ("name", "family"),
    [("gamma", "gamma"), ("gaussian_log", "gaussian"), ("inverse_gaussian", "inverse_gaussian")],
)
def test_what_glmer_misfits_is_refitted_with_both_sets_of_variances(fresh, name, family):
    options = {"family": family, "link": "log"}
    own = rm.fit("w ~ x + (1 | g)", fresh / "table.csv", **options)
    in_r = rm.fit("w ~ x + (1 | g)", fresh / "table.csv", backend="lme4", **options)
    for fit in (as_fit(fresh / f"{name}.rds"), in_r):
        assert fit.loglik == pytest.approx(own.loglik, abs=1e-6)
        assert "glmer does not maximise the likelihood" in " ".join(fit.notes)
        assert "The variances from glmer and from the refit" in " ".join(fit.notes)


@pytest.mark.live_r
@pytest.mark.parametrize("name", ["fractional_counts", "fractional_trials"])
def test_counts_that_are_not_integers_give_all_that_needs_no_likelihood(fresh, name):
    table = rm.compare(fresh / f"{name}.rds")
    assert 0 < table["nakagawa_marginal"] <= table["nakagawa_conditional"] < 1
    assert 0 < table["response_marginal"] < 1
    notes = table.to_frame().set_index("key").loc[["r2_lr", "mcfadden"], "note"]
    assert notes.str.contains("not integers have no likelihood").all()
    assert any("not integers" in note or "these counts" in note for note in table.notes)


@pytest.mark.live_r
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("table", "class data.frame as a model. A table needs a formula. Accepted are"),
        ("list", "class list as a model"),
        ("nlmer", "class nlmerMod as a model: no measure"),
    ],
)
def test_other_objects_are_refused(fresh, name, message, capsys):
    assert main(["compare", str(fresh / f"{name}.rds")]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    "thing", [None, 3.0, {"a": 1}, np.ones(3), "y ~ x + (1 | g)", "sleepstudy"]
)
def test_anything_else_is_told_what_is_accepted(thing):
    with pytest.raises(rm.R2MixedError, match=r"lmerModLmerTest.*saveRDS.*MixedLMResults"):
        as_fit(thing)


def test_damaged_files(tmp_path):
    packed = (KEPT / "slopes.rds").read_bytes()
    plain, path = lzma.decompress(packed), tmp_path / "model.rds"
    for content in (packed[:9000], gzip.compress(plain)[:9000], plain[:30], plain[:-200]):
        path.write_bytes(content)
        with pytest.raises(rm.R2MixedError, match="damaged or cut short"):
            as_fit(path)
    path.write_bytes(plain.replace(b"flist", b"fleet"))
    with pytest.raises(rm.R2MixedError, match="Parts of this model are missing"):
        as_fit(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(rm.R2MixedError, match="A table needs a formula"):
        as_fit(path)
