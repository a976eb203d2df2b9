"""What every section of the report reads, and the phrases that they share."""

from collections.abc import Iterable
from dataclasses import dataclass

from r2mixed.analyses.comparison.outcomes import Compared
from r2mixed.design import INTERCEPT, Design
from r2mixed.measures.latent import observation_level
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Number, decimals


@dataclass(frozen=True, eq=False)
class Facts:
    """One model with the outcomes of the chosen measures."""

    model: Compared

    @property
    def fits(self) -> FitBatch:
        return self.model.fits

    @property
    def design(self) -> Design:
        return self.fits.design

    @property
    def linear(self) -> bool:
        return self.design.family.linear

    @property
    def groups(self) -> list[str]:
        """The grouping factors that count as explained: an observation-level one does not."""
        terms = zip(self.design.random, observation_level(self.design), strict=True)
        return list(dict.fromkeys(term.group for term, single in terms if not single))

    @property
    def varying(self) -> bool:
        """Whether any random term has a variance above zero."""
        return any(rank[0] for rank in self.fits.ranks)

    @property
    def slopes(self) -> bool:
        return any(term.columns != (INTERCEPT,) for term in self.design.random)

    @property
    def kernels(self) -> bool:
        return any(term.kernel for term in self.design.random)

    @property
    def response(self) -> str:
        """What the variance is of."""
        less = self.linear and self.design.offset is not None
        return self.design.response + " less the offset" * less

    def has(self, *keys: str) -> bool:
        """Whether all these measures were chosen, and have a value worth putting into words."""
        outcomes = self.model.outcomes
        present = all(key in outcomes and outcomes[key].absence is None for key in keys)
        return present and all(map(self._refit_converged, keys))

    def _refit_converged(self, key: str) -> bool:
        """A model that did not converge itself is warned of instead."""
        if key == "r2_lr":
            refit = self.fits.ml
        elif key.startswith("schreck_"):
            refit = self.fits.restricted
        else:
            return True
        return refit is self.fits or bool(refit.estimates.converged[0])

    def __getitem__(self, key: str) -> float:
        return self.model.outcomes[key].estimate

    def text(self, key: str) -> str:
        """A value as the table shows it."""
        return decimals(self[key])

    def number(self, key: str) -> Number:
        outcome = self.model.outcomes[key]
        return Number(outcome.estimate, outcome.lower, outcome.upper)


def percent(share: float) -> str:
    return f"{100 * share:z.1f}%"


def amount(value: float) -> str:
    """A number in the data's units, to four figures."""
    if value == float("inf"):
        return "infinite"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:z.4g}"


def joined(items: Iterable[str]) -> str:
    """`a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
