"""The terms that a user names, matched to the model's."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from r2mixed.design import INTERCEPT
from r2mixed.errors import ModelError, R2MixedError
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import parse_expression

_TOKEN = re.compile(r'`[^`]*`|"[^"]*"|.', re.DOTALL)
_SHOWN = 12


def listed(names: Iterable[str], most: int = _SHOWN) -> str:
    """Names for a sentence; the first few, if there are many."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def split_outside(text: str, separator: str) -> list[str]:
    """Split outside brackets, backticks and quotes."""
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([") - (token in ")]")
        if token == separator and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def _essence(label: str) -> tuple[frozenset[str], ...]:
    """A label without its spacing, spelling and quoting, and the order within its interactions."""
    with suppress(R2MixedError):
        label = deparse(parse_expression(label))
    text = re.sub(r"\s", "", label).replace("'", '"')
    if len(split_outside(text, "|")) == 1 and re.fullmatch(r"\(.*\|.*\)", text):
        text = text[1:-1]
    sides = (INTERCEPT if side == "1" else side for side in split_outside(text, "|"))
    return tuple(
        frozenset(name.replace("`", "") for name in split_outside(side, ":")) for side in sides
    )


def match(name: Any, labels: Sequence[str], what: str = "term") -> str:
    """The one of `labels` that `name` means: `b:a` is `a:b`, and `1|g` is `(Intercept) | g`."""
    if not isinstance(name, str):
        raise ModelError(f"Name each {what} as text, not as {name!r}.")
    if name in labels:
        return name
    wanted = _essence(name)
    found = [label for label in labels if _essence(label) == wanted]
    if len(found) == 1:
        return found[0]
    near = found or difflib.get_close_matches(name, labels, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    choices = f"It has: {listed(labels)}." if labels else "It has none."
    raise ModelError(f"The model has no {what} {name!r}.{hint} {choices}")


def match_all(names: Any, labels: Sequence[str], what: str = "term") -> tuple[str, ...]:
    """The labels meant by one name or several, in the user's order and each once."""
    if isinstance(names, str):
        names = [names]
    if isinstance(names, Mapping) or not isinstance(names, Iterable):
        raise ModelError(f"Give the {what}s as a list of names, not as {names!r}.")
    if isinstance(names, set | frozenset):
        names = sorted(names, key=str)
    return tuple(dict.fromkeys(match(name, labels, what) for name in names))


def match_sets(
    sets: Any, labels: Sequence[str], argument: str, what: str = "term"
) -> dict[str, tuple[str, ...]]:
    """The user's named sets of terms, which came in the argument called `argument`."""
    if sets is None:
        return {}
    if not isinstance(sets, Mapping):
        raise ModelError(
            f'{argument} must map names to lists of terms, such as {{"Climate": ["Rain", "Heat"]}}.'
        )
    matched = {str(name): match_all(terms, labels, what) for name, terms in sets.items()}
    if empty := [name for name, terms in matched.items() if not terms]:
        raise ModelError(f"In {argument}, {listed(empty)} holds no term. Name at least one.")
    return matched


def apart_from(label: str, reserved: str) -> str:
    """`label`, in backticks if a row of the table already has that name."""
    return f"`{label}`" if label == reserved else label
