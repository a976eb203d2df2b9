"""The ICC of each grouping factor (Nakagawa and Schielzeth 2010), on each scale of a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.measures import scales
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import divisions
from r2mixed.model.relatives import with_all_terms

KINDS = ("adjusted", "unadjusted", "cumulative")


@dataclass(frozen=True)
class Scale:
    """A scale and a unit, with the keys of the pooled measures that say when it is defined."""

    name: str  # empty for the link scale and a row, which is all that a linear model has
    split: Callable[[FitBatch, scales.Sets, bool], scales.Split]
    per_trial: bool
    adjusted: str
    unadjusted: str

    def variant(self, kind: str) -> str:
        """The name of one kind of ICC on this scale, such as `response_cumulative`."""
        return f"{self.name}_{kind}".removesuffix("_adjusted") if self.name else kind


_SCALES = (
    Scale("", scales.on_link, False, "icc_adjusted", "icc_unadjusted"),
    Scale("response", scales.on_response, False, "icc_response", "icc_response"),
    Scale("trial", scales.on_link, True, "icc_adjusted_trial", "nakagawa_marginal_trial"),
    Scale("response_trial", scales.on_response, True, "icc_response", "icc_response"),
)


def scales_of(design: Design) -> tuple[Scale, ...]:
    one = design.family.linear or design.family.rated
    return _SCALES[: 1 if one else 4 if design.several_trials else 2]


def factors(design: Design) -> dict[str, tuple[int, ...]]:
    """The positions of the terms of each factor or known covariance, but no observation level."""
    found: dict[str, tuple[int, ...]] = {}
    for t in scales.all_groups(design)[0]:
        name = design.all_random[t].name
        found[name] = (*found.get(name, ()), t)
    return found


def _enclosing(design: Design) -> scales.Sets:
    found, grouped = divisions(design.derive(with_all_terms)), scales.all_groups(design)[0]
    home = {t: division for division in found for t in division.terms}
    holders = {inner: [outer for outer in found if outer.holds(inner)] for inner in found}
    return tuple(
        tuple(t for t in grouped if home[t] in holders[home[own[0]]])
        for own in factors(design).values()
    )


def enclosing(design: Design) -> scales.Sets:
    """For each factor, the terms that two rows of one of its groups always share."""
    return design.derive(_enclosing)


def repeatabilities(fits: FitBatch, scale: Scale = _SCALES[0]) -> dict[str, Floats]:
    """(B, factors) for each of `KINDS`, under its name on this scale."""
    own, whole = list(factors(fits.design).values()), list(enclosing(fits.design))
    sets = tuple(dict.fromkeys(own + whole))
    with np.errstate(all="ignore"):
        split = fits.memo(scale.split, sets, scale.per_trial)
        values = (split.adjusted, split.unadjusted, split.adjusted)
    return {  # sums taken in two orders can differ in the last digit
        scale.variant(kind): np.minimum(value[:, [sets.index(each) for each in chosen]], 1)
        for kind, value, chosen in zip(KINDS, values, (own, own, whole), strict=True)
    }
