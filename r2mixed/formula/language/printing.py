"""Trees and labels as R prints them."""

import re

import numpy as np

from r2mixed.formula.language.pasted import SYNONYMS, quote
from r2mixed.formula.language.syntax import NAME, WORDS, Node
from r2mixed.reading.r.compact import number_text as number_text

_TIGHT = ("/", "^", ":", "%%", "%/%")
_RESERVED = {
    *WORDS,
    *("if", "else", "repeat", "while", "function", "for", "next", "break", "in", "NULL", "NaN"),
    *("NA_integer_", "NA_real_", "NA_character_", "NA_complex_"),
}


def deparse(node: Node, exact: bool = False) -> str:
    """The text that R gives an expression; `exact` is for R to read: it quotes every name, keeps
    every digit, and leaves out tables and other spellings of functions."""
    if node.table and not exact:
        table, signs = deparse(Node("name", node.table[0])), node.table[1]
        column = deparse(Node("name" if signs == "$" else "string", node.text))
        return f"{table}{signs.replace(',', ', ')}{column}{']' * signs.count('[')}"
    if node.kind == "name":
        plain = not exact and re.fullmatch(NAME, node.text) and node.text not in _RESERVED
        return node.text if plain else quote(node.text, "`")
    if node.kind == "number":
        value = float(node.text.rstrip("L"))
        return repr(value) if exact and float(number_text(value)) != value else number_text(value)
    if node.kind == "string":
        return quote(node.text, '"')
    parts = [deparse(child, exact) for child in node.children]
    if node.kind == "call":
        named = zip(node.tags, parts, strict=True)
        function = SYNONYMS.get(node.text, node.text) if exact else node.text
        return f"{function}({', '.join(f'{tag} = {part}' if tag else part for tag, part in named)})"
    if node.joins("[,"):
        return f"{parts[0]}[, {parts[1]}]"
    if node.kind == "chain":
        joints = [tag if tag in _TIGHT else f" {tag} " for tag in node.tags]
        return "".join(part + joint for part, joint in zip(parts, [*joints, ""], strict=True))
    return f"({parts[0]})" if node.kind == "brackets" else node.text + "".join(parts)


def title(node: Node) -> str:
    """The name of a response or group: a column's own name, or else its expression."""
    return node.text if node.kind == "name" and not node.table else deparse(node)


def label_text(label: object) -> str:
    """A factor's level as it appears in the name of a column."""
    if isinstance(label, bool | np.bool_):
        return "TRUE" if label else "FALSE"
    if isinstance(label, float):
        # Whole numbers are floats in pandas as soon as one is missing, and integers in R.
        return str(int(label)) if label.is_integer() and abs(label) < 1e15 else number_text(label)
    return str(label)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
