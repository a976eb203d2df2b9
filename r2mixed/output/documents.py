"""What a result shows, before any format is chosen. All text here is plain and unescaped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

MISSING = "–"


def decimals(value: float, digits: int = 3) -> str:
    """A number for a table: fixed decimals, no negative zero, a dash if it is not finite."""
    if not math.isfinite(value):
        return MISSING
    return f"{value:z.{digits}f}" if abs(value) < 1e6 else f"{value:.{digits - 1}e}"


@dataclass(frozen=True)
class Number:
    """An estimate, with its interval if it has one."""

    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    digits: int = 3

    def parts(self) -> tuple[str, str]:
        """The estimate and the interval as text. The second is empty without an interval."""
        estimate = decimals(self.estimate, self.digits)
        if math.isnan(self.lower) and math.isnan(self.upper):
            return estimate, ""
        ends = decimals(self.lower, self.digits), decimals(self.upper, self.digits)
        return estimate, f"[{ends[0]}, {ends[1]}]"


Cell = str | int | float | Number


def cell_parts(cell: Cell) -> tuple[str, str]:
    """A cell's text, and its interval's."""
    if isinstance(cell, float):
        return decimals(cell), ""
    return cell.parts() if isinstance(cell, Number) else (str(cell), "")


@dataclass(frozen=True)
class Row:
    """One line of a table. Footnotes with the same text share a number throughout a document."""

    cells: Sequence[Cell]
    footnotes: Sequence[str] = ()
    aside: str = ""  # a remark on a line of its own under the row
    key: str = ""  # its name in code: shown in a terminal if there is room, and in HTML on hovering


@dataclass(frozen=True)
class Group:
    """Rows under a heading, which may be empty."""

    heading: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Table:
    """A table whose first `labels` columns name the rows; the others are aligned to the right."""

    headers: Sequence[str]
    groups: Sequence[Group]
    title: str = ""
    labels: int = 1
    remarks: Sequence[str] = ()  # paragraphs directly under the table
    column_footnotes: Mapping[int, Sequence[str]] = field(default_factory=dict)  # by position

    @property
    def rows(self) -> list[Row]:
        return [row for group in self.groups for row in group.rows]

    def keeping(self, columns: Sequence[int]) -> "Table":
        """The labels and these other columns, without the rows that are blank in all of them."""
        kept = [*range(self.labels), *columns]
        groups = []
        for group in self.groups:
            rows = [r for r in group.rows if not columns or any(r.cells[j] != "" for j in columns)]
            cut = [replace(row, cells=[row.cells[j] for j in kept]) for row in rows]
            groups += [Group(group.heading, cut)] if cut else []
        return Table([self.headers[j] for j in kept], groups, self.title, self.labels)


@dataclass(frozen=True)
class Document:
    """A title, lines that describe the model, tables, notes, footnotes, and tables that close."""

    title: str
    lines: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    closing: Sequence[Table] = ()  # last, where they stay on the screen
    longer: "Document | None" = None  # a fuller form, which HTML folds under this one

    def footnotes(self) -> dict[str, int]:
        """The number of each footnote, in order of first use."""
        texts: list[str] = []
        for table in (*self.tables, *self.closing):
            texts += (text for column in table.column_footnotes.values() for text in column)
            texts += (text for row in table.rows for text in row.footnotes)
        return {text: number for number, text in enumerate(dict.fromkeys(texts), 1)}

    def marked_tables(self) -> list[Table]:
        """The tables, with the numbers of their columns' footnotes put into the headers."""
        footnotes, marked = self.footnotes(), []
        for table in self.tables:
            headers = list(table.headers)
            for j, texts in table.column_footnotes.items():
                headers[j] += f" [{marks(texts, footnotes)}]" if texts else ""
            marked.append(replace(table, headers=headers))
        return marked


def simple_table(
    headers: Sequence[str], rows: Iterable[Sequence[Cell]], title: str = "", labels: int = 1
) -> Table:
    """A table without groups or footnotes."""
    return Table(headers, [Group("", [Row(cells) for cells in rows])], title, labels)


def marks(texts: Iterable[str], footnotes: dict[str, int]) -> str:
    """The numbers of some footnotes, such as `1,4`."""
    return ",".join(map(str, sorted({footnotes[text] for text in texts})))
