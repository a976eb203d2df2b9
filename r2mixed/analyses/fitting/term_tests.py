"""Tests of the coefficients and of the terms of one fit, as labelled frames."""

import numpy as np
import pandas as pd
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.errors import ModelError
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.hypotheses import type_three
from r2mixed.model.inference.information import why_slow
from r2mixed.model.inference.kenward_roger import kenward_roger
from r2mixed.model.inference.satterthwaite import coefficient_df, term_tests
from r2mixed.model.inference.whitening import FTest

_F_COLUMNS = ["NumDF", "DenDF", "F value", "Pr(>F)"]


def satterthwaite_columns(fits: FitBatch) -> dict[str, Floats]:
    """The columns that follow the standard errors of a Gaussian fit, as lmerTest heads them."""
    ratio = fits.beta[0] / np.sqrt(fits.cov_beta[0].diagonal())
    df = fits.memo(coefficient_df)[0]
    return {"df": df, "t value": ratio, "Pr(>|t|)": FTest(ratio**2, 1, df).p_value}


def why_not_shown(fits: FitBatch) -> str | None:
    """The note that takes the place of these tests in a summary, if they cannot be shown."""
    if fits.design.family.linear and fits.design.foreign:
        return f"There are no degrees of freedom for {fits.design.foreign}."
    if not fits.design.family.linear or not fits.p or not why_slow(fits):
        return None
    return (
        "Degrees of freedom and term tests would take a while for a model of this size: call "
        "the fit's coefficients() and anova() for them."
    )


def term_frame(fits: FitBatch, ddf: str = "satterthwaite") -> pd.DataFrame:
    """The type III tests, a row for each fixed term, with their caveats in `attrs["notes"]`."""
    method = "".join(filter(str.isalpha, str(ddf).lower()))
    if method not in ("satterthwaite", "kenwardroger"):
        raise ModelError(f"Unknown ddf {ddf!r}. Choose 'satterthwaite' or 'kenward-roger'.")
    if method == "kenwardroger" and not fits.reml:
        raise ModelError(
            "Kenward–Roger tests need a Gaussian model fitted by REML. Refit it, or leave out ddf."
        )
    notes = list(fits.design.derive(type_three).notes)
    if not fits.design.family.linear:
        frame = _wald_frame(fits)
    else:
        tests = _kenward_roger(fits) if method == "kenwardroger" else fits.memo(term_tests)
        rows = [(t.num_df, t.den_df[0], t.statistic[0], t.p_value[0]) for t in tests]
        frame = pd.DataFrame(rows, columns=_F_COLUMNS)
        if method == "kenwardroger" and any(t.num_df and np.isnan(t.den_df[0]) for t in tests):
            notes.append("Where there is no F, the Kenward–Roger approximation breaks down.")
    frame.index = pd.Index([term.label for term in fits.design.fixed.terms], dtype=str, name="term")
    frame.attrs["notes"] = notes
    return frame


def _kenward_roger(fits: FitBatch) -> list[FTest]:
    inverse = fits.equations.products.inverse
    return [
        kenward_roger(fits, contrasts @ inverse) if len(contrasts) else FTest.missing(len(fits))
        for contrasts in fits.design.derive(type_three).contrasts
    ]


def wald_tests(fits: FitBatch) -> list[tuple[int, Floats, Floats]]:
    """For each fixed term, its degrees of freedom, and (B,) Wald's χ² and its p-value."""
    tests = []
    for contrasts in fits.design.derive(type_three).contrasts:
        statistic = np.full(len(fits), np.nan)
        for b, covariance in enumerate(contrasts @ fits.cov_beta @ contrasts.T):
            if len(contrasts) and np.isfinite(covariance).all():
                se = np.sqrt(covariance.diagonal())
                z = contrasts @ fits.beta[b] / se
                statistic[b] = z @ np.linalg.lstsq(covariance / np.outer(se, se), z)[0]
        tests.append((len(contrasts), statistic, special.chdtrc(len(contrasts), statistic)))
    return tests


def _wald_frame(fits: FitBatch) -> pd.DataFrame:
    rows = [(df, statistic[0], p_value[0]) for df, statistic, p_value in wald_tests(fits)]
    return pd.DataFrame(rows, columns=["Df", "Chisq", "Pr(>Chisq)"])
