"""Lines of text to rows of cells, and the separator that does it best."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from r2mixed.errors import DataError
from r2mixed.reading.grids.header import SAMPLE_ROWS
from r2mixed.reading.messages import option, quote
from r2mixed.reading.values.numerals import is_numeral

_CANDIDATES = ("\t", ";", ",", "|", " ")
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "\\s+": " "}
_NAMES |= {"comma": ",", "semicolon": ";"}
_LEFT_OVER = re.compile(r'[\t;,|"]')


def check_separator(sep: str) -> str:
    """The one character that the option `sep` stands for."""
    character = _NAMES.get(sep, sep) if isinstance(sep, str) else ""
    if len(character) != 1 or character in '"\n\r\0':
        raise DataError(
            f'The separator must be one character, "tab" or "space", not {quote(sep)}. '
            f"Give for example {option('sep', ';')}."
        )
    return character


def split_rows(text: str, sep: str) -> Iterator[list[str]]:
    """The rows of `text`. A space as separator stands for any run of spaces and tabs."""
    if sep != " ":
        return csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True)
    lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in io.StringIO(text))
    escape = "\\" if '\\"' in text else None  # as R's write.table marks a quote in a label
    return csv.reader(lines, delimiter=" ", skipinitialspace=True, escapechar=escape)


def find_separator(head: str) -> str:
    """The separator that splits the first lines most cleanly."""
    scores = {sep: score for sep in _CANDIDATES if sep in head and (score := _score(head, sep))}
    if "\t" in scores:
        if _is_mixed(head):
            return " "
        scores.pop(" ", None)
    lines = [line.strip() for line in head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip()]
    if lines and "," not in lines[0] and len(lines) > 1 and all(map(is_numeral, lines[1:])):
        return "\t"  # one column, perhaps with decimal commas
    if scores:
        return max(scores, key=scores.__getitem__)
    return next((sep for sep in _CANDIDATES[:-1] if lines and sep in lines[0]), "\t")


def _is_mixed(head: str) -> bool:
    """Whether tabs split the lines unevenly, and any white space splits them evenly."""
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("#")]
    table = "\n".join(lines)
    try:
        by_tab, by_space = list(split_rows(table, "\t")), list(split_rows(table, " "))
    except csv.Error:
        return False
    width = len(by_space[-1]) if by_space else 0
    top = next((i for i, row in enumerate(by_space) if len(row) == width), 0)  # below any title
    if any(len(row) != width for row in by_space[top:]) or any(
        "\t" in line for line in lines[:top]
    ):
        return False
    uneven = [i for i, row in enumerate(by_tab[top:], top) if len(row) != width]
    if uneven == [top] and "  " not in lines[top]:  # a title, or a name with a space over row names
        names = [row[0] for row in by_tab[top + 1 :]]
        is_title = "\t" not in lines[top] and not any(map(is_numeral, by_tab[top + 1]))
        return not is_title and ("\t" not in lines[top] or len(set(names)) < len(names))
    # Even rows have an empty cell or a space in a label, unless the header is short of them.
    return bool(uneven) and len({len(row) for row in by_tab[top:]}) > 1


def _score(head: str, sep: str) -> tuple[int, ...] | None:
    try:
        rows = [row for row in islice(split_rows(head, sep), SAMPLE_ROWS) if "".join(row).strip()]
    except csv.Error:
        return None
    body = rows[len(rows) // 2 :]
    if 2 * sum(len(row) > 1 for row in body) <= len(body):
        return None
    cells = [cell.strip() for row in rows[:1] + body[:30] for cell in row[:50]]
    words = [cell for cell in cells if not is_numeral(cell)]
    left_over = sum(bool(_LEFT_OVER.search(cell)) for cell in words)
    return -left_over, sep != " " or not left_over, len(cells) - len(words), len(cells)
