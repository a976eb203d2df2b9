"""The numbers that a screen keeps of each response, for a batch of fits."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from r2mixed.analyses.decomposition import shares
from r2mixed.analyses.fitting.term_tests import wald_tests
from r2mixed.analyses.repeatability.result import why_no_icc
from r2mixed.arrays import Floats
from r2mixed.measures import latent, repeatability, scales
from r2mixed.measures.base import Measure
from r2mixed.measures.evaluation import Statistic, evaluate, why_absent, why_no_interval
from r2mixed.measures.registry import Selection, find, is_built_in
from r2mixed.measures.schreck import why_no_decomposition
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.dropping import likelihood_ratio, without_factor
from r2mixed.model.inference.satterthwaite import term_tests
from r2mixed.model.moments import centred_root

Key = tuple[str, str]  # a table and one of its columns
Columns = Iterator[tuple[Key, Floats]]
TESTS = ("statistic", "df", "den_df", "p_value")


def absences(fits: FitBatch, selection: Selection) -> dict[Key, str]:
    """Why a measure, or under an empty label a whole table, has no value in the first fit."""

    def reason(measure: Measure, named: bool = True) -> str | None:
        absent = why_absent(measure, fits, named)
        return absent and absent[1].rstrip(".")

    found = {("measures", m.key): reason(m, m.key in selection.named) for m in selection.measures}
    found["shares", ""] = why_no_decomposition(fits)
    found["icc", ""] = why_no_icc(fits) or reason(find("icc_adjusted"))
    found["fractions", ""] = reason(find("nakagawa_marginal"))
    return {key: text for key, text in found.items() if text}


def quantities(
    fits: FitBatch, selection: Selection, absent: Mapping[Key, str], tests: bool
) -> dict[Key, Floats]:
    """(B,) for every column that is not `absent`."""
    measures = [m for m in selection.measures if ("measures", m.key) not in absent]
    found = {("measures", m.key): _measure(fits, m) for m in measures}
    for table, compute in (("shares", _shares), ("icc", _icc), ("fractions", _fractions)):
        found.update(() if (table, "") in absent else compute(fits))
    found.update([*_fixed_tests(fits), *_random_tests(fits)] if tests else ())
    about = {"nobs": np.full(len(fits), fits.n), "loglik": fits.loglik, "singular": fits.singular}
    return found | {("fits", name): values.astype(float) for name, values in about.items()}


def _measure(fits: FitBatch, measure: Measure) -> Floats:
    if not is_built_in(measure):
        first = evaluate(measure, fits.single(0), named=True).estimate
        if why_no_interval(measure, fits, first):  # it is not written for a batch
            each = (evaluate(measure, fits.single(b), named=True) for b in range(len(fits)))
            return np.array([outcome.estimate for outcome in each])
    return Statistic([measure])(fits)[measure.key]


def _columns(table: str, labels: Iterable[str], values: Floats) -> Columns:
    return zip(((table, label) for label in labels), values.T, strict=True)


def _shares(fits: FitBatch) -> Columns:
    fits, grouping = fits.restricted, shares.by_term(fits.design)
    terms = shares.shares(fits, grouping)
    yield from _columns("shares", [*grouping.labels, shares.RESIDUAL], terms)
    for name, rows in shares.factor_rows(fits.design).items():
        yield ("groups", name), terms[:, rows].sum(axis=1)


def _icc(fits: FitBatch) -> Columns:
    adjusted = repeatability.repeatabilities(fits)["adjusted"]
    return _columns("icc", repeatability.factors(fits.design), adjusted)


def _fractions(fits: FitBatch) -> Columns:
    """Hoffman and Schadt (2016). The columns of X share the variance of Xβ̂ as their own ones do.

    Under least squares their software takes each term's own sum of squares, and so does this.
    """
    design, grouping = fits.design, shares.by_term(fits.design)
    fixed, root = np.flatnonzero(~grouping.random), centred_root(design)
    members = grouping.members[fixed, : fits.p]
    if design.family.linear and not (design.random or design.residual):
        own = ((members * fits.beta[:, None] @ root.mT) ** 2).sum(axis=2)
        parts = [own, fits.rss / (fits.n - 1)]
    else:
        own = fits.beta**2 * (root**2).sum(axis=-2)
        whole = fits.fixed_variance * (fits.n - 1) / fits.n
        own *= (whole / np.maximum(own.sum(axis=1), np.finfo(float).tiny))[:, None]
        factors = tuple(repeatability.factors(design).values())
        random = [scales.on_link(fits, factors).shared] if factors else []
        parts = [own @ members.T, *random, latent.residual_variance(fits)]
    variances = np.column_stack(parts)
    labels = [*(grouping.labels[j] for j in fixed), *_factor_labels(fits), shares.RESIDUAL]
    return _columns("fractions", labels, variances / variances.sum(axis=1, keepdims=True))


def _factor_labels(fits: FitBatch) -> list[str]:
    """The factors' names, apart from any fixed term of the same name."""
    taken = {shares.RESIDUAL, *(term.label for term in fits.design.fixed.terms)}
    return [
        f"{name} (random)" if name in taken else name for name in repeatability.factors(fits.design)
    ]


def _test(fits: FitBatch, label: str, *values: Floats | float) -> Columns:
    for name, value in zip(TESTS, values, strict=True):
        yield (name, label), np.zeros(len(fits)) + value


def _fixed_tests(fits: FitBatch) -> Columns:
    labels = [term.label for term in fits.design.fixed.terms]
    if not labels:
        return
    if fits.design.family.linear:
        for label, test in zip(labels, term_tests(fits), strict=True):
            yield from _test(fits, label, test.statistic, test.num_df, test.den_df, test.p_value)
    else:
        for label, (df, statistic, p_value) in zip(labels, wald_tests(fits), strict=True):
            yield from _test(fits, label, statistic, df, np.nan, p_value)


def _random_tests(fits: FitBatch) -> Columns:
    design = fits.design
    factors = repeatability.factors(design).items()
    for label, (name, terms) in zip(_factor_labels(fits), factors, strict=True):
        if reduced := design.derive(without_factor, name):
            k = sum(design.all_random[t].n_parameters for t in terms)
            other = fits.relative(reduced, f"the model without {name}")
            statistic, p_value = likelihood_ratio(fits, other, k)
            yield from _test(fits, label, statistic, k, np.nan, p_value)
