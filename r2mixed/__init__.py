"""Every published R² for mixed models, side by side, from one fit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from r2mixed.errors import R2MixedError

if TYPE_CHECKING:
    from r2mixed.analyses.association.result import Overlap, Scan, overlap, scan
    from r2mixed.analyses.comparison.result import Comparison, compare
    from r2mixed.analyses.crosschecking.result import Crosscheck, crosscheck
    from r2mixed.analyses.decomposition.result import Decomposition, decompose
    from r2mixed.analyses.explaining.catalogue import explain, register_measure
    from r2mixed.analyses.fitting.from_elsewhere import read_model
    from r2mixed.analyses.fitting.from_formula import fit
    from r2mixed.analyses.fitting.genetics import Markers
    from r2mixed.analyses.fitting.pedigree import Pedigree
    from r2mixed.analyses.fitting.random_effects import MixedModelEquations, RandomTests
    from r2mixed.analyses.fitting.result import Fit
    from r2mixed.analyses.parts.result import PartR2, part_r2
    from r2mixed.analyses.repeatability.result import Icc, icc
    from r2mixed.analyses.reporting.writing import report
    from r2mixed.analyses.screening.result import Screen
    from r2mixed.analyses.screening.running import screen
    from r2mixed.analyses.studies.result import Study, study
    from r2mixed.measures.base import Measure
    from r2mixed.model.batch import FitBatch
    from r2mixed.reading import load_dataset, read_table

__version__ = "1.0.0"

# Each name is imported on first use, so that a command loads only what it runs.
_HOMES = {
    "Fit": "analyses.fitting.result",
    "fit": "analyses.fitting.from_formula",
    "FitBatch": "model.batch",
    "Measure": "measures.base",
    "load_dataset": "reading",
    "read_model": "analyses.fitting.from_elsewhere",
    "read_table": "reading",
    "compare": "analyses.comparison.result",
    "Comparison": "analyses.comparison.result",
    "register_measure": "analyses.explaining.catalogue",
    "explain": "analyses.explaining.catalogue",
    "decompose": "analyses.decomposition.result",
    "Decomposition": "analyses.decomposition.result",
    "icc": "analyses.repeatability.result",
    "Icc": "analyses.repeatability.result",
    "part_r2": "analyses.parts.result",
    "PartR2": "analyses.parts.result",
    "crosscheck": "analyses.crosschecking.result",
    "Crosscheck": "analyses.crosschecking.result",
    "Markers": "analyses.fitting.genetics",
    "Pedigree": "analyses.fitting.pedigree",
    "scan": "analyses.association.result",
    "Scan": "analyses.association.result",
    "overlap": "analyses.association.result",
    "Overlap": "analyses.association.result",
    "MixedModelEquations": "analyses.fitting.random_effects",
    "RandomTests": "analyses.fitting.random_effects",
    "report": "analyses.reporting.writing",
    "screen": "analyses.screening.running",
    "Screen": "analyses.screening.result",
    "study": "analyses.studies.result",
    "Study": "analyses.studies.result",
}

__all__ = [
    "Comparison",
    "Crosscheck",
    "Decomposition",
    "Fit",
    "FitBatch",
    "Icc",
    "Markers",
    "Measure",
    "MixedModelEquations",
    "Overlap",
    "PartR2",
    "Pedigree",
    "R2MixedError",
    "RandomTests",
    "Scan",
    "Screen",
    "Study",
    "compare",
    "crosscheck",
    "decompose",
    "explain",
    "fit",
    "icc",
    "load_dataset",
    "overlap",
    "part_r2",
    "read_model",
    "read_table",
    "register_measure",
    "report",
    "scan",
    "screen",
    "study",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'r2mixed' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"r2mixed.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
