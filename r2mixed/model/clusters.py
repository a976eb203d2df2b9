"""How the grouping factors of a design divide its rows, and whether they nest."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from r2mixed.arrays import Floats, Ints, parent_levels, sum_by
from r2mixed.design import Design
from r2mixed.model.relatives import with_all_terms


@dataclass(frozen=True, eq=False)
class Clusters:
    """One division of the rows. Factors that divide them alike count as one, whatever the name."""

    name: str
    codes: Ints  # (n,); every cluster occurs
    sizes: Ints  # (K,) numbers of rows
    terms: tuple[int, ...] = ()  # positions of the random terms on it

    def __len__(self) -> int:
        return len(self.sizes)

    def holds(self, inner: "Clusters") -> bool:
        """Whether each cluster of `inner` lies within one of these."""
        return inner is self or parent_levels(inner.codes, len(inner), self.codes) is not None

    def sums(self, rows: Floats) -> Floats:
        """(..., K) from `rows` (..., n)."""
        return sum_by(self.codes, len(self), rows)

    def spread(self, values: Floats) -> Floats:
        """(..., n): each row's entry of `values` (..., K)."""
        return values.take(self.codes, axis=-1)


def _divisions(design: Design) -> tuple[Clusters, ...]:
    found: list[Clusters] = []
    for position, term in enumerate(design.random):
        sizes = np.bincount(term.codes)
        codes = term.codes if sizes.all() else (np.cumsum(sizes > 0) - 1)[term.codes]
        new = Clusters(term.group, codes, sizes[sizes > 0], (position,))
        for place, old in enumerate(found):
            if len(old) == len(new) and old.holds(new):
                found[place] = replace(old, terms=(*old.terms, position))
                break
        else:
            found.append(new)
    return tuple(sorted(found, key=len, reverse=True))


def divisions(design: Design) -> tuple[Clusters, ...]:
    """The distinct grouping factors, the one with the most clusters first."""
    return (design.parent or design).derive(_divisions)


def _nested(design: Design) -> bool:
    return all(outer.holds(inner) for inner, outer in pairwise(divisions(design)))


def nested(design: Design) -> bool:
    """Whether each grouping factor lies within the next."""
    return design.derive(_nested)


def _outermost(design: Design) -> Clusters | None:
    found = divisions(design.derive(with_all_terms))
    if not found and design.residual and (series := design.residual.correlation):
        blocks = Clusters(series.group, series.codes, np.bincount(series.codes))
        return blocks if len(blocks) > 1 else None
    if not found:
        return Clusters("rows", np.arange(design.n), np.ones(design.n, dtype=np.intp))
    correlated = any(term.kernel for term in design.random) or len(found[-1]) == 1
    return None if correlated or not all(map(found[-1].holds, found)) else found[-1]


def independent_clusters(design: Design) -> Clusters:
    """The factor that holds all others, or the rows if there is none. Ask `why_dependent` first."""
    found = design.derive(_outermost)
    assert found is not None
    return found


def why_dependent(design: Design) -> str | None:
    """Why the rows do not fall into independent clusters, if they do not."""
    if design.derive(_outermost) is not None:
        return None
    known = any(term.kernel for term in design.random)
    cause = "a known covariance links them" if known else "crossed factors link them"
    cause = cause if design.all_random else "the residual correlation links all rows"
    cause = "one series links all rows" if 1 in map(len, divisions(design)) else cause
    return f"it needs independent clusters, and {cause}"


def why_not_two_levels(design: Design) -> str | None:
    """Why this is not a model of rows within one set of clusters, if it is not."""
    found = divisions(design)
    if len(found) != 1:
        return "it needs exactly one grouping factor"
    if len(found[0]) == 1:
        return "it needs more than one cluster"
    if len(found[0]) == design.n and not any(term.kernel for term in design.random):
        return "it needs clusters of more than one row"
    return None


def outermost_note(design: Design) -> tuple[str, ...]:
    """Which factor gives the independent clusters, if there are several."""
    if len({term.group for term in design.random}) < 2:
        return ()
    name = independent_clusters(design).name
    return (f"Its clusters are the levels of {name}, the factor that holds all others.",)
