"""The chromosome and position of each marker."""

import os
import re

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.text import Location
from r2mixed.reading.messages import quoted
from r2mixed.reading.tables import read_table

MAP_COLUMNS = {
    "marker": r"snp.*|marker.*|rs.*|name|id",
    "chromosome": r"chr.*|lg",
    "position": r"pos.*|[mk]?bp|mb|cm",
}


def read_map(source: Location) -> pd.DataFrame:
    """Chromosome and position by marker, from the columns named for them."""
    frame = read_table(source)
    found = {
        key: next((c for c in frame.columns if re.fullmatch(pattern, str(c), re.I)), None)
        for key, pattern in MAP_COLUMNS.items()
    }
    if found["marker"] is None or found["chromosome"] is None:
        raise DataError(
            f"The map {os.fsdecode(source)} needs columns such as SNP, Chromosome and Position, "
            f"and has {quoted(frame.columns)}."
        )
    places = pd.DataFrame({key: frame[name] for key, name in found.items() if name is not None})
    return places.set_index("marker")
