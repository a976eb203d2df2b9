"""Every measure for one or several models, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from r2mixed.analyses.comparison.criteria import criteria_frame, criteria_table
from r2mixed.analyses.comparison.differences import DifferenceFrame, Differences, estimates
from r2mixed.analyses.comparison.grid import Grid, suits_grid
from r2mixed.analyses.comparison.layout import Layout
from r2mixed.analyses.comparison.outcomes import (
    Compared,
    comparison_notes,
    full_note,
    measure_model,
)
from r2mixed.analyses.comparison.term_block import TermBlock, term_block
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.errors import ModelError
from r2mixed.measures.guidance import OF_THE_RESPONSE, response_leads
from r2mixed.measures.registry import Selection, UnknownKeyError, find, select, suggestion
from r2mixed.output.documents import Document, Table
from r2mixed.output.tables import Tabular
from r2mixed.resampling import Options
from r2mixed.resampling.clustered import require_clusters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Tabular):
    """The measures of one or several models, as `compare` returns them.

    `table[key]`, or `table[key, model]` with several models, is a float: NaN where the measure
    does not apply. Iterating gives the keys. The printed table folds and hides rows, while frames,
    CSV and JSON keep every key.
    """

    def __init__(
        self,
        models: Sequence[Compared],
        selection: Selection,
        options: Options,
        by_term: bool | None,
        long: bool = False,
    ) -> None:
        self._models = {model.name: model for model in models}
        self._selection, self._options = selection, options
        self._layout = Layout(models, selection)
        self._by_term = by_term
        plain = len(models) == 1 and not options.n_boot
        self._short = plain and not long and suits_grid(selection)

    @property
    def models(self) -> list[str]:
        """The models' names: the keys of a mapping, or else "Model 1", "Model 2" and so on."""
        return list(self._models)

    @property
    def notes(self) -> list[str]:
        """Caveats about the fits, the intervals, and what the models do not share."""
        return comparison_notes(list(self._models.values()))

    @property
    def seed(self) -> int | None:
        """The seed that repeats the intervals; None without them."""
        return self._options.seed if self.n_boot else None

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates that were asked for, for each model."""
        return self._options.n_boot

    @property
    def conf_level(self) -> float | None:
        """The level of the intervals; None without them."""
        return self._options.conf_level if self.n_boot else None

    @property
    def n_failed(self) -> int:
        """The replicates that were left out because a fit failed, over all models."""
        return sum(model.bootstrap.n_failed for model in self._models.values() if model.bootstrap)

    @property
    def n_singular(self) -> int:
        """The replicates whose fit is singular, over all models. They count in the intervals."""
        return sum(model.bootstrap.n_singular for model in self._models.values() if model.bootstrap)

    @property
    def draws(self) -> pd.DataFrame | None:
        """The bootstrap's values, if any: a column for each key, a row for each model and draw."""
        frames = {
            name: pd.DataFrame(dict(drawn.draws), drawn.replicates).reindex(columns=list(self))
            for name, model in self._models.items()
            if (drawn := model.bootstrap)
        }
        return pd.concat(frames, names=["model", "replicate"]) if frames else None

    @property
    def terms(self) -> pd.DataFrame:
        """The by-term block, computed on first use.

        The columns are model, term, key, estimate, lower, upper and note.
        """
        rows = ((name, *row) for name, block in self._blocks.items() for row in block.records())
        columns = ["model", "term", "key", "estimate", "lower", "upper", "note"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def criteria(self) -> pd.DataFrame:
        """AIC and BIC of each model's fit by ML, printed where there are several models.

        The columns are model, parameters, loglik, aic, bic and note, which says if a model's
        likelihood cannot be compared with the first one's.
        """
        return criteria_frame(list(self._models.values()))

    @cached_property
    def _blocks(self) -> dict[str, TermBlock]:
        selection = self._selection
        further = {m.tier for m in selection.measures if m.key not in selection.named} != {"core"}
        block = partial(term_block, further=further, at_any_cost=bool(self._by_term))
        return {name: block(model.fits, self._options) for name, model in self._models.items()}

    def __iter__(self) -> Iterator[str]:
        return (measure.key for measure in self._selection.measures)

    def __getitem__(self, item: str | tuple[str, Any]) -> float:
        key, name = item if isinstance(item, tuple) and len(item) == 2 else (item, None)
        if key not in list(self):
            asked = f'compare(..., measures=["all", "{find(key).key}"])'
            raise UnknownKeyError(f"{key!r} is not in this table. Ask for it with {asked}.")
        if name is None and len(self._models) > 1:
            example = f"table[{key!r}, {self.models[0]!r}]"
            raise UnknownKeyError(f"This table has several models. Name one, as in {example}.")
        return self._model(name).outcomes[str(key)].estimate

    def _model(self, name: object) -> Compared:
        """The model with this name or, if it is the only one, this formula; the first for None."""
        if name is None or str(name) in self._models:
            return self._models[self.models[0] if name is None else str(name)]
        written = [model for model in self._models.values() if model.fits.design.formula == name]
        if len(written) == 1:
            return written[0]
        raise UnknownKeyError(
            f"Unknown model {name!r}.{suggestion(name, self.models)} The models are "
            f"{', '.join(map(repr, self.models))}."
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each model and measure.

        The columns are model, key, estimate, lower, upper and note, then label, question,
        null_model, citation, same_as (the key under which the row is folded) and model_formula.
        """
        heads = {key: head for head, keys in self._layout.folded().items() for key in keys}
        return pd.DataFrame(
            {
                "model": model.name,
                "key": measure.key,
                "estimate": (outcome := model.outcomes[measure.key]).estimate,
                "lower": outcome.lower,
                "upper": outcome.upper,
                "note": full_note(measure.key, outcome),
                "label": outcome.label,
                "question": measure.question,
                "null_model": measure.null_model,
                "citation": measure.citation,
                "same_as": heads.get(measure.key, ""),
                "model_formula": model.fits.design.formula,
            }
            for model in self._models.values()
            for measure in self._selection.measures
        )

    @cached_property
    def _differences(self) -> Differences:
        return Differences(self._layout, self._options)

    @property
    def differences(self) -> DifferenceFrame:
        """For each pair of models and each key, the second model's value less the first's.

        The columns are first, second, key, estimate, lower, upper and note; the first of a pair
        is the one that was given earlier. With `n_boot`, both are refitted to the same replicates,
        on first use. The estimate is NaN, with the reason, where either value is or where the
        models do not share their rows and response.

        `differences(baseline)` gives each other model less that one, by default the first, in the
        columns model, baseline, key, estimate and note.
        """
        frame = DifferenceFrame(self._differences.to_frame())
        frame._against = self._against
        return frame

    def _require_several(self) -> None:
        if len(self._models) < 2:
            raise ModelError("Differences need two models. Pass compare a list or a mapping.")

    def _against(self, baseline: str | None) -> pd.DataFrame:
        self._require_several()
        base = self._model(baseline)
        others = (model for model in self._models.values() if model is not base)
        rows = ((m.name, base.name, *row) for m in others for row in estimates(base, m))
        return pd.DataFrame(rows, columns=["model", "baseline", "key", "estimate", "note"])

    def plot(self, kind: str = "measures", *, ax: Axes | None = None) -> Axes:
        """Draw the "measures" or their "differences" as dots with intervals, on `ax` if given."""
        from r2mixed.analyses.comparison.plots import plot_comparison, plot_differences
        from r2mixed.output.plots.canvas import check_kind

        check_kind(kind, ("measures", "differences"))
        if kind == "measures":
            return plot_comparison(self._layout, ax)
        self._require_several()
        return plot_differences(self._differences, ax)

    def _term_tables(self, short: bool) -> Iterator[Table]:
        single = len(self._models) == 1
        if self._by_term or (self._by_term is None and single and self._selection.broad):
            for name, block in self._blocks.items():
                title = "Which term explains what?" + ("" if single else f" ({name})")
                yield from block.tables(title, short)

    def _document(self) -> Document:
        layout, several = self._layout, len(self._models) > 1
        tables = [layout.table()]
        tables += [criteria_table(layout.models)] if several else []
        closing = [layout.lead()] if self._selection.broad else []
        if several and self.n_boot and (paired := self._differences.table(short=True)).rows:
            closing.append(paired)
        tables += self._term_tables(short=False)
        long = Document("R² measures", layout.lines(), tables, self.notes, closing)
        if not self._short:
            return long
        tables = [Grid(layout).table(), *self._term_tables(short=True)]
        title, *lines = layout.lines()
        return Document(title, lines, tables, self.notes, [layout.lead(brief=True)], long)

    def _notes(self) -> Sequence[str]:
        return self.notes

    def _record(self) -> Mapping[str, Any]:
        models = [_described(model) for model in self._models.values()]
        terms = {"terms": self.terms} if self._by_term else {}
        pairs = {}
        if len(models) > 1:
            pairs = {"criteria": self.criteria, "differences": self._differences.to_frame()}
        return {"rows": self.to_frame(), **terms, **pairs, "models": models, "notes": self.notes}


def _described(model: Compared) -> dict[str, Any]:
    fits, drawn = model.fits, model.bootstrap
    return {
        "model": model.name,
        "formula": fits.design.formula,
        **({"residual": fits.design.residual.text} if fits.design.residual else {}),
        "family": fits.design.family.name,
        "link": fits.design.family.link,
        "reml": fits.reml,
        "backend": fits.backend.name,
        "nobs": fits.n,
        "singular": fits.singular[0],
        "converged": fits.estimates.converged[0],
        "bootstrap": drawn and drawn.record,
    }


def named_models(models: Any) -> dict[str, Any]:
    """The models under their names. R's objects can be iterable, so only plain lists count."""
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
        if len(named) < len(models):
            raise ModelError("Two models have the same name. Give each a name of its own.")
    else:
        listed = models if isinstance(models, list | tuple | Iterator | ValuesView) else [models]
        named = {f"Model {number}": model for number, model in enumerate(listed, 1)}
    if not named:
        raise ModelError("There is no model to compare. Pass a fit, or a list or mapping of fits.")
    return named


def compare(
    models: Any,
    *,
    measures: str | Iterable[str] = "all",
    by_term: bool | None = None,
    n_boot: int = 0,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    interval: str = "percentile",
    long: bool = False,
) -> Comparison:
    """Compute the published R² measures of a model, or of several side by side.

    Args:
        models: A fit, a model fitted elsewhere, a list of them, or a mapping of names to them.
        measures: "all", "core", or a list of keys, which may include those two words. A measure
            that is named is computed even where "all" would skip it for its cost.
        by_term: Whether to show the by-term block. By default it is printed for one model under
            "all" or "core". True also adds it to JSON, and computes columns that take many
            refits. `terms` holds the block in any case.
        n_boot: The number of parametric bootstrap replicates; 0 for no intervals.
        seed: Makes the intervals repeatable. Without it one is drawn, and reported.
        conf_level: The coverage of the intervals.
        n_jobs: The number of joblib workers for the bootstrap; -1 for all cores.
        interval: "percentile"; "calibrated", for few groups; or "cluster", to resample clusters.
        long: Whether to print a list of every measure with its key, null model and notes, where
            one model under "all" and without intervals would get the short table.

    Raises:
        R2MixedError: If a model, a key or an option cannot be used.
    """
    selection = select(measures)
    options = Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    fits = {name: as_fit(model)._fits for name, model in named_models(models).items()}
    if selection.broad and any(response_leads(batch.design) for batch in fits.values()):
        lacking = [m for m in map(find, OF_THE_RESPONSE) if m not in selection.measures]
        selection = replace(selection, measures=(*lacking, *selection.measures))
    for batch in fits.values() if interval == "cluster" else ():
        require_clusters(batch.design)  # before the others are resampled in vain
    compared = [measure_model(name, batch, selection, options) for name, batch in fits.items()]
    return Comparison(compared, selection, options, by_term, long)
