"""Frames and records as CSV and JSON, at full precision."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.output.escaping import harmless_cell


def render_csv(frame: pd.DataFrame) -> str:
    """A frame's columns, without its index. A missing value is an empty cell."""

    def harmless(value: Any) -> Any:
        return harmless_cell(value) if isinstance(value, str) else value

    cells = frame.rename(columns=harmless)
    for j in np.flatnonzero(frame.dtypes != np.float64).tolist():
        cells.isetitem(j, np.array([*map(harmless, frame.iloc[:, j].astype(object))], dtype=object))
    return cells.to_csv(index=False, lineterminator="\n")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return None if value is pd.NA else value


def render_json(record: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII. A frame becomes a list of rows, and NaN becomes null."""
    return json.dumps(_plain(record), indent=2, allow_nan=False, default=str)
