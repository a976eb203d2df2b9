"""Documents as Markdown and HTML."""

from collections.abc import Callable, Collection, Iterable, Iterator

from tabulate import tabulate

from r2mixed.output.documents import Cell, Document, Row, Table, cell_parts, marks
from r2mixed.output.escaping import escape_html, escape_markdown


def cell_text(cell: Cell, escape: Callable[[str], str]) -> str:
    """A cell on one line. Only text can need escaping."""
    return escape(cell) if isinstance(cell, str) else " ".join(filter(None, cell_parts(cell)))


def _markdown_table(table: Table, footnotes: dict[str, int]) -> str:
    noted = any(row.footnotes for row in table.rows)
    headers = [*map(escape_markdown, table.headers), *["Note"] * noted]
    rows = []
    for group in table.groups:
        if group.heading:
            rows.append([f"**{escape_markdown(group.heading)}**", *[""] * (len(headers) - 1)])
        for row in group.rows:
            cells = [cell_text(cell, escape_markdown) for cell in row.cells]
            if row.aside:
                cells[0] += f" *({escape_markdown(row.aside)})*"
            rows.append(cells + [marks(row.footnotes, footnotes)] * noted)
    right = range(table.labels, len(table.headers))
    align = ["right" if j in right else "left" for j in range(len(headers))]
    return tabulate(rows, headers, "pipe", colalign=align, disable_numparse=True)


def _markdown_blocks(tables: Iterable[Table], footnotes: dict[str, int]) -> Iterator[str]:
    for table in tables:
        if table.rows:
            yield from [f"**{escape_markdown(table.title)}**"] * bool(table.title)
            yield _markdown_table(table, footnotes)
        yield from map(escape_markdown, table.remarks)


def render_markdown(document: Document) -> str:
    """The document with pipe tables, as GitHub, Quarto and pandoc read them."""
    footnotes = document.footnotes()
    blocks = [f"**{escape_markdown(document.title)}**", *map(escape_markdown, document.lines)]
    blocks += _markdown_blocks(document.marked_tables(), footnotes)
    blocks += (f"Note: {escape_markdown(note)}" for note in document.notes)
    blocks.append("\n".join(f"{n}. {escape_markdown(text)}" for text, n in footnotes.items()))
    blocks += _markdown_blocks(document.closing, footnotes)
    return "\n\n".join(filter(None, blocks))


def _html_cell(tag: str, content: str, left: bool) -> str:
    style = "text-align:left" if left else "text-align:right;white-space:nowrap"
    return f'<{tag} style="{style}">{content}</{tag}>'


def linked(label: str, key: str, defined: Collection[str]) -> str:
    """A label that leads to its key's definition, if the page has one."""
    text = escape_html(label)
    return f'<a href="#about-{escape_html(key)}">{text}</a>' if key in defined else text


def _html_row(row: Row, labels: int, footnotes: dict[str, int], defined: Collection[str]) -> str:
    cells = [cell_text(cell, escape_html) for cell in row.cells]
    if row.key:
        label = linked(str(row.cells[0]), row.key, defined)
        cells[0] = f'<span title="{escape_html(row.key)}">{label}</span>'
    if row.footnotes:
        cells[0] += f" <sup>[{marks(row.footnotes, footnotes)}]</sup>"
    if row.aside:
        cells[0] += f"<br><small>{escape_html(row.aside)}</small>"
    return f"<tr>{''.join(_html_cell('td', c, j < labels) for j, c in enumerate(cells))}</tr>"


def html_table(
    table: Table, footnotes: dict[str, int], defined: Collection[str] = ()
) -> Iterator[str]:
    """The lines of one table and its remarks."""
    if table.rows:
        yield "<table>"
        if table.title:
            yield f'<caption style="text-align:left">{escape_html(table.title)}</caption>'
        heads = (
            _html_cell("th", escape_html(header), j < table.labels)
            for j, header in enumerate(table.headers)
        )
        yield f"<thead><tr>{''.join(heads)}</tr></thead>"
        for group in table.groups:
            yield "<tbody>"
            if group.heading:
                span = f'colspan="{len(table.headers)}" scope="rowgroup" style="text-align:left"'
                yield f"<tr><th {span}>{escape_html(group.heading)}</th></tr>"
            yield from (_html_row(row, table.labels, footnotes, defined) for row in group.rows)
            yield "</tbody>"
        yield "</table>"
    yield from (f"<p>{escape_html(remark)}</p>" for remark in table.remarks)


def render_html(document: Document) -> str:
    """The document as one element, for a notebook or a page."""
    footnotes = document.footnotes()
    heading = [f"<strong>{escape_html(document.title)}</strong>", *map(escape_html, document.lines)]
    # The classes stop notebooks from reading dollar signs in labels as mathematics.
    lines = [
        '<div class="r2mixed tex2jax_ignore mathjax_ignore">',
        f"<p>{'<br>'.join(heading)}</p>",
    ]
    for table in document.marked_tables():
        lines += html_table(table, footnotes)
    lines += (f"<p>Note: {escape_html(note)}</p>" for note in document.notes)
    if footnotes:
        lines += ["<ol>", *(f"<li>{escape_html(text)}</li>" for text in footnotes), "</ol>"]
    for table in document.closing:
        lines += html_table(table, footnotes)
    if document.longer:
        summary = "<summary>Every measure, with its null model and notes</summary>"
        lines += ["<details>", summary, render_html(document.longer), "</details>"]
    return "\n".join([*lines, "</div>"])
