"""Documents as LaTeX in ASCII, which pdflatex compiles without any package."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from tabulate import tabulate

from r2mixed.output.documents import Cell, Document, Row, Table, cell_parts, marks
from r2mixed.output.escaping import encodable, greek_name, printable

_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "`": r"\`{}", '"': "''", "–": "--", "—": "---", "‘": "`", "“": "``", "ß": r"\ss{}",
    "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}",
    "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}",
}  # fmt: skip
_MATHEMATICS = {
    "−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq",
    "≈": r"\approx", "‖": r"\|", "√": r"\surd", "∞": r"\infty", "ℓ": r"\ell", "°": r"^\circ",
    "µ": r"\mu", "→": r"\to",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
                    "`'^~=u.\"rHvc", strict=True))  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_CHARACTERS = 80  # about as many small ones as an article's line holds
_LABEL = 22  # the fewest characters for the first column
_HEADER = 12  # a header wraps at this width, unless its column is wider
_ROWS = 34  # lines in one tabular, which cannot break across pages


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isascii():
        return character
    if character in _MATHEMATICS or character in _GREEK:
        command = _MATHEMATICS.get(character) or f"\\{greek_name(character)}"
        return f"${command}$"
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in ("<super>", "<sub>"):
        inner = escape_latex(unicodedata.normalize("NFKC", character))
        return f"\\text{kind[1:-1]}script{{{inner}}}"
    return escape_latex(encodable(character, "ascii"))


def _accented(found: re.Match[str]) -> str:
    text = _character(found[1])
    for accent in found[2]:
        if text.startswith("$") and accent in "\u0302\u0304":
            command = "hat" if accent == "\u0302" else "bar"
            text = f"$\\{command}{{{text[1:-1]}}}$"
        elif accent in _ACCENTS and text.isalpha():
            text = f"\\{_ACCENTS[accent]}{{{text}}}"
    return text


def escape_latex(text: str) -> str:
    """Text for a paragraph or a cell. What the standard fonts lack is spelt as its code point."""
    return re.sub("(.)([\u0300-\u036f]*)", _accented, unicodedata.normalize("NFD", printable(text)))


def _stack(lines: Sequence[str], position: str) -> str:
    if len(lines) < 2:
        return "".join(lines)
    return f"\\begin{{tabular}}[{position}]{{@{{}}r@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _cell(cell: Cell, stacked: bool) -> str:
    if isinstance(cell, str):
        return escape_latex(cell)
    parts = [escape_latex(re.sub(r"(?<!e)-", "−", part)) for part in cell_parts(cell) if part]
    return _stack(parts, "t") if stacked else " ".join(parts)


def _header_lines(table: Table, j: int) -> list[str]:
    wrapped = textwrap.wrap(table.headers[j], _HEADER, break_long_words=False)
    return [table.headers[j]] if j < table.labels else wrapped


def _width(table: Table, j: int, stacked: bool) -> int:
    """The characters that a column takes, with the gap before it."""
    measure = max if stacked else sum
    cells = (measure(map(len, cell_parts(row.cells[j]))) for row in table.rows)
    return max(0, *cells, *map(len, _header_lines(table, j))) + 2


def _room(table: Table, stacked: bool) -> int:
    """The characters left for the first column."""
    return _CHARACTERS - sum(_width(table, j, stacked) for j in range(1, len(table.headers)))


def _narrow_tables(table: Table) -> Iterator[Table]:
    """The table, in several with the same labels if it is wider than a page."""
    kept: list[int] = []
    for j in range(table.labels, len(table.headers)):
        if kept and _room(table.keeping([*kept, j]), stacked=True) < _LABEL:
            yield table.keeping(kept)
            kept = []
        kept.append(j)
    yield table.keeping(kept) if len(kept) + table.labels < len(table.headers) else table


def _cells(row: Row, footnotes: dict[str, int], stacked: bool) -> list[str]:
    cells = [_cell(cell, stacked) for cell in row.cells]
    if row.footnotes:
        cells[0] += f" \\textsuperscript{{[{marks(row.footnotes, footnotes)}]}}"
    if row.aside:
        cells[0] += f" \\newline{{\\scriptsize {escape_latex(row.aside)}}}"
    cells[0] = f"\\raggedright {cells[0]}"
    return cells


def _spanning(table: Table, font: str, text: str) -> str:
    return f"\\multicolumn{{{len(table.headers)}}}{{l}}{{\\{font}{{{escape_latex(text)}}}}} \\\\"


def _body(table: Table, footnotes: dict[str, int], stacked: bool) -> Iterator[list[str]]:
    """The table's lines, in runs that each fit on a page."""
    rows = [_cells(row, footnotes, stacked) for row in table.rows]
    aligned = tabulate(rows, tablefmt="latex_raw", disable_numparse=True).split("\n")[2:-2]
    lines = (line.rstrip().removesuffix("\\\\") + "\\tabularnewline" for line in aligned)
    run: list[str] = []
    height = 0
    for group in table.groups:
        for position, row in enumerate(group.rows):
            if height >= (_ROWS if position else _ROWS // 2):  # better between groups
                yield run
                run, height = [], 0
            if group.heading and (position == 0 or not run):
                run.append(_spanning(table, "textit", group.heading))
                height += 1
            run.append(next(lines))
            height += 1 + stacked + -(-len(row.aside) // 50)
    yield run


def _tabulars(table: Table, footnotes: dict[str, int]) -> Iterator[str]:
    stacked = _room(table, stacked=False) < _LABEL
    share = min(max(_room(table, stacked), _LABEL) / _CHARACTERS, 0.55)
    columns = f"p{{{share:.2f}\\linewidth}}" + "l" * (table.labels - 1)
    columns += "r" * (len(table.headers) - table.labels)
    heads = (list(map(escape_latex, _header_lines(table, j))) for j in range(len(table.headers)))
    header = " & ".join(_stack(lines, "b") for lines in heads)
    title = [_spanning(table, "textbf", table.title)]
    for run in _body(table, footnotes, stacked):
        opening = [f"\\begin{{tabular}}{{{columns}}}", *title * bool(table.title), r"\hline"]
        yield "\n".join([*opening, f"{header} \\\\", r"\hline", *run, r"\hline", r"\end{tabular}"])


def _blocks(tables: Sequence[Table], footnotes: dict[str, int]) -> Iterator[str]:
    for table in tables:
        for narrow in _narrow_tables(table) if table.rows else ():
            yield from _tabulars(narrow, footnotes)
        yield from map(escape_latex, table.remarks)


def render_latex(document: Document) -> str:
    """The document as paragraphs and tabulars, to be put in a file with `\\input`."""
    footnotes = document.footnotes()
    heading = [f"\\textbf{{{escape_latex(document.title)}}}", *map(escape_latex, document.lines)]
    blocks = [" \\\\\n".join(heading)]
    blocks += _blocks(document.marked_tables(), footnotes)
    blocks += (f"Note: {escape_latex(note)}" for note in document.notes)
    blocks += (f"\\textsuperscript{{[{n}]}} {escape_latex(text)}" for text, n in footnotes.items())
    blocks += _blocks(document.closing, footnotes)
    body = "\n\n".join(f"\\smallskip\\noindent\n{block}" for block in blocks)
    opening = r"\begingroup\footnotesize\renewcommand{\arraystretch}{1.15}\tabcolsep=3pt"
    return f"{opening}\n{body}\n\\par\\endgroup"
