"""What is said when rpy2, R or lme4 is missing."""

import pytest

import r2mixed as rm
from r2mixed.backends.lme4 import session
from r2mixed.reading.r.objects import RObject

MODEL = ("Reaction ~ Days + (1 | Subject)", "sleepstudy")


@pytest.fixture
def unstarted(monkeypatch):
    monkeypatch.setattr(session, "_session", session._session.__wrapped__)
    return monkeypatch


def test_without_rpy2(unstarted):
    unstarted.setattr(session, "find_spec", lambda _: None)
    with pytest.raises(rm.R2MixedError, match=r"needs rpy2.*pip install 'r2mixed\[lme4\]'"):
        rm.fit(*MODEL, backend="lme4")
    assert rm.fit(*MODEL).converged


@pytest.mark.skipif("os.name == 'nt'", reason="there rpy2 finds R in the registry")
def test_without_r(unstarted):
    unstarted.setattr(session, "find_spec", lambda _: object())
    unstarted.setenv("PATH", "")
    unstarted.delenv("R_HOME", raising=False)
    with pytest.raises(rm.R2MixedError, match=r"R was not found\. Install it"):
        rm.crosscheck(*MODEL)


@pytest.mark.live_r
def test_the_pin_is_prescribed_when_rpy2_cannot_start_r(unstarted):
    unstarted.setattr("rpy2.rinterface.initr", lambda: 1 / 0)
    with pytest.raises(rm.R2MixedError, match=r"R before 4\.5 needs pip install rpy2==3\.6\.6"):
        rm.fit(*MODEL, backend="lme4")


def test_without_lme4(monkeypatch):
    monkeypatch.setattr(session, "call", lambda *_, **__: RObject("text", [""]))
    with pytest.raises(rm.R2MixedError, match=r"install\.packages\('lme4'\)"):
        rm.fit(*MODEL, backend="lme4")
