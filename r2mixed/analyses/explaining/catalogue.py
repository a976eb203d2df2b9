"""The measures that are known, and how a user adds one."""

from typing import TypeVar

from r2mixed.analyses.explaining.entries import Entry
from r2mixed.analyses.explaining.result import Explanation
from r2mixed.measures.base import Measure
from r2mixed.measures.registry import REGISTRY, find, register

M = TypeVar("M", bound=type[Measure] | Measure)


def register_measure(measure: M) -> M:
    """Add a measure of your own to every later `compare`. It also works as a class decorator.

    Args:
        measure: A subclass of `Measure`, or an instance of one. It replaces an earlier measure of
            yours with the same key, so a notebook cell can be run again.

    Raises:
        R2MixedError: If its key is a built-in one, or it lacks what a measure must declare.
    """
    register(measure)
    return measure


def explain(key: str | None = None) -> Explanation:
    """A measure's question, formula, null model, range, pitfalls and citation, ready to print.

    Without a key, the list of all measures.
    """
    measures = REGISTRY.values() if key is None else [find(key)]
    return Explanation([Entry.of(measure) for measure in measures], single=key is not None)
