"""VCF and BCF, through htslib."""

import gzip
import re
import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError, DependencyError
from r2mixed.reading.genetic.calls.codes import MISSING, Calls, compact, stacked
from r2mixed.reading.genetic.maps import Genotypes, places_of
from r2mixed.reading.messages import quote

_FIXED_COLUMNS = 9
_START = re.compile(r'\s*("?##[^\n]*\n\s*)*"?#CHROM\W+POS\W+ID\W+REF\b|\s*##fileformat=VCF')
_PADDING = -2  # htslib's filler after the alleles of a call of lower ploidy; -1 is a missing one
_REMARKS = {
    "alleles": "Markers with more than two alleles: {:,}. Their calls count all but the reference.",
    "haploid": "Markers with haploid calls: {:,}. Those count as homozygous, 0 or 2.",
    "filtered": "Markers that failed a FILTER: {:,}. They were kept.",
    "dosages": "Markers without GT: {:,}. Their dosages (DS) were read.",
}


def is_vcf(text: str) -> bool:
    return _START.match(text) is not None


def read_vcf_file(path: Path, notes: list[str]) -> Genotypes | None:
    """Stream a regular VCF or BCF file, plain or gzipped. None for any other file."""
    if not path.is_file():
        return None
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as stream:
        start = stream.read(16)
        if not start.startswith((b"##fileformat=VCF", b"BCF\x02")):
            return None
        _library()
        stream.seek(0)
        if start.startswith(b"##") and not _is_regular(stream):
            return None
    return _read(path, notes)


def read_vcf_text(text: str, notes: list[str]) -> Genotypes:
    """Read VCF that an editor or a spreadsheet has touched, through a tidy copy."""
    lines = [line.strip() for line in text.split("\n")]
    lines = [line for line in lines if line and not line.lstrip('"').startswith("##")]
    rows = [re.sub(r" *\t *" if "\t" in line else " +", "\t", line) for line in lines]
    data = [f"{row}\n".replace('"', "").encode() for row in ("##fileformat=VCFv4.2", *rows)]
    if not _is_regular(data):
        raise DataError("A VCF file needs a line that starts with #CHROM, with tabs between cells.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "calls.vcf")
        with path.open("wb") as stream:
            stream.writelines(data)
        return _read(path, notes)


def _library() -> Any:
    try:
        import cyvcf2
    except ImportError:
        raise DependencyError(
            "VCF files need: pip install 'r2mixed[vcf]'. On Windows, where its library has no "
            "build, convert the file first: plink2 --vcf FILE --export A"
        ) from None
    return cyvcf2


def _is_regular(lines: Iterable[bytes]) -> bool:
    """Whether htslib can be trusted with these lines: it crashes on a blank one.

    It also passes over extra cells in silence, so a row of another length is refused here.
    """
    tabs = 0
    for line in lines:
        if not tabs and line.startswith(b"##") and b"\r#" not in line:
            continue
        if line[:1].isspace() or b"\t" not in line or line[-3:].rstrip(b"\r\n")[-1:].isspace():
            return False
        if not tabs:
            if not line.startswith(b"#CHROM\t") or b"\r" in line.rstrip():
                return False
            tabs = line.count(b"\t")
            _check_samples(line.decode(errors="replace").rstrip().split("\t")[_FIXED_COLUMNS:])
        elif line.count(b"\t") != tabs:
            cells = line.decode(errors="replace").split("\t")
            raise DataError(
                f"The marker at {cells[0]}:{cells[1].strip()} has {len(cells):,} cells, and the "
                f"header has {tabs + 1:,}."
            )
    return tabs > 0


def _check_samples(names: list[str]) -> None:
    if not names:
        raise DataError("This VCF file lists variants, and has no samples.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise DataError(f"Several samples have the same name: {quote(name)}. Rename the copies.")


def _read(path: Path, notes: list[str]) -> Genotypes:
    library = _library()
    library.cyvcf2.set_htslib_log_level(0)
    rows, markers, chromosomes, positions = [], [], [], []
    seen: Counter[str] = Counter()
    reader, where = None, "Its header or its first marker"
    try:
        reader = library.VCF(str(path.absolute()))
        names = list(reader.samples)
        _check_samples(names)
        for variant in reader:
            place = f"{variant.CHROM}:{variant.POS}"
            where = f"The marker at {place} or the one after it"
            rows.append(_calls(variant, place, seen))
            markers.append(variant.ID or place)
            chromosomes.append(variant.CHROM)
            positions.append(variant.POS)
    except DataError:
        raise
    except Exception as error:  # cyvcf2 raises no narrower class
        raise DataError(f"{where} is not valid VCF. A call is such as 0/1, 1|1 or ./.") from error
    finally:
        if reader is not None:
            reader.close()
    if not rows:
        raise DataError("This VCF file has no markers.")
    notes += [text.format(seen[kind]) for kind, text in _REMARKS.items() if seen[kind]]
    frame = pd.DataFrame(stacked(rows).T, names, pd.Index(markers, name="marker"), copy=False)
    return frame, places_of(markers, chromosomes, positions)


def _calls(variant: Any, place: str, seen: Counter[str]) -> Calls:
    """Each sample's count of alleles other than the reference; missing if any allele is."""
    seen["alleles"] += len(variant.ALT) > 1
    seen["filtered"] += variant.FILTER is not None
    if "GT" not in variant.FORMAT:
        if "DS" not in variant.FORMAT:
            raise DataError(f"The marker at {place} has neither genotypes (GT) nor dosages (DS).")
        seen["dosages"] += 1
        return compact(_dosages(variant.format("DS")))
    if variant.FORMAT[0] != "GT":  # htslib ends the process if no sample reaches that field
        cells, field = (
            str(variant).rstrip().split("\t")[_FIXED_COLUMNS:],
            variant.FORMAT.index("GT"),
        )
        if all(cell.split(":")[field] == "." for cell in cells):
            return np.full(len(cells), MISSING, np.int8)
    first, *others = variant.genotype.array().T[:-1]  # the last row says which calls are phased
    calls: Calls = (first > 0).astype(np.int8)
    absent = first < 0
    haploid = others[0] == _PADDING if others else ~absent
    for allele in others:
        calls += allele > 0
        absent |= allele == -1
    if (haploid & ~absent).any():
        seen["haploid"] += 1
        calls[haploid] *= 2
    calls[absent] = MISSING
    return calls


def _dosages(values: Any) -> Any:
    """The sum over the alternative alleles. A field that no header line declares comes as text."""
    if values.dtype.kind in "SU":
        cells = values.astype(str).tolist()
        return np.array(
            [np.nan if c in ("", ".") else sum(map(float, c.split(","))) for c in cells]
        )
    return np.where(values < 0, np.nan, values).sum(axis=1, dtype=float).round(6)
