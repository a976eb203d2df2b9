"""Refitting two models to the same replicates, so that their difference has an interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from r2mixed.analyses.comparison.outcomes import Compared
from r2mixed.design import Design
from r2mixed.measures.base import Measure
from r2mixed.measures.evaluation import Statistic
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import Clusters, independent_clusters
from r2mixed.model.nesting import generalises
from r2mixed.model.rows import take_rows, why_not_taken
from r2mixed.resampling import Bootstrap, Options
from r2mixed.resampling.clustered import why_not_resampled

_APART = "no model here is known to contain both"


def _in_order_of(reference: Design, model: Compared) -> Compared:
    """The model with its rows in the order of `reference`, if they are the same ones shuffled."""
    fits, own = model.fits, model.fits.design
    if own.n != reference.n or own.rows.equals(reference.rows) or not own.rows.is_unique:
        return model
    order = own.rows.get_indexer(reference.rows)
    if len(set(order) - {-1}) < own.n or why_not_taken(own):
        return model
    if not np.array_equal(own.y[order], reference.y):
        return model
    moved = FitBatch(
        take_rows(own, order), fits.y[:, order], fits.reml, fits.backend, fits.estimates
    )
    return replace(model, fits=moved)


def _subtracted(first: Bootstrap, second: Bootstrap) -> Bootstrap:
    """The second's draws less the first's, in the replicates that failed for neither."""
    kept, one, two = np.intersect1d(first.replicates, second.replicates, return_indices=True)
    shared = (key for key in first.draws if key in second.draws)
    draws = {key: second.draws[key][two] - first.draws[key][one] for key in shared}
    separated = max(first.n_separated, second.n_separated)
    causes = {**first.causes, **second.causes}
    worse = max(second, first, key=lambda run: getattr(run, "n_lost", 0))
    return replace(worse, replicates=kept, draws=draws, n_separated=separated, causes=causes)


@dataclass(frozen=True, eq=False)
class Paired:
    """The draws of the differences of two models, or None; and how they were made, or why not."""

    draws: Bootstrap | None
    origin: str


@dataclass(eq=False)
class Pairing:
    """The models of a comparison. Each is refitted once for each source of replicates."""

    given: Sequence[Compared]
    measures: Sequence[Measure]
    options: Options
    _runs: dict[tuple[int, int, str], Bootstrap] = field(default_factory=dict)
    _holds: dict[tuple[int, int], bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.models = [_in_order_of(self.given[0].fits.design, model) for model in self.given]
        self.designs = [model.fits.design for model in self.models]

    def holds(self, outer: int, inner: int) -> bool:
        """Whether one model, by its position, contains another."""
        if (outer, inner) not in self._holds:
            found = outer == inner or generalises(self.designs[outer], self.designs[inner])
            self._holds[outer, inner] = found
        return self._holds[outer, inner]

    def pair(self, first: int, second: int) -> Paired:
        """For two models of the same rows and response."""
        one, two, every = self.designs[first], self.designs[second], range(len(self.models))
        if not np.allclose(one.y, two.y, rtol=1e-12, atol=0):
            return Paired(None, "their rows are in different orders; fit both to one table")
        sources = [j for j in every if self.holds(j, first) and self.holds(j, second)]
        if sources and self.options.interval != "cluster":
            source = max(sources, key=lambda j: sum(self.holds(j, other) for other in every))
            runs = (self._run(j, source, "percentile") for j in (first, second))
            name = self.models[source].name
            return Paired(_subtracted(*runs), f"responses simulated from {name}")
        lack = "" if sources else f"{_APART}, and "
        if reason := why_not_resampled(one) or why_not_resampled(two):
            return Paired(None, f"{lack}a cluster bootstrap does not apply: {reason}")
        for source, other in ((first, second), (second, first)):
            if self._clusters(source).holds(self._clusters(other)):
                draws = _subtracted(*(self._run(j, source, "cluster") for j in (first, second)))
                why = f", since {_APART}" * (self.options.interval != "cluster")
                return Paired(draws, draws.source + why)
        return Paired(None, f"{lack}their grouping factors cross, so they share no clusters")

    def _clusters(self, position: int) -> Clusters:
        return independent_clusters(self.designs[position])

    def _run(self, position: int, source: int, method: str) -> Bootstrap:
        """One model refitted to the responses, or the clusters, of the model at `source`."""
        if (position, source, method) in self._runs:
            return self._runs[position, source, method]
        model, origin = self.models[position], self.models[source].fits
        drawn, clustered = model.bootstrap, method == "cluster"
        assert drawn is not None
        more: dict[str, object] = {"source": (origin.design, origin.estimates)}
        own = position == source
        if clustered:
            more = {"clusters": self._clusters(source)}
            own = np.array_equal(self._clusters(source).codes, self._clusters(position).codes)
        if not (own and drawn.method == method and model is self.given[position]):
            usable = [m for m in self.measures if not (clustered and m._holds_out)]
            statistic = Statistic([m for m in usable if m.key in drawn.draws])
            options = replace(self.options, interval=method)
            drawn = options.resample(model.fits, statistic, None, label="Differences", **more)
            assert drawn is not None
        return self._runs.setdefault((position, source, method), drawn)
