import numpy as np
import pandas as pd
import pytest

from r2mixed.reading import load_dataset, read_table, select_columns
from r2mixed.reading.grids import delimited


@pytest.fixture
def clean():
    """Orthodont as plain columns, with distances large enough to need thousands marks."""
    frame = load_dataset("Orthodont").astype({"Subject": str, "Sex": str})
    return frame.assign(distance=frame["distance"] * 50.5)


@pytest.fixture
def read(tmp_path):
    """Read text or bytes through a file."""

    def through_file(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return through_file


@pytest.fixture(params=["by row", "in bulk"])
def either_route(request, monkeypatch):
    """Long files take another route, which must give the same."""
    if request.param == "in bulk":
        monkeypatch.setattr(delimited, "BULK_CHARACTERS", 0)


@pytest.fixture
def value():
    """What a model gets from a column or a frame's column x, used as a value; and the notes."""

    def select(column):
        frame = column if isinstance(column, pd.DataFrame) else pd.DataFrame({"x": column})
        chosen, notes = select_columns(frame, ["x"], [])
        return chosen["x"], " ".join(notes)

    return select


@pytest.fixture
def rng():
    return np.random.default_rng(20)
