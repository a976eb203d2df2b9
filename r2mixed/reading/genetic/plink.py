"""PLINK's genotypes."""

from pathlib import Path

import numpy as np
import pandas as pd

from r2mixed.errors import DependencyError


def read_bed(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts of the first allele of the bim file, under the individual ids of the fam file."""
    try:
        from bed_reader import open_bed
    except ImportError:
        raise DependencyError("PLINK files need: pip install 'r2mixed[plink]'") from None
    for part in (path, path.with_suffix(".bim"), path.with_suffix(".fam")):
        part.stat()
    with open_bed(path) as bed:
        small = bed.read(dtype="int8")
        names = pd.Index(bed.sid, name="marker")
        places = pd.DataFrame({"chromosome": bed.chromosome, "position": bed.bp_position}, names)
        absent = small == -127
        calls = np.where(absent, np.float16("nan"), small) if absent.any() else small
        return pd.DataFrame(calls, bed.iid, names, copy=False), places
