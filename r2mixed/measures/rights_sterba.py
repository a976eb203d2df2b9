"""Rights and Sterba (2019, 2021, 2023): the variance that the model implies, by source and level.

Level 1 is the rows, level 2 the clusters and level 3 the groups of clusters. Every column of the
design is split into its parts at each level, so nothing depends on how a predictor was centred.
A digit after f or v is the level at which the columns vary; a digit after m, or a second one after
v, is the level of the random effects. As in r2mlm, v32 counts at level 3.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design
from r2mixed.engine import term_bases
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import divisions, nested
from r2mixed.model.diagnostics.notes import splitting_notes
from r2mixed.model.moments import own_variances

_NOTHING = 1e-10  # a level with no more than this share of the variance has none


def _depth(design: Design) -> int:
    """The number of levels; 1 where the rows cannot be split into two or three."""
    found = divisions(design)
    return len(found) + 1 if len(found) in (1, 2) and nested(design) and len(found[-1]) > 1 else 1


def _split(design: Design, rows: Floats) -> list[Floats]:
    """The parts of `rows` (..., n) at each level. They sum to its deviations from its mean."""
    weights = design.unit_weights
    means = [rows - (rows @ weights / design.n)[..., None]]
    for clusters in divisions(design)[: _depth(design) - 1]:
        means.append(clusters.spread(clusters.sums(means[0] * weights) / clusters.sums(weights)))
    return [*(finer - coarser for finer, coarser in pairwise(means)), means[-1]]


def _term_moments(design: Design) -> list[Floats]:
    """For each term (1 + levels, k, k): z̄z̄', then the covariance of its columns at each level."""
    weights, moments = design.unit_weights, []
    for term, basis in zip(design.random, term_bases(design), strict=True):
        mean = basis.values @ weights / design.n
        spreads = np.zeros((_depth(design), len(mean), len(mean)))
        if term.columns != (INTERCEPT,):
            spreads[:] = [part * weights @ part.T for part in _split(design, basis.values)]
        known = np.broadcast_to(own_variances(term), design.n) @ weights / design.n
        moments.append(known * np.array([np.outer(mean, mean), *spreads / (design.n - 1)]))
    return moments


def _fixed_roots(design: Design) -> list[Floats]:
    """For each level, a root of the covariance that the fixed columns have there."""
    columns = design.fixed.matrix * (np.array(design.fixed.columns, dtype=str) != INTERCEPT)
    scale = np.sqrt(design.unit_weights / (design.n - 1))
    parts = _split(design, columns.T)
    return [np.transpose(np.linalg.qr((part * scale).T, mode="r")) for part in parts]


def _sources(fits: FitBatch) -> dict[str, Floats]:
    """The variances (B,) by name: f1, v12, m2 and so on, and e1 for the residual."""
    design = fits.design
    sources = {"e1": fits.sigma2}
    for level, half in enumerate(design.derive(_fixed_roots), 1):
        sources[f"f{level}"] = fits.explained(half)
    bases, moments = term_bases(design), design.derive(_term_moments)
    for owner, clusters in enumerate(divisions(design), 2):
        parts = np.zeros((1 + _depth(design), len(fits)))
        for term in clusters.terms:
            covariance = fits.transformed(term, bases[term].root)
            parts += np.einsum("jkl,bkl->jb", moments[term], covariance)
        sources[f"m{owner}"] = parts[0]
        sources |= {f"v{level}{owner}": part for level, part in enumerate(parts[1:], 1)}
    return sources


def _sum(fits: FitBatch, prefixes: Sequence[str]) -> Floats:
    chosen = (v for name, v in fits.memo(_sources).items() if name.startswith(tuple(prefixes)))
    return sum(chosen, np.zeros(len(fits)))


def _level_variance(fits: FitBatch, level: int) -> Floats:
    """The variance at one level, NaN where there is none; level 0 stands for the total."""
    total = _sum(fits, "efvm")
    variance = _sum(fits, [f"{source}{level}" for source in "efvm"]) if level else total
    return np.where(variance > _NOTHING * total, variance, np.nan) if level > 1 else variance


_MEANINGS = {
    "f": "f is the variance of Xβ̂",
    "v": "v = tr(TΣ), with T a term's covariance and Σ that of its columns",
    "m": "m = z̄'Tz̄, with z̄ the mean of a term's columns",
}
_DENOMINATORS = ("f + v + m + σ̂²", "f1 + v1 + σ̂²", "f2 + v2 + m2", "f3 + v3 + m3")
_APPLIES = (
    "Gaussian models",
    "Gaussian models with one grouping factor, or two that are nested",
    "Gaussian models with two nested grouping factors",
)


@dataclass(eq=False)
class Share(Measure):
    """Some sources of variance, as a share of the total or of one level."""

    suffix: str
    sources: str  # names, or their beginnings, separated by spaces
    words: str
    question: str
    level: int = 0  # of the denominator; 0 for the total
    levels: int = 1  # that the model must have
    tier: str = "further"

    citation = "Rights and Sterba (2019, 2021, 2023)"
    range = "0 to 1"
    any_residual = True
    _parametric = True

    def __post_init__(self) -> None:
        names = self.sources.split()
        self.key = f"rights_sterba_{self.suffix}"
        self.label = f"Rights–Sterba {self.words}"
        above = names[0] if len(names) == 1 else f"({' + '.join(names)})"
        meanings = [_MEANINGS[name[0]] for name in names]
        if self.levels > 1:
            meanings.append("digits name the level of the columns, then of the random effects")
        self.formula = f"{above}/({_DENOMINATORS[self.level]}); {'; '.join(meanings)}"
        self.applies = _APPLIES[self.levels - 1]
        self.pitfalls = (
            "It is a share of one level, which may hold little of the whole variance."
            if self.level
            else "Its denominator is the variance that the model implies, not the one observed."
        )
        in_package = self.levels < 3 and "v2" not in names and self.suffix != "v1"
        self.checked_against = "r2mlm 0.3.8" if in_package else "its definition, column by column"

    def compute(self, fits: FitBatch) -> Floats:
        return _sum(fits, self.sources.split()) / fits.memo(_level_variance, self.level)

    def why_not(self, fits: FitBatch) -> str | None:
        design = fits.design
        if self.levels == 1:
            return None
        if 1 in map(len, divisions(design)):
            return "it needs more than one cluster"
        if self.levels == 3 and _depth(design) < 3:
            return "it needs three levels: exactly two grouping factors, one within the other"
        if _depth(design) == 1:
            return "it needs one grouping factor, or two of which one lies within the other"
        if len(divisions(design)[0]) == design.n:
            return "it needs clusters of more than one row"
        if self.level > 1 and np.isnan(fits.memo(_level_variance, self.level)).all():
            return f"the model has no variance at level {self.level}"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = []
        if self.levels > 1 and _depth(fits.design) == 3:
            inner, outer = (clusters.name for clusters in divisions(fits.design))
            notes.append(f"Level 1 is the rows, level 2 is {inner} and level 3 is {outer}.")
        if any(term.kernel for term in fits.design.random):
            notes.append(
                "A term with a known covariance counts by the rows' mean variance from it."
            )
        if ("v" in self.sources) != ("m" in self.sources):
            notes += splitting_notes(fits.design)
        return notes

    def same_as(self, fits: FitBatch) -> str | None:
        if any(term.columns != (INTERCEPT,) for term in fits.design.random):
            return None
        return _WITHOUT_SLOPES.get(self.suffix)

    def label_for(self, fits: FitBatch) -> str:
        three = _depth(fits.design) == 3
        return self.label.replace("between", "level 2") if three else self.label


# What a measure becomes in a model of random intercepts. With slopes the first three differ from
# Nakagawa's by a factor n/(n − 1) in v.
_WITHOUT_SLOPES = {
    "f": "nakagawa_marginal",
    "m": "icc_unadjusted",
    "fvm": "nakagawa_conditional",
    "fv": "nakagawa_marginal",
    "within_fv": "rights_sterba_within_f1",
    "between_fv": "rights_sterba_between_f2",
    **dict.fromkeys(("v1", "v2", "v3"), "rights_sterba_v"),
}
_LEVELS = {1: ("within", "within"), 2: ("between", "between"), 3: ("level3", "level 3")}


def _of_level(level: int, suffix: str, sources: str, words: str, **options: str) -> Share:
    prefix, name = _LEVELS[level]
    question = "within" if level == 1 else "between"
    levels = 3 if level == 3 or options else 2
    return Share(
        f"{prefix}_{suffix}", sources, f"{name}: {words}", question, level, levels, **options
    )


_SLOPES = [(level, f"v{level}{owner}", owner) for level in (1, 2, 3) for owner in (2, 3)]

MEASURES = (
    Share("f", "f", "f (fixed slopes)", "fixed"),
    Share("f1", "f1", "f1 (fixed, within)", "fixed", levels=2),
    Share("f2", "f2", "f2 (fixed, between)", "fixed", levels=2),
    Share("f3", "f3", "f3 (fixed, level 3)", "fixed", levels=3),
    Share("fv", "f v", "fv (fixed and random slopes)", "whole"),
    Share("fvm", "f v m", "fvm (all sources)", "whole"),
    Share("v", "v", "v (random slopes)", "random"),
    Share("v1", "v1", "v1 (slopes, within)", "random", levels=2),
    Share("v2", "v2", "v2 (slopes, between)", "random", levels=2),
    Share("v3", "v3", "v3 (slopes, level 3)", "random", levels=3),
    Share("m", "m", "m (cluster means)", "random"),
    Share("m2", "m2", "m2 (means, level 2)", "random", levels=3),
    Share("m3", "m3", "m3 (means, level 3)", "random", levels=3),
    _of_level(1, "f1", "f1", "fixed slopes"),
    _of_level(1, "v", "v1", "random slopes"),
    _of_level(1, "fv", "f1 v1", "all slopes"),
    _of_level(2, "f2", "f2", "fixed slopes"),
    _of_level(2, "v", "v2", "random slopes"),
    _of_level(2, "fv", "f2 v2", "all slopes"),
    _of_level(2, "m", "m2", "cluster means"),
    _of_level(3, "f3", "f3", "fixed slopes"),
    _of_level(3, "v", "v3", "random slopes"),
    _of_level(3, "m", "m3", "cluster means"),
    *(
        Share(name, name, f"{name} (level-{owner} slopes)", "random", levels=3, tier="optional")
        for _, name, owner in _SLOPES
    ),
    *(
        _of_level(level, name, name, f"level-{owner} slopes", tier="optional")
        for level, name, owner in _SLOPES
    ),
)
