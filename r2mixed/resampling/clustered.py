"""The cluster bootstrap: draw whole independent clusters with replacement, and refit.

Each replicate has its own design. Clusters that differ only in their responses are of one kind,
though, and replicates with as many of each kind share a design and are fitted as one batch.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import Clusters, independent_clusters, why_dependent
from r2mixed.model.rows import row_table, take_rows, why_not_taken
from r2mixed.resampling.intervals import Bootstrap
from r2mixed.resampling.replicates import Batch, Job, Statistic, gather
from r2mixed.resampling.simulation import stream

_FEW_CLUSTERS = 20
_ALONE = 10  # replicates to a task where they share no design, so that the bar moves
_LOST = " lost"  # no statistic has this name


def why_not_resampled(design: Design) -> str | None:
    """Why a model has no cluster bootstrap, if it has none."""
    if reason := why_dependent(design) or why_not_taken(design):
        return reason.replace(" them", " the rows")
    return "it needs more than two clusters" if len(independent_clusters(design)) < 3 else None


def require_clusters(design: Design) -> None:
    if reason := why_not_resampled(design):
        raise ModelError(
            f"There is no cluster bootstrap of {design.formula}: {reason}. The other kinds of "
            "interval simulate from the model, and do apply."
        )


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The rows of each cluster of a design."""

    design: Design
    clusters: Clusters

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.clusters.codes, kind="stable")

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.clusters.sizes) - self.clusters.sizes

    @cached_property
    def kinds(self) -> Ints:
        """(K,) the same number for clusters whose rows differ only in the response."""
        table = row_table(self.design, self.clusters.codes)[self.order]
        seen: dict[bytes, int] = {}
        blocks = np.split(table, self.starts[1:])
        return np.array([seen.setdefault(block.tobytes(), len(seen)) for block in blocks])

    def draw(self, seed: int, replicate: int) -> Ints:
        """(K,) the clusters of one replicate, sorted by kind."""
        count = len(self.clusters)
        drawn = stream(seed, replicate).integers(count, size=count)
        return drawn[np.argsort(self.kinds[drawn], kind="stable")]

    def rows(self, drawn: Ints) -> tuple[Ints, Ints]:
        """The rows of these clusters, and the place among them of each row's cluster."""
        sizes = self.clusters.sizes[drawn]
        copies = np.repeat(np.arange(len(drawn)), sizes)
        shifts = self.starts[drawn] - (np.cumsum(sizes) - sizes)
        return self.order[shifts[copies] + np.arange(len(copies))], copies


@dataclass(frozen=True, eq=False)
class _ClusterJob(Job):
    blocks: _Blocks
    y: Floats  # (n,)
    shapes: Mapping[str, tuple[int, ...]]  # of each statistic, for one replicate

    def __call__(self, batches: Sequence[Sequence[int]]) -> list[Batch]:
        alike: dict[tuple[int, bytes], list[int]] = {}
        for number, replicates in enumerate(batches):
            for replicate in replicates:
                kinds = self.blocks.kinds[self.blocks.draw(self.seed, replicate)]
                alike.setdefault((number, kinds.tobytes()), []).append(replicate)
        return super().__call__(list(alike.values()))

    def refit(self, replicates: Sequence[int]) -> FitBatch:
        taken = [self.blocks.rows(self.blocks.draw(self.seed, b)) for b in replicates]
        design = take_rows(self.design, *taken[0])
        if design.n <= design.p:
            raise ModelError("No residual degrees of freedom are left.")
        y = np.array([self.y[rows] for rows, _ in taken])
        return FitBatch.fit(design, y, self.reml, self.backend)

    def values(self, fits: FitBatch) -> Mapping[str, Floats]:
        """A table by column is not defined in a replicate that has lost one."""
        found = {_LOST: np.full(len(fits), float(fits.p < self.design.p))}
        for key, value in self.statistic(fits).items():
            shape = (len(fits), *self.shapes[key])
            found[key] = value if value.shape == shape else np.full(shape, np.nan)
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterBootstrap(Bootstrap):
    """The draws from resampled clusters."""

    clusters: Clusters
    n_lost: int  # among the kept, those in which a fixed effect could not be estimated

    @property
    def kind(self) -> str:
        return "percentile"

    @property
    def source(self) -> str:
        name = self.clusters.name
        what = name if name == "rows" and not self.clusters.terms else f"levels of {name}"
        return f"cluster bootstrap resamples of the {len(self.clusters):,} {what}"

    @property
    def record(self) -> dict[str, object]:
        return {**super().record, "n_lost": self.n_lost}

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        if self.n_lost:
            notes.append(
                f"In {self.n_lost:,} of the replicates a fixed effect cannot be estimated, as when "
                "a factor loses a level. They are fitted without it, and left out of any table by "
                "column."
            )
        if len(self.clusters) < _FEW_CLUSTERS:
            notes.append(
                f"Resampling only {len(self.clusters)} clusters gives intervals that are too "
                "short, most of all for what is due to the clusters."
            )
        return notes


def cluster_bootstrap(
    fits: FitBatch, statistic: Statistic, *, clusters: Clusters | None = None, **options: Any
) -> Bootstrap:
    """As `bootstrap`, from resamples of the first response of `fits`.

    Args:
        statistic: It must read the design from the fits that it is given.
        clusters: Those to resample, if they are larger than the model's own.
    """
    design, seed = fits.design, options.pop("seed")
    require_clusters(design)
    blocks = _Blocks(design, clusters or independent_clusters(design))
    with np.errstate(all="ignore"):
        shapes = {key: value.shape[1:] for key, value in statistic(fits).items()}
    job = _ClusterJob(design, fits.reml, fits.backend, statistic, seed, blocks, fits.y[0], shapes)
    shared = 2 * len(set(blocks.kinds)) <= len(blocks.clusters)
    drawn = gather(job, largest=None if shared else _ALONE, **options)
    order, draws = np.argsort(drawn.replicates), dict(drawn.draws)
    lost = int(draws.pop(_LOST, np.zeros(0)).sum())
    draws = {key: values[order] for key, values in draws.items()}
    drawn = replace(drawn, replicates=drawn.replicates[order], draws=draws, method="cluster")
    return ClusterBootstrap(**vars(drawn), clusters=blocks.clusters, n_lost=lost)
