"""A statsmodels `MixedLMResults` as a design and estimates. statsmodels is never imported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, Design, FixedPart, FixedTerm, RandomTerm
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.formula.coding import frozen
from r2mixed.formula.rank import independent_columns
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.importers.r.fixed import recoding_notes

Component = tuple[RandomTerm, Floats]  # a term and its (k, k) covariance
_OWN_FIT = "Fit the model with r2mixed.fit instead."


def read_results(results: Any) -> Imported:
    model = results.model
    if not hasattr(results, "reml") or results.cov_pen or getattr(model, "fe_pen", None):
        raise ModelError(f"No measure is defined for a penalised MixedLM fit. {_OWN_FIT}")
    codes = np.empty(len(model.endog), dtype=np.intp)
    for code, label in enumerate(model.group_labels):
        codes[model.row_indices[label]] = code
    ones = np.ones((len(codes), 1))
    group = RandomTerm(_group_name(model), pd.Index(model.group_labels), codes, (INTERCEPT,), ones)
    components = [*_correlated(results, group), *_variance_components(results, group)]
    components.sort(key=lambda component: -len(component[0].levels))
    fixed, random = _fixed_part(model), tuple(term for term, _ in components)
    labels = model.data.row_labels
    design = Design(
        formula=_formula(model, fixed, random),
        response=str(model.endog_names),
        y=frozen(np.array(model.endog, dtype=float)),
        fixed=fixed,
        random=random,
        rows=pd.RangeIndex(len(codes)) if labels is None else pd.Index(labels),
        notes=recoding_notes(fixed),
    )
    roots = [_root(covariance) for _, covariance in components]
    return Imported(design, _estimates(results, design, roots), bool(results.reml), "statsmodels")


IMPORTER = Importer(
    "a statsmodels MixedLMResults",
    read_results,
    python_classes=("statsmodels.MixedLMResults", "statsmodels.MixedLMResultsWrapper"),
)


def _group_name(model: Any) -> str:
    """statsmodels keeps the name of the groups only as that of a random intercept."""
    if hasattr(model, "formula") and model.k_re and (model.exog_re[:, 0] == 1).all():
        return str(model.data.exog_re_names[0])
    frame = getattr(model.data, "frame", None)
    columns = frame.items() if isinstance(frame, pd.DataFrame) else ()
    names = (name for name, column in columns if column.tolist() == list(model.groups))
    return str(next(names, "Group"))


def _names(given: Sequence[object], matrix: Floats) -> tuple[str, ...]:
    constant = (matrix == 1).all(axis=0)
    return tuple(INTERCEPT if one else str(name) for name, one in zip(given, constant, strict=True))


def _fixed_part(model: Any) -> FixedPart:
    matrix = frozen(np.array(model.exog, dtype=float))
    names = _names(model.exog_names, matrix)
    if not (kept := independent_columns(matrix, None, lambda: np.ones(len(names)))).all():
        raise ModelError(
            f"The fixed effect {names[int(kept.argmin())]} is aliased, so statsmodels' estimates "
            f"are arbitrary. {_OWN_FIT}"
        )
    specification = getattr(model.data, "model_spec", getattr(model.data, "design_info", None))
    if specification is None:
        alone = (FixedTerm(name, (name,), (), (j,)) for j, name in enumerate(names))
        return FixedPart(matrix, names, tuple(term for term in alone if term.label != INTERCEPT))
    terms = []
    for term, place in specification.term_slices.items():
        columns = tuple(range(len(names))[place])
        if [names[j] for j in columns] != [INTERCEPT]:
            variables = tuple(getattr(part, "code", None) or str(part) for part in term.factors)
            pairs = zip(variables, term.factors, strict=True)
            factors = tuple(name for name, part in pairs if _is_factor(specification, part))
            terms.append(FixedTerm(":".join(variables), variables, factors, columns))
    return FixedPart(matrix, names, tuple(terms))


def _is_factor(specification: Any, variable: Any) -> bool:
    if hasattr(specification, "factor_infos"):  # patsy, and otherwise formulaic
        return bool(specification.factor_infos[variable].type == "categorical")
    return variable in specification.factor_contrasts


def _correlated(results: Any, group: RandomTerm) -> Iterator[Component]:
    """The terms of `re_formula`: one for each block that `free` leaves correlated."""
    model = results.model
    if not model.k_re:
        return
    values, covariance = np.array(model.exog_re, dtype=float), np.asarray(results.cov_re)
    names = _names(model.data.exog_re_names, values)
    free = np.ones(covariance.shape, dtype=bool)
    if results.freepat is not None:
        free = np.tril(results.freepat.cov_re) != 0
        free |= free.T
    blocks = dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in free)
    if not free.diagonal().all() or sum(map(len, blocks)) != len(free) or covariance[~free].any():
        raise ModelError(
            "This model's `free` pattern does not split the random effects into independent "
            f"blocks with estimated variances, so it has no equivalent here. {_OWN_FIT}"
        )
    for block in blocks:
        columns = tuple(names[j] for j in block)
        term = replace(group, columns=columns, values=frozen(values[:, block]))
        yield term, covariance[np.ix_(block, block)]


def _variance_components(results: Any, group: RandomTerm) -> Iterator[Component]:
    """The terms of `vc_formula`, whose levels are its columns within each group."""
    model = results.model
    if model.k_vc and results.freepat is not None and not np.all(results.freepat.vcomp):
        raise ModelError(f"This model's `free` pattern holds a variance fixed. {_OWN_FIT}")
    for number, name in enumerate(model.exog_vc.names):
        places, values, labels = _one_column_a_row(model, number)
        used, codes = np.unique(places, return_inverse=True)
        columns = _names([name], values)
        if len(labels) == len(group.levels):
            term = replace(group, columns=columns, values=values)
        else:
            levels = pd.Index([labels[place] for place in used])
            title = name if len(group.levels) == 1 else f"{name}:{group.group}"
            term = RandomTerm(title, levels, frozen(codes), columns, values)
        yield term, np.array([[results.vcomp[number]]])


def _one_column_a_row(model: Any, number: int) -> tuple[Ints, Floats, list[str]]:
    """For each row, (n,) its column among those of all groups and (n, 1) its value there."""
    spec, n = model.exog_vc, len(model.endog)
    places, values = np.empty(n, dtype=np.intp), np.empty((n, 1))
    labels: list[str] = []
    parts = zip(model.group_labels, spec.mats[number], spec.colnames[number], strict=True)
    for label, stored, names in parts:
        matrix = np.asarray(stored.toarray() if hasattr(stored, "toarray") else stored, float)
        if np.count_nonzero(matrix, axis=1).max() > 1:
            raise ModelError(
                f"In the variance component {spec.names[number]!r} a row has several effects "
                "that share one variance, which has no equivalent here. If it is meant as a "
                "grouping factor, write it without an intercept: '0 + C(column)'."
            )
        rows = model.row_indices[label]
        places[rows] = len(labels) + np.abs(matrix).argmax(axis=1)
        values[rows, 0] = matrix.sum(axis=1)
        labels += [f"{name}:{label}" if model.n_groups > 1 else str(name) for name in names]
    return places, frozen(values), labels


def _formula(model: Any, fixed: FixedPart, random: Sequence[RandomTerm]) -> str:
    def terms(columns: Sequence[str]) -> str:
        slopes = [column for column in columns if column != INTERCEPT]
        return " + ".join([str(int(INTERCEPT in columns)), *slopes])

    given = getattr(model, "formula", None)
    start = given if isinstance(given, str) else f"{model.endog_names} ~ {terms(fixed.columns)}"
    return " + ".join([start, *(f"({terms(term.columns)} | {term.group})" for term in random)])


def _root(covariance: Floats) -> Floats:
    """A factor of a covariance that may be singular, as exact for a small variance as a large."""
    spreads = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(covariance / spreads / spreads[:, None])
    root: Floats = spreads[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def _spherical_matrix(term: RandomTerm, root: Floats) -> Any:
    """(n, L k) the term's columns of ZΛ."""
    n, k = term.values.shape
    columns = term.codes[:, None] * k + np.arange(k)
    parts = ((term.values @ root).ravel(), columns.ravel(), np.arange(n + 1) * k)
    return sparse.csr_array(parts, shape=(n, len(term.levels) * k))


def _estimates(results: Any, design: Design, roots: Sequence[Floats]) -> Estimates:
    """The model's β, D and σ², and what follows from them.

    statsmodels predicts no effects from a singular D, gives the likelihood of whichever criterion
    the model was last fitted by, and has no (X'V⁻¹X)⁻¹, which the measures need.
    """
    from scipy.sparse.linalg import splu

    x, beta, sigma2 = design.fixed.matrix, np.array(results.fe_params, float), float(results.scale)
    pairs = list(zip(design.random, roots, strict=True))
    z = sparse.hstack([_spherical_matrix(term, root / sigma2**0.5) for term, root in pairs]).tocsr()
    factor = splu(sparse.csc_array(z.T @ z + sparse.eye_array(z.shape[1])), "MMD_AT_PLUS_A")
    basis, triangle = np.linalg.qr(x)
    given = np.column_stack([basis, design.y - x @ beta])
    solved = factor.solve(z.T @ given)
    remainder = given - z @ solved
    products = remainder.T @ remainder + solved.T @ solved
    root_x = np.linalg.cholesky(products[:-1, :-1]).T @ triangle
    inverse = np.linalg.inv(root_x)
    deviance = np.log(np.abs(factor.U.diagonal())).sum() + products[-1, -1] / sigma2
    deviance += (design.n - results.reml * design.p) * np.log(2 * np.pi * sigma2)
    deviance += results.reml * np.log(root_x.diagonal() ** 2).sum()
    spherical = solved[:, -1] / sigma2**0.5
    ends = np.cumsum([len(term.levels) * len(root) for term, root in pairs])[:-1]
    pieces = zip(np.split(spherical, ends), roots, strict=True)
    return Estimates(
        beta=beta[None],
        cov_beta=sigma2 * (inverse @ inverse.T)[None],
        roots=tuple(root[None] for root in roots),
        effects=tuple(u.reshape(1, -1, len(root)) @ root.T for u, root in pieces),
        penalty=np.array([spherical @ spherical]),
        sigma2=np.array([sigma2]),
        loglik=np.array([-deviance / 2]),
        converged=np.array([bool(results.converged)]),
        steps=np.zeros(1, dtype=int),
    )
