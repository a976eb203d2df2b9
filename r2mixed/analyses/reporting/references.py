"""The works that a report cites, as a list to read and as BibTeX."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from r2mixed.analyses.comparison.layout import Layout
from r2mixed.output.latex import escape_latex
from r2mixed.output.page import Block, Bullets, Code, Folded


@dataclass(frozen=True)
class Work:
    kind: str  # BibTeX's
    fields: Mapping[str, str]

    @property
    def surnames(self) -> list[str]:
        return [author.partition(",")[0] for author in self.fields["author"].split(" and ")]

    @property
    def name(self) -> str:
        """As it is cited in a sentence."""
        names = self.surnames
        authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        return f"{authors} {self.fields['year']}"

    def __str__(self) -> str:
        field = defaultdict(str, self.fields)
        people = (author.partition(", ") for author in field["author"].split(" and "))
        authors = ", ".join(f"{last} {re.sub('[. ]', '', rest)}" for last, _, rest in people)
        number = field["number"] and f"({field['number']})"
        where = [
            field["journal"] and f"{field['journal']} {field['volume']}{number}",
            field["edition"] and f"{field['edition']} edition",
            *(field[name] for name in ("booktitle", "publisher", "school", "note", "pages")),
        ]
        return (
            f"{authors.replace('others ', 'et al.')} ({field['year']}). {field['title']}. "
            f"{', '.join(filter(None, where))}.{field['doi'] and ' doi:' + field['doi']}"
        )

    def bibtex(self) -> str:
        values = {k: v if k == "doi" else escape_latex(v) for k, v in self.fields.items()}
        values["title"] = f"{{{values['title']}}}"  # keeps its capitals
        lines = "".join(f",\n  {name} = {{{value}}}" for name, value in values.items())
        key = self.surnames[0].replace(" ", "").lower() + self.fields["year"]
        return f"@{self.kind}{{{key}{lines}\n}}"


@cache
def works() -> dict[str, Work]:
    """By name, in the order of the alphabet."""
    text = files(__package__).joinpath("references.toml").read_text("utf-8")
    found = (Work(kind, fields) for kind, each in tomllib.loads(text).items() for fields in each)
    return {work.name: work for work in sorted(found, key=lambda work: work.name.lower())}


def cited_by(citation: str) -> list[Work]:
    """The known works in a measure's citation, such as "Rights and Sterba (2019, 2021)"."""
    names = (
        f"{re.sub(',.*', ' et al.', authors)} {year}"
        for authors, years in re.findall(r"\s*([^;(]+) \(([\d, ]+)\)", citation)
        for year in years.split(", ")
    )
    return [works()[name] for name in names if name in works()]


def _bibtex(some: Iterable[Work]) -> Code:
    return Code("\n\n".join(work.bibtex() for work in some))


def reference_blocks(text: str, layout: Layout) -> list[Block]:
    """The works that the sentences to quote cite, and folded away, those of the other measures."""
    cited = [work for name, work in works().items() if name in text]
    shown = (m for m in layout.selection.measures if layout.has_value(m.key))
    names = {work.name for measure in shown for work in cited_by(measure.citation)}
    others = [work for name, work in works().items() if name in names and work not in cited]
    blocks: list[Block] = []
    if cited:
        blocks += [Bullets(list(map(str, cited))), Folded("As BibTeX", [_bibtex(cited)])]
    if others:
        inside: list[Block] = [Bullets(list(map(str, others))), _bibtex(others)]
        blocks.append(Folded("The sources of the other measures, with BibTeX", inside))
    return blocks
