"""The cross-check of models that R fits with glmmTMB or ordinal."""

from dataclasses import replace

import pytest

import r2mixed as rm
from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.backends.native import NativeBackend
from r2mixed.command import main
from tests.importers.test_further import TABLE

DATA = TABLE.assign(
    wet=TABLE["amount"] * (TABLE["thinned"] > 0), some=TABLE["share"] * (TABLE["thinned"] > 0)
)
TEXTS = {name: text for name, text in vars(known).items() if name.isupper() and type(text) is str}


@pytest.mark.live_r("glmmTMB", "performance>=0.18", "MuMIn")
@pytest.mark.parametrize(
    ("response", "options", "performance", "mumin"),
    [
        ("spread", {"family": "nbinom1"}, "AS_NBINOM2", ""),
        ("amount", {"family": "gamma"}, "DISPERSION_ALONE", "DISPERSION_ALONE"),
        ("amount", {"link": "log"}, "DISPERSION_ALONE", "DISPERSION_ALONE"),
        ("share", {"family": "beta"}, "AS_LOG_LINK WITH_EFFECTS", "AS_LOG_LINK"),
        ("I(amount * thinned)", {"family": "tweedie"}, "TRIGAMMA_OF_C", ""),
        (
            "thinned",
            {"family": "poisson", "zero": "~ z + (1 | s)"},
            "WHOLE_VARIANCE NULL_SIDES",
            "",
        ),
        (
            "thinned",
            {"family": "truncated_nbinom2", "zero": "~ scale(gappy)"},
            "TRUNCATED TRIGAMMA_OF_C",
            "TRUNCATED",
        ),
        ("spread", {"family": "nbinom2", "dispersion": "~ z"}, "NO_NOISE", ""),
        ("y", {"dispersion": "~ f + z"}, "", ""),
        ("wet", {"family": "gamma", "link": "log", "zero": "~ z"}, "", ""),
        ("some", {"family": "beta", "zero": "~ 1"}, *["AS_LOG_LINK PRECISION"] * 2),
    ],
)
def test_glmmtmb_agrees_and_each_other_number_is_predicted(response, options, performance, mumin):
    result = rm.crosscheck(f"{response} ~ x + (1 | g)", DATA, **options)
    frame = result.to_frame()
    fitted = frame[frame["source"].str.contains("glmmTMB")]
    assert result.passed
    assert len(fitted) > 15 and set(fitted["verdict"]) == {"agrees"}
    for package, causes in (("performance", performance), ("MuMIn", mumin)):
        own = frame[frame["source"].str.startswith(package)]
        given = set(own.loc[own["verdict"] == "convention", "cause"])
        assert len(own) >= 2 and all(cause.endswith("ours is the same.") for cause in given)
        assert {name for name, text in TEXTS.items() if text in " ".join(given)} == {
            *causes.split()
        }


@pytest.mark.live_r("ordinal")
def test_ratings_are_checked_with_their_thresholds():
    frame = rm.crosscheck("rating ~ x + z", DATA, family="ordinal").to_frame()
    assert set(frame["verdict"]) == {"agrees"}
    assert {"threshold a|b", "threshold d|e", "coefficient z"} <= set(frame["quantity"])


@pytest.mark.live_r("glmmTMB")
def test_a_wrong_zero_part_fails_the_command(monkeypatch, tmp_path, capsys):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    right = NativeBackend.estimate

    def wrong(*arguments):
        found = right(*arguments)
        return replace(found, extra_beta=found.extra_beta + 0.01)

    monkeypatch.setattr(NativeBackend, "estimate", wrong)
    words = ["crosscheck", str(tmp_path / "d.csv"), "thinned ~ x", "--family", "poisson"]
    assert main([*words, "--zero", "~ z"]) == 1
    assert any("zero z" in row and "DIFFERS" in row for row in capsys.readouterr().out.splitlines())


@pytest.mark.parametrize(
    ("response", "options", "cause"),
    [
        ("amount", {"family": "inverse_gaussian"}, "no fit to check this one against"),
        ("spread", {"family": "nbinom1", "n_agq": 5}, "glmmTMB has no quadrature"),
        ("y", {"dispersion": "~ z", "weights": "w"}, "a weight repeats its row"),
        ("rating", {"family": "ordinal", "link": "cloglog", "n_agq": 5}, "cloglog for loglog"),
    ],
)
def test_what_r_cannot_fit_is_refused(response, options, cause):
    with pytest.raises(rm.R2MixedError, match=cause):
        rm.crosscheck(f"{response} ~ x + (1 | g)", DATA, **options)
