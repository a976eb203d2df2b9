"""The lessons convert to notebooks, and the site leaves out no page and no public name."""

import re
import runpy

import nbformat
import pytest
import yaml

import r2mixed as rm
from tests.support.cases import ROOT

DOCS = ROOT / "docs"
HOOKS = runpy.run_path(str(DOCS / "hooks.py"))
LESSONS = sorted((DOCS / "lessons").glob("*.md"))


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_a_lesson_is_a_valid_notebook_with_the_same_code(lesson):
    notebook = nbformat.reads(HOOKS["notebook"](lesson), as_version=4)
    nbformat.validate(notebook)
    blocks = re.findall(r"^```python\n(.*?)\n```", lesson.read_text("utf-8"), re.M | re.S)
    assert len(blocks) >= 3
    assert [cell.source for cell in notebook.cells if cell.cell_type == "code"] == blocks
    assert notebook.metadata.kernelspec.name == "python3"
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "## Exercises" in prose and "```" not in prose and ".md)" not in prose


def test_every_page_is_in_the_navigation():
    sections = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))["nav"]
    entries = [entry for section in sections for pages in section.values() for entry in pages]
    listed = {entry if isinstance(entry, str) else next(iter(entry.values())) for entry in entries}
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    assert listed == pages | set(HOOKS["OUTSIDE"].values())


def test_the_reference_has_every_public_name():
    page = (DOCS / "reference/api.md").read_text("utf-8")
    names = re.findall(r"^::: r2mixed\.(\w+)", page, re.M)
    assert sorted(names) == sorted(rm.__all__)


@pytest.mark.parametrize(
    ("page", "written", "shown"),
    [
        ("overview.md", "![a](docs/images/a.png)", "![a](images/a.png)"),
        ("overview.md", "[the licence](LICENSE)", "the licence"),
        ("reading.md", "[a](../data/README.md#terms)", "[a](data.md#terms)"),
        ("lessons/a.md", "[a](../studies.md) [b](b.md)", "[a](../studies.md) [b](b.md)"),
        ("a.md", r"| `x \| g` | a \| b |", r"| `x | g` | a \| b |"),
        ("a.md", "```python\nf[0](../x)\n```", "```python\nf[0](../x)\n```"),
    ],
)
def test_pages_written_for_github_are_adapted(page, written, shown):
    assert HOOKS["site_markdown"](written, page) == shown
