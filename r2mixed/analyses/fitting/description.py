"""The estimates of one fit as labelled frames, and its summary."""

from itertools import combinations

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting import residual, sides, term_tests, thresholds
from r2mixed.analyses.fitting.residual import residual_variance
from r2mixed.arrays import Floats
from r2mixed.design import RandomTerm
from r2mixed.families import ZERO
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.model.diagnostics.residuals import pearson_residuals
from r2mixed.output.summary import Component, Summary, correlations


def _terms(fits: FitBatch, mark: str = "") -> list[tuple[str, RandomTerm, Floats, Floats]]:
    """Each random term, of any zero part too, with its name, covariance and effects."""
    each = zip(fits.design.random, fits.covariances, fits.estimates.effects, strict=True)
    found = [(term.name + mark, term, covariance[0], b[0]) for term, covariance, b in each]
    return found + (_terms(fits.sides[ZERO], " (zero part)") if fits.design.zero else [])


def components(fits: FitBatch) -> list[Component]:
    found = [
        Component(name, term.columns, covariance, term.form.structure, term.form.homogeneous)
        for name, term, covariance, _ in _terms(fits)
    ]
    if fits.design.family.linear:
        found.append(Component("Residual", ("",), np.array([[residual_variance(fits)]])))
    return found


def varcorr_frame(fits: FitBatch) -> pd.DataFrame:
    rows: list[tuple[str, str | None, str | None, float, float]] = []
    for part in components(fits):
        names, covariance = part.columns, part.covariance
        for name, variance in zip(names, covariance.diagonal(), strict=True):
            rows.append((part.group, name or None, None, variance, np.sqrt(variance)))
        correlation = correlations(covariance)
        for i, j in combinations(range(len(names)), 2):
            rows.append((part.group, names[i], names[j], covariance[i, j], correlation[i, j]))
    return pd.DataFrame(rows, columns=["group", "var1", "var2", "vcov", "sdcor"])


def ranef_frames(fits: FitBatch) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, term, _, effects in _terms(fits):
        frame = pd.DataFrame(effects, term.levels.rename(term.group), list(term.columns))
        parts.setdefault(name, []).append(frame)
    return {name: pd.concat(frames, axis=1).copy() for name, frames in parts.items()}


def scaled_residuals(fits: FitBatch) -> Floats:
    """(n,) Pearson residuals over σ; under a residual structure, nlme's normalised residuals."""
    if fits.design.residual:
        white = fits.errors.whiten((fits.response - fits.conditional)[:, None])
        return np.asarray(white[0, 0] / np.sqrt(fits.sigma2[0]))
    if not fits.design.family.linear:
        return np.asarray(pearson_residuals(fits)[0])
    scale = np.sqrt(fits.design.unit_weights / fits.sigma2[0])
    residuals: Floats = (fits.response - fits.conditional)[0] * scale
    return residuals


def coefficient_frame(fits: FitBatch, with_df: bool = True) -> pd.DataFrame:
    """The fixed effects under the headings of lme4's summary."""
    beta, se = fits.beta[0], np.sqrt(fits.cov_beta[0].diagonal())
    columns, ratio = {"Estimate": beta, "Std. Error": se}, beta / se
    if not fits.design.family.linear:
        columns = sides.z_columns(beta, se)
    elif with_df:
        columns |= term_tests.satterthwaite_columns(fits)
    else:
        columns["t value"] = ratio
    frame = pd.DataFrame(columns, index=list(fits.design.fixed.columns))
    return frame.iloc[thresholds.shown(fits.design)]


def vcov_frame(fits: FitBatch) -> pd.DataFrame:
    names, shown = list(fits.design.fixed.columns), thresholds.shown(fits.design)
    return pd.DataFrame(fits.cov_beta[0], names, names).iloc[shown, shown].copy()


def _criteria(fits: FitBatch) -> dict[str, float]:
    loglik = float(fits.loglik[0])
    if fits.reml:
        return {"REML criterion at convergence": -2 * loglik}
    aic, bic = float(fits.aic[0]), float(fits.bic[0])
    return {"AIC": aic, "BIC": bic, "logLik": loglik, "deviance": -2 * loglik}


def _heading(fits: FitBatch) -> list[str]:
    design = fits.design
    kind = "Linear mixed model" if design.all_random else "Linear model"
    method = "REML" if fits.reml else "maximum likelihood"
    family = []
    if not design.family.linear:
        prefix = "Cumulative link" if design.family.rated else "Generalised linear"
        kind = kind.replace("Linear", prefix)
        method += f" ({design.approximation})" if design.all_random else ""
        extras = "".join(
            f", {each.name} {value:.5g}{' (given)' * bool(each.held)}"
            for each, value in fits.extras.items()
        )
        family = [f"Family: {design.family.title} ({design.family.link}){extras}"]
    others = {part.capitalize(): text for part, text in sides.formulas(design).items()}
    if design.residual:
        others["Residual"] = design.residual.text.partition("dispersion ~")[0].removesuffix("; ")
    errors = [f"{name}: {text}" for name, text in others.items() if text]
    first = f"{kind} fit by {method} [{fits.backend.name}]"
    return [first, *family, f"Formula: {design.formula}", *errors]


def summarise(fits: FitBatch) -> Summary:
    slow = term_tests.why_not_shown(fits)
    shown = fits.design.family.linear and fits.design.fixed.terms and not slow
    terms = term_tests.term_frame(fits) if shown else None
    notes = [*fit_notes(fits), *([slow] if slow else [])]
    unequal = fits.design.residual and fits.design.residual.variances
    return Summary(
        heading=_heading(fits),
        criteria=_criteria(fits),
        residuals=scaled_residuals(fits),
        components=components(fits),
        nobs=fits.n,
        groups={term.group: len(np.unique(term.codes)) for term in fits.design.all_random},
        coefficients=coefficient_frame(fits, with_df=not slow),
        cov_beta=vcov_frame(fits).to_numpy(),
        thresholds=thresholds.threshold_frame(fits),
        sides=sides.tables(fits),
        notes=notes if terms is None else [*notes, *terms.attrs["notes"]],
        terms=terms,
        structures=residual.structures(fits),
        mean_residual=float(fits.sigma2[0]) if unequal else None,
    )
