"""The ICC of each grouping factor, with its likelihood-ratio test."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from r2mixed import resampling
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.naming import listed
from r2mixed.analyses.repeatability import layout
from r2mixed.analyses.resampled import TermTables, failure_notes
from r2mixed.arrays import Floats
from r2mixed.errors import ForeignError, ModelError
from r2mixed.measures import repeatability
from r2mixed.measures.evaluation import why_absent
from r2mixed.measures.registry import find
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.model.inference.dropping import drop_factor
from r2mixed.model.population import Population, as_share
from r2mixed.output.documents import Document

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A model with more rows than this is refitted at most this often, unless tests are asked for.
_LARGE, _REFITS = 20_000, 3
_TEST_COLUMNS = ["statistic", "df", "p_value"]


class Icc(TermTables):
    """The ICC, or repeatability, of each grouping factor, as `icc` returns it."""

    _absent: Mapping[str, str]  # why a variant has no value
    _tests: pd.DataFrame

    @property
    def terms(self) -> pd.DataFrame:
        """A row for each factor: the adjusted ICC as estimate, lower and upper.

        Further columns hold the estimates of the other `variants`, and the likelihood-ratio test
        as statistic, df and p_value.
        """
        frame, names = self._table("terms"), self._indexes["variants"].unique("variant")
        values = self._estimates["variants"].reshape(len(frame), -1)
        others = pd.DataFrame(values, frame.index, list(names)).drop(columns="adjusted")
        note = self.variants.xs("adjusted", level="variant")["note"]
        parts = [frame.drop(columns="note"), others, self._tests[_TEST_COLUMNS]]
        return pd.concat([*parts, pd.Series(note)], axis=1)

    @property
    def variants(self) -> pd.DataFrame:
        """Every ICC with its interval, indexed by group and variant.

        "adjusted" is out of what the fixed effects leave, and "unadjusted" out of everything.
        "cumulative" adds the factors that hold this one. In a generalised model these are on the
        link scale, and "response", "response_unadjusted" and "response_cumulative" on that of
        the response. For rows of several trials, the same three under "trial" and
        "response_trial" describe a single trial.
        """
        return self._table("variants")

    def _table(self, name: str) -> pd.DataFrame:
        frame = super()._table(name)
        if name == "variants":
            for variant, reason in self._absent.items():
                chosen = frame.index.get_level_values("variant") == variant
                frame.loc[chosen, "note"] = f"Not defined: {reason}."
        return frame

    def to_frame(self) -> pd.DataFrame:
        """A row for each group and variant; that of the adjusted ICC also holds the test."""
        tests = self._tests[_TEST_COLUMNS].assign(variant="adjusted")
        frame = self.variants.join(tests.set_index("variant", append=True)).reset_index()
        return frame[[*frame.columns.drop("note"), "note"]]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the ICCs with their intervals, on `ax` if given."""
        from r2mixed.output.plots import canvas, dots

        axis = canvas.with_level("ICC", self.conf_level)
        return dots.dot_plot(layout.dots(self._fits.design, self.variants), axis, ax, shares=True)

    def _shown(self) -> Mapping[str, str]:
        return {"terms": "adjusted ICC"}

    def _document(self) -> Document:
        tables = [layout.icc_table(self._fits.design, self.variants)]
        if self._tests["df"].notna().any():
            tables.append(layout.tests_table(self._tests, self._fits.reml))
        title = "ICC by grouping factor (Nakagawa and Schielzeth)"
        return Document(title, [self._model_line()], tables, self.notes)


def icc(
    model: Any,
    *,
    tests: bool | None = None,
    n_boot: int = 0,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    interval: str = "percentile",
) -> Icc:
    """The intraclass correlation, or repeatability, of each grouping factor.

    The method is that of Nakagawa and Schielzeth (2010).

    Args:
        model: A `Fit`, or a model fitted elsewhere.
        tests: Whether to test each factor, which takes a refit without it. By default it is
            done unless that means more than three refits of more than 20,000 rows.
        n_boot: The number of parametric bootstrap replicates; 0 for no intervals.
        seed: Makes the intervals repeatable. Without it one is drawn, and kept on the result.
        conf_level: The level of the intervals.
        n_jobs: The number of joblib workers; -1 for all.
        interval: "percentile"; "calibrated", for few groups; or "cluster", to resample clusters.

    Raises:
        R2MixedError: If the model has no grouping factor, or an argument cannot be used.
    """
    options = resampling.Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    if not (tests is None or isinstance(tests, bool | np.bool_)):
        raise ModelError(f"tests must be True, False or None, not {tests!r}.")
    fits = as_fit(model)._fits
    if reason := why_no_icc(fits):
        raise ModelError(f"The ICC does not apply: {reason}.")
    return icc_of(fits, options, tests)


def icc_of(fits: FitBatch, options: resampling.Options, tests: bool | None = None) -> Icc:
    """For a batch of one, of which `why_no_icc` has nothing to say."""
    absent = _absences(fits)
    statistic = partial(_statistic, absent)
    groups = pd.Index(list(repeatability.factors(fits.design)), name="group")
    variants = [
        scale.variant(kind)
        for scale in repeatability.scales_of(fits.design)
        for kind in repeatability.KINDS
    ]
    pairs = pd.MultiIndex.from_product([groups, variants], names=["group", "variant"])
    estimates = statistic(fits)
    cells = 4 * len(groups) * fits.n * (not fits.design.family.linear)
    boot = options.resample(fits, statistic, partial(_truth, absent), extra_cells=cells)
    notes = [*fit_notes(fits), *layout.notes(fits, absent), *failure_notes(fits)]
    # The distribution's variance can take a fit of the null model.
    refits = len(groups) + (not fits.design.family.linear)
    if foreign := fits.design.foreign:
        tests = False
        notes.append(f"There are no tests: they need refits, and r2mixed does not fit {foreign}.")
    elif tests is None and fits.n > _LARGE and refits > _REFITS:
        tests = False
        notes.append(
            f"The tests are skipped, for they take {len(groups)} refits of a large model. Ask for "
            "them with tests=True, or --tests."
        )
    result = Icc(fits, {"terms": groups, "variants": pairs}, estimates, boot, notes)
    result._absent, result._tests = absent, _test_frame(fits, groups, tests is None or tests)
    return result


def why_no_icc(fits: FitBatch) -> str | None:
    """Why no factor of this model has an ICC, if none has."""
    if not fits.design.random:
        return "it needs a random term, such as (1 | group)"
    if not repeatability.factors(fits.design):
        names = listed(dict.fromkeys(term.name for term in fits.design.random))
        advice = "; give each trial a row to get its ICC" * fits.design.several_trials
        return f"it needs groups of several rows, and {names} has a level for each row{advice}"
    return None


def _absences(fits: FitBatch) -> dict[str, str]:
    """A factor's ICC is defined wherever the pooled measure on its scale is."""
    found = {}
    for scale in repeatability.scales_of(fits.design):
        for kind in repeatability.KINDS:
            key = scale.unadjusted if kind == "unadjusted" else scale.adjusted
            if absent := why_absent(find(key), fits, True):
                found[scale.variant(kind)] = absent[1]
        try:
            if fits.design.foreign and not set(map(scale.variant, repeatability.KINDS)) <= {*found}:
                repeatability.repeatabilities(fits, scale)
        except ForeignError as error:
            found |= dict.fromkeys(map(scale.variant, repeatability.KINDS), error.clause)
    return found


def _statistic(absent: Mapping[str, str], fits: FitBatch) -> dict[str, Floats]:
    blank = np.full((len(fits), len(repeatability.factors(fits.design))), np.nan)
    columns = []
    for scale in repeatability.scales_of(fits.design):
        names = [scale.variant(kind) for kind in repeatability.KINDS]
        found = {} if set(names) <= set(absent) else repeatability.repeatabilities(fits, scale)
        columns += [blank if name in absent else found[name] for name in names]
    return {"terms": columns[0], "variants": np.stack(columns, axis=2).reshape(len(fits), -1)}


def _truth(absent: Mapping[str, str], drawn: Population) -> dict[str, Floats]:
    return {key: as_share(values) for key, values in _statistic(absent, drawn).items()}


def _test_frame(fits: FitBatch, groups: pd.Index[str], wanted: bool) -> pd.DataFrame:
    tests = [fits.memo(drop_factor, name) for name in groups if wanted]
    rows = [(test.statistic, test.df, test.p_value, test.note) for test in tests]
    blank = [(np.nan, np.nan, np.nan, "")] * len(groups)
    return pd.DataFrame(rows or blank, groups, [*_TEST_COLUMNS, "note"])
