"""What a model from R holds that lets its formula be computed on new rows."""

from __future__ import annotations

from dataclasses import replace

from r2mixed.arrays import Ints
from r2mixed.errors import R2MixedError
from r2mixed.formula.evaluation import Memories
from r2mixed.formula.functions.bases import saved_polynomials
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.language.terms import lay_out
from r2mixed.formula.specification import Specification
from r2mixed.formula.values import take
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node, as_text
from r2mixed.reading.r.objects import RObject


def read_specification(
    frame: ModelFrame, call: RObject, right: Node, rows: Ints
) -> Specification | None:
    """None if the formula is not one that we take."""
    written = frame.terms.attribute("variables").items[1:]
    replayed = frame.terms.attribute("predvars").items[1:] or written
    saved = {as_text(a): _with_constants(a, b) for a, b in zip(written, replayed, strict=False)}
    try:
        layout = lay_out(right, [label.strip("`") for label in saved][1:])
    except R2MixedError:
        return None
    pairs = zip(saved, frame.columns.names, strict=False)
    values = {
        label: take(frame.value(title), rows) for label, title in pairs if label in layout.variables
    }
    names = {label: node.text for label, (node, _) in saved.items() if node.kind == "name"}
    columns = {name: values[label] for label, name in names.items() if label in values}
    offset: Node | bool = bool(frame.columns["(offset)"])
    if offset and call["offset"].kind in ("symbol", "call"):
        offset = as_node(call["offset"])
    return Specification(layout, columns, values, offset, saved=saved)


def _with_constants(written: RObject, replayed: RObject) -> tuple[Node, Memories]:
    """R adds a call's constants as arguments. Those of poly() are a list, which has no tree."""
    if coefs := replayed["coefs"]:
        node, each = as_node(written), [coefs] if coefs["alpha"] else coefs.items
        pairs = [(one["alpha"].numbers, one["norm2"].numbers) for one in each]
        return node, {node: saved_polynomials(pairs)}
    node = as_node(replayed)
    if node.kind != "call" or Node("word", "NULL") not in node.children:
        return node, {}
    given = [j for j, child in enumerate(node.children) if child != Node("word", "NULL")]
    tags, children = tuple(node.tags[j] for j in given), tuple(node.children[j] for j in given)
    return replace(node, tags=tags, children=children), {}
