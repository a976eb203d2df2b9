"""The base of every result that is shown as tables."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from r2mixed.output.documents import Document
from r2mixed.output.files import Destination, write_whole
from r2mixed.output.latex import render_latex
from r2mixed.output.markup import render_html, render_markdown
from r2mixed.output.terminal import render_text

if TYPE_CHECKING:
    import pandas as pd


def _deliver(text: str, path: Destination | None) -> str:
    if path is not None:
        write_whole(path, text.removesuffix("\n") + "\n")
    return text


class Tabular(ABC):
    """A result that prints in a terminal and a notebook, and converts to other formats.

    Each `to_` method returns text. Given a path, it also writes that file, whole or not at all.
    """

    @abstractmethod
    def _document(self) -> Document:
        """What is shown as text, Markdown, LaTeX and HTML."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Every number, one to a row."""

    def _notes(self) -> Sequence[str]:
        """The caveats that the command sends to standard error."""
        return self._document().notes

    def _record(self) -> Mapping[str, Any]:
        """What JSON holds. Values may be frames and arrays."""
        return {"rows": self.to_frame(), "notes": list(self._notes())}

    def __str__(self) -> str:
        # Spelling out what the console cannot show keeps `print` from failing.
        return render_text(self._document(), getattr(sys.stdout, "encoding", None))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return render_html(self._document())

    def to_markdown(self, path: Destination | None = None) -> str:
        """The tables and their notes in Markdown."""
        return _deliver(render_markdown(self._document()), path)

    def to_latex(self, path: Destination | None = None) -> str:
        """The tables and their notes in LaTeX that needs no package."""
        return _deliver(render_latex(self._document()), path)

    def to_html(self, path: Destination | None = None) -> str:
        """The tables and their notes as one HTML element."""
        text = render_html(self._document())
        # A fragment cannot declare its encoding, so a file holds character references.
        _deliver(text.encode("ascii", "xmlcharrefreplace").decode(), path)
        return text

    def to_csv(self, path: Destination | None = None) -> str:
        """The rows of `to_frame` as CSV."""
        from r2mixed.output.records import render_csv

        return _deliver(render_csv(self.to_frame()), path)

    def to_json(self, path: Destination | None = None) -> str:
        """Every number and note as JSON, with null for NaN."""
        from r2mixed.output.records import render_json

        return _deliver(render_json(self._record()), path)
