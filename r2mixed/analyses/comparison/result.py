"""Every measure for one or several models, side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from r2mixed.analyses.comparison.criteria import criteria_frame, criteria_table
from r2mixed.analyses.comparison.layout import Layout
from r2mixed.analyses.comparison.outcomes import (
    Compared,
    comparison_notes,
    full_note,
    measure_model,
    mismatch,
)
from r2mixed.analyses.comparison.term_block import TermBlock, term_block
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.errors import ModelError
from r2mixed.measures.registry import Selection, UnknownKeyError, find, select, suggestion
from r2mixed.output.documents import Document
from r2mixed.output.tables import Tabular
from r2mixed.resampling import Options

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
    ) -> None:
        self._models = {model.name: model for model in models}
        self._selection, self._options = selection, options
        self._layout = Layout(models, selection)
        self._by_term = by_term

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

    def differences(self, baseline: str | None = None) -> pd.DataFrame:
        """Each other model's measures less those of `baseline`, by default the first model.

        The columns are model, baseline, key, estimate and note. The estimate is NaN, with the
        reason, where either value is or where the models do not share their rows and response.
        """
        if len(self._models) < 2:
            raise ModelError("Differences need two models. Pass compare a list or a mapping.")
        base = self._model(baseline)
        others = (model for model in self._models.values() if model is not base)
        rows = (row for model in others for row in _differences(model, base))
        return pd.DataFrame(rows, columns=["model", "baseline", "key", "estimate", "note"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the measures as dots with their intervals, grouped by question, on `ax` if given."""
        from r2mixed.analyses.comparison.plots import plot_comparison

        return plot_comparison(self._layout, ax)

    def _document(self) -> Document:
        tables = self._layout.tables()
        single = len(self._models) == 1
        if not single:
            tables.append(criteria_table(list(self._models.values())))
        if self._by_term or (self._by_term is None and single and self._selection.broad):
            for name, block in self._blocks.items():
                title = "Which term explains what?" + ("" if single else f" ({name})")
                tables.append(block.table(title))
        return Document("R² measures", self._layout.lines(), tables, self.notes)

    def _notes(self) -> Sequence[str]:
        return self.notes

    def _record(self) -> Mapping[str, Any]:
        models = [_described(model) for model in self._models.values()]
        terms = {"terms": self.terms} if self._by_term else {}
        criteria = {"criteria": self.criteria} if len(models) > 1 else {}
        return {"rows": self.to_frame(), **terms, **criteria, "models": models, "notes": self.notes}


def _differences(model: Compared, base: Compared) -> Iterator[tuple[str, str, str, float, str]]:
    unshared = mismatch(base.fits.design, model.fits.design)
    for key, outcome in model.outcomes.items():
        lacking = [m for m in (model, base) if m.outcomes[key].absence]
        note = " ".join(dict.fromkeys(full_note(key, m.outcomes[key]) for m in lacking))
        if unshared:
            note = f"The models do not share the same {unshared}."
        change = math.nan if note else outcome.estimate - base.outcomes[key].estimate
        yield model.name, base.name, key, change, note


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


def _named(models: Any) -> dict[str, Any]:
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
        interval: The method of the intervals: "percentile", or "calibrated" for few groups.

    Raises:
        R2MixedError: If a model, a key or an option cannot be used.
    """
    selection = select(measures)
    options = Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    fits = {name: as_fit(model)._fits for name, model in _named(models).items()}
    compared = [measure_model(name, batch, selection, options) for name, batch in fits.items()]
    return Comparison(compared, selection, options, by_term)
