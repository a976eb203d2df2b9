"""The variance of the response, split among the terms of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from r2mixed import resampling
from r2mixed.analyses import naming
from r2mixed.analyses.decomposition import layout, shares
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.resampled import TermTables, interval_frame, long_frame
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.measures.schreck import decomposition_notes, why_no_decomposition
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.model.population import Population
from r2mixed.output.documents import Document

_TOTALS = ("Fixed", "Random", "Explained")
_CLOSURE = 1e-4  # a sum of shares further than this from 1 is no rounding
_Sums = Mapping[str, Mapping[str, list[int]]]  # by table and label, the terms that a row adds up


class Decomposition(TermTables):
    """Shares of the variance of the response, as `decompose` returns them.

    Every frame has the columns estimate, lower and upper, and a note for each row.
    """

    _options = resampling.Options()
    # What the command prints besides the terms: "pairs", "columns", "markers", and levels by name.
    _extras: Sequence[str] = ()
    _levels: Mapping[str, pd.DataFrame] = {}

    @property
    def terms(self) -> pd.DataFrame:
        """The share of each fixed term, each random coefficient and the residual; they sum to 1.

        The estimates of `parts` are further columns.
        """
        frame = self._table("terms")
        for part in shares.PARTS:
            own = self._indexes["parts"].get_level_values("part") == part
            labels = self._indexes["parts"].get_level_values("term")[own]
            values = pd.Series(self._estimates["parts"][own], labels)
            frame.insert(len(frame.columns) - 1, part, values)
        return frame

    @property
    def parts(self) -> pd.DataFrame:
        """Each share in parts, indexed by term and part.

        A share is direct + joint + cross: the term's own variance, its covariance with the other
        terms of its kind, and that with the other kind, fixed or random. For a random term it is
        also population + data_specific + cross.
        """
        return self._table("parts")

    @property
    def totals(self) -> pd.DataFrame:
        """The sums of the fixed terms' shares, of the random terms', and of both."""
        return self._table("totals")

    @property
    def groups(self) -> pd.DataFrame:
        """The share of each grouping factor, or the sums that were named with `groups`, if any."""
        return self._table("groups")

    @property
    def factors(self) -> pd.DataFrame:
        """The share of each grouping factor or known covariance, its coefficients together."""
        return self._table("factors" if "factors" in self._indexes else "groups")

    @property
    def pairs(self) -> pd.DataFrame:
        """The entries of `matrix` with their intervals, indexed by term and other."""
        return self._table("pairs")

    @property
    def matrix(self) -> pd.DataFrame:
        """The symmetric matrix between terms. Each row sums to its term's share."""
        labels = self._indexes["terms"][:-1]
        square = self._estimates["pairs"].reshape(len(labels), len(labels))
        return pd.DataFrame(square, labels, labels.rename(None), copy=True)

    @property
    def columns(self) -> pd.DataFrame:
        """As `terms`, by column of X. The share of a single dummy depends on the coding."""
        return self._table("columns")

    @property
    def markers(self) -> pd.DataFrame | None:
        """The share of each marker; None unless the model has `Markers`.

        The interval is for the share that its own effect has in this sample.
        """
        return self._genome and self._genome[0].copy()

    @property
    def chromosomes(self) -> pd.DataFrame | None:
        """As `markers`, summed over each chromosome, with its number of markers, n."""
        return self._genome and self._genome[1].copy()

    @cached_property
    def _genome(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        from r2mixed.genomics.realised import genome_shares

        return genome_shares(self._fits, self._options)

    def levels(self, group: str) -> pd.DataFrame:
        """The share of each level of a grouping factor, with its number of rows, n.

        The bootstrap draws new random effects. So lower and upper give the range of a new level
        with the same rows, and a level whose estimate lies above it stands out.

        Args:
            group: A grouping factor, for the sum over its coefficients. Or one coefficient, such
                as "Days | Subject", or the name of a known covariance.
        """
        design = self._fits.design
        chosen = _coefficients(design, group)
        index = design.random[chosen[0][0]].levels.rename(group)
        statistic = partial(_level_statistic, chosen)
        _check_draws(self.n_boot, len(index))
        options = replace(self._options, interval="percentile")  # the range of a new level
        boot = options.resample(self._fits, statistic, extra_cells=shares.extra_cells(design))
        frame = interval_frame(statistic(self._fits)["levels"][0], index, boot, "levels")
        frame["note"] = np.where(frame["estimate"] > frame["upper"], layout.STANDS_OUT, "")
        frame.insert(3, "n", shares.level_counts(design, chosen[0][0]))
        return frame

    def plot(self, kind: str = "groups", *, group: str | None = None, ax: Any = None) -> Any:
        """Draw the shares, and return the matplotlib axes.

        Args:
            kind: "groups" for the fixed terms and grouping factors, "terms" for each random
                coefficient, "levels", or "markers", which takes and returns three axes.
            group: For "levels", what `levels` takes; needed if there are several factors.
            ax: Where to draw; by default in a new figure.
        """
        from r2mixed.genomics.relevance import marker_shares
        from r2mixed.output.plots import bars, canvas, dots, genome

        canvas.check_kind(kind, ("terms", "groups", "levels", "markers"))
        design = self._fits.design
        if kind == "levels":
            return dots.level_plot(self.levels(_only_group(design) if group is None else group), ax)
        if group is not None:
            raise ModelError('A group goes only with the levels: call plot("levels", group=...).')
        if kind != "markers":
            shown, n_fixed = self.terms, int((~shares.by_term(design).random).sum())
            if kind == "groups":
                shown = pd.concat([shown.iloc[:n_fixed], self.factors, shown.iloc[-1:]])
            axis = canvas.with_level("Share of the variance", self.conf_level)
            return bars.share_plot(shown, n_fixed, axis, ax)
        if (markers := self._fits.memo(marker_shares)) is None:
            raise ModelError("This model has no markers. Fit it with cov={factor: Markers(...)}.")
        return np.array(genome.marker_plot(markers, ax), dtype=object)

    def _shown(self) -> Mapping[str, str]:
        sums = {"groups": "summed share", "factors": "summed share"}
        return {"terms": "share", "totals": "total share", **sums}

    def _long_frames(self) -> list[pd.DataFrame]:
        frames = super()._long_frames()
        if "markers" in self._extras and self._genome:
            frames += map(long_frame, ("markers", "chromosomes"), self._genome)
        if self._levels:
            frames.append(long_frame("levels", pd.concat(self._levels)))
        return frames

    def _document(self) -> Document:
        whole = shares.by_factor(self._fits.design)
        parts = shares.share_parts(self._fits, whole)[0, whole.random]
        factors = self.factors.assign(**dict(zip(shares.PARTS, parts.T, strict=True)))
        named = self.groups if "factors" in self._indexes else self.groups[:0]
        n_fixed = int((~whole.random).sum())
        tables = [layout.terms_table(self.terms, n_fixed, factors, self.totals, named)]
        if "pairs" in self._extras:
            tables.append(layout.pairs_table(self.pairs, self.matrix.index))
        if "columns" in self._extras:
            tables.append(layout.columns_table(self.columns))
        if "markers" in self._extras and self._genome:
            tables += layout.genome_tables(*self._genome)
        tables += [layout.levels_table(frame) for frame in self._levels.values()]
        design, variance = self._fits.design, self._fits.total_variance[0]
        response = design.response if design.offset is None else f"{design.response} − offset"
        lines = [self._model_line(), f"Sample variance of {response}: {variance:.6g}"]
        return Document("Shares of the variance (Schreck–Wiesenfarth)", lines, tables, self.notes)


def decompose(
    model: Any,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    n_boot: int = 0,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    interval: str = "percentile",
) -> Decomposition:
    """Split the sample variance of the response into shares that sum to 1.

    The method is that of Schreck and Wiesenfarth (2022). It needs a Gaussian model with an
    intercept. A fit by maximum likelihood is refitted by REML.

    Args:
        model: A `Fit`, or a model fitted elsewhere.
        groups: Named lists of terms whose shares to add up, such as
            `{"Time": ["Days", "Days | Subject"]}`. A grouping factor stands for all its terms.
            By default each grouping factor is a group.
        n_boot: The number of parametric bootstrap replicates; 0 for no intervals.
        seed: Makes the intervals repeatable. Without it one is drawn, and kept on the result.
        conf_level: The level of the intervals.
        n_jobs: The number of joblib workers; -1 for all.
        interval: "percentile"; "calibrated", for few groups; or "cluster", to resample clusters.

    Raises:
        R2MixedError: If the decomposition does not apply, or an argument cannot be used.
    """
    options = resampling.Options.checked(n_boot, seed, conf_level, n_jobs, interval)
    given = as_fit(model)._fits
    if reason := why_no_decomposition(given):
        raise ModelError(f"The decomposition does not apply: {reason}. Try part_r2 or compare.")
    design = given.design
    named, factors = _groups(design, groups), shares.factor_rows(design)
    sums = {"groups": named, "factors": factors} if named else {"groups": factors}
    fits, indexes = given.restricted, _indexes(design, sums)
    statistic = partial(_statistic, sums)
    estimates = statistic(fits)
    _check_draws(n_boot, sum(map(len, indexes.values())))
    truth = partial(_truth, sums)
    boot = options.resample(fits, statistic, truth, extra_cells=shares.extra_cells(design))
    notes = [*fit_notes(fits), *decomposition_notes(given), *_notes(fits, estimates["terms"][0])]
    result = Decomposition(fits, indexes, estimates, boot, notes)
    result._options = options
    return result


def _only_group(design: Design) -> str:
    groups = list(dict.fromkeys(term.group for term in design.random))
    if not groups:
        raise ModelError("This model has no random terms, so there are no levels to plot.")
    if len(groups) > 1:
        raise ModelError(f"Say whose levels to plot: group= one of {', '.join(map(repr, groups))}.")
    return groups[0]


def _check_draws(n_boot: int, numbers: int) -> None:
    check_limit(int(n_boot) * numbers, MATRIX_CELLS // 4, "draws to keep", "Lower n_boot.")


def _notes(fits: FitBatch, values: Floats) -> list[str]:
    notes = shares.negative_share_notes(fits, values)
    told = shares.cancelling(fits.design, values)
    divided = (t.name for t in fits.design.random if len(t.parts) > 1 and t.name not in told)
    if sloped := dict.fromkeys(divided):
        notes.append(
            f"How the share of {naming.listed(sloped)} divides among its coefficients depends on "
            "where each slope variable has its zero."
        )
    if not abs(values.sum() - 1) <= _CLOSURE:
        notes.append(
            f"The shares sum to {values.sum():.4f} and not to 1, so these estimates are not at "
            "the REML optimum. Fit the model again, with tighter convergence."
        )
    return notes


def _random_names(design: Design) -> dict[str, list[tuple[int, int]]]:
    """The (term, column) pairs that a coefficient, a component or a grouping factor stands for."""
    found: dict[str, list[tuple[int, int]]] = {}
    for t, term in enumerate(design.random):
        for j, label in enumerate(term.parts):
            for name in dict.fromkeys((term.group, term.name, label)):
                found.setdefault(name, []).append((t, j))
    return found


def _coefficients(design: Design, name: str) -> list[tuple[int, int]]:
    known = _random_names(design)
    return known[naming.match(name, list(known), "grouping factor or random coefficient")]


def _groups(design: Design, groups: Any) -> dict[str, list[int]]:
    """For each of the user's groups, its rows in the table of terms."""
    labels = [*shares.by_term(design).labels, shares.RESIDUAL]
    meanings = {label: {j} for j, label in enumerate(labels)}
    for name, pairs in _random_names(design).items():
        meanings.setdefault(name, {labels.index(design.random[t].parts[j]) for t, j in pairs})
    matched = naming.match_sets(groups, list(meanings), "groups")
    return {
        name: sorted({row for member in members for row in meanings[member]})
        for name, members in matched.items()
    }


def _defined_parts(design: Design) -> tuple[Any, ...]:
    """The (rows, parts) that exist: a fixed term has no population or data-specific part."""
    random = shares.by_term(design).random
    return np.nonzero(random[:, None] | (np.arange(len(shares.PARTS)) < 3))


def _indexes(design: Design, sums: _Sums) -> dict[str, pd.Index[Any]]:
    labels = list(shares.by_term(design).labels)
    every_pair: Any = list(np.indices((len(labels), len(labels))).reshape(2, -1))
    return {
        "terms": pd.Index([*labels, shares.RESIDUAL], name="term"),
        "totals": pd.Index(_TOTALS, name="total"),
        **{table: pd.Index(list(rows), name="group", dtype=str) for table, rows in sums.items()},
        "parts": pd.MultiIndex(
            [labels, list(shares.PARTS)], _defined_parts(design), names=["term", "part"]
        ),
        "pairs": pd.MultiIndex([labels, labels], every_pair, names=["term", "other"]),
        "columns": pd.Index([*shares.by_column(design).labels, shares.RESIDUAL], name="column"),
    }


def _statistic(sums: _Sums, fits: FitBatch) -> dict[str, Floats]:
    grouping = shares.by_term(fits.design)
    terms = shares.shares(fits, grouping)
    kinds = np.array([~grouping.random, grouping.random, np.ones_like(grouping.random)])
    summed = {
        table: [terms[:, r].sum(axis=1) for r in rows.values()] for table, rows in sums.items()
    }
    return {
        "terms": terms,
        "totals": terms[:, :-1] @ kinds.T,
        **{table: np.reshape(values, (-1, len(fits))).T for table, values in summed.items()},
        "parts": shares.share_parts(fits, grouping)[:, *_defined_parts(fits.design)],
        "pairs": fits.memo(shares.pair_shares, grouping).reshape(len(fits), -1),
        "columns": shares.shares(fits, shares.by_column(fits.design)),
    }


def _truth(sums: _Sums, drawn: Population) -> dict[str, Floats]:
    grouping = shares.by_term(drawn.design)
    kinds = np.array([~grouping.random, grouping.random, np.ones_like(grouping.random)])
    rows = np.eye(len(grouping.labels) + 1)
    tables = {"terms": rows, "totals": kinds @ rows[:-1]}
    for table, named in sums.items():
        tables[table] = np.reshape([rows[r].sum(axis=0) for r in named.values()], (-1, len(rows)))
    found = {table: shares.population_shares(drawn, grouping, own) for table, own in tables.items()}
    return found | {"columns": shares.population_shares(drawn, shares.by_column(drawn.design))}


def _level_statistic(chosen: Sequence[tuple[int, int]], fits: FitBatch) -> dict[str, Floats]:
    by_level = {t: shares.level_shares(fits, t) for t in {t for t, _ in chosen}}
    return {"levels": np.sum([by_level[t][:, j] for t, j in chosen], axis=0)}
