"""The header of a grid of cells: below any title, and above any units or texts of questions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from r2mixed.errors import DataError
from r2mixed.reading.messages import Remarks, quoted
from r2mixed.reading.values.cells import MISSING_NUMBER, NO_VALUE, trim
from r2mixed.reading.values.numerals import is_numeral

SAMPLE_ROWS = 200
_JUDGED_COLUMNS = 60
_UNIT = re.compile(
    r"[-–—=]+|[(\[].*[)\]]|%|°[CF]?|([kcdmµμun]?(g|m|l|s|mol|pa|hz)|h|min|sec|d|days?|weeks?|"
    r"months?|years?|yrs?|t|ha|ppm|units?)[23²³]?(/\w+)?",
    re.IGNORECASE,
)
_SURVEY = re.compile(r"\{\W*ImportId\b.*|(Open-Ended )?Response")  # Qualtrics, SurveyMonkey
_COMMENT = re.compile(r"#|//")

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: list[str]
    start: int  # the first row of data


class _Body:
    """What the lower half of the first rows shows about each column."""

    def __init__(self, rows: Sequence[Row]) -> None:
        plain = [row for row in rows if not _COMMENT.match(row[0])]
        rows = plain if 2 * sum(len(row) > 1 for row in plain) > len(plain) > 3 else rows
        self.above, self.rows = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        self.width = max(map(len, self.rows))
        self.used: list[int] = []  # the columns that are mostly filled
        self.numeric: list[int] = []  # those of them that mostly hold numbers
        for j in range(self.width):
            cells = [cell for row in self.rows if (cell := _cell(row, j))]
            if 2 * len(cells) > len(self.rows):
                self.used.append(j)
                if 2 * sum(map(is_numeral, cells[:20])) > len(cells[:20]):
                    self.numeric.append(j)
            if len(self.used) == _JUDGED_COLUMNS:
                break
        self.used = self.used or [next(j for j, cell in enumerate(self.rows[0]) if cell)]
        self.text = [j for j in self.used if j not in self.numeric]

    def words_over_numbers(self, row: Row) -> list[str]:
        return [cell for j in self.numeric if _is_word(cell := _cell(row, j))]

    def has_usual_label(self, row: Row) -> bool:
        """Whether a label of `row` comes again in its column, or does so with other digits."""
        others = [other for other in (*self.above, *self.rows) if other != row]
        for j in self.text:
            if _is_word(label := _cell(row, j)):
                shape = re.compile(r"\d+".join(map(re.escape, re.split(r"\d+", label[:100]))))
                if sum(bool(shape.fullmatch(_cell(other, j))) for other in others) > 1:
                    return True
        return False


def find_header(sample: Sequence[Row], missing: frozenset[str], remarks: Remarks) -> Header:
    """The header among the first rows of a grid, in which `missing` are the user's codes."""
    rows = {i: [trim(cell) for cell in row] for i, row in enumerate(sample)}
    rows = {i: row for i, row in rows.items() if any(row)}
    if not rows:
        raise DataError("The file is empty.")
    body = _Body(list(rows.values()))
    top = _best_header(rows, body)
    if _is_upper_half(rows.get(top - 1, []), rows[top], body):
        top -= 1
    for i in (top, top + 1, top + 2):  # Qualtrics: names, questions, and then the import ids
        if rows.get(i, [""])[0].startswith("{") and _is_survey(rows[i], body):
            top = next(
                (
                    k
                    for k in (i - 2, i - 1)
                    if len(rows.get(k, ())) == len(rows[i]) and all(rows[k])
                ),
                top,
            )
    names = rows[top]
    if names[0] == "#" and len(names) == body.width + 1:  # as numpy.savetxt writes it
        names = names[1:]
    _check_names(names, body, remarks)
    for row in [row for i, row in rows.items() if i < top and not _COMMENT.match(row[0])][-1:]:
        if 2 * sum(map(bool, row)) > max(len(body.used), 2):
            remarks.table.append(
                f"The row above the header ({_shown(row)}) was taken for a title and left out."
            )
    start = top + 1
    below = [i for i in rows if i > top][:3]
    for place, i in enumerate(below):
        is_units = _is_units(rows[i], body.numeric)
        is_marked = any(_is_survey(rows[k], body) for k in below[place : place + 2])
        is_text = missing.isdisjoint(rows[i]) and _describes(rows[i], body)
        if not (is_units or is_marked or is_text):
            break
        remarks.table.append(
            f"The row below the header ({_shown(rows[i])}) was taken for "
            f"{'units' if is_units else 'a description of the columns'} and left out."
        )
        names, start = names if is_units or place else _merged(names, rows[i]), i + 1
    return Header(names, start)


def _cell(row: Row, j: int) -> str:
    return row[j] if j < len(row) else ""


def _is_word(cell: str) -> bool:
    return cell not in MISSING_NUMBER and not is_numeral(cell)


def _shown(row: Row) -> str:
    return quoted(filter(None, row), 3)


def _best_header(rows: dict[int, list[str]], body: _Body) -> int:
    used, numeric, width = body.used, body.numeric, body.width
    named = used[1:] if len(used) > 2 else used  # the first column may hold row names
    leading: dict[int, list[str]] = {}
    run = 0
    for i, row in rows.items():
        # R's write.table leaves out the cell above the row names.
        short = len(row) == width - 1 > 1 and len(rows.get(i + 1, ())) == width
        leading[i] = ["", *row] if short and used[-1] == width - 1 else row
        is_data = all(_cell(row, j) for j in used) and not body.words_over_numbers(row)
        run = run + 1 if is_data else 0
        if run == 5:
            break

    def coverage(i: int) -> int:
        return sum(bool(_cell(leading[i], j)) for j in named)

    def rank(i: int) -> tuple[int, ...]:
        row = leading[i]
        words = {_cell(row, j) for j in named if _is_word(_cell(row, j))}
        wordy = all(_is_word(_cell(row, j)) for j in numeric if j in named)
        whole, is_plain = len(rows[i]) >= width, not _COMMENT.match(rows[i][0])
        is_full = bool(numeric and _cell(row, used[0])) or row is not rows[i]
        return (
            len(words),
            wordy,
            whole,
            i + 1 in rows,
            is_plain,
            not _is_units(row, numeric),
            is_full,
        )

    widest = max(leading, key=coverage)
    candidates = [
        i
        for i, row in leading.items()
        if 2 * coverage(i) > len(named) - (len(used) == 2 and len(row) > used[-1])
        and 2 * len(body.words_over_numbers(row)) >= max(len(numeric) - 1, 1)
    ]
    best = max(candidates, key=rank, default=widest)
    # A header that holds numerals, such as years, still comes before a row with stray cells.
    best = widest if widest < best and not rank(best)[1] else best
    if not numeric or (rank(best)[1] and candidates):
        return best
    if not body.has_usual_label(rows[best]) and (body.text or body.words_over_numbers(rows[best])):
        return best
    # That is a row of data, which won because the header leaves many columns without a name.
    above = [i for i, row in rows.items() if i < best and sum(map(_is_word, row)) > 1]
    return next((i for i in reversed(above) if not body.has_usual_label(rows[i])), best)


def _check_names(names: Row, body: _Body, remarks: Remarks) -> None:
    """Refuse a first row that is data, and remark on one that may be."""
    numerals = [cell for j in body.numeric if is_numeral(cell := _cell(names, j))]
    if all(is_numeral(_cell(names, j)) for j in body.used):
        is_data = all(map(is_numeral, filter(None, names)))
    else:
        is_data = bool(numerals) and body.has_usual_label(names)
    if body.words_over_numbers(names):
        return
    if is_data:
        raise DataError(
            f"The first row holds data ({quoted(filter(None, names))}) and no column names. "
            "Add a row of names above the data."
        )
    is_series = all(map(str.isdecimal, numerals)) and len(numerals) > 1  # of years or days
    if numerals and not (is_series and all(int(a) < int(b) for a, b in pairwise(numerals))):
        remarks.table.append(
            f"The row {_shown(names)} was taken for the header, though it holds numbers. If it is "
            "data, add a row of names above it."
        )


def _is_units(row: Row, numeric: Sequence[int]) -> bool:
    cells = [cell for j in numeric if (cell := _cell(row, j))]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units >= len(cells) > 0 and not any(map(is_numeral, row))


def _is_survey(row: Row, body: _Body) -> bool:
    """Whether the row bears a survey program's mark, and has no respondent's number."""
    marked = any(map(_SURVEY.fullmatch, row)) and (row[0].startswith("{") or not row[0])
    return marked and not (body.numeric and is_numeral(_cell(row, body.numeric[0])))


def _describes(row: Row, body: _Body) -> bool:
    """Whether the row has words of its own where the data have numbers, and no number."""
    words = body.words_over_numbers(row)
    words = [w for w in words if not NO_VALUE.fullmatch(w) and not re.match(r"\W{0,2}\d\S*$", w)]
    if not words or any(is_numeral(_cell(row, j)) for j in body.numeric):
        return False
    if body.has_usual_label(row) or _COMMENT.match(row[0]):
        return False
    recurring = {_cell(other, j) for other in body.rows if other != row for j in body.numeric}
    labels = ([_cell(other, j) for other in (*body.above, *body.rows)] for j in body.text)
    has_groups = any(3 * len(set(cells)) <= 2 * len(cells) for cells in labels)
    return recurring.isdisjoint(words) and (len(set(words)) > 1 or has_groups or "?" in words[0])


def _is_upper_half(upper: Row, lower: Row, body: _Body) -> bool:
    """Whether `upper` names the several columns that `lower` leaves blank."""
    gaps = [j for j in body.used if not _cell(lower, j)]
    is_whole = len(lower) >= body.width and all(_is_word(_cell(upper, j)) for j in gaps)
    return len(gaps) > 1 and is_whole and (_is_survey(lower, body) or _describes(lower, body))


def _merged(upper: Row, lower: Row) -> list[str]:
    """The upper names, but the lower ones under a name that spans several columns."""
    pairs = [*zip_longest(upper, lower[: len(upper)], fillvalue=""), ("", "")]
    return [
        item if item and (not name or (next_item and not next_name)) else name
        for (name, item), (next_name, next_item) in pairwise(pairs)
    ]
