"""The id, sire and dam of each row of a pedigree, as text."""

import csv
import io
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.ids import plain_id
from r2mixed.reading.genetic.text import as_text, content, reading
from r2mixed.reading.grids.header import SAMPLE_ROWS
from r2mixed.reading.grids.layout import is_footer
from r2mixed.reading.grids.separators import find_separator, split_rows
from r2mixed.reading.grids.summary_words import summary_word
from r2mixed.reading.messages import Remarks, quote, quoted, unknown
from r2mixed.reading.sources import source_name
from r2mixed.reading.tables import as_frame, has_types
from r2mixed.reading.values.cells import EXACT_INTEGERS, Cells, spell, trim

# The usual names of the three columns, the likeliest first.
_NAMES = (
    "id iid animal anim individual indiv ind progeny offspring calf line genotype name self",
    "sire father fa dad pat paternal parent1 par1 p1 male maleparent pollenparent vater padre",
    "dam mother mo mum mom mat maternal parent2 par2 p2 female femaleparent seedparent mutter "
    "madre",
)
_CHOOSE = "Name them with columns=[ID, SIRE, DAM], or --pedigree-columns ID,SIRE,DAM."
_ROUNDED = re.compile(r"[1-9]([.,][0-9]+)?E\+[0-9]{2}")  # as a spreadsheet saves a long number

Columns = Sequence[str | int] | None
Row = list[str]


def read_pedigree(source: Any, columns: Columns, notes: list[str]) -> list[Cells]:
    """The three columns of a file or a table. `columns` are their names, or numbers from 1."""
    if columns is not None and (not pd.api.types.is_list_like(columns) or len(columns) != 3):
        raise DataError(f"A pedigree has three columns, not {columns!r}. {_CHOOSE}")
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        with reading(name := source_name(source)):
            if not has_types(data := content(source)):
                plink = columns is None and name.lower().endswith(".fam")
                return _from_text(as_text(data, "", notes), (2, 3, 4) if plink else columns, notes)
        source = io.BytesIO(data) if hasattr(source, "read") else source
    frame = as_frame(source)
    notes += Remarks.of(frame).table
    if frame.index.name is not None or frame.shape[1] == 2:  # the ids may be the index
        numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        frame = frame if numbered else frame.reset_index(allow_duplicates=True)
    places = _places([str(name) for name in frame.columns], columns, notes)
    return [_cells(frame.iloc[:, place]) for place in places]


def _cells(column: Any) -> Cells:
    cells = Cells.of(column).trimmed(frozenset({""}))
    for text in cells.texts:
        rounded = _ROUNDED.fullmatch(text) and plain_id(text) == text
        if rounded or (text in cells.exact and abs(float(text)) > EXACT_INTEGERS):
            raise DataError(
                f"The id {quote(text)} may have lost its last digits, by being stored as a number. "
                "Keep long ids as text."
            )
    return cells


def _by_name(names: Row) -> list[int | None]:
    """The column that each of the three has by its usual names, as `dam`, `DamID` or `id_dam`."""
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    stems = [re.sub(r"^id(?=.)|(?<=..)(id|no|nr|number|code|name|tag)$", "", n) for n in plain]
    return [
        next((own.index(w) for w in words.split() for own in (plain, stems) if w in own), None)
        for words in _NAMES
    ]


def _place(wanted: str | int, names: Row) -> int:
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise DataError(unknown("column", wanted, names))


def _places(names: Row, columns: Columns, notes: list[str]) -> list[int]:
    if len(names) < 3:
        raise DataError(f"A pedigree needs columns of id, sire and dam, and this has {len(names)}.")
    if columns is not None:
        places = [_place(wanted, names) for wanted in columns]
        if len(set(places)) < 3:
            raise DataError(f"Id, sire and dam must be three different columns. {_CHOOSE}")
        return places
    own, sire, dam = found = _by_name(names)
    if (sire is None) != (dam is None):
        raise DataError(
            f"No column among {quoted(names, 12)} is named as the "
            f"{'dam' if dam is None else 'sire'}. {_CHOOSE}"
        )
    # A column with no name holds row names.
    spare = iter(sorted(set(range(len(names))) - set(found), key=lambda j: (not names[j], j)))
    places = [next(spare) if place is None else place for place in found]
    if None in (own, sire) and (len(names) > 3 or (places[0] and sire is None)):
        taken = quoted(names[place] for place in places)
        notes.append(f"Took the pedigree's columns {taken} for id, sire and dam. {_CHOOSE}")
    return places


def _from_text(text: str, columns: Columns, notes: list[str]) -> list[Cells]:
    text = re.sub(r'\A"?sep=."?\r?\n', "", text)
    sep = find_separator(re.sub(r"(?m)^#.*\n", "", text[:50_000]))
    try:
        rows = [row for row in split_rows(text, sep) if "".join(row).strip()]
    except csv.Error:
        raise DataError("A quotation mark is never closed.") from None
    names, rows = _header([[trim(cell) for cell in row] for row in rows], columns, sep, notes)
    if not rows:
        raise DataError("It has no animals.")
    widths = np.array([len(row) for row in rows])
    if names and widths.min() == len(names) + 1 and any(row[-1] for row in rows):
        names = ["", *names]  # R's write.table has no name above its row names
    used = [any(j < len(row) and row[j] for row in rows) for j in range(widths.max())]
    if not names and sep != " ":  # empty columns at the sides are not counted
        first, end = used.index(True), len(used) - used[::-1].index(True)
        rows, used = [row[first:] for row in rows], used[first : max(end, first + 3)]
    names = names or [str(j + 1) for j in range(len(used))]
    places = _places(names, columns, notes)
    for row in rows:
        shifted = sep == " " and len(row) < len(names) > 3
        if shifted or any(row[len(names) :]) or any("\n" in cell for cell in row):
            raise DataError(
                f"The row {quote(sep.join(row))} does not have the {len(names)} cells of the "
                "others. Write 0 for an unknown parent, and close any quotation mark."
            )
    picked = ([row[place] if place < len(row) else "" for row in rows] for place in places)
    return [_cells(np.array(column, dtype=object)) for column in picked]


def _header(rows: list[Row], columns: Columns, sep: str, notes: list[str]) -> tuple[Row, list[Row]]:
    """The names, if there are any, and the rows of animals."""
    given = {name for name in columns or () if not spell(name).isdecimal()}
    named = (
        i
        for i, row in enumerate(rows[:SAMPLE_ROWS])
        if len(row) > 1 and (given <= set(row) if given else _is_named(row, rows))
    )
    top = next(named, -1)
    names = rows[top] if top >= 0 else []
    body = [row for row in rows[top + 1 :] if row != names]
    above = rows[: max(top, 0)]
    if remarks := [row for row in (*above, *body) if _is_remark(row, sep)] if body else []:
        body = [row for row in body if not _is_remark(row, sep)]
    if len(body) > 1 and _is_total(body[-1], body[:-1]):
        remarks.append(body.pop())
    if left_out := [*above, *(row for row in remarks if row not in above)]:
        shown = quoted((" ".join(row).strip() for row in left_out), 3)
        notes.append(f"Left out of the pedigree, as a title, a remark or a total: {shown}.")
    if not names and len(body) > 1 and _is_unlike(body[0], body[1:]):
        names, body = body[0], body[1:]
    return names[1:] if names[:1] == ["#"] else names, body


def _is_named(row: Row, rows: list[Row]) -> bool:
    """Whether two cells are usual names of columns, and not those of animals such as P1 and P2."""
    found = [row[place] for place in _by_name(row) if place is not None]
    return len(found) > 1 and not any(set(found) & set(other) for other in rows if other != row)


def _is_remark(row: Row, sep: str) -> bool:
    if row[0].startswith(("#", "//")):
        return not re.fullmatch(r"#\w*\d\w*", row[0])
    if sep == " ":
        return row[0].endswith(":")
    return not any(row[1:]) and is_footer(row[0])


def _is_total(last: Row, rest: list[Row]) -> bool:
    """Whether a last row has a word such as Total, and nothing that another row has."""
    word, cells = summary_word(last[0]), set(last) - {""}
    return bool(word and word.is_plain) and all(cells.isdisjoint(row) for row in rest)


def _is_unlike(first: Row, rest: list[Row]) -> bool:
    """Whether a first row is all words that come nowhere else, over ids that are not such words."""
    words = [cell for cell in first if cell]
    if len(words) < 3 or not all(re.match(r"[^\W\d]", cell) for cell in words):
        return False
    shapes = {re.sub(r"\d+", "0", cell) for row in rest[:SAMPLE_ROWS] for cell in row}
    if any(re.sub(r"\d+", "0", cell) in shapes for cell in words):
        return False
    numbered = all(re.search(r"\d", "".join(row)) for row in rest[:SAMPLE_ROWS])
    return numbered and not any(set(words) & set(row) for row in rest)
