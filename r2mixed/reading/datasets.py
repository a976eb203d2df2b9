"""The data sets that ship with the package."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.values.numerals import EXACT_FLOATS

_PACKAGE = Path(__file__).parents[1]


def dataset_names() -> tuple[str, ...]:
    """The names that `load_dataset` takes."""
    return tuple(_index())


def find_dataset(name: str) -> str | None:
    """The shipped data set called `name` in any case, if there is one."""
    return next((known for known in _index() if known.lower() == name.lower()), None)


def load_dataset(name: str) -> pd.DataFrame:
    """A fresh copy of a shipped data set, with R's factors as Categoricals in R's level order.

    The names are sleepstudy, Orthodont, Dyestuff, Dyestuff2, Pastes, Penicillin, cake, cbpp,
    grouseticks, Contraception, Exam and sires, in any case.
    """
    known = find_dataset(name) if isinstance(name, str) else None
    if known is None:
        raise DataError(
            f"There is no data set called {name!r}. The data sets are {', '.join(_index())}."
        )
    entry = _index()[known]
    frame: pd.DataFrame = pd.read_csv(
        _folder() / f"{known}.csv",
        dtype=dict.fromkeys(entry["factors"], str),
        **EXACT_FLOATS,
    )
    for column, levels in entry["factors"].items():
        if levels == "numeric":
            levels = sorted(frame[column].unique(), key=int)
        frame[column] = pd.Categorical(frame[column], levels, ordered=column in entry["ordered"])
    return frame


def _folder() -> Path:
    installed = _PACKAGE / "_datasets"
    return installed if installed.is_dir() else _PACKAGE.parent / "data" / "datasets"


@cache
def _index() -> dict[str, dict[str, Any]]:
    index: dict[str, dict[str, Any]] = json.loads((_folder() / "index.json").read_bytes())
    return index
