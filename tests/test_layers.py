"""Data moves one way through the package, and so do imports."""

import ast
import functools
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import r2mixed as rm
from r2mixed import engine
from r2mixed.analyses.parts.removal import INTERACTIONS
from r2mixed.analyses.parts.result import KINDS
from r2mixed.command.flags import commands, result
from r2mixed.families import FAMILIES
from r2mixed.families.links import LINKS
from r2mixed.resampling import METHODS

SOURCE = Path(rm.__file__).parent
ORDER = [
    "errors",
    "arrays",
    "limits",
    "progress",
    "families",
    "reading",
    "residual",
    "design",
    "estimates",
    "formula",
    "engine",
    "backends",
    "importers",
    "model",
    "measures",
    "resampling",
    "genomics",
    "output",
    "analyses",
    "command",
    "__init__",
    "__main__",
]


ANALYSES = [
    "__init__",
    "naming",
    "resampled",
    "fitting",
    "decomposition",
    "parts",
    "repeatability",
    "comparison",
    "explaining",
    "association",
    "crosschecking",
    "studies",
    "screening",
    "reporting",
]


@functools.cache
def nodes():
    """(path within the package, node) for the source's imports and comparisons."""
    return [
        (path.relative_to(SOURCE).with_suffix("").parts, node)
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom | ast.Compare)
    ]


def imports():
    """(layer, file, imported module) for every import in the package, within functions too."""
    for path, node in nodes():
        if isinstance(node, ast.Import):
            yield from ((path[0], path, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"relative import in {path}"
            yield from ((path[0], path, f"{node.module}.{a.name}") for a in node.names)


def test_no_layer_imports_a_later_one():
    own = [(layer, file, name.split(".")) for layer, file, name in imports()]
    own = [(layer, file, parts[1]) for layer, file, parts in own if parts[0] == "r2mixed"]
    assert len(own) > 100
    upward = [
        (layer, file, target)
        for layer, file, target in own
        if target != "__version__" and ORDER.index(target) > ORDER.index(layer)
    ]
    assert upward == []


def test_no_analysis_imports_a_later_one():
    pairs = {
        (path[1], name.split(".")[2])
        for layer, path, name in imports()
        if layer == "analyses" and name.startswith("r2mixed.analyses.")
    }
    assert len(pairs) > 10
    assert [pair for pair in pairs if ANALYSES.index(pair[1]) > ANALYSES.index(pair[0])] == []


def test_the_engine_is_used_through_its_face_and_all_of_that_is_used():
    used = {
        name.removeprefix("r2mixed.engine.")
        for layer, _, name in imports()
        if layer != "engine" and name.startswith("r2mixed.engine")
    }
    assert used == set(engine.__all__)


def test_only_a_family_knows_its_name_and_link():
    """What R's packages do by family is crosscheck's own subject."""
    words = {*FAMILIES, *LINKS}
    asking = [
        (path, node.lineno)
        for path, node in nodes()
        if isinstance(node, ast.Compare) and not {"families", "crosschecking"} & set(path)
        if re.search(r"\.(name|link)\b", ast.unparse(node)) and "family" in ast.unparse(node)
        if any(getattr(part, "value", None) in words for part in ast.walk(node))
    ]
    assert asking == []


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in SOURCE.rglob("*.py") if path.stem != "__init__")
    assert [folder for folder, size in sizes.items() if size > 16] == [SOURCE / "measures"]


def test_each_library_stays_in_its_layer():
    fences = {
        "formulaic": {"formula"},
        "matplotlib": {"output", "analyses"},
        "tabulate": {"output"},
    }
    strays = [
        (layer, file, name)
        for layer, file, name in imports()
        if layer not in fences.get(name.split(".")[0], {layer})
    ]
    assert strays == []


def test_public_names_exist_are_documented_and_hide_no_module():
    modules = {path.stem for path in SOURCE.rglob("*.py")}
    modules |= {path.name for path in SOURCE.rglob("*") if path.is_dir()}
    assert not modules & set(rm.__all__)
    assert [name for name in rm.__all__ if not getattr(rm, name).__doc__] == []


@pytest.mark.parametrize("words", ["--help", "report --help", "explain", "explain r2_lr"])
def test_help_and_explanations_load_no_numerical_library(words):
    code = (
        f"import sys; from r2mixed.command import main; assert not main({words.split()})\n"
        "sys.exit(' '.join({'numpy', 'pandas', 'scipy'} & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_flags_offer_what_the_functions_take():
    assert tuple(METHODS) == result.INTERVALS
    assert (commands.KINDS, commands.INTERACTIONS) == (KINDS, INTERACTIONS)


def test_a_comparison_loads_no_heavy_library():
    # An old scipy.linalg loads scipy.sparse itself.
    code = (
        "import sys, scipy.linalg\n"
        "before = set(sys.modules)\n"
        "import r2mixed as rm\n"
        "str(rm.compare(rm.fit('Reaction ~ Days + (Days | Subject)', 'sleepstudy')))\n"
        "heavy = ['matplotlib', 'scipy.stats', 'scipy.optimize', 'rpy2', 'formulaic', 'joblib']\n"
        "heavy += ['scipy.sparse', 'r2mixed.importers.table', 'r2mixed.backends.lme4.session']\n"
        "print([name for name in heavy if name in sys.modules.keys() - before])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
