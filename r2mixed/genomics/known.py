"""Putting known covariances and known variances into a design."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Ints
from r2mixed.design import RESIDUAL, Design, Kernel, RandomTerm
from r2mixed.errors import DataError, ModelError
from r2mixed.genomics.ancestry import is_unknown
from r2mixed.genomics.kernels import KnownCovariance, checked_matrix
from r2mixed.genomics.labels import as_text, some
from r2mixed.genomics.panels import Panel
from r2mixed.genomics.relationships import Relationships
from r2mixed.reading.genetic.ids import find_ids

Source = pd.DataFrame | Panel | Relationships
# The kernels that one frame or panel gives, and the lines that they cover.
_Part = tuple[list[KnownCovariance], "pd.Index[Any]"]
# A kernel, its levels, and the level of each row.
_Placed = tuple[Kernel, "pd.Index[Any]", Ints]


def with_covariances(design: Design, cov: Mapping[str, Mapping[str, Source]]) -> Design:
    """The design with a term for each named component in place of each term of these factors."""
    groups = list(dict.fromkeys(term.group for term in design.random))
    if unknown := [group for group in cov if group not in groups]:
        found = f"Its grouping factors are {some(groups)}" if groups else "It has no random term"
        raise ModelError(
            f"cov names {some(unknown)}, by which the formula does not group. {found}; a known "
            f"covariance belongs to a term such as (1 | {unknown[0]})."
        )
    notes = list(design.notes)
    taken = {RESIDUAL, *(group for group in groups if group not in cov)}
    expanded: dict[RandomTerm, list[RandomTerm]] = {}
    for group, sources in cov.items():
        terms = [term for term in design.random if term.group == group]
        placed = _place(terms[0], sources, taken, notes)
        for kernel, _, codes in placed:
            codes.flags.writeable = False
            _check_varies(kernel, np.unique(codes), group)
        for term in terms:
            expanded[term] = [replace(term, kernel=k, levels=ids, codes=c) for k, ids, c in placed]
    random = tuple(new for term in design.random for new in expanded.get(term, [term]))
    return replace(design, random=random, notes=tuple(notes))


def _place(
    term: RandomTerm, sources: Mapping[str, Source], taken: set[str], notes: list[str]
) -> list[_Placed]:
    """A pedigree keeps all its animals, and the other sources the lines that they all cover."""
    placed: list[_Placed] = []
    parts = {}
    for name, source in sources.items():
        if isinstance(source, Relationships):
            ids = source.ancestry.ids
            placed.append((replace(source, name=_claim(name, taken)), ids, _animals(term, ids)))
        else:
            parts[name] = _part(term.group, name, source, taken, notes)
    if parts:
        levels, kernels = _common_lines(term, parts, notes)
        codes = as_text(levels).get_indexer(as_text(term.levels))[term.codes]
        placed += [(kernel, levels, codes) for kernel in kernels]
    return placed


def _animals(term: RandomTerm, ids: pd.Index[Any]) -> Ints:
    """(n,) each row's place in a pedigree."""
    wanted = as_text(term.levels)
    places = find_ids(wanted.tolist(), as_text(ids).tolist())
    if len(absent := wanted[places < 0]):
        advice = "Correct their ids, or add them to it with unknown parents."
        if code := next(filter(is_unknown, absent), None):
            advice = f"If {code} stands for an unknown {term.group}, drop those rows of the data."
        raise DataError(
            f"The pedigree lacks {len(absent):,} of the {len(wanted):,} animals in {term.group}: "
            f"{some(absent, 50)}. Its own ids are such as {some(ids[:3])}. {advice}"
        )
    if len(twins := wanted[np.bincount(places)[places] > 1]):
        raise DataError(
            f"Several levels of {term.group} would be the same animal of the pedigree: "
            f"{some(map(repr, term.levels[wanted.isin(twins)]))}. Spell each animal one way."
        )
    return places[term.codes]


def _describe(group: str, name: str) -> str:
    return f"covariance of {group}" if name == group else f"covariance {name!r} of {group}"


def _claim(name: str, taken: set[str]) -> str:
    if name in taken:
        raise ModelError(f"Two variance components would be called {name!r}. Rename one in cov.")
    taken.add(name)
    return name


def _part(
    group: str, name: str, source: pd.DataFrame | Panel, taken: set[str], notes: list[str]
) -> _Part:
    if isinstance(source, pd.DataFrame):
        matrix, remarks = checked_matrix(source, _describe(group, name))
        notes += remarks
        return [KnownCovariance(_claim(name, taken), matrix)], source.index
    genotypes = source.genotypes
    if absent := int(genotypes.missing.sum()):
        share = absent / genotypes.calls.size
        notes.append(f"Set {absent:,} missing calls ({share:.2%}) to their marker's mean.")
    prefix = f"{name}:" if taken & set(source.groups) else ""
    names = {label: name if label is None else prefix + label for label in source.groups}
    return [source.kernel(g, _claim(own, taken)) for g, own in names.items()], genotypes.lines


def _common_lines(
    term: RandomTerm, parts: Mapping[str, _Part], notes: list[str]
) -> tuple[pd.Index[Any], list[KnownCovariance]]:
    """The lines that every component covers, in the order of the first, and the kernels on them."""
    wanted, texts = as_text(term.levels), [as_text(lines) for _, lines in parts.values()]
    if not wanted.is_unique:
        raise DataError(
            f"Some levels of {term.group} differ only in spaces or in type, and would match the "
            f"same line: {some(wanted[wanted.duplicated()].unique())}. Spell each line one way."
        )
    for name, text in zip(parts, texts, strict=True):
        if len(absent := wanted[~wanted.isin(text)]):
            raise DataError(
                f"The {_describe(term.group, name)} lacks {len(absent):,} of the {len(wanted):,} "
                f"phenotyped lines: {some(absent, 50)}. Lines are matched by name, and its own are "
                f"such as {some(text[:3])}. Correct the names, or drop these rows from the data."
            )
    shared = np.all([texts[0].isin(text) for text in texts], axis=0)
    if left_out := len(set().union(*texts)) - int(shared.sum()):
        notes.append(
            f"Left out of the predictions for {term.group}: {left_out:,} unphenotyped "
            f"{'line' if left_out == 1 else 'lines'} that not every component covers."
        )
    kernels = [
        kernel.among(text.get_indexer(texts[0][shared]))
        for (own, _), text in zip(parts.values(), texts, strict=True)
        for kernel in own
    ]
    return next(iter(parts.values()))[1][shared].rename(None), kernels


def _check_varies(kernel: Kernel, seen: Any, group: str) -> None:
    """Refuse a kernel under which all phenotyped lines would have the same effect."""
    diagonal = kernel.diagonal[seen]
    differences = diagonal + diagonal[0] - 2 * kernel.block(seen, seen[:1])[:, 0]
    if differences.max() <= 1e-12 * np.abs(kernel.diagonal).max():
        markers = " No marker of it varies." * (kernel.origin == "markers")
        raise DataError(
            f"Under the {_describe(group, kernel.name)} the phenotyped lines do not differ, so its "
            f"variance cannot be estimated.{markers}"
        )


def check_separable(design: Design) -> None:
    """Refuse variances that the rows cannot tell apart, where a known covariance is the cause."""
    known = [term for term in design.random if term.kernel and len(term.columns) == 1]
    for position, term in enumerate(known):
        sample = _row_covariance(term)
        scaled = sample * design.unit_weights[: len(sample)]
        own_rows = design.family.linear and len(np.unique(term.codes)) == design.n
        if own_rows and _proportional(scaled, np.eye(len(sample))) and _is_diagonal(term):
            raise ModelError(
                f"The {_describe(term.group, term.name)} makes the lines unrelated, and each has "
                "one row, so its variance cannot be told from the residual."
            )
        for other in known[:position]:
            same = other.group == term.group and np.array_equal(other.values, term.values)
            if same and other.kernel is term.kernel:
                raise ModelError(
                    f"Both terms {term.text} take the known covariance. For a permanent "
                    f"environment or another independent effect, group by factor({term.group})."
                )
            if same and _proportional(sample, _row_covariance(other)) and _alike(term, other):
                raise ModelError(
                    f"The covariances {other.name!r} and {term.name!r} are multiples of each other "
                    "on the phenotyped lines, so only the sum of their variances is determined."
                )


def _row_covariance(term: RandomTerm) -> Any:
    """ZKZ' of the first rows, which nearly always settles a question at no cost."""
    assert term.kernel is not None
    codes, values = term.codes[:50], term.values[:50]
    return term.kernel.block(codes) * (values @ values.T)


def _probed(term: RandomTerm) -> tuple[Any, Any]:
    """Random vectors on the levels with rows, and the kernel among those levels times them."""
    assert term.kernel is not None
    seen, vectors = pd.unique(term.codes), np.zeros((2, len(term.levels)))
    vectors[:, seen] = np.random.default_rng(0).standard_normal((2, len(seen)))
    return vectors[:, seen], term.kernel.times(vectors)[:, seen]


def _is_diagonal(term: RandomTerm) -> bool:
    return _proportional(*_probed(term))


def _alike(term: RandomTerm, other: RandomTerm) -> bool:
    return _proportional(_probed(term)[1], _probed(other)[1])


def _proportional(one: Any, two: Any) -> bool:
    return bool(np.vdot(one, two) ** 2 >= (1 - 1e-13) * np.vdot(one, one) * np.vdot(two, two))


def variance_names(terms: Sequence[RandomTerm]) -> list[str]:
    """What each term's variance is called: its name, or its label where a name is repeated."""
    counts = Counter(term.name for term in terms)
    return [term.name if counts[term.name] == 1 else term.labels[0] for term in terms]


def with_variances(design: Design, variances: Mapping[str, float]) -> Design:
    """The design with some or all of its variances fixed."""
    terms = list(zip(design.random, variance_names(design.random), strict=True))
    for term, name in terms:
        if len(term.columns) > 1 and not {name, *term.labels}.isdisjoint(variances):
            raise ModelError(
                f"variances takes one number for a term, and the term of {term.name} has the "
                f"correlated coefficients {some(term.columns)}. Split it with ||, or leave it to "
                "be estimated."
            )
    names = [name for _, name in terms] + [RESIDUAL] * design.family.linear
    aliases = {term.labels[0]: name for term, name in terms}
    given = {aliases.get(key, key): value for key, value in variances.items()}
    expected = some(map(repr, names), 30) or "none"
    if len(given) < len(variances) or any(names.count(name) > 1 for name in given):
        raise ModelError(f"A variance is named twice. This model's are {expected}.")
    if unknown := [key for key in given if key not in names]:
        raise ModelError(f"variances names {some(map(repr, unknown))}; this model has {expected}.")
    for name, value in given.items():
        number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(value)
        if not number or value < 0 or (value == 0 and name == RESIDUAL):
            least = "above zero" if name == RESIDUAL else "of zero or more"
            raise ModelError(f"The variance of {name} must be a number {least}, not {value!r}.")
    fixed = {name: float(given[name]) for name in names if name in given}
    note = (
        "The variances were given, not estimated. The likelihood is evaluated at them and reduced "
        "models keep them, while null models estimate their own, so measures against a null "
        "model also show how well the given variances suit the data."
        if len(fixed) == len(names) and design.family.linear
        else f"Variances given, not estimated: {', '.join(fixed)}. Models with fewer fixed terms "
        "keep them, and tests and intervals take them as exact."
    )
    return replace(design, variances=fixed, notes=(*design.notes, note))
