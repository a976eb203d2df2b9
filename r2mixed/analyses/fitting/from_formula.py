"""From a formula and a table to a fit."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from r2mixed.analyses.fitting.from_elsewhere import fit_in_lme4
from r2mixed.analyses.fitting.genetics import known_groups, with_known
from r2mixed.analyses.fitting.result import Fit
from r2mixed.backends.native import NativeBackend
from r2mixed.design import RESIDUAL, Design
from r2mixed.errors import ModelError
from r2mixed.families import resolve_family
from r2mixed.formula import build_design
from r2mixed.formula.rows import mentioning_dropped
from r2mixed.model.batch import FitBatch


def fit(
    formula: str,
    data: Any,
    *,
    reml: bool = True,
    family: str = "gaussian",
    link: str | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    contrasts: str | Mapping[str, Any] | None = None,
    residual: str | None = None,
    zero: str | None = None,
    dispersion: str | None = None,
    cov: Mapping[str, Any] | None = None,
    variances: Mapping[str, float] | None = None,
    n_agq: int = 1,
    backend: str = "native",
) -> Fit:
    """Fit a mixed model written in lme4's formula language.

    Args:
        formula: For example `"Reaction ~ Days + (Days | Subject)"`.
        data: A pandas, Polars or Arrow table, a path, or the name of a shipped data set.
        reml: REML if true, else maximum likelihood. Generalised models are always fitted by
            maximum likelihood, with the Laplace approximation.
        family: Such as "gaussian", "binomial", "poisson", "negative_binomial" or "gamma". R's way
            of writing one, `'binomial(link = "probit")'`, is taken too.
        link: The link function; the family's usual one if None.
        weights: Prior weights, as a column name or one value for each row. For a binomial
            proportion, the numbers of trials.
        offset: An offset, as a column name or one value for each row.
        contrasts: For every unordered factor, "treatment", "sum", "helmert", "sdif", "poly" or
            "SAS"; or by factor, one of these or a matrix of levels by columns.
        residual: Correlated or unequal errors in a Gaussian model, in nlme's words, such as
            `"corAR1(form = ~ time | id) + varIdent(form = ~ 1 | sex)"`.
        zero: A formula such as `"~ 1"` for the logit of the chance of a zero, as glmmTMB's
            `ziformula`. It gives zero inflation, or a hurdle if the family has no zeros.
        dispersion: A formula for the log of the family's dispersion, as glmmTMB's `dispformula`.
        cov: For a grouping factor, the known covariance of its levels: a labelled frame,
            `Markers`, a `Pedigree`, or a mapping of names to several of these.
        variances: Variances to take as known, by a random term's name or "Residual". The others
            are estimated.
        n_agq: lme4's `nAGQ`. From 2 to 100, the points of adaptive quadrature, for a generalised
            model with one random term of one coefficient. 0 is lme4's rougher Laplace fit.
        backend: "native", or "lme4" to fit in R.

    Raises:
        R2MixedError: If the formula, the data or their combination cannot be used.
    """
    if backend not in ("native", "lme4"):
        raise ModelError(f"Unknown backend {backend!r}. Choose 'native' or 'lme4'.")
    if backend == "lme4" and (cov is not None or variances is not None):
        raise ModelError("lme4 cannot fit known covariances or variances. Use backend='native'.")
    if residual is not None and backend == "lme4":
        raise ModelError("lme4 cannot fit a residual structure. Use backend='native'.")
    if residual is not None and (cov or set(variances or ()) - {RESIDUAL}):
        raise ModelError(
            "A residual structure cannot be fitted together with known covariances or variances, "
            "but for that of the Residual. Leave out one or the other."
        )
    design = build_design(
        formula,
        data,
        family=resolve_family(family, link),
        weights=weights,
        offset=offset,
        contrasts=contrasts,
        residual=residual,
        zero=zero,
        dispersion=dispersion,
        known=known_groups(cov, variances),
    )
    design = _with_quadrature(design, n_agq, bool(cov))
    if design.residual and design.residual.dispersion and (cov or variances):
        raise ModelError(
            "A Gaussian dispersion formula cannot be fitted together with known covariances or "
            "variances. Leave out one or the other."
        )
    if backend == "lme4" and (design.sides or design.residual):
        part = "zero part" if design.zero else "dispersion formula"
        raise ModelError(f"lme4 cannot fit a {part}. Use backend='native'.")
    if backend == "lme4":
        return fit_in_lme4(design, bool(reml))
    with mentioning_dropped(design.notes):
        design = with_known(design, cov, variances)
    fits = FitBatch.fit(design, design.y[None], bool(reml), NativeBackend())
    if design.residual and np.isnan(fits.loglik[0]):
        raise ModelError(
            f"{design.residual.text} gives these rows a singular covariance, and so no likelihood. "
            "Look for a fixed value at the end of its range, or fitted values of zero."
        )
    return Fit(fits)


def _with_quadrature(design: Design, n_agq: Any, known: bool) -> Design:
    if isinstance(n_agq, bool) or not isinstance(n_agq, Real) or n_agq not in range(101):
        raise ModelError(f"n_agq must be a whole number from 0 to 100, not {n_agq!r:.60}.")
    if n_agq == 1:
        return design
    if design.family.linear:
        raise ModelError("The likelihood of a linear model is exact. Leave out n_agq.")
    design = replace(design, n_agq=round(float(n_agq)))
    if design.zero and design.zero.random:
        raise ModelError("Quadrature cannot take a zero part with random terms. Leave out n_agq.")
    if design.n_agq and design.random and (known or design.nodes == 1):
        has = "a known covariance" if known else " + ".join(term.text for term in design.random)
        raise ModelError(
            "Quadrature needs a single random term with one coefficient and independent levels, "
            f"such as (1 | group). This model has {has}. Leave out n_agq."
        )
    if design.random and design.nodes == 1:
        note = f"n_agq=0 is not offered for {design.family.title} models, so 1 was used."
        return replace(design, n_agq=1, notes=(*design.notes, note))
    return design
