"""What a measure declares, apart from its code, which takes a second to import."""

import json
import re
from dataclasses import dataclass, fields
from importlib.resources import files

from r2mixed.measures import guidance

_FIELDS = {
    "question": "Question",
    "formula": "Formula",
    "null_model": "Null model",
    "range": "Range",
    "applies": "Applies to",
    "pitfalls": "Pitfalls",
    "citation": "Citation",
    "checked_against": "Checked against",
}
_TIERS = {"core": '"core" and "all"', "further": '"all"', "optional": "its key only"}


@dataclass(frozen=True)
class Entry:
    key: str
    label: str
    question: str
    formula: str
    null_model: str
    range: str
    applies: str
    pitfalls: str
    citation: str
    checked_against: str
    tier: str

    @classmethod
    def of(cls, measure: object) -> "Entry":
        return cls(*(getattr(measure, field.name) for field in fields(cls)))

    def declared(self) -> dict[str, str]:
        """In words, under the headings that are shown."""
        texts = {name: getattr(self, name) for name in _FIELDS}
        texts["question"] = guidance.QUESTIONS.get(self.question, self.question)
        texts["null_model"] = guidance.NULL_MODELS.get(self.null_model, self.null_model)
        facts = {_FIELDS[name]: text for name, text in texts.items() if text}
        return {**facts, "Selected by": _TIERS[self.tier]}


def stored() -> dict[str, Entry]:
    """Those of the built-in measures, as `nox -s generate` wrote them from the classes."""
    rows = json.loads(files(__package__).joinpath("entries.json").read_text("utf-8"))
    return {row[0]: Entry(*row) for row in rows}


def notation(formula: str) -> str:
    """The meanings of the symbols in a formula."""
    return "; ".join(text for sign, text in guidance.NOTATION.items() if re.search(sign, formula))
