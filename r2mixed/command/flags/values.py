"""The values of flags that hold lists. A term may have commas of its own, as `poly(x, 2)` does."""

import argparse
from collections.abc import Sequence

from r2mixed.errors import R2MixedError


def _split(text: str, separator: str) -> list[str]:
    from r2mixed.analyses.naming import split_outside

    return split_outside(text, separator)


def comma_list(text: str) -> list[str]:
    """An argparse type for `a,b,c`."""
    return [item.strip() for item in text.split(",") if item.strip()]


def contrasts(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = [item.rpartition("=") for item in _split(text, ",")]
    if not all(name.strip() for name, _, _ in pairs):
        raise argparse.ArgumentTypeError(f"expected a kind, or f=sum,h=helmert, not {text!r}")
    return {name.strip(): kind.strip() for name, _, kind in pairs}


def variances(text: str) -> list[tuple[str, float]]:
    try:
        pairs = (item.rsplit("=", 1) for item in comma_list(text))
        return [(name.strip(), float(value)) for name, value in pairs]
    except ValueError:
        message = f"expected NAME=VALUE pairs such as sire=0.1,Residual=1, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def term_list(text: str) -> list[str]:
    """An argparse type for `a,b,poly(x, 2)`."""
    return [term.strip() for term in _split(text, ",") if term.strip()]


def named_list(text: str) -> tuple[str, list[str]]:
    """An argparse type for `name=a,b`."""
    name, *rest = _split(text, "=")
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
