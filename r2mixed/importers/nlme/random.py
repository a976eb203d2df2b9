"""The random effects of an lme model, as lme4's terms (Pinheiro and Bates 2000, section 4.2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import FORMS, UNSTRUCTURED, Design, Form
from r2mixed.errors import ModelError, R2MixedError
from r2mixed.formula.groups import lme4_order
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import Node, parse_expression
from r2mixed.formula.language.terms import lay_out
from r2mixed.formula.specification import Specification
from r2mixed.importers.r.language import as_node
from r2mixed.reading.r.objects import RObject

_FORMS = {
    **dict.fromkeys(("pdLogChol", "pdSymm", "pdNatural"), "us"),
    "pdDiag": "diag",
    "pdIdent": "homdiag",
    "pdCompSymm": "homcs",
}


@dataclass(frozen=True, eq=False)
class Block:
    """One random term."""

    columns: str  # the left side of its bar
    groups: tuple[str, ...]  # nested, the outermost first
    form: Form
    root: Floats  # F, where FF' is its covariance over σ²

    @property
    def text(self) -> str:
        return self.form.wrap(f"{self.columns} | {':'.join(self.groups[::-1])}")


def read_blocks(model: RObject) -> list[Block]:
    """The outermost level first. A group of one level, nlme's way to cross factors, is left out."""
    structure, groups = model["modelStruct"]["reStruct"], []
    blocks: list[Block] = []
    for name, matrix in zip(structure.names[::-1], structure.items[::-1], strict=True):
        if len(model["groups"][name].attribute("levels").strings) > 1:
            groups.append(_group(name, model))
        blocks += _blocks(matrix, tuple(groups))
    return blocks


def _group(name: str, model: RObject) -> str:
    """nlme names a level by its expression, such as factor(id), or by its column."""
    try:
        node = parse_expression(name, model["data"].names)
    except R2MixedError:
        node = Node("name", name)
    return deparse(node if node.kind in ("name", "call") else Node("name", name))


def _blocks(matrix: RObject, groups: tuple[str, ...]) -> Iterator[Block]:
    kind = matrix.classes[0]
    if kind == "pdBlocked":
        for item in matrix.items:
            yield from _blocks(item, groups)
        return
    if kind not in _FORMS:
        raise ModelError(
            f"This model has random effects of the class {kind}, which is not supported. The "
            f"classes are {', '.join(_FORMS)} and pdBlocked."
        )
    columns = as_node(matrix.attribute("formula").items[-1])
    k = len(matrix.attribute("Dimnames").items[0].strings)
    root = _root(kind, matrix.numbers, k)
    if groups:
        yield Block(deparse(columns), groups, FORMS[_FORMS[kind]] if k > 1 else UNSTRUCTURED, root)
        return
    terms = lay_out(columns, ()).fixed
    if kind != "pdIdent" or terms.intercept or len(terms.terms) != 1 or k == 1:
        raise ModelError(
            "The outer group of this model has one level. Such a group is read only where it "
            "crosses factors, each as in pdIdent(~ f - 1)."
        )
    yield Block("1", terms.terms[0][::-1], UNSTRUCTURED, root[:1, :1])


def _root(kind: str, free: Floats, k: int) -> Floats:
    """From nlme's unconstrained parameters (Pinheiro and Bates 1996)."""
    square = np.zeros((k, k))
    if kind in ("pdDiag", "pdIdent") or k == 1:
        return np.asarray(np.exp(free[:k]) * np.eye(k))
    if kind == "pdLogChol":
        square[np.tril_indices(k, -1)] = free[k:]
        return np.asarray(square + np.diag(np.exp(free[:k])))
    if kind == "pdSymm":  # the logarithm of the symmetric root
        square[np.tril_indices(k)] = free
        values, vectors = np.linalg.eigh(square)
        return np.asarray(vectors * np.exp(values))
    if kind == "pdCompSymm":
        square[:], free = (np.exp(free[1]) - 1 / (k - 1)) / (np.exp(free[1]) + 1), free[:1]
    else:
        square[np.triu_indices(k, 1)] = np.tanh(free[k:] / 2)
    np.fill_diagonal(square, 1)
    values, vectors = np.linalg.eigh(square, "U")
    return np.asarray(np.exp(free[:k, None]) * vectors * np.sqrt(values.clip(0)))


def bars(blocks: Sequence[Block]) -> list[str]:
    """The terms of the formula; `a/b` where nested levels have the same columns."""
    if not blocks:
        return []
    depths = [len(block.groups) for block in blocks]
    first, last = blocks[0], blocks[-1]
    alike = all((b.columns, b.form) == (first.columns, UNSTRUCTURED) for b in blocks)
    nested = all(b.groups == last.groups[: len(b.groups)] for b in blocks)
    if alike and nested and depths == list(range(1, len(blocks) + 1)):
        return [f"({first.columns} | {'/'.join(last.groups)})"]
    return [block.text for block in blocks]


def roots_for(design: Design, blocks: Sequence[Block]) -> list[Floats]:
    """In the order of the design's terms."""
    assert isinstance(design.specification, Specification)
    written = design.specification.layout.bars
    step = 1 if len(bars(blocks)) == len(blocks) else -1  # a/b is expanded from the inside
    levels = {term.group: len(term.levels) for term in design.random}
    roots = [blocks[::step][j].root for j in lme4_order([levels[b.group.name] for b in written])]
    for term, root in zip(design.random, roots, strict=True):
        if len(root) != len(term.columns):
            raise ModelError(
                f"The random term {term.text} has {len(term.columns)} independent columns in the "
                f"table, and {len(root)} in the model. Check the table, or refit without the rest."
            )
    return roots
