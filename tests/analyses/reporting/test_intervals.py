"""The intervals that a report has without being asked."""

import itertools

import pytest

import r2mixed as rm
from r2mixed.analyses.reporting import intervals
from r2mixed.command import main
from tests.support.reports import model, section

KEYS = ["nakagawa_marginal", "r2_lr"]


def quoted(tmp_path, fit, **options):
    path = rm.report(fit, tmp_path / "report.html", measures=KEYS, **options)
    return section(path.read_text(encoding="utf-8"), "Sentences to quote")


def clock(monkeypatch, fixed, each):
    """Make every computation take `fixed` seconds, and `each` more for a replicate."""
    timed = []

    def seconds(make, n_boot=0, **options):
        timed.append(fixed + each * n_boot)
        return timed[-1]

    monkeypatch.setattr(intervals, "_seconds", seconds)
    return timed


def test_a_quick_model_gets_calibrated_intervals_from_a_stated_seed(tmp_path, monkeypatch):
    monkeypatch.setattr(intervals, "SECONDS", 3600)
    text = quoted(tmp_path, model("ml"))
    expected = rm.compare(model("ml"), measures=KEYS, n_boot=1000, seed=1, interval="calibrated")
    for row in expected.to_frame().itertuples():
        assert f"{row.estimate:.3f} [{row.lower:.3f}, {row.upper:.3f}]" in text
    assert "95% calibrated intervals from 1,000" in text and "the seed 1." in text
    assert "but for the Likelihood-ratio R²_LR percentile intervals" in text


@pytest.mark.parametrize(
    ("fixed", "each"), list(itertools.product([0.1, 2], [0.001, 0.005, 0.04, 1]))
)
def test_half_a_minute_decides_and_little_is_spent_on_finding_out(monkeypatch, fixed, each):
    timed = clock(monkeypatch, fixed, each)
    assert intervals._quick(None) == (each < 0.03)
    assert sum(timed) < 12


def test_a_slow_model_is_told_how_to_ask(tmp_path, monkeypatch):
    clock(monkeypatch, 10, 10)
    text = quoted(tmp_path, model("ml"))
    assert "[" not in text and "--n-boot 1000 --interval calibrated" in text
    assert "calibrated intervals" in quoted(tmp_path, model("ml"), interval="calibrated")


def test_a_number_of_replicates_keeps_the_percentile_intervals(tmp_path):
    row = rm.compare(model("ml"), measures=KEYS, n_boot=20, seed=3).to_frame().iloc[0]
    assert f"[{row.lower:.3f}, {row.upper:.3f}]" in quoted(tmp_path, model("ml"), n_boot=20, seed=3)


@pytest.mark.parametrize(("flags", "shown"), [([], True), (["--n-boot", "0"], False)])
def test_the_command(flags, shown, monkeypatch, capsys):
    clock(monkeypatch, 0, 0)
    words = ["report", "Dyestuff", "Yield ~ (1 | Batch)", "--measures", "icc_adjusted", "-o", "-"]
    assert main([*words, *flags]) == 0
    assert ("95% calibrated intervals" in capsys.readouterr().out) == shown


def test_a_zero_part_is_stated_and_the_response_scale_leads(tmp_path):
    fit = rm.fit("TICKS ~ YEAR + (1 | LOCATION)", "grouseticks", family="poisson", zero="~ cHEIGHT")
    page = rm.report(fit, tmp_path / "r.html", measures="core", n_boot=0).read_text("utf-8")
    text, value = section(page, "Sentences to quote"), rm.compare(fit)["response_marginal"]
    slope = fit.coefficients("zero").loc["cHEIGHT", "Estimate"]
    assert f"cHEIGHT {slope:.4g}" in section(page, "The model and its rows")
    assert "The zero part had the formula ~ cHEIGHT" in text
    assert (
        0 < text.index(f"zeros included, the marginal R² was {value:.3f}") < text.index("alone, t")
    )
