"""Rows that hold totals, means or other statistics of the rows round them.

A row is suspected for its label, for standing out in its column, or for its place at the edge of
the table or of a group. The weaker the suspicion, the more evidence its arithmetic must give.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.reading.grids.arithmetic import COUNT, LEAST, MEAN, MIXED, MOST, SUM, Arithmetic, Scope
from r2mixed.reading.grids.summary_words import EXTREMES, Word, summary_word
from r2mixed.reading.grids.suspects import EDGE, Column

# The evidence that leaves rows out. With _DOUBT less, they are kept with a note.
_PLAIN_WORD, _OTHER_WORD, _ODD_EDGE, _ODD_PATTERN, _UNMARKED = 1, 2, 2.3, 4, 5.5
_DOUBT = 1.5
_CHOICE = 0.7  # the price, for each unnamed row, of choosing among statistics and scopes
_PROBES = 8  # suspects that are tried before a pattern is given up
_COLUMNS = 8  # of labels, and of numbers in a long table
_SEARCHED_ROWS = 20_000

Verdict = tuple[list[int], list[int]]  # rows that are summaries, and rows that may be
Finding = tuple[list[int], float]  # rows, and by how much their evidence passes what is needed
_NOTHING: Finding = [], -np.inf


@np.errstate(all="ignore")  # empty and constant columns give NaN, which matches nothing
def find_summaries(columns: Sequence[Any], arrays: Sequence[Any]) -> Verdict:
    """From `columns` (Cells, or arrays of numbers) and the `arrays` that were made of them."""
    size = len(arrays[0])
    table = [Column.of(*pair) for pair in zip(columns[:60], arrays, strict=False)]
    rows = np.arange(size)
    found: list[int] = []
    while True:  # subtotals go first, which lays bare the rows that the next level adds up
        certain, doubtful = _Table(table).judge()
        if not certain:
            return sorted(found), sorted(set(rows[doubtful].tolist()))
        found += rows[certain].tolist()
        kept = np.delete(np.arange(len(rows)), certain)
        rows, table = rows[kept], [column.take(kept) for column in table]


class _Table:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.size = len(columns[0].keys)
        self.columns = columns
        self.labelled = [column for column in columns if column.labels][:_COLUMNS]
        numbers = [c.numbers for c in columns if c.numbers is not None]
        most = max(_COLUMNS, 500_000 // max(self.size, 1))
        if len(numbers) > most:  # responses tend to come last
            numbers = numbers[: most // 2] + numbers[-most // 2 :]
        self.numbers = numbers
        self.leading = [*columns[:3], *(c for c in columns[3:] if c.labels)][:_COLUMNS]

    @cached_property
    def arithmetic(self) -> Arithmetic:
        return Arithmetic(self.numbers)

    @cached_property
    def odd(self) -> Bools:
        rare = [way for column in self.leading for way in column.marks if way.mean() <= 0.3]
        return np.asarray(np.any([np.zeros(self.size, bool), *rare], axis=0))

    def judge(self) -> Verdict:
        doubtful: list[int] = []
        if self.size < 3 or not self.numbers:
            return [], []
        for search in (self._by_word, self._at_edges, self._in_patterns, self._by_looks):
            certain: list[int] = []
            for rows, margin in search():
                if margin >= -_DOUBT:
                    (certain if margin >= 0 else doubtful).extend(rows)
            if certain:
                return self._with_followers(certain), []
        return [], doubtful

    @cached_property
    def _named(self) -> list[tuple[Column, Ints, dict[int, Word]]]:
        """For each word in each column: its rows, and the labels that hold it."""
        groups = []
        for column in self.labelled:
            by_word: dict[str, dict[int, Word]] = defaultdict(dict)
            for code, word in column.words().items():
                by_word[word.word][code] = word
            for words in by_word.values():
                groups.append((column, np.flatnonzero(np.isin(column.keys, [*words])), words))
        return groups

    @cached_property
    def _is_named(self) -> Bools:
        named = np.zeros(self.size, bool)
        for column, rows, _ in self._named:
            named[rows] |= column.isolated[rows].all()  # or else it is a level, as "average" may be
        return named

    def _by_word(self) -> Iterator[Finding]:
        weak: list[Finding] = []
        sure: set[int] = set()
        for column, rows, words in self._named:
            suspects = self._is_named.copy()
            suspects[rows] = True
            matches = self._walk(rows, suspects, named=True)
            if not matches:
                continue
            totals = np.fmax([*matches.values()], -1).sum(axis=0)
            word = next(iter(words.values())).word  # it stands for the same statistic in each row
            meant = [COUNT] if word == "n" else [LEAST, MOST] if word in EXTREMES else None
            best = max(meant or range(len(totals)), key=totals.__getitem__)
            found = {row: match[best] for row, match in matches.items() if match[best] >= 0}
            if 3 * len(found) < 2 * len(rows):
                continue
            needed: float = _PLAIN_WORD if any(w.is_plain for w in words.values()) else _OTHER_WORD
            # A label with many rows in a run is a group, unless the evidence is overwhelming.
            needed += _UNMARKED * (not column.isolated[rows].all())
            needed += _CHOICE * max(int((~column.single[rows]).sum()) - 1, 0)
            margin = sum(found.values()) - (len(rows) - len(found)) - needed
            if margin >= 0:
                sure.update(found)
                yield [*found], margin
            else:
                weak.append(([*found], margin))
        blocks = np.cumsum(~self._is_named)
        for some, margin in weak:  # such as a row "Max" that is the maximum, near a row of means
            is_near = np.isin(blocks[some], blocks[[*sure]]) & self._is_named[some]
            yield some, 0 if is_near.all() else margin

    def _at_edges(self) -> Iterator[Finding]:
        for order in (range(self.size - 1, -1, -1), range(self.size)):
            depths = range(1, min(EDGE, self.size - 3) + 1)
            blocks = [self._edge_block(order[:depth]) for depth in depths]
            yield max(blocks, key=lambda block: block[1], default=_NOTHING)

    def _edge_block(self, block: range) -> Finding:
        """The outermost rows as statistics of all the others."""
        scope = range(block[-1]) if block.step < 0 else range(len(block), self.size)
        found: dict[int, Floats] = {}
        for row in reversed(block):
            match = self.arithmetic.match(row, scope, named=bool(found and self.odd[row]))
            if match.max() >= (0 if self.odd[row] or not self._is_ordinary(row) else 2.5):
                found[row] = match
            elif not found:
                return _NOTHING
        rows, matches = [*found], np.array([*found.values()])
        evidence = matches.max(axis=1).sum() - _CHOICE * len(rows) - (len(block) - len(rows))
        if self.odd[rows].all():
            is_plausible = len(rows) == len(block) and matches[0, [SUM, MEAN]].max() >= _CHOICE
            least = -_DOUBT if is_plausible else -np.inf
            return rows, max(evidence - _ODD_EDGE, least)
        if matches[:, [SUM, MEAN, MIXED]].max() < 2.5:
            return _NOTHING
        # A row with ordinary labels may hold the means because they were imputed.
        imputed = any(self._is_ordinary(row) and found[row][SUM] < 0 for row in rows)
        return rows, min(evidence - _UNMARKED, -_DOUBT if imputed else np.inf)

    def _is_ordinary(self, row: int) -> bool:
        """Whether the row's labels are like those of the data, where that can be told."""
        usual = (not column.single[row] or column.numbered[row] for column in self.labelled)
        return not self.odd[row] and (any(usual) or (not self.labelled and self._is_typical(row)))

    def _is_typical(self, row: int) -> bool:
        """Whether other rows have its first number too, as they have that of a group."""
        return bool(np.count_nonzero(self.numbers[0] == self.numbers[0][row]) > 1)

    def _in_patterns(self) -> Iterator[Finding]:
        patterns = {}
        for column in self.leading:
            if column.run_ends.mean() <= 0.4:
                patterns[column.run_ends.tobytes()] = column.run_ends, _UNMARKED + _DOUBT
            for way in (*column.marks, *column.breaks()):
                patterns[way.tobytes()] = way, _ODD_PATTERN
        findings = [self._pattern(*pattern) for pattern in patterns.values()]
        yield max(findings, key=lambda finding: finding[1], default=_NOTHING)

    def _pattern(self, suspects: Bools, needed: float) -> Finding:
        rows = np.flatnonzero(suspects)
        matches = self._walk(rows, suspects, named=False)
        firm = {row for row, m in matches.items() if m.max() >= 2 or m[[SUM, MEAN]].max() >= 0}
        found = [row for row in matches if {row - 1, row, row + 1} & firm]
        if not found or 5 * len(found) < 2 * len(rows):
            return _NOTHING
        evidence = sum(matches[row].max() for row in found) - len(rows)
        return found, evidence - needed - _DOUBT * (len(found) == 1)

    def _by_looks(self) -> Iterator[Finding]:
        """Rows that look like summaries though their numbers do not agree, as after an edit."""
        data = np.flatnonzero(~self._is_named)
        if len(data) < 3:
            return
        scope = range(data[0], data[-1] + 1)
        for column, rows, words in self._named:
            plain = rows[np.isin(column.keys[rows], [c for c in words if words[c].is_plain])]
            if len(rows) == 1 and rows[0] not in scope:
                row = int(rows[0])
                is_large = self.arithmetic.share_beyond(row, scope) >= 0.5
                is_mean = self.odd[row] and self.arithmetic.is_central(row, scope)
                if (is_large or is_mean) if len(plain) else (is_large and self.odd[row]):
                    yield [row], 0 if len(plain) else -_DOUBT
            if len(plain) and column.isolated[plain].all():
                yield plain.tolist(), 0 if self._have_gaps(plain, data) else -_DOUBT
            elif len(plain) and self.arithmetic.halves(plain):
                yield plain.tolist(), -_DOUBT
        last = self.size - 1
        if self.odd[last] and self.arithmetic.share_beyond(last, range(last)) == 1:
            yield [last], -_DOUBT

    def _have_gaps(self, rows: Ints, data: Ints) -> bool:
        """Whether each of `rows` lacks a quarter of the values that rows of `data` have."""
        lacking = [c.blank if c.numbers is None else np.isnan(c.numbers) for c in self.columns]
        gaps = sum((mask[rows].astype(int) for mask in lacking if mask[data].mean() < 0.05), 0)
        return bool(np.all(4 * gaps >= len(self.columns)))

    def _with_followers(self, certain: list[int]) -> list[int]:
        """With the odd rows below a closing summary, which hold statistics that are not tried."""
        rest = np.arange(max(certain) + 1, self.size)
        closing = len(rest) <= EDGE and min(certain) >= self.size - EDGE
        strange = self.odd[rest] | self._is_named[rest]
        return sorted({*certain, *(rest.tolist() if closing and strange.all() else ())})

    def _walk(self, rows: Ints, suspects: Bools, named: bool) -> dict[int, Floats]:
        """The evidence for those of `rows` that are statistics of the rows above or below them."""
        found: dict[int, Floats] = {}
        stops = np.concatenate([[-1], np.flatnonzero(suspects), [self.size]])
        wide = np.flatnonzero(np.diff(stops) > 1)
        starts, ends = stops[wide] + 1, stops[wide + 1]  # of the stretches between suspects
        since, is_few = 0, len(rows) < 3
        for tried, row in enumerate(map(int, rows)):
            if tried >= _PROBES and 4 * len(found) < tried:
                break
            after = int(np.searchsorted(starts, row))
            near = range(max(after - 1, 0), min(after + 1, len(starts)))
            scopes: set[Scope] = {range(since, row), *(range(starts[k], ends[k]) for k in near)}
            if is_few:  # the subtotal of one group alone
                above = np.flatnonzero(self.leading[0].run_ends[: max(row - 1, 0)])
                scopes.add(range(above[-1] + 1 if len(above) else 0, row))
            if after in (0, len(starts)) and len(rows) <= 200 and self.size <= _SEARCHED_ROWS:
                scopes.add(self._namesakes(row, suspects))
            matches = [self.arithmetic.match(row, s, named, named and is_few) for s in scopes]
            if (evidence := np.max(matches, axis=0)).max() >= 0:
                found[row], since = evidence, row + 1
        return found

    def _namesakes(self, row: int, suspects: Bools) -> Scope:
        """The rows of the group that `row` names, for a list of groups' means below the table."""
        own = {column.names[column.keys[row]] for column in self.labelled}
        names = (own | {word.rest for word in map(summary_word, own) if word}) - {""}
        shared = [np.isin(column.names, [*names])[column.keys] for column in self.labelled]
        shared = [rows & ~suspects for rows in shared if (rows & ~suspects).any()]
        return tuple(np.flatnonzero(np.all(shared, axis=0)).tolist()) if shared else ()
