"""From a formula, a table and many responses to a `Screen`."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from r2mixed import resampling
from r2mixed.analyses.decomposition.shares import extra_cells
from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.analyses.screening import chunks, layout, reweighting, sources
from r2mixed.analyses.screening.quantities import absences, quantities
from r2mixed.analyses.screening.records import Chunk, Findings, Model, unnamed
from r2mixed.analyses.screening.result import Screen
from r2mixed.analyses.screening.sources import Matrix
from r2mixed.arrays import Bools, Ints
from r2mixed.design import Design
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.formula.language.pasted import plain_text
from r2mixed.measures.registry import select, suggestion
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import design_notes
from r2mixed.reading import as_frame
from r2mixed.resampling.options import check_jobs

_BLOCK = 1_000_000  # cells read at once
_BATCHES = 4  # of a bootstrap's size, in one chunk
_FEWEST_CHUNKS, _SMALLEST_CHUNK = 8, 100


def screen(
    formula: str,
    data: Any,
    responses: Any = None,
    *,
    measures: str | Iterable[str] = "core",
    tests: bool = False,
    weights: Any = None,
    id: str | None = None,
    responses_in: str | None = None,
    n_jobs: int | None = 1,
    **options: Any,
) -> Screen:
    """Fit one model to each of many responses, and partition the variance of each.

    Args:
        formula: With no left side, such as `"~ age + (1 | person) + (1 | tissue)"`.
        data: The table of samples, as in `fit`; or AnnData, for its `obs` and, if there are
            no `responses`, its `X`.
        responses: A frame, an array, a sparse matrix, a path or AnnData, either way round; or
            names of columns of the data. Samples are matched by name where they have names.
        measures: "core", "all", or a list of keys, as in `compare`.
        tests: Whether to test each fixed term and grouping factor.
        weights: As in `fit`, or a table like the responses with a weight for each value.
        id: The column of the data that names the samples; found from the names if None.
        responses_in: "columns" or "rows", for a square table whose names do not show it.
        n_jobs: The number of joblib workers; -1 for all.
        **options: Any other argument of `fit`, such as family, offset, cov or reml.

    Raises:
        R2MixedError: If the model or a table cannot be used. One bad response only gets a note.
    """
    _check(options, tests, n_jobs)
    selection, right = select(measures), _right_side(formula)
    if sources.is_annotated(data):
        same, data = responses is None or data is responses, sources.opened(data)
        data, responses = data.obs, data if same else responses
    if responses is None:
        raise DataError("Give the responses after the data: a table, a path or names of columns.")
    data = as_frame(data)
    if (columns := sources.named_columns(responses, data)) is None:
        y = sources.read_matrix(responses, data, id, responses_in, "responses")
    else:
        y = sources.from_columns(data, columns)
        data = _without(data, columns, [right, weights, *options.values()])
    own = None
    if _is_table(weights, data):
        own, weights = sources.read_matrix(weights, data, id, responses_in, "weights").like(y), None
    model = Model(right, data, {**options, "weights": weights})
    seen, gaps = _gaps(y)
    pilot = model.pilot(seen)
    reweighs = reweighting.can_reweight(pilot, selection)
    job = chunks.Job(model, pilot.design, pilot.reml, pilot.backend, selection, tests, reweighs)
    found = _blank(pilot, job, len(gaps))
    parts = _parts(pilot.design, gaps)
    tasks = (Chunk(y.block(part), own.block(part) if own else None) for part in parts)
    sizes = [len(part) for part in parts]
    done = resampling.parallel_each(job, tasks, sizes, n_jobs, "Screen", "responses")
    for findings, part in zip(done, parts, strict=True):
        found.add(part, findings)
    _check_any_fitted(found, y.names)
    notes = [
        *y.notes,
        *(own.notes if own else ()),
        *map(unnamed, design_notes(pilot.design)),
    ]
    return Screen(y.names, found, layout.About.of(right, pilot, selection, tests, notes))


def _check(options: dict[str, Any], tests: Any, n_jobs: Any) -> None:
    check_jobs(n_jobs)
    if not isinstance(tests, bool | np.bool_):
        raise ModelError(f"tests must be True or False, not {tests!r}.")
    known = [*inspect.signature(fit).parameters, *inspect.signature(screen).parameters]
    for name in options:
        if name not in known:
            raise ModelError(f"screen has no argument {name!r}.{suggestion(name, known)}")


def _right_side(formula: Any) -> str:
    example = '"~ age + (1 | person)"'
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text such as {example}. It comes before the data.")
    left, tilde, _ = plain_text(formula).partition("~")
    if not tilde or left.strip():
        raise FormulaError(f"A screen's formula starts with ~ and has no left side: {example}.")
    return formula.strip() if formula.lstrip().startswith("~") else plain_text(formula).strip()


def _without(data: pd.DataFrame, columns: list[Any], texts: list[Any]) -> pd.DataFrame:
    """The data without the responses, but for any that the model names too."""
    text = " ".join(each for each in texts if isinstance(each, str))
    words = {*re.findall(r"[\w.]+", text), *re.findall(r"`([^`]+)`", text), *map(str, texts[1:2])}
    return data.drop(columns=[name for name in columns if name not in words])


def _is_table(weights: Any, data: pd.DataFrame) -> bool:
    if isinstance(weights, str):
        return (
            weights not in data.columns
            and bool(re.search(r"\.[A-Za-z]\w*$", weights))
            and (
                os.path.exists(weights) or "(" not in weights  # noqa: PTH110
            )
        )
    if isinstance(weights, os.PathLike) or sources.is_annotated(weights):
        return True
    shape = getattr(weights, "shape", ())
    return len(shape) == 2 and shape != (len(data), 1)


def _gaps(y: Matrix) -> tuple[Bools, Ints]:
    """The rows in which any response has a value, and how many each response lacks."""
    seen, gaps = np.zeros(len(y.order), dtype=bool), np.zeros(len(y.names), dtype=np.intp)
    for part in _cut(np.arange(len(gaps)), max(1, _BLOCK // max(len(seen), 1))):
        missing = np.isnan(y.block(part))
        seen |= ~missing.all(axis=0)
        gaps[part] = missing.sum(axis=1)
    return seen if seen.any() else ~seen, gaps


def _cut(order: Ints, size: int) -> Iterator[Ints]:
    return (order[start : start + size] for start in range(0, len(order), size))


def _parts(design: Design, gaps: Ints) -> list[Ints]:
    """The responses of each chunk. Those that lack as many values are fitted together."""
    size = _BATCHES * resampling.batch_size(design, extra_cells(design))
    size = min(size, max(_SMALLEST_CHUNK, -(-len(gaps) // _FEWEST_CHUNKS)))
    return list(_cut(np.argsort(gaps, kind="stable"), size))


def _blank(pilot: FitBatch, job: chunks.Job, count: int) -> Findings:
    """Every column that the whole design has, in its order, with nothing in it."""
    found = Findings(count)
    found.put(
        np.zeros(0, np.intp), {("measures", m.key): np.zeros(0) for m in job.selection.measures}
    )
    with np.errstate(all="ignore"):
        absent = absences(pilot, job.selection)
        absent |= dict.fromkeys(found.columns, "")
        keys = quantities(pilot, job.selection, absent, job.tests)
    found.put(np.zeros(0, np.intp), dict.fromkeys(keys, np.zeros(0)))
    return found


def _check_any_fitted(found: Findings, names: pd.Index[Any]) -> None:
    """Where every response is refused, the fault is in the model."""
    usual = (chunks.EMPTY, chunks.CONSTANT, chunks.UNCONVERGED)
    refused = [b for b, note in sorted(found.notes.items()) if not note.startswith(usual)]
    if len(refused) > 1 and np.isnan(found.columns["fits", "nobs"]).all():
        raise DataError(
            f"No response can be fitted. {names[refused[0]]}: {found.notes[refused[0]]}"
        )
