"""Documents as plain text for a terminal of 100 columns."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tabulate import tabulate

from r2mixed.output.documents import Document, Table, cell_parts, marks
from r2mixed.output.escaping import encodable, printable
from r2mixed.output.widths import StandIns

WIDTH = 100
_GAP = 2  # between columns
_NARROWEST_LABEL = 34  # before other ways of saving room are tried
_WIDEST_TEXT = 38  # in any column but the first
_LONGEST_WORD = 24  # that a header keeps whole
_HEADER = 14  # a header wraps at this width, unless its column is wider


def paragraph(text: str, first: str = "", rest: str | None = None, width: int = WIDTH) -> list[str]:
    """The lines of `text` after the prefix `first`, with the later ones indented to match."""
    rest = " " * len(first) if rest is None else rest
    wrapper = textwrap.TextWrapper(width, first, rest, break_on_hyphens=False)
    return wrapper.wrap(printable(text)) or [first.rstrip()]


@dataclass(frozen=True)
class _Column:
    """A header and cells, each as the lines that it takes."""

    header: list[str]
    cells: list[list[str]]
    align: str

    @property
    def width(self) -> int:
        """With the gap after it."""
        body = max((len(line) for cell in self.cells for line in cell), default=0)
        return max(body, *(len(line) for line in self.header)) + _GAP


@dataclass(frozen=True)
class _Writer:
    footnotes: dict[str, int]
    encoding: str | None
    stand_ins: StandIns = field(default_factory=StandIns)

    def clean(self, text: str) -> str:
        return self.stand_ins.hide(encodable(printable(text), self.encoding))

    def wrap(self, text: str, first: str = "", width: int = WIDTH) -> list[str]:
        return paragraph(self.clean(text), first, width=width)

    def labels(self, table: Table, j: int, width: int) -> _Column:
        """A column of text, wrapped to `width`."""
        rest = "  " if j == 0 else ""
        texts = [self.clean(cell_parts(row.cells[j])[0]) for row in table.rows]
        cells = [paragraph(text, "", rest, width) for text in texts]
        return _Column(self.wrap(table.headers[j], width=width), cells, "left")

    def with_keys(self, table: Table, label: _Column, room: int) -> _Column:
        """The first column with the rows' keys at its right edge, if all of them fit in `room`."""
        keys = [self.clean(row.key) for row in table.rows]
        cells = [label.header, *label.cells]
        if not any(keys) or any(len(cell) > 1 for cell in cells):
            return label
        pairs = [(cell[0], key) for cell, key in zip(cells, ["Key", *keys], strict=True)]
        width = max(len(text) + _GAP + len(key) for text, key in pairs)
        header, *rows = ([text + key.rjust(width - len(text))] for text, key in pairs)
        return _Column(header, rows, label.align) if width <= room else label

    def values(self, table: Table, j: int, stacked: bool) -> _Column:
        """A column of numbers, with each interval beside or under its estimate."""
        parts = [tuple(map(self.clean, cell_parts(row.cells[j]))) for row in table.rows]
        room = 0 if stacked else max((len(interval) for _, interval in parts), default=0)
        cells = [
            [f"{estimate} {interval:>{room}}"]
            if room
            else [*paragraph(estimate, width=_WIDEST_TEXT), *filter(None, [interval])]
            for estimate, interval in parts
        ]
        words = (word[:_LONGEST_WORD] for word in self.clean(table.headers[j]).split())
        width = max([_HEADER, *map(len, words), *(len(line) for cell in cells for line in cell)])
        return _Column(self.wrap(table.headers[j], width=width), cells, "right")

    def blocks(self, table: Table) -> Iterator[tuple[Table, list[_Column]]]:
        """A table with its columns, in several parts if nothing else makes it narrow enough."""
        others = [self.labels(table, j, _WIDEST_TEXT) for j in range(1, table.labels)]
        numbers = [[marks(row.footnotes, self.footnotes)] for row in table.rows]
        notes = [_Column(["Note"], numbers, "left")] if any(n != [""] for n in numbers) else []
        room = WIDTH + _GAP - _indent(table) - _total([*others, *notes])
        spare = room - min(self.labels(table, 0, WIDTH).width, _NARROWEST_LABEL + _GAP)
        positions = range(table.labels, len(table.headers))
        values = [self.values(table, j, stacked=False) for j in positions]
        if _total(values) > spare:
            values = [self.values(table, j, stacked=True) for j in positions]
        count = max(1, sum(_total(values[: j + 1]) <= spare for j in range(len(values))))
        if count < len(values):
            yield from self.blocks(table.keeping(positions[:count]))
            yield from self.blocks(table.keeping(positions[count:]))
        else:
            width = room - _total(values) - _GAP
            label = self.with_keys(table, self.labels(table, 0, width), width)
            yield table, [label, *others, *values, *notes]

    def block(self, table: Table, columns: Sequence[_Column]) -> Iterator[str]:
        """The lines of one block, with the groups' headings and the rows' asides between them."""
        pad = " " * _indent(table)
        rows = [_lines([column.cells[i] for column in columns]) for i in range(len(table.rows))]
        depth = max(len(column.header) for column in columns)
        head = _lines([[""] * (depth - len(column.header)) + column.header for column in columns])
        body = [*head, *(line for row in rows for line in row)]
        aligned = _align(body, columns)
        yield from (f"{pad}{next(aligned)}" for _ in head)
        width = len(pad) + _total(columns) - _GAP
        yield "-" * width
        beside = all(0 < len(self.clean(row.aside)) <= WIDTH - _GAP - width for row in table.rows)
        heights = map(len, rows)
        for position, group in enumerate(table.groups):
            if group.heading:
                yield from [""] * bool(position) + self.wrap(group.heading)
            for row in group.rows:
                first, *rest = (f"{pad}{next(aligned)}" for _ in range(next(heights)))
                if beside:
                    yield from [first.ljust(width + _GAP) + self.clean(row.aside), *rest]
                else:
                    yield from [first, *rest]
                    yield from self.wrap(row.aside, f"{pad}    ") if row.aside else ()

    def table(self, table: Table) -> Iterator[str]:
        for number, (part, columns) in enumerate(self.blocks(table) if table.rows else ()):
            title = f"{table.title} {'(continued)' if number else ''}".strip()
            yield from ["", *(self.wrap(title) if title else ()), *self.block(part, columns)]
        if table.remarks:
            yield ""
        for remark in table.remarks:
            yield from paragraph(self.clean(remark), "", "    ")


def _indent(table: Table) -> int:
    return 2 if any(group.heading for group in table.groups) else 0


def _lines(cells: Sequence[Sequence[str]]) -> list[list[str]]:
    """Cells of several lines as several rows of one line."""
    depth = max(map(len, cells))
    return [[cell[i] if i < len(cell) else "" for cell in cells] for i in range(depth)]


def _align(rows: list[list[str]], columns: Sequence[_Column]) -> Iterator[str]:
    ruler = ["-" * (column.width - _GAP) for column in columns]
    text = tabulate(
        [ruler, *rows],
        tablefmt="plain",
        colalign=[column.align for column in columns],
        disable_numparse=True,
        preserve_whitespace=True,
    )
    return iter(text.split("\n")[1:])


def _total(columns: Sequence[_Column]) -> int:
    return sum(column.width for column in columns)


def text_parts(document: Document, encoding: str | None = None) -> tuple[str, str, str]:
    """What comes before the notes, the notes, and what follows. Each line ends in a newline."""
    writer = _Writer(document.footnotes(), encoding)
    before = writer.wrap(document.title)
    for line in document.lines:
        before += paragraph(writer.clean(line), "", "    ")
    before += (line for table in document.marked_tables() for line in writer.table(table))
    notes = [line for note in document.notes for line in writer.wrap(note, "Note: ")]
    digits = len(str(len(writer.footnotes)))
    after = [
        line
        for text, number in writer.footnotes.items()
        for line in writer.wrap(text, f"{number:>{digits}}. ")
    ]
    before += [""] * bool(notes or after)
    after += (line for table in document.closing for line in writer.table(table))

    def joined(lines: list[str]) -> str:
        return writer.stand_ins.restore("".join(f"{line.rstrip()}\n" for line in lines))

    return joined(before), joined(notes), joined(after)


def render_text(document: Document, encoding: str | None = None) -> str:
    """The document in at most 100 columns, with only characters that `encoding` has."""
    return "".join(text_parts(document, encoding)).removesuffix("\n")
