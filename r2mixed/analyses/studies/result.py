"""Simulation studies: how the measures behave when the true model is known."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from r2mixed.analyses.comparison.outcomes import absence_note
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.fitting.result import Fit
from r2mixed.analyses.studies.candidates import Run, Truth, run_candidate
from r2mixed.analyses.studies.models import (
    candidate_design,
    named_candidates,
    rebuilt,
    stated_design,
)
from r2mixed.analyses.studies.truth import stated_estimates
from r2mixed.errors import ModelError
from r2mixed.families import resolve_family
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.measures.base import Measure
from r2mixed.measures.evaluation import Absence
from r2mixed.measures.guidance import NO_NULL, QUESTIONS
from r2mixed.measures.registry import Selection, select
from r2mixed.output.documents import MISSING, Document, Group, Row, Table, decimals, simple_table
from r2mixed.output.tables import Tabular
from r2mixed.resampling import check_count, resolve_seed
from r2mixed.resampling.options import check_jobs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIDDEN = {Absence.FAMILY, Absence.UNDEFINED}


class Study(Tabular):
    """Each measure of each candidate model over the replicates, as `study` returns them."""

    def __init__(
        self, truth: Truth, runs: Mapping[str, Run], selection: Selection, options: dict[str, Any]
    ) -> None:
        self._truth, self._runs = truth[0], runs
        self._selection, self._options = selection, options

    @property
    def seed(self) -> int:
        """The seed that repeats the study."""
        return int(self._options["seed"])

    @property
    def means(self) -> pd.DataFrame:
        """The means, with a row for each measure's key and a column for each candidate."""
        keys = pd.Index([measure.key for measure in self._selection.measures], name="key")
        means = {n: [run.summary(key)["mean"] for key in keys] for n, run in self._runs.items()}
        return pd.DataFrame(means, keys).rename_axis(columns="model")

    @property
    def counts(self) -> pd.DataFrame:
        """For each candidate, the numbers of replicates that are kept, singular and failed."""
        rows = [(len(run.replicates), run.n_singular, run.n_failed) for run in self._runs.values()]
        names = pd.Index(list(self._runs), name="model")
        return pd.DataFrame(rows, names, ["kept", "singular", "failed"])

    @property
    def draws(self) -> pd.DataFrame:
        """A column for each key, and a row for each model and kept replicate.

        Replicates with the same number have the same response, so models can be paired.
        """
        frames = {n: pd.DataFrame(dict(run.draws), run.replicates) for n, run in self._runs.items()}
        return pd.concat(frames, names=["model", "replicate"])

    @property
    def notes(self) -> list[str]:
        """Rows and columns that were dropped, and why replicates failed."""
        notes = list(self._truth.notes)
        for name, run in self._runs.items():
            notes += [f"{name}: {n}" for n in run.design.notes if n not in self._truth.notes]
            if run.n_failed:
                causes = "; ".join(f"{cause} in {count:,}" for cause, count in run.causes.items())
                notes.append(f"{name}: the summaries leave out the failed replicates ({causes}).")
            if not len(run.replicates):
                notes.append(f"{name}: no replicate was kept, so there is nothing to summarise.")
        return notes

    def to_frame(self) -> pd.DataFrame:
        """One row for each model and measure.

        The columns are model, key, mean, sd, min, q025, q25, median, q75, q975, max, n (the kept
        replicates in which the measure has a value) and note.
        """
        return pd.DataFrame(
            {"model": name, "key": key, **run.summary(key), "note": _note(run, key)}
            for name, run in self._runs.items()
            for key in run.draws
        )

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each mean with the middle 95% of the replicates, on `ax` if given."""
        from r2mixed.output.plots.dots import Dots, dot_plot

        keys: list[str] = []
        labels: list[str] = []
        headings = {}
        for heading, measures in self._shown().items():
            headings[len(keys)] = heading
            keys += ["", *(measure.key for measure in measures)]
            labels += ["", *map(self._label, measures)]
        frame = self.to_frame().set_index(["model", "key"])[["mean", "q025", "q975"]]
        series = {name: frame.loc[name].reindex(keys).to_numpy() for name in self._runs}
        axis = "Mean, with the middle 95% of the replicates"
        return dot_plot(Dots(labels, series, headings), axis, ax, shares=True)

    def _shown(self) -> dict[str, list[Measure]]:
        """Under each question, the measures that were named or that apply to some candidate."""
        groups: dict[str, list[Measure]] = {question: [] for question in QUESTIONS}
        for measure in self._selection.measures:
            absences = {run.outcomes[measure.key].absence for run in self._runs.values()}
            if measure.key in self._selection.named or absences - _HIDDEN:
                groups.setdefault(measure.question, []).append(measure)
        return {QUESTIONS.get(question, question): m for question, m in groups.items() if m}

    def _label(self, measure: Measure) -> str:
        labels = {run.outcomes[measure.key].label for run in self._runs.values()}
        label = labels.pop() if len(labels) == 1 else measure.label
        twins = sum(other.label == measure.label for other in self._selection.measures) > 1
        if twins and measure.null_model != NO_NULL:
            return f"{label.partition(' (')[0]}, against {measure.null_model}"
        return label

    def _row(self, measure: Measure) -> Row:
        runs = self._runs.values()
        summaries = (run.summary(measure.key) for run in runs)
        cells = [
            f"{decimals(s['mean'])} ({decimals(s['sd'])})" if s["n"] else MISSING for s in summaries
        ]
        notes = dict.fromkeys(filter(None, (_note(run, measure.key) for run in runs)))
        return Row([self._label(measure), *cells], list(notes), key=measure.key)

    def _document(self) -> Document:
        singular = "discarded" if self._options["discard_singular"] else "kept"
        truth, count = self._truth, self._options["n_sim"]
        lines = [
            f"True model: {truth.title}  ({truth.family.title}, {truth.n:,} rows)",
            f"Replicates: {count:,} (seed {self.seed}); singular fits are {singular}",
        ]
        rows: list[Sequence[str | int]] = [
            (name, run.design.title, "REML" if run.reml else "ML", *map(int, counts))
            for (name, run), counts in zip(self._runs.items(), self.counts.to_numpy(), strict=True)
        ]
        headers = ["Model", "Formula", "By", "Kept", "Singular", "Failed"]
        groups = [Group(title, list(map(self._row, m))) for title, m in self._shown().items()]
        means = Table(["Measure", *self._runs], groups, "Mean (SD) over the replicates")
        tables = [simple_table(headers, rows, labels=3), means]
        return Document("Simulation study", lines, tables, self.notes)

    def _record(self) -> Mapping[str, Any]:
        runs = self._runs.values()
        models = self.counts.reset_index().assign(
            formula=[run.design.formula for run in runs], reml=[run.reml for run in runs]
        )
        return {
            "formula": self._truth.formula,
            **{name: self._options[name] for name in ("n_sim", "seed", "discard_singular")},
            "models": models,
            "rows": self.to_frame(),
            "notes": self.notes,
        }


def _note(run: Run, key: str) -> str:
    if run.outcomes[key].absence:
        return absence_note(key, run.outcomes[key])
    lacking = int(np.isnan(run.draws[key]).sum())
    return f"It has no value in {lacking:,} of the kept replicates." if lacking else ""


def study(
    truth: Any,
    data: Any = None,
    *,
    beta: Mapping[str, float] | ArrayLike | None = None,
    variances: Mapping[str, ArrayLike] | None = None,
    candidates: str | Fit | Sequence[str | Fit] | Mapping[str, str | Fit] | None = None,
    measures: str | Iterable[str] = "all",
    n_sim: int = 1000,
    discard_singular: bool = False,
    reml: bool | None = None,
    family: str | None = None,
    link: str | None = None,
    size: float | None = None,
    weights: str | ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = 1,
) -> Study:
    """Simulate responses from a true model, fit candidate models to each, and summarise measures.

    The predictors and groups stay as they are. Each replicate draws new random effects and
    residuals, and all candidates are fitted to the same replicates.

    Args:
        truth: A formula such as `"y ~ x + (1 | group)"`, with `data`, `beta` and `variances`. Or a
            fitted model, whose estimates are taken as true.
        data: A table of the predictors and groups; it needs no response. A fitted model needs its
            table only if a candidate uses further columns.
        beta: The true fixed effects, by lme4's names or as a list in lme4's order.
        variances: For each grouping factor a variance or, with several coefficients, their
            covariance matrix or a list of their variances. A Gaussian model also needs "Residual".
        candidates: The formulas to fit: one, a list, or a mapping of names to them. By default the
            true model is fitted. A `Fit` on the same rows can stand for its model, which is how a
            candidate gets a known covariance or another link.
        measures: "all", "core", or a list of keys.
        n_sim: The number of replicates.
        discard_singular: Whether to leave out a candidate's singular fits.
        reml: Whether to fit Gaussian candidates by REML. By default they follow a fitted `truth`,
            or else use REML; a candidate that is a `Fit` keeps its own criterion.
        family: With a formula, the response distribution, as in `fit`; Gaussian by default.
        link: With a formula, the link function.
        size: With a formula, the size θ of a negative binomial.
        weights: With a formula, binomial trials or Gaussian prior weights, as in `fit`.
        seed: Makes the study repeatable. Without it one is drawn, and reported.
        n_jobs: The number of joblib workers; -1 for all cores. It does not change the result.

    Raises:
        R2MixedError: If a model, a parameter or an option cannot be used.
    """
    selection = select(measures)
    check_count(n_sim, "n_sim", 1)
    check_jobs(n_jobs)
    for name, flag in {"discard_singular": discard_singular, "reml": reml}.items():
        if flag not in (True, False, None):
            raise ModelError(f"{name} must be True or False, not {flag!r}.")
    if isinstance(truth, str) and not truth.lower().endswith(".rds"):
        design, data = stated_design(
            truth, data, resolve_family(family or "gaussian", link), weights
        )
        source, usual = (design, stated_estimates(design, beta, variances, size)), True
    else:
        fits = as_fit(truth)._fits
        _refuse_stated(
            beta=beta, variances=variances, family=family, link=link, size=size, weights=weights
        )
        if data is not None:
            rebuilt(fits.design, data)
        design, source, usual = fits.design, (fits.design, fits.estimates), fits.reml
    named = {} if candidates is None else named_candidates(candidates)
    designs = {name: candidate_design(design, model, data) for name, model in named.items()}
    designs = designs or {"True model": design}
    cells = int(n_sim) * len(designs) * (len(selection.measures) + 50)
    check_limit(cells, MATRIX_CELLS, "numbers to keep", "A few thousand replicates are enough.")
    options: dict[str, Any] = {"n_sim": int(n_sim), "seed": resolve_seed(seed), "n_jobs": n_jobs}
    options["discard_singular"] = bool(discard_singular)
    runs = {}
    for name, candidate in designs.items():
        own = model.reml if isinstance(model := named.get(name), Fit) else usual
        criterion = own if reml is None else bool(reml)
        runs[name] = run_candidate(source, candidate, selection, reml=criterion, **options)
    return Study(source, runs, selection, options)


def _refuse_stated(**arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ModelError(
            f"A fitted model has its own parameters, so leave out {' and '.join(given)}. To set "
            "them yourself, give the true model as a formula."
        )
