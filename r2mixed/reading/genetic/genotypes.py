"""Any file of genotypes to calls, by its format."""

from pathlib import Path

import pandas as pd

from r2mixed.reading.genetic.hapmap import HAPMAP_COLUMNS, read_hapmap
from r2mixed.reading.genetic.numeric import read_numeric
from r2mixed.reading.genetic.plink import read_bed
from r2mixed.reading.genetic.text import Location, reading, separator, split, text_lines


def read_genotypes(source: Location) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Calls as lines by markers, and their chromosomes and positions if the file has them."""
    with reading(source):
        if Path(source).suffix.lower() == ".bed":
            return read_bed(Path(source).expanduser())
        lines = text_lines(source)
        sep = separator(lines[-1])
        header = [cell.strip() for cell in split(lines[0], sep)]
        if len(header) > HAPMAP_COLUMNS and header[1].lower() == "alleles":
            return read_hapmap(header, lines[1:], sep)
        return read_numeric(header, lines[1:], sep), None
