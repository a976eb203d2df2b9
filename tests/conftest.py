"""Skips for tests that need R or a browser. R2MIXED_REQUIRE turns those skips into failures.

The arguments of the marker say what else a test needs of R: `live_r("lme4>=2", "glmmTMB")`.
"""

import functools
import importlib.util
import os
import re
import shutil
import subprocess

import pytest
from packaging.requirements import Requirement

from r2mixed.backends.lme4 import session

REQUIRED = set(os.environ.get("R2MIXED_REQUIRE", "").split(",")) - {""}
# Of the two Rs in `.ci/run`, only Debian's meets these needs. The current one must meet all others.
OLD_R_ONLY = {"lme4<2", "mlmRev"}


@functools.cache
def _r_packages():
    """The version of each installed R package, and none if R cannot be called."""
    if not (shutil.which("Rscript") and importlib.util.find_spec("rpy2")):
        return {}
    probe = "write.table(installed.packages()[, 'Version'], quote = FALSE, col.names = FALSE)"
    listed = subprocess.run(["Rscript", "-e", probe], capture_output=True, text=True).stdout
    return dict(reversed(re.findall(r"(\S+) (\S+)", listed.replace("-", "."))))


def _r_has(need):
    wanted = Requirement(need)
    return wanted.name in _r_packages() and _r_packages()[wanted.name] in wanted.specifier


def _skip(reason, unless):
    if unless in REQUIRED:
        pytest.fail(f"R2MIXED_REQUIRE has {unless}, but {reason}.", pytrace=False)
    pytest.skip(reason)


def pytest_runtest_setup(item):
    browsers = ("chromium", "chromium-browser", "google-chrome")
    if item.get_closest_marker("browser") and not any(map(shutil.which, browsers)):
        _skip("Chromium is not installed", unless="browser")
    if markers := list(item.iter_markers("live_r")):
        if not _r_has("lme4"):
            _skip("R, lme4 or rpy2 is not installed", unless="live_r")
        for need in (need for marker in markers for need in marker.args if not _r_has(need)):
            _skip(f"R lacks {need}", unless="old_r" if need in OLD_R_ONLY else "current_r")
        # Before any test imports rpy2 itself, which would leave R's library path to later workers.
        session.require_lme4()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Nor may a required test skip itself."""
    report = yield
    if report.skipped and report.when == "call" and any(map(item.get_closest_marker, REQUIRED)):
        report.outcome = "failed"
        report.longrepr = f"This test must run here, but was skipped: {report.longrepr}"
    return report
