"""Data moves one way through the package, and so do imports."""

import ast
import subprocess
import sys
from pathlib import Path

import r2mixed as rm

SOURCE = Path(rm.__file__).parent
ORDER = [
    "errors",
    "arrays",
    "limits",
    "families",
    "reading",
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


def imports():
    """(layer, file, imported module) for every import in the package, within functions too."""
    for path in SOURCE.rglob("*.py"):
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"relative import in {path}"
                yield from ((layer, path.name, f"{node.module}.{a.name}") for a in node.names)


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


def test_a_comparison_loads_no_heavy_library():
    code = (
        "import sys, r2mixed as rm\n"
        "str(rm.compare(rm.fit('Reaction ~ Days + (Days | Subject)', 'sleepstudy')))\n"
        "heavy = ['matplotlib', 'scipy.stats', 'scipy.optimize', 'rpy2', 'formulaic', 'joblib']\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
