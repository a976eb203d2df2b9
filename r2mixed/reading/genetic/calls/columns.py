"""A table of calls, taken apart into the columns that are calls and those that are not."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.errors import DataError
from r2mixed.reading.genetic.calls.codes import (
    CODES,
    MISSING,
    Calls,
    Survey,
    compact,
    is_diploid,
    stacked,
    with_nan,
)
from r2mixed.reading.genetic.names import is_corner, is_distinct, names_lines, plain
from r2mixed.reading.genetic.text import is_number, is_word, numbers, split
from r2mixed.reading.messages import listing, quote, quoted

FORMATS = (
    "Genotypes are read from VCF, PLINK (.bed, .ped, .tped, .raw, .traw), HapMap, BLUPF90 and "
    "BIMBAM files, and from tables of lines by markers with calls such as 0, 1, 2."
)
_SUMMARY = re.compile(r"(grand)?totals?|sum|mean|average|maf|(allele)?freq(uency)?|callrate")
_SAMPLE_ROWS = 12
_RANGES = ((0, 2), (-1, 1), (-2, 2), (0, 4), (0, 6))  # of the usual codings, narrowest first
# The byte before "0" and the one after "9" stand in for the two commonest calls of two characters.
_BYTES = np.full(256, 127, np.int8)
_BYTES[list(b"/0123456789:.")] = [*range(-1, 10), MISSING, MISSING]


@dataclass
class Table:
    """A table's cells. A heading is "" where the file has none."""

    header: list[str]
    labels: dict[int, list[str]]  # the columns that are not calls, by position
    calls: Calls  # the others
    kept: list[int]  # and their positions

    def headings(self, positions: Sequence[int]) -> str:
        """Some columns, for a message."""
        names = [quote(self.header[j]) if self.header[j] else f"column {j + 1}" for j in positions]
        return listing(names, shown=10)


def take_apart(
    lines: list[str], sep: str | None, header: list[str] | None, is_label: Callable[[str], bool]
) -> Table:
    """Read rows of calls. The first column, text, ids and what `is_label` knows are set aside."""
    sample = sample_rows(lines, sep)
    width = max(map(len, sample))
    if header and sep == "\t" and width < len(header) <= lines[0].count(sep) + 1:
        width = len(header)
    if width < 2:
        raise DataError(f"Its rows have one cell each. {FORMATS}")
    header = [""] * width if header is None else header
    if width - len(header) not in (0, 1):
        raise DataError(
            f"Its first row has {len(header):,} cells, and later ones {width:,}. {FORMATS}"
        )
    header = [""] * (width - len(header)) + header
    words = word_columns(sample)
    named = {j for j, heading in enumerate(header) if heading and is_label(heading)}
    labels = {0} | words | named | _id_columns(sample, words)
    if names_lines(header[-1]) and _starts_with_calls(header, sample):
        labels -= {0} - named
    if len(labels) == width or len(words - named) > max(width / 2, 6):
        found = dict.fromkeys(row[j] for row in sample for j in sorted(words)[-3:] if j < len(row))
        letters = f"Its calls are not numbers, but such as {quoted(found, 3)}."
        raise DataError(f"{letters if words - named - {0} else 'It has no calls.'} {FORMATS}")
    return read_rows(lines, sep, header, sorted(labels))


def _starts_with_calls(header: list[str], sample: list[list[str]]) -> bool:
    cells = [row[0] for row in sample]
    return bool(header[0]) and not any(map(is_word, cells)) and not is_distinct(cells)


def sample_rows(lines: list[str], sep: str | None) -> list[list[str]]:
    return [split(line, sep) for line in lines[:: -(-len(lines) // _SAMPLE_ROWS)]]


def word_columns(sample: list[list[str]]) -> set[int]:
    """The columns in which most rows have text."""
    counts: Counter[int] = Counter()
    for row in sample:
        if words := set(filter(is_word, set(row[1:]))):
            counts.update(j for j, cell in enumerate(row) if cell in words)
    return {j for j, count in counts.items() if 2 * count > len(sample)}


def _id_columns(sample: list[list[str]], words: set[int]) -> set[int]:
    """The second column, if it holds numbers of lines where the others hold calls."""
    rows = [row for row in sample if len(row) > 3]
    cells = [row[1].strip() for row in rows]
    if len(rows) < 4 or not all(map(str.isdecimal, cells)) or not is_distinct(cells):
        return set()
    later = [cell for row in rows for cell in row[2:100] if is_number(cell)]
    calls = np.abs(numbers("", later))
    return {1} if max(map(int, cells)) > 9 and (calls <= 2).sum() > len(calls) / 2 else set()


def is_header(first: list[str], sample: list[list[str]]) -> bool:
    """Whether a table's first row names its columns, which numbers may do too."""
    words = word_columns(sample)
    cells = [cell for j, cell in enumerate(first[:1000]) if j and j not in words]
    if is_corner(first[0]) or not cells or any(map(is_word, cells)):
        return True
    if len(cells) > 3 and all(map(str.isdecimal, cells)) and is_distinct(cells):
        return True
    own = np.abs(numbers("", cells))
    below = np.abs(numbers("", [cell for row in sample for cell in row[1:1000] if is_number(cell)]))
    usual = np.quantile(np.nan_to_num(below), 0.9) if below.size else 0
    return bool(((own > max(2, usual)) & ~np.isin(own, CODES)).sum() > len(own) / 2)


def read_rows(lines: list[str], sep: str | None, header: list[str], labels: list[int]) -> Table:
    """Read rows of which the columns at `labels` are kept as text."""
    width, lead = len(header), len(labels)
    kept = sorted(set(range(width)) - set(labels))
    in_front = labels[-1] == lead - 1
    texts, rows = [], []
    for line in lines:
        *cells, rest = line.split(sep, lead)
        whole = in_front and len(cells) == lead and not any(c.count('"') % 2 for c in cells)
        calls = _short_calls(rest, sep or " ", len(kept)) if whole else None
        if calls is None:
            cells = _cells(line, sep, width)
            calls = compact(
                numbers(cells[0], cells[lead:] if in_front else [cells[j] for j in kept])
            )
        else:
            cells = [split(cell, sep)[0] if '"' in cell else cell for cell in cells]
        texts.append([cells[j].strip() for j in labels])
        rows.append(calls)
    columns = {j: [row[k] for row in texts] for k, j in enumerate(labels)}
    return Table(header, columns, stacked(rows), kept)


def _cells(line: str, sep: str | None, width: int) -> list[str]:
    cells = split(line, sep)
    if sep == "\t" and line.count(sep) >= width - 1:  # missing calls at the end of the row
        cells += [""] * (width - len(cells))
    if len(cells) != width:
        raise DataError(
            f"The row of {quote(cells[0])} has {len(cells):,} cells, and the others {width:,}."
        )
    return cells


def _short_calls(text: str, sep: str, count: int) -> Calls | None:
    """Calls that are all one digit, -1 or missing, as most are, without splitting them."""
    text = text.rstrip(" ")
    if not text.isascii() or "/" in text or ":" in text or len(text) > 3 * count:
        return None
    if len(text) >= 2 * count:
        text = text.replace("NA", ":").replace("-9", ":").replace("-1", "/")
    if len(text) != 2 * count - 1 or text[1::2] != sep * (count - 1):
        return None
    calls: Calls = _BYTES[np.frombuffer(text[::2].encode(), np.uint8)]
    return None if calls.max() == 127 else calls


def drop_summaries(table: Table, notes: list[str]) -> None:
    """Take off the closing rows that sum up the others, by their label or their arithmetic."""
    names = table.labels[min(table.labels)]
    size = len(names)
    for row in range(max(3, size - 4), size):
        values = with_nan(table.calls[row, :200])
        if set(values[~np.isnan(values)].tolist()) <= {-1, 0, 1, 2}:
            continue
        sums = np.nansum(with_nan(table.calls[:row, :200]), axis=0)
        adds_up = (np.isclose(values, sums, 1e-3) & (sums != 0)).sum() > 0.8 * (sums != 0).sum()
        if adds_up or _SUMMARY.fullmatch(plain(names[row])):
            notes.append(
                f"Left out the closing rows that sum up the others: {quoted(names[row:])}."
            )
            table.labels = {j: cells[:row] for j, cells in table.labels.items()}
            table.calls = table.calls[:row]
            return


def drop_strays(table: Table, notes: list[str]) -> list[int]:
    """Take out the few columns that lie outside the range of the others, such as a phenotype.

    Returns their positions. A column that is only a little unlike the others gets a note.
    """
    gross, odd, (low, high) = _strays(table.calls)
    if odd:
        notes.append(
            f"The calls lie between {low} and {high}, but not all those of "
            f"{table.headings([table.kept[k] for k in odd])}. They were used as they are."
        )
    dropped = [table.kept[k] for k in gross]
    if gross:
        table.calls = np.delete(table.calls, gross, axis=1)
        table.kept = sorted(set(table.kept) - set(dropped))
    if measured := _measured(table.calls):
        notes.append(
            f"The calls are whole numbers, but not those of "
            f"{table.headings([table.kept[k] for k in measured])}. Remove what is not a marker."
        )
    return dropped


def _strays(calls: Calls) -> tuple[list[int], list[int], tuple[int, int]]:
    """The columns largely outside the narrowest range that fits, those slightly so, that range."""
    if is_diploid(calls):
        return [], [], _RANGES[0]
    survey = Survey.of(calls)
    for low, high in _RANGES:
        outside = np.flatnonzero((survey.low < low) | (survey.high > high)).tolist()
        if len(outside) > min(calls.shape[1] / 3, 200):
            continue
        gross = [k for k in outside if _is_gross(with_nan(calls[:, k]), low, high)]
        odd = [k for k in outside if k not in gross]
        polyploid = any(survey.low[k] >= -6 and survey.high[k] <= 12 for k in odd)
        if len(odd) <= 3 and not polyploid:
            return gross, odd, (low, high)
    return [], [], _RANGES[0]


def _is_gross(column: Calls, low: int, high: int) -> bool:
    outside = column[((column < low) | (column > high)) & ~np.isin(column, CODES)]
    several = len(set(outside.tolist())) > 1 or np.abs(outside).min(initial=np.inf) > 8
    return bool(several and len(outside) >= max(2, len(column) / 5))


def _measured(calls: Calls) -> list[int]:
    """The few columns with many different fractions, in a table of otherwise whole calls."""
    if calls.dtype == np.int8:
        return []
    sample = calls[:50].clip(-1e4, 1e4)
    fractions = np.flatnonzero((sample - np.floor(sample) > 0).mean(axis=0) > 0.5)
    if len(fractions) > min(calls.shape[1] / 4, 20):
        return []
    return [k for k in fractions.tolist() if len(set(sample[:, k].tolist())) > 5]
