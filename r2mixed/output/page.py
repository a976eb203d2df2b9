"""A page of sections as one HTML file that needs nothing else. All text given is unescaped."""

import base64
import html
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

from r2mixed.output.charts import Chart, chart_html
from r2mixed.output.documents import Document, Number, Table
from r2mixed.output.escaping import escape_html
from r2mixed.output.markup import html_table, linked

# Should a label ever get past the escaping, it can still neither run nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A narrow cell may break before an interval, but not within one, nor within 1e-05.
_UNBROKEN = re.compile(r"(\[-?[\d.]+, -?[\d.]+\]|-?[\d.]+e[-+]\d+)(?=</td>)")
_SHORT = 15  # a table of this many rows is kept on one printed page


@dataclass(frozen=True)
class Paragraph:
    """Prose, after any opening words in bold."""

    text: str
    lead: str = ""
    style: str = ""  # "fine", "warning", "quotation" or none


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Headline:
    """A value with its reading in plain words."""

    label: str
    value: Number
    reading: str
    key: str = ""


@dataclass(frozen=True)
class Pictures:
    """Plots under one caption."""

    svgs: Sequence[tuple[str, str]]  # each with the words that stand in for it
    caption: str
    half: bool = False  # two to a line


@dataclass(frozen=True)
class Code:
    """Text to be copied as it is."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click."""

    summary: str
    blocks: Sequence["Block"]


Block = Paragraph | Bullets | Headline | Pictures | Table | Chart | Code | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def _paragraph(block: Paragraph) -> str:
    lead = f"<strong>{escape_html(block.lead)}</strong> " if block.lead else ""
    if block.style == "quotation":
        return f"<blockquote>{lead}{escape_html(block.text)}</blockquote>"
    style = f' class="{block.style}"' if block.style else ""
    return f"<p{style}>{lead}{escape_html(block.text)}</p>"


def _headline(block: Headline, defined: Collection[str]) -> str:
    estimate, interval = block.value.parts()
    return (
        f'<div class="headline"><div><b>{estimate}</b><small>{interval}</small></div>'
        f"<p><strong>{linked(block.label, block.key, defined)}.</strong> "
        f"{escape_html(block.reading)}</p></div>"
    )


def _pictures(block: Pictures) -> Iterator[str]:
    yield '<figure><div class="plots">'
    for svg, words in block.svgs:
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        size = ' class="half"' * block.half
        yield f'<img{size} alt="{escape_html(words)}" src="{source}">'
    yield f"</div><figcaption>{escape_html(block.caption)}</figcaption></figure>"


def _table(table: Table, defined: Collection[str]) -> Iterator[str]:
    """A table with its own footnotes directly below."""
    document = Document("", tables=[table])
    footnotes = document.footnotes()
    yield f'<div class="scroll{" short" * (len(table.rows) <= _SHORT)}">'
    for line in html_table(document.marked_tables()[0], footnotes, defined):
        yield _UNBROKEN.sub(r'<span class="whole">\g<0></span>', line)
    yield "</div>"
    if footnotes:
        yield f'<ol class="fine">{_items(list(footnotes))}</ol>'


def _items(texts: Sequence[str]) -> str:
    return "".join(f"<li>{escape_html(text)}</li>" for text in texts)


def _block(block: Block, defined: Collection[str]) -> str:
    match block:
        case Paragraph():
            return _paragraph(block)
        case Bullets():
            return f"<ul>{_items(block.items)}</ul>"
        case Headline():
            return _headline(block, defined)
        case Pictures():
            return "".join(_pictures(block))
        case Table():
            return "\n".join(_table(block, defined))
        case Chart():
            return chart_html(block, defined)
        case Code():
            return f"<pre>{html.escape(block.text)}</pre>"
        case Folded():
            inner = "\n".join(_block(each, defined) for each in block.blocks)
            return f"<details><summary>{escape_html(block.summary)}</summary>{inner}</details>"


def _definitions(definitions: Mapping[str, Section]) -> Iterator[str]:
    yield '<span id="shut"></span>'
    for key, entry in definitions.items():
        yield f'<aside class="definition" id="about-{escape_html(key)}"><a href="#shut">Close</a>'
        yield f"<h3>{escape_html(entry.title)}</h3>"
        yield from (_block(block, ()) for block in entry.blocks)
        yield "</aside>"


def render_page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    definitions: Mapping[str, Section] | None = None,
) -> str:
    """The whole file, in ASCII, so that no mail program or editor can garble it.

    A row or headline whose key is among the `definitions` opens that one.
    """
    style, defined = files(__package__).joinpath("page.css").read_text("ascii"), definitions or {}
    names = [escape_html(section.title) for section in sections]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">\n<title>{escape_html(title)}</title>',
        f"<style>\n{style}</style>\n</head>\n<body>",
        f"<header><h1>{escape_html(title)}</h1><code>{escape_html(subtitle)}</code><nav>",
        *(f'<a href="#section-{j}">{name}</a>' for j, name in enumerate(names, 1)),
        "</nav></header>\n<main>",
    ]
    for j, (name, section) in enumerate(zip(names, sections, strict=True), 1):
        lines.append(f'<section id="section-{j}"><h2>{name}</h2>')
        lines += [*(_block(block, defined) for block in section.blocks), "</section>"]
    text = "\n".join([*lines, "</main>", *_definitions(defined), "</body>\n</html>\n"])
    return text.encode("ascii", "xmlcharrefreplace").decode()
