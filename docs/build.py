"""Build the manual as a site, with Sphinx: python -m docs.build [FOLDER]

The pages are written to be read in the repository. They are copied with their links moved, and
with the READMEs, the docstrings and the lessons' notebooks beside them.
"""

import posixpath
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext

ROOT = Path(__file__).resolve().parent.parent
# Pages from elsewhere in the repository, and their names on the site.
OUTSIDE = {"README.md": "start/overview.md", "data/README.md": "reference/data.md"}
PARTS = {
    "start": "Getting started",
    "tasks": "Tasks",
    "lessons": "Lessons",
    "reference": "Reference",
}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!https?:|#)([^)#\s]+)(#[^)\s]*)?\)")
OUTPUT = re.compile(r"^```text\n.*?^```\n", re.MULTILINE | re.DOTALL)
FENCED = re.compile(r"(^```.*?^```)", re.MULTILINE | re.DOTALL)
SETTINGS = """project = html_title = "r2mixed"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False
"""


def notebook(lesson):
    """A lesson as the text of an .ipynb file, without its printed output or its local links."""
    text = LINK.sub(r"\2", OUTPUT.sub("", lesson.read_text(encoding="utf-8")))
    return jupytext.writes(jupytext.reads(text, fmt="md"), fmt="ipynb")


def place(path):
    """Where a file of the repository is on the site; None if it is not."""
    return OUTSIDE.get(path, path.removeprefix("docs/") if path.startswith("docs/") else None)


def relinked(markdown, path):
    """The page at `path` with its links pointed at the site. Others become plain text."""

    def moved(match):
        image, text, target, anchor = match.groups("")
        name = place(posixpath.normpath(posixpath.join(posixpath.dirname(path), target)))
        way = name and posixpath.relpath(name, posixpath.dirname(place(path)) or ".")
        return f"{image}[{text}]({way}{anchor})" if way else text

    parts = FENCED.split(markdown)
    parts[::2] = [LINK.sub(moved, prose) for prose in parts[::2]]
    return "".join(parts)


def contents():
    """The pages of each part, in the order in which the map of the manual links to them."""
    index = relinked((ROOT / "docs/index.md").read_text(encoding="utf-8"), "docs/index.md")
    pages = dict.fromkeys(target for _, _, target, _ in LINK.findall(index))
    return {part: [page for page in pages if page.startswith(f"{part}/")] for part in PARTS}


def _docstrings():
    import r2mixed as rm

    lines = ["Docstrings", "=========="]
    for name in rm.__all__:
        kind = "class" if isinstance(getattr(rm, name), type) else "function"
        lines += ["", f".. auto{kind}:: r2mixed.{name}"]
        lines += ["   :members:"] * (kind == "class" and name != "FitBatch")
    return "\n".join([*lines, ""])


def stage(folder):
    shutil.copytree(ROOT / "docs/images", folder / "images")
    (folder / "lessons").mkdir()
    for script in (ROOT / "docs/lessons").glob("*.py"):
        shutil.copy(script, folder / "lessons")
    for page in [*(ROOT / "docs").rglob("*.md"), *(ROOT / name for name in OUTSIDE)]:
        path = page.relative_to(ROOT).as_posix()
        text, copy = relinked(page.read_text(encoding="utf-8"), path), folder / place(path)
        copy.parent.mkdir(exist_ok=True)
        if page.parent.name == "lessons":
            copy.with_suffix(".ipynb").write_text(notebook(page), encoding="utf-8")
            link = rf"\g<0>\n\n[Download as a notebook]({page.stem}.ipynb)"
            text = re.sub("^# .*", link, text[text.index("\n# ") :], count=1, flags=re.MULTILINE)
        copy.write_text(text, encoding="utf-8")
    (folder / "reference/docstrings.rst").write_text(_docstrings(), encoding="utf-8")
    (folder / "conf.py").write_text(SETTINGS, encoding="utf-8")
    with (folder / "index.md").open("a", encoding="utf-8") as index:
        for part, pages in contents().items():
            listed = "\n".join([*pages, *["reference/docstrings"] * (part == "reference")])
            index.write(f"\n```{{toctree}}\n:hidden:\n:caption: {PARTS[part]}\n{listed}\n```\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as source:
        stage(Path(source))
        site = sys.argv[1] if sys.argv[1:] else ROOT / "site"
        sys.exit(subprocess.call([sys.executable, "-m", "sphinx", "-qW", source, site]))
