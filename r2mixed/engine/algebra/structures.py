"""The structure that suits a design."""

from r2mixed import limits
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import by_fronts, term_bases
from r2mixed.engine.algebra.empty import EmptyStructure
from r2mixed.engine.algebra.frontal.elimination import FrontalStructure
from r2mixed.engine.algebra.grouped import Columns, GroupedStructure
from r2mixed.engine.algebra.interface import Structure
from r2mixed.engine.algebra.lines import LineStructure
from r2mixed.engine.algebra.rotated import RotatedStructure


def _rotates(design: Design) -> bool:
    """Whether one rotation serves every step, and leaves less to do than eliminating the rest."""
    known = [term for term in design.random if term.kernel]
    if not design.family.linear or len(known) > 1 or len(known[0].columns) > 1:
        return False
    others = sum(len(t.levels) * len(t.columns) for t in design.random if not t.kernel)
    return others <= 2 * min(len(known[0].levels), design.n)


def _build(design: Design) -> Structure:
    if not design.random:
        return EmptyStructure(design.n)
    if by_fronts(design):
        return FrontalStructure(design.random, term_bases(design))
    if any(term.wide for term in design.random):
        widest = max(len(term.columns) for term in design.random)
        limits.check_limit(
            widest, limits.RANDOM_COLUMNS, "columns of a term beside a known covariance"
        )
    pairs = zip(design.random, term_bases(design), strict=True)
    terms = [Columns(term.codes, len(term.levels), basis.values) for term, basis in pairs]
    kernels = [term.kernel for term in design.random]
    if not any(kernels):
        return GroupedStructure(terms)
    if _rotates(design):
        return RotatedStructure(terms, kernels, design.unit_weights)
    return LineStructure(terms, kernels)


def structure_of(design: Design) -> Structure:
    """Z of a design, built once and shared by the designs that differ from it only in X."""
    return (design.parent or design).derive(_build)
