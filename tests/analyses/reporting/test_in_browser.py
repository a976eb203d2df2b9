"""The report in Chromium, from a local file."""

import re
import shutil

import pytest

import r2mixed as rm
from tests.support.reports import model

pytestmark = pytest.mark.browser

# Chromium's own traffic is no part of the page's.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)))
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


def faults(browser, path):
    """The kinds of fault that the page shows at the width of a phone."""
    page, found = browser.new_page(viewport={"width": 375, "height": 800}), set()
    own = (path.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(own) or found.add("request"))
    page.on("console", lambda message: found.add("console"))
    page.on("pageerror", lambda error: found.add("error"))
    page.goto(path.as_uri())
    checks = {
        "image": "!document.images.length || [...document.images].some(i => !i.naturalWidth)",
        "link": "[...document.links].some(a => !document.getElementById(a.hash.slice(1)))",
        "width": "[document.documentElement, document.querySelector('.chart')]"
        ".some(box => box.scrollWidth > box.clientWidth)",
    }
    return {name for name, check in checks.items() if page.evaluate(check)} | found


def test_a_report_loads_without_errors_or_requests(browser, tmp_path):
    path = rm.report(model("kinship"), tmp_path / "report.html", measures="core", n_boot=10, seed=1)
    assert faults(browser, path) == set()

    # The same checks find what is wrong with a spoilt copy, which asks only for a local file.
    extra = '<img src="absent.png"><script>absent()</script><a href="#absent"></a><hr width=900>'
    spoilt = tmp_path / "spoilt.html"
    spoilt.write_text(re.sub("<meta http-equiv[^>]*>", "", path.read_text()) + extra)
    assert faults(browser, spoilt) == {"request", "console", "error", "image", "link", "width"}


def test_a_name_opens_its_definition_where_the_reader_is(browser, tmp_path):
    path = rm.report(model("ml"), tmp_path / "report.html", measures="core", n_boot=0)
    page = browser.new_page(viewport={"width": 375, "height": 800})
    page.goto(path.as_uri())
    name, shown = page.locator(".chart a", has_text="Xu r²"), page.locator(".definition:visible")
    name.scroll_into_view_if_needed()
    place = page.evaluate("scrollY")
    assert shown.count() == 0
    name.click()
    assert "Statistics in Medicine 22(22)" in shown.inner_text()
    assert "Formula:" in shown.inner_text()
    shown.get_by_text("Close").click()
    assert (shown.count(), page.evaluate("scrollY")) == (0, place)
