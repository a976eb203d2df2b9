"""The lessons convert to notebooks, the site has every page, and generated files are current."""

import re

import nbformat
import pytest

import r2mixed as rm
from docs import build, generate
from tests.support.cases import ROOT

DOCS = ROOT / "docs"
LESSONS = sorted((DOCS / "lessons").glob("*.md"))


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_a_lesson_is_a_valid_notebook_with_the_same_code(lesson):
    notebook = nbformat.reads(build.notebook(lesson), as_version=4)
    nbformat.validate(notebook)
    blocks = re.findall(r"^```python\n(.*?)\n```", lesson.read_text("utf-8"), re.M | re.S)
    assert len(blocks) >= 3
    assert [cell.source for cell in notebook.cells if cell.cell_type == "code"] == blocks
    assert notebook.metadata.kernelspec.name == "python3"
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "## Exercises" in prose and "```" not in prose and ".md)" not in prose


def test_every_page_is_in_the_navigation():
    listed = {page for pages in build.contents().values() for page in pages}
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/*.md")}
    assert listed == pages | set(build.OUTSIDE.values())


def test_the_reference_has_every_public_name():
    page = (DOCS / "reference/api.md").read_text("utf-8")
    assert sorted(re.findall(r"^- `(\w+)", page, re.M)) == sorted(rm.__all__)


def test_generated_files_are_current():
    texts = generate.generated()
    stale = [path for path, text in texts.items() if (ROOT / path).read_text("utf-8") != text]
    assert stale == [], "run: nox -s generate"


@pytest.mark.parametrize(
    ("page", "written", "shown"),
    [
        ("README.md", "![a](docs/images/a.png)", "![a](../images/a.png)"),
        ("README.md", "[the licence](LICENSE)", "the licence"),
        ("docs/tasks/a.md", "[a](../../data/README.md#terms)", "[a](../reference/data.md#terms)"),
        ("docs/lessons/a.md", "[a](../tasks/b.md) [b](b.md)", "[a](../tasks/b.md) [b](b.md)"),
        ("docs/a.md", "```python\nf[0](../x)\n```", "```python\nf[0](../x)\n```"),
    ],
)
def test_links_are_moved_to_the_site(page, written, shown):
    assert build.relinked(written, page) == shown
