"""What makes a row stand out in one column: a blank, a lone label, or a word for a total."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.reading.grids.summary_words import DOUBLE, Word, summary_word, tokens
from r2mixed.reading.values.cells import MISSING, Cells
from r2mixed.reading.values.numerals import is_numeral, read_numerals

EDGE = 10  # rows at the top and at the foot
_MANY_LABELS = 20_000


@dataclass(frozen=True)
class Column:
    numbers: Floats | None
    labels: Cells | None

    @classmethod
    def of(cls, column: Any, array: Any) -> "Column":
        if array.dtype.kind in "if":
            return cls(array, None)
        cells = column.without(MISSING)
        first = cells.texts[:30]
        if 2 * sum(map(is_numeral, first)) <= len(first):
            return cls(None, cells)
        return cls(cells.as_numbers(read_numerals(cells.texts, None, cells.exact).values), cells)

    def take(self, rows: Ints) -> "Column":
        numbers = None if self.numbers is None else self.numbers[rows]
        return Column(numbers, self.labels and self.labels.take(rows))

    @cached_property
    def keys(self) -> Any:
        return self.labels.codes if self.labels else self.numbers

    @cached_property
    def blank(self) -> Bools:
        return np.asarray(self.keys < 0 if self.labels else np.isnan(self.keys))

    @cached_property
    def run_ends(self) -> Bools:
        """The last row of each run of one value."""
        return np.append(self.keys[1:] != self.keys[:-1], True)

    @cached_property
    def isolated(self) -> Bools:
        return np.asarray(self.run_ends & np.append(True, self.run_ends[:-1]))

    @cached_property
    def single(self) -> Bools:
        """The rows whose label no other row has."""
        cells = self.labels
        return cells.rows(cells.counts() == 1) if cells else np.zeros_like(self.blank)

    @cached_property
    def numbered(self) -> Bools:
        """The rows whose label ends in a digit."""
        if not self.labels or len(self.labels.texts) > _MANY_LABELS:
            return ~self.blank
        return self.labels.rows(np.array([text[-1].isdigit() for text in self.labels.texts], bool))

    @cached_property
    def marks(self) -> list[Bools]:
        """For each way in which a row may differ from the others, the rows that do."""
        ways = [self.blank, ~self.blank, self.single]
        if self.numbered.mean() > 0.5:
            ways.append(~self.numbered & self.isolated)
        return [way for way in ways if 0 < np.count_nonzero(way) <= 0.55 * len(way)]

    def breaks(self) -> list[Bools]:
        """The rows that interrupt a column which is sorted into runs."""
        if self.run_ends.mean() > 0.7:
            return []
        if not self.labels:
            return [self.isolated]
        # A grand total may follow a subtotal that has the same label.
        lone = np.isin(np.arange(len(self.labels.texts)), self.keys[self.isolated])
        is_short = self.run_ends | np.append(True, self.run_ends[:-1])
        return [self.isolated, self.labels.rows(lone) & is_short]

    @cached_property
    def names(self) -> list[str]:
        """The labels without case or punctuation, and last an empty one for blank cells."""
        return [*(" ".join(tokens(text)) for text in self.labels.texts), ""] if self.labels else []

    def words(self) -> dict[int, Word]:
        """The labels, by their codes, that name a statistic."""
        if not self.labels:
            return {}
        texts = self.labels.texts
        edges = {*self.keys[:EDGE].tolist(), *self.keys[-EDGE:].tolist()} - {-1}
        codes = range(len(texts)) if len(texts) <= _MANY_LABELS else edges
        words = {code: word for code in codes if (word := summary_word(texts[code]))}
        if len(texts) <= _MANY_LABELS and any(word.rest for word in words.values()):
            counts = self.labels.counts()  # "A Total", once, is plain beside the group "A"
            groups = {self.names[code] for code in codes if counts[code] > 1}
            for code, word in words.items():
                if word.rest in groups and counts[code] == 1 and word.word not in DOUBLE:
                    words[code] = word._replace(is_plain=True)
        return words
