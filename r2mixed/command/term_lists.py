"""Lists of terms on the command line, where a term may hold commas, as `poly(x, 2)` does."""

import argparse
from collections.abc import Sequence

from r2mixed.analyses.naming import split_outside
from r2mixed.errors import R2MixedError


def term_list(text: str) -> list[str]:
    """An argparse type for `a,b,poly(x, 2)`."""
    return [term.strip() for term in split_outside(text, ",") if term.strip()]


def named_list(text: str) -> tuple[str, list[str]]:
    """An argparse type for `name=a,b`."""
    name, *rest = split_outside(text, "=")
    if len(rest) != 1 or not name.strip():
        message = f"expected a name and terms, such as Climate=Rain,Heat, not {text!r}"
        raise argparse.ArgumentTypeError(message)
    return name.strip(), term_list(rest[0])


def by_name(lists: Sequence[tuple[str, list[str]]] | None, flag: str) -> dict[str, list[str]]:
    """The values of a repeated `named_list` flag."""
    found: dict[str, list[str]] = {}
    for name, terms in lists or ():
        if name in found:
            raise R2MixedError(f"{flag} names {name} twice. Give each its own name.")
        found[name] = terms
    return found
