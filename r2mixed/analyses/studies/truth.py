"""The parameters of a model that is stated and not fitted, in the form that `simulate` takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import Design, RandomTerm
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.reading.messages import listing

RESIDUAL = "Residual"
_ROUNDING = 1e-10


def stated_estimates(design: Design, beta: Any, variances: Any, size: Any) -> Estimates:
    """A batch of one with these parameters. What only a fit can give is zero."""
    fixed = _fixed_effects(design.fixed.columns, beta)
    groups = list(dict.fromkeys(term.group for term in design.random))
    variances = {} if variances is None else variances
    _check_names("variances", variances, [*groups, *[RESIDUAL] * design.family.linear])
    roots: dict[RandomTerm, Floats] = {}
    for group in groups:
        terms = [term for term in design.random if term.group == group]
        roots.update(zip(terms, _roots(group, terms, variances[group]), strict=True))
    sigma2 = 1.0
    if design.family.linear:
        sigma2 = _positive(variances[RESIDUAL], "The residual variance") / design.weight_scale
    return Estimates(
        beta=fixed[None],
        cov_beta=np.zeros((1, design.p, design.p)),
        roots=tuple(roots[term][None] for term in design.random),
        effects=tuple(np.zeros((1, len(t.levels), len(t.columns))) for t in design.random),
        penalty=np.zeros(1),
        sigma2=np.array([sigma2]),
        loglik=np.zeros(1),
        converged=np.ones(1, dtype=bool),
        steps=np.zeros(1, dtype=np.intp),
        extra=_extra(design, size),
    )


def _numbers(value: Any, subject: str) -> Floats:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ModelError(f"{subject} must be given in finite numbers, not as {value!r:.60}.")
    return numbers


def _positive(value: Any, subject: str) -> float:
    number = _numbers(value, subject)
    if number.ndim or number <= 0:
        raise ModelError(f"{subject} must be one number above zero, not {value!r:.60}.")
    return float(number)


def _extra(design: Design, size: Any) -> Floats:
    names = [] if design.family.linear else [each.name for each in design.family.extras]
    if size is not None and "size" not in names:
        raise ModelError("Only a negative binomial has a size. Give trials as `weights`.")
    if others := [name for name in names if name != "size"]:
        raise ModelError(f"The {listing(others)} cannot be stated. Give a fit as the true model.")
    if names and size is None:
        raise ModelError("A negative binomial needs `size`, the θ of its variance μ + μ²/θ.")
    return np.array([[_positive(size, "The size") for _ in names]])


def _check_names(argument: str, given: Any, names: Sequence[str]) -> None:
    wanted = f"`{argument}` needs a value for each of: {listing(names, shown=30) or 'nothing'}."
    if not isinstance(given, Mapping):
        raise ModelError(f"{wanted} Give them in a mapping, by name.")
    if unknown := [str(name) for name in given if name not in names]:
        raise ModelError(f"The model has no {listing(unknown)}. {wanted}")
    if absent := [name for name in names if name not in given]:
        raise ModelError(f"{wanted} It lacks {listing(absent)}.")


def _fixed_effects(columns: Sequence[str], beta: Any) -> Floats:
    beta = {} if beta is None else beta.to_dict() if isinstance(beta, pd.Series) else beta
    if isinstance(beta, Mapping):
        _check_names("beta", beta, columns)
        beta = [beta[column] for column in columns]
    values = np.atleast_1d(_numbers(beta, "`beta`"))
    if values.shape != (len(columns),):
        raise ModelError(
            f"`beta` needs one number for each of: {listing(columns, shown=30)}. It has "
            f"{' by '.join(map(str, values.shape))}."
        )
    return values


def _covariance(group: str, columns: Sequence[str], value: Any) -> Floats:
    """(k, k) from a matrix, or from the variances of independent coefficients."""
    if isinstance(value, pd.Series | pd.DataFrame) and set(value.index) == set(columns):
        value = value.reindex(list(columns))
        value = value.reindex(columns=list(columns)) if value.ndim == 2 else value
    matrix = np.atleast_1d(_numbers(value, f"The variance of {group}"))
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    k = len(columns)
    if matrix.shape != (k, k):
        form = f"a {k} by {k} covariance matrix, or {k} variances" if k > 1 else "one variance"
        raise ModelError(f"variances[{group!r}] must be {form}, for {listing(columns)}.")
    return matrix


def _roots(group: str, terms: Sequence[RandomTerm], value: Any) -> list[Floats]:
    """For each of a factor's terms, F with F F' its block of the factor's covariance."""
    matrix = _covariance(group, [column for term in terms for column in term.columns], value)
    owner = np.repeat(np.arange(len(terms)), [len(term.columns) for term in terms])
    if matrix[owner[:, None] != owner].any():
        raise ModelError(
            f"variances[{group!r}] has a covariance between coefficients that the formula makes "
            "independent. Set it to zero, or put them in one term with a single bar."
        )
    return [_root(group, matrix[np.ix_(owner == j, owner == j)]) for j in range(len(terms))]


def _root(group: str, matrix: Floats) -> Floats:
    """The symmetric root of the correlations, scaled: it is unique, and allows a singular one."""
    spread = np.sqrt(np.abs(matrix.diagonal()))
    units = np.where(spread > 0, spread, 1)
    correlations = matrix / np.outer(units, units)
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_ROUNDING or np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise ModelError(
            f"variances[{group!r}] is no covariance matrix. It must be symmetric and positive "
            "semi-definite: no variance below zero, and no correlation beyond ±1."
        )
    root: Floats = spread[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root
