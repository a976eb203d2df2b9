"""A fitted model, as users see it."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting import (
    description,
    predicting,
    residual,
    sides,
    simulating,
    term_tests,
)
from r2mixed.analyses.fitting.thresholds import shown, threshold_frame
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.output.summary import summary_text

if TYPE_CHECKING:
    from r2mixed.analyses.fitting.random_effects import MixedModelEquations, RandomTests


class Fit:
    """A fitted model, as `fit` returns it. Printing it gives a summary like lme4's."""

    def __init__(self, fits: FitBatch) -> None:
        self._fits = fits

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._fits.design.formula

    @property
    def family(self) -> str:
        """The response distribution."""
        return self._fits.design.family.name

    @property
    def link(self) -> str:
        """The link function."""
        return self._fits.design.family.link

    @property
    def reml(self) -> bool:
        """Whether the criterion was REML."""
        return self._fits.reml

    @property
    def backend(self) -> str:
        """What fitted it."""
        return self._fits.backend.name

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fits.n

    @property
    def loglik(self) -> float:
        """The log-likelihood, restricted under REML, as lme4 gives it."""
        return float(self._fits.loglik[0])

    @property
    def aic(self) -> float:
        """AIC from `loglik`, as lme4 gives it. Under REML it cannot compare fixed parts."""
        return float(self._fits.aic[0])

    @property
    def bic(self) -> float:
        """BIC from `loglik` and the number of rows, as lme4 gives it."""
        return float(self._fits.bic[0])

    @property
    def sigma(self) -> float:
        """The residual standard deviation, for the weights as given; 1 in a generalised model.

        Under a variance function it is nlme's: that of a row where the function is 1.
        """
        return float(np.sqrt(residual.residual_variance(self._fits)))

    @property
    def size(self) -> float | None:
        """The size θ of a negative binomial, whose variance is μ + μ²/θ; None if there is none."""
        return self._fits.extra("size")

    @property
    def singular(self) -> bool:
        """Whether a variance is zero or a correlation is ±1."""
        return bool(self._fits.singular[0])

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return bool(self._fits.estimates.converged[0])

    @property
    def notes(self) -> list[str]:
        """Caveats: dropped rows and columns, singular terms, a failure to converge."""
        return list(fit_notes(self._fits))

    @property
    def beta(self) -> pd.Series[float]:
        """The fixed effects, under lme4's names."""
        names = list(self._fits.design.fixed.columns)
        return (
            pd.Series(self._fits.beta[0], names, name="beta").iloc[shown(self._fits.design)].copy()
        )

    @property
    def se(self) -> pd.Series[float]:
        """The standard errors of the fixed effects."""
        vcov = self.vcov
        return pd.Series(np.sqrt(vcov.to_numpy().diagonal()), vcov.index, name="se")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        return description.vcov_frame(self._fits)

    @property
    def thresholds(self) -> pd.DataFrame:
        """Those of an ordinal model, which has no intercept, with their standard errors."""
        return threshold_frame(self._fits)

    @property
    def family_parameters(self) -> dict[str, float]:
        """The family's own, by name: a dispersion, precision, size or power."""
        return {each.name: value for each, value in self._fits.extras.items()}

    @property
    def varcorr(self) -> pd.DataFrame:
        """Variances and covariances, with the columns group, var1, var2, vcov and sdcor.

        In a Gaussian model the last row is Residual.
        """
        return description.varcorr_frame(self._fits)

    @property
    def residual_parameters(self) -> pd.DataFrame:
        """Those of `residual=`, on nlme's scale: structure, parameter, estimate and fixed."""
        return residual.parameter_frame(self._fits)

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the predicted effects as levels by coefficients."""
        return description.ranef_frames(self._fits)

    @property
    def fitted(self) -> pd.Series[float]:
        """The fitted response of each row used, with the random effects and any offset."""
        fits = self._fits
        return pd.Series(fits.y[0] - self.residuals.to_numpy(), fits.design.rows, name="fitted")

    @property
    def residuals(self) -> pd.Series[float]:
        """The response less `fitted`."""
        fits = self._fits
        return pd.Series((fits.response - fits.conditional)[0], fits.design.rows, name="residuals")

    def predict(
        self, new_data: Any = None, random: bool = True, *, scale: str = "link"
    ) -> pd.Series[float] | pd.DataFrame:
        """Predictions under the table's own index, with any offset; NaN where a value is missing.

        Args:
            new_data: A table or a path; the rows that were fitted if None. Transforms such as
                `scale` and `poly` keep the fit's constants.
            random: Whether to add the predicted random effects. An unseen group has none.
            scale: "link", as in lme4, or "response" for the mean of a generalised model. For
                an ordinal model that gives a frame, with the probability of each category. With
                a zero part "link" leaves that part out, and "zero" gives its chance of a zero.
        """
        return predicting.predictions(self._fits, new_data, random, scale)

    def coefficients(self, part: str = "mean") -> pd.DataFrame:
        """The table of fixed effects, with estimates, standard errors and tests.

        A Gaussian model has t tests on Satterthwaite's degrees of freedom, under lmerTest's
        headings; a generalised one has z tests.

        Args:
            part: "mean", or "zero" or "dispersion" for the coefficients of that formula.
        """
        if part != "mean":
            return sides.coefficient_frame(self._fits, part)
        return description.coefficient_frame(self._fits)

    def anova(self, *, ddf: str = "satterthwaite") -> pd.DataFrame:
        """Type III tests of the fixed terms, with any caveats in `attrs["notes"]`.

        A Gaussian model has F tests, with the columns NumDF, DenDF, "F value" and "Pr(>F)". A
        generalised one has Wald tests, with Df, Chisq and "Pr(>Chisq)".

        Args:
            ddf: "satterthwaite", or for a REML fit "kenward-roger".
        """
        return term_tests.term_frame(self._fits, ddf)

    def test_random(self) -> RandomTests:
        """A likelihood-ratio test of each random term, corrected for the boundary at zero."""
        from r2mixed.analyses.fitting.random_effects import RandomTests

        return RandomTests(self._fits)

    def blups(self) -> pd.DataFrame:
        """The predicted random effects with their errors, a row for each.

        The columns are group, level, coefficient, rows (of data at that level), estimate, pev
        (the variance of the error of prediction, allowing for the estimated fixed effects), se
        and reliability. In a generalised model PEV is that of the working linear model.
        """
        from r2mixed.analyses.fitting.random_effects import blup_frame

        return blup_frame(self._fits)

    def equations(self) -> MixedModelEquations:
        """Henderson's mixed-model equations, as `.left`, `.right` and `.solution`."""
        from r2mixed.analyses.fitting.random_effects import MixedModelEquations

        return MixedModelEquations(self._fits)

    def simulate(
        self, n: int = 1, *, seed: int | np.random.Generator | None = None
    ) -> pd.DataFrame:
        """`n` new responses, with new random effects, as the columns sim_1, sim_2 and so on.

        They are on the scale of the formula's left side; a binomial one is a proportion. The seed,
        given or drawn, is kept in the frame's `attrs`.
        """
        return simulating.simulated_frame(self._fits, n, seed)

    def refit(self, response: Any) -> Fit:
        """The same model on the same rows, fitted to a response in the form of `simulate`'s."""
        return Fit(simulating.refitted(self._fits, response))

    def __str__(self) -> str:
        return summary_text(description.summarise(self._fits))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
