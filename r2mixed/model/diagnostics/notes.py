"""What a reader must know about a fit before using its numbers."""

from dataclasses import replace

import numpy as np
from scipy import special

from r2mixed.design import Design
from r2mixed.engine import unidentified
from r2mixed.families import ZERO
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.errors import residual_notes
from r2mixed.model.diagnostics.residuals import pearson_residuals
from r2mixed.model.diagnostics.separation import find_separation
from r2mixed.model.diagnostics.series import structure_notes
from r2mixed.model.diagnostics.sides import limit_notes

# Overdispersion is marked from this ratio of Pearson's χ² to its degrees of freedom, if it is
# also significant at 1%.
_OVERDISPERSED = 1.5
# Random effects with a larger standard deviation on a logit or log scale switch rows on and off.
_HUGE_SPREAD = 5.0
_SKEWED = 0.2  # the share of levels with a single outcome from which quadrature is suggested
ARBITRARY = (
    "The data determine only combinations of this model's variances and covariances, so a measure "
    "that takes them apart can be arbitrary."
)


def fit_notes(fits: FitBatch) -> tuple[str, ...]:
    """The notes of the design and of the first fit in the batch."""
    notes = [*fits.design.notes, *fits.estimates.notes]
    if fits.design.fractional:
        notes.append(
            "Some counts are not integers, so the model has no likelihood, and what needs one is "
            "left out. The other measures take the family's variance on trust, and depend on the "
            "unit of the response. Simulated responses are integers."
        )
    if not fits.estimates.converged[0]:
        notes.append(
            "The fit did not converge, so its numbers may be wrong. Look for a response that "
            "the model fits exactly, or simplify the random terms."
        )
    notes += _singular(fits)
    if fits.design.zero:
        notes += _singular(fits.sides[ZERO], " in the zero part")
        notes += filter(None, [_separation_by_groups(fits.sides[ZERO], " in the zero part")])
    notes += [
        *_unidentified(fits.design),
        *fits.design.derive(structure_notes),
        *residual_notes(fits),
    ]
    if not fits.design.family.linear:
        bounded = {e: value for e, value in fits.extras.items() if not e.link}
        at_zero = [e.at_zero for e, value in bounded.items() if e.swap(np.array(value)) == 0]
        at_zero += limit_notes(fits)
        found = _separation(fits), _negative_root(fits), *at_zero, _overdispersion(fits)
        notes += filter(None, [*found, _repeated_rows(fits), _poor_laplace(fits)])
    return tuple(notes)


def _singular(fits: FitBatch, where: str = "") -> list[str]:
    notes = []
    for term, rank in zip(fits.design.random, fits.ranks, strict=True):
        if fits.design.given_variance(term) is not None:
            continue
        if rank[0] == 0:
            notes.append(f"Singular fit: the variance of {term.text}{where} is zero.")
        elif rank[0] < len(term.columns):
            notes.append(
                f"Singular fit: the covariance of {term.text}{where} has rank {rank[0]} of "
                f"{len(term.columns)}, as when a variance is zero or a correlation is "
                f"{'at the edge of its range' if term.form.structure == 'cs' else '±1'}."
            )
    return notes


def design_notes(design: Design) -> list[str]:
    """Those of the notes that hold whatever the response."""
    return [*design.notes, *_unidentified(design), *design.derive(structure_notes)]


def _unidentified(design: Design) -> list[str]:
    found, terms = design.derive(unidentified), design.random
    texts = [
        (
            found.from_fixed,
            "The fixed effects absorb all or part of {}, so the data say nothing about that "
            "variance, and the measures that count it are arbitrary. Keep the factor as fixed or "
            "as random, not both.",
        ),
        (
            found.from_residual,
            "The variance of {} cannot be told from the residual variance, so the estimates of "
            "both, and the measures built on them, are arbitrary.",
        ),
        (
            found.from_each_other,
            "The data determine only combinations of the variances and covariances in {}. The "
            "fit as a whole is sound, but their separate values and shares are arbitrary.",
        ),
    ]
    return [
        text.format(" and ".join(terms[j].text for j in which)) for which, text in texts if which
    ]


def splitting_notes(design: Design) -> list[str]:
    """A caveat for a measure that reads single variances, and not only the V that they give."""
    return [ARBITRARY] if design.derive(unidentified).from_each_other else []


def _separation(fits: FitBatch) -> str | None:
    design, found = fits.design, fits.memo(find_separation)
    if found is None:
        return _separation_by_groups(fits)
    if not fits.y[0].any():
        return "The response is zero in every row, so no coefficient has a finite estimate."
    names = ", ".join(found.columns[:6]) + (" and others" if len(found.columns) > 6 else "")
    rows = "every row" if found.rows == design.n else f"{found.rows:,} of {design.n:,} rows"
    if not found.rows:
        return (
            f"The zero part takes every row that could tell of {names}, so the count part has no "
            "estimate there; the values and standard errors shown are arbitrary. Merge levels, or "
            "drop the predictor or those rows."
        )
    outcome = "the outcome" if design.trials is not None else "a zero count"
    return (
        f"Separation: the fixed effects predict {outcome} perfectly in {rows}, so there is no "
        f"finite estimate for {names}; the values and standard errors shown for them are "
        "arbitrary. Merge levels, or drop the predictor or those rows."
    )


def _separation_by_groups(fits: FitBatch, where: str = "") -> str | None:
    spread = np.sqrt(fits.term_variances[0])
    if not fits.design.family.functions.unit_free or not (spread > _HUGE_SPREAD).any():
        return None
    term = fits.design.random[int(np.nanargmax(spread))]
    poor = "Even quadrature can be" if fits.design.nodes > 1 else "The Laplace approximation is"
    return (
        f"The standard deviation of {term.text} is {np.nanmax(spread):.3g} on the link scale, "
        f"as under separation by groups, where many levels have a single outcome. {poor} "
        "poor there, so distrust that variance and what is computed from it."
    )


def _poor_laplace(fits: FitBatch) -> str | None:
    """A level whose rows are all at one bound has a skewed integrand, if the variance is large."""
    design = fits.design
    if not fits.random_variance[0] > 1 or design.nodes > 1 or replace(design, n_agq=2).nodes < 2:
        return None
    term = design.random[0]
    sizes = np.bincount(term.codes)
    alike = np.abs(np.bincount(term.codes, design.family.bounds(fits.y[0]))) == sizes
    if alike.mean() < _SKEWED or not design.family.functions.unit_free:
        return None
    return (
        f"The Laplace approximation may be poor: the variance of {term.text} is large, and "
        f"{alike.mean():.0%} of its levels have a single outcome. Refit by adaptive quadrature, "
        "with n_agq=25 or --n-agq 25."
    )


def _negative_root(fits: FitBatch) -> str | None:
    if not fits.design.family.functions.squared:
        return None
    count = np.count_nonzero(fits.linear_predictor[0] < -1e-6)
    if not count:
        return None
    return (
        f"The linear predictor is negative in {count:,} of {fits.n:,} rows, where its square no "
        "longer rises with it. The log link suits small counts better."
    )


def can_be_overdispersed(design: Design) -> bool:
    """Not if the family has a dispersion of its own; and a binary response can show none."""
    return not (design.family.inner.extras or design.family.rated) and (
        design.trials is None or design.several_trials
    )


def _overdispersion(fits: FitBatch) -> str | None:
    design = fits.design
    if not can_be_overdispersed(design):
        return None
    df = design.n - design.n_parameters
    statistic = (pearson_residuals(fits)[0] ** 2).sum() / design.weight_scale
    if df < 1 or not (statistic > _OVERDISPERSED * df and special.chdtrc(df, statistic) < 0.01):
        return None
    counts = "truncated_nbinom2" if design.family.truncated else "negative_binomial"
    other = counts if design.trials is None else "beta_binomial"
    return (
        f"Overdispersion: Pearson's χ² is {statistic / df:.3g} times its {df:,} degrees of "
        "freedom, so the standard errors are too small and R² on the link scale is too high. Add a "
        f"random intercept with a level for each row, or use family={other!r}."
    )


def _repeated_rows(fits: FitBatch) -> str | None:
    if fits.design.weights is None:
        return None
    return (
        f"As in {'glmmTMB' if fits.likelihood.observed else 'glmer'}, a prior weight counts its "
        "row that many times, so the scale of the weights changes the fit."
    )
