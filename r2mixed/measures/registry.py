"""The measures that are known, the package's own and the user's."""

import difflib
import inspect
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from r2mixed.errors import ModelError
from r2mixed.families import FAMILIES
from r2mixed.measures import heritability
from r2mixed.measures.base import Measure
from r2mixed.measures.core import CORE
from r2mixed.measures.further import FURTHER

REGISTRY: dict[str, Measure] = {m.key: m for m in (*CORE, *FURTHER, *heritability.MEASURES)}
BUILT_IN = frozenset(REGISTRY)

# The tiers that each named selection takes.
SELECTIONS = {"all": ("core", "further"), "core": ("core",)}
_CULLIS = "cullis_h2:"
_TIERS = ("core", "further", "optional")
_TEXTS = ("label", "question", "null_model", "citation", "formula", "range", "applies", "pitfalls")


class UnknownKeyError(ModelError, KeyError):
    """A measure or a model that is not there."""

    __str__ = ModelError.__str__  # KeyError's would put the message in quotes


@dataclass(frozen=True)
class Selection:
    """The measures to compute, and the keys of those that were asked for by name."""

    measures: tuple[Measure, ...]
    named: frozenset[str]

    @property
    def broad(self) -> bool:
        """Whether it has more than the measures that were named."""
        return len(self.named) < len(self.measures)


def suggestion(key: object, known: Collection[str]) -> str:
    """A question that offers the nearest of `known`, after a space; empty if none is near."""
    typed = str(key).lower()
    lowered = {name.lower(): name for name in known}
    starting = [name for name in lowered if typed and name.startswith(typed)]
    near = starting[:4] or difflib.get_close_matches(typed, lowered, 2)
    return f" Did you mean {' or '.join(repr(lowered[name]) for name in near)}?" if near else ""


def find(key: object) -> Measure:
    """The measure with this key. `cullis_h2:line` is Cullis's heritability of the term `line`."""
    if isinstance(key, str) and key.startswith(_CULLIS) and key != _CULLIS:
        return heritability.Cullis(key.removeprefix(_CULLIS))
    if not isinstance(key, str) or key not in REGISTRY:
        hint = suggestion(key, [*REGISTRY, *SELECTIONS])
        raise UnknownKeyError(f"Unknown measure {key!r}.{hint} `r2mixed explain` lists the keys.")
    return REGISTRY[key]


def is_built_in(measure: Measure) -> bool:
    return measure.key.partition(":")[0] in BUILT_IN


def select(measures: str | Iterable[str]) -> Selection:
    """The measures that "all", "core", a key, or a list of any of these stands for."""
    single = isinstance(measures, str) or not isinstance(measures, Iterable)
    chosen: dict[str, Measure] = {}
    named = set()
    for word in [measures] if single else measures:
        if isinstance(word, str) and word in SELECTIONS:
            chosen |= {key: m for key, m in REGISTRY.items() if m.tier in SELECTIONS[word]}
        else:
            measure = find(word)
            chosen[measure.key] = measure
            named.add(measure.key)
    if not chosen:
        raise ModelError('No measure was chosen. Give "all", "core" or a list of keys.')
    return Selection(tuple(chosen.values()), frozenset(named))


def _instance(measure: object) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if not (isinstance(measure, type) and issubclass(measure, Measure)):
        raise ModelError(f"Expected a subclass of r2mixed.Measure or an instance, not {measure!r}.")
    if inspect.isabstract(measure):
        raise ModelError(f"{measure.__name__} must define compute(self, fits).")
    try:
        return measure()
    except TypeError as error:
        raise ModelError(f"Register an instance of {measure.__name__} instead: {error}.") from error


def _check(measure: Measure) -> None:
    name = type(measure).__name__
    for attribute in ("key", *_TEXTS):
        if not isinstance(getattr(measure, attribute, None), str):
            raise ModelError(f"{name} must set `{attribute}` to a string.")
    if not re.fullmatch(r"\w+", measure.key) or measure.key in SELECTIONS:
        raise ModelError(
            f"{measure.key!r} cannot be a key. Use letters, digits and underscores, and neither "
            '"all" nor "core".'
        )
    if measure.tier not in _TIERS:
        raise ModelError(f"{name}.tier must be one of {', '.join(_TIERS)}, not {measure.tier!r}.")
    if isinstance(measure.families, str) or not set(measure.families) <= set(FAMILIES):
        raise ModelError(f"{name}.families must be a tuple of some of {', '.join(FAMILIES)}.")


def register(candidate: object) -> None:
    """Add a user's measure. It takes the place of an earlier one of theirs with the same key."""
    measure = _instance(candidate)
    _check(measure)
    if measure.key in BUILT_IN:
        raise ModelError(
            f"The key {measure.key!r} belongs to the built-in {REGISTRY[measure.key].label}. Give "
            f"{type(measure).__name__} a key of its own."
        )
    REGISTRY[measure.key] = measure
