"""Any file of genotypes to calls, by its format."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.calls import plink, vcf
from r2mixed.reading.genetic.calls.codes import blank, from_allele_digits, missing_codes, no_call
from r2mixed.reading.genetic.calls.columns import FORMATS, is_header, sample_rows
from r2mixed.reading.genetic.calls.hapmap import is_hapmap, read_hapmap
from r2mixed.reading.genetic.calls.numeric import (
    FAM_COLUMNS,
    has_digit_strings,
    read_digit_strings,
    read_numeric,
)
from r2mixed.reading.genetic.calls.transposed import (
    is_bimbam,
    is_transposed,
    read_bimbam,
    read_transposed,
)
from r2mixed.reading.genetic.maps import Genotypes, place_kind
from r2mixed.reading.genetic.text import (
    Location,
    as_text,
    content,
    reading,
    split,
    table_lines,
    text_lines,
)

_CONVERTED = {".pgen": "--pfile NAME", ".bgen": "--bgen FILE ref-first --sample FILE"}


def read_genotypes(
    source: Location, notes: list[str], missing: Sequence[float] | None = None
) -> Genotypes:
    """Calls as lines by markers, and their chromosomes and positions if the file has them.

    Whole calls are int8 with MISSING, and others are floats with NaN. `missing` has the codes for
    a missing call, which are told from the calls if it is None.
    """
    with reading(source):
        path = Path(source).expanduser()
        if bed := _bed_file(path):
            return plink.read_bed(bed, notes)
        if found := vcf.read_vcf_file(path, notes):
            return found
        text = as_text(content(source), FORMATS, notes)
        if vcf.is_vcf(text):
            return vcf.read_vcf_text(text, notes)
        lines = text_lines(text)
        del text
        frame, places = _read_lines(path, lines, notes)
        return _without_codes(frame, missing, notes), places


def _bed_file(path: Path) -> Path | None:
    """The .bed file, given it, its .bim or .fam, or the prefix that PLINK takes."""
    suffix = path.suffix.lower()
    if suffix in _CONVERTED:
        raise DataError(
            f"A {suffix} file is not read. Convert it: plink2 {_CONVERTED[suffix]} --make-bed"
        )
    if suffix in (".bed", ".bim", ".fam"):
        return path if suffix == ".bed" else path.with_suffix(".bed")
    bed = Path(f"{path}.bed")
    return bed if not path.exists() and bed.is_file() else None


def _without_codes(
    frame: pd.DataFrame, given: Sequence[float] | None, notes: list[str]
) -> pd.DataFrame:
    calls = frame.to_numpy()
    if (counts := from_allele_digits(calls)) is not None:
        notes.append("Read 11, 12 and 22 as pairs of alleles, and 0 as a missing call.")
        return pd.DataFrame(counts, frame.index, frame.columns, copy=False)
    codes = missing_codes(calls, notes) if given is None else given
    if not codes:
        return frame
    calls.flags.writeable = True
    count = blank(calls, codes)
    if given is None:
        notes.append(
            f"Read {' and '.join(map(str, codes))} as a missing call ({count:,} in all). If it is "
            f"a genotype, give {no_call(None)}."
        )
    return pd.DataFrame(calls, frame.index, frame.columns, copy=False)


def _read_lines(path: Path, lines: list[str], notes: list[str]) -> Genotypes:
    if paired := re.search(r"\.(t?)ped(\.(gz|bz2|xz|zip))?$", path.name.lower()):
        return (plink.read_tped if paired[1] else plink.read_ped)(path, lines, notes)
    if is_bimbam(lines):
        return read_bimbam(path, lines, notes)
    return _read_table(path, *table_lines(lines, notes), notes)


def _read_table(path: Path, lines: list[str], sep: str | None, notes: list[str]) -> Genotypes:
    first = [cell.strip() for cell in split(lines[0], sep)]
    sample = sample_rows(lines[1:], sep)
    if is_hapmap(first, sample[0]):
        return read_hapmap(first, lines[1:], sep)
    if has_digit_strings(sample):
        return read_digit_strings(path, lines, sep, notes)
    if is_header(first, sample):
        if is_transposed(first, sample):
            return read_transposed(lines[1:], sep, first, notes)
        if place_kind(first[0]) == "marker" and not first[0].startswith("<"):
            notes.append(f"Its rows were read as lines, although {first[0]!r} heads their names.")
        return read_numeric(path, lines[1:], sep, first, notes)
    words = sample_rows(lines, None if sep == "\t" else sep)
    if not plink.has_fam_columns(words):
        return read_numeric(path, lines, sep, None, notes)
    if sep in ("\t", None) and plink.has_allele_pairs(words):
        notes.append("It was read as PLINK's .ped, with two alleles for each marker.")
        return plink.read_ped(path, lines, notes)
    notes.append(f"It has no header. Its first columns were read as {', '.join(FAM_COLUMNS)}.")
    return read_numeric(path, lines, sep, FAM_COLUMNS + [""] * (len(first) - 6), notes)
