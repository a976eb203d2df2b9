"""What a measure declares, and what it computes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures.guidance import NO_NULL
from r2mixed.measures.needs import Need, family_among
from r2mixed.model.batch import FitBatch


class Routine(str):
    """A note on a measure's method and not on the fit. The short table leaves it out."""


class Measure(ABC):
    """One number that describes a fit.

    A subclass sets at least `key`, `label` and `question`, and defines `compute`.

    Attributes:
        key: Its name in results and on the command line.
        label: Its name in tables, at most about 40 characters.
        question: What it answers: "fixed", "whole", "random", "within", "between" or
            "covariance". Any other text becomes a heading of its own.
        null_model: The model that it compares with, or "none".
        citation: Authors and year.
        formula: Its definition, in a line of plain text.
        range: The values that it can take.
        applies: The models for which it is defined, in words; `why_not` holds the test.
        pitfalls: What a reader should know before reporting it.
        negative: Why it can be negative. It is shown when it is.
        checked_against: The software or tables with which it was compared.
        families: The families for which it is defined.
        any_residual: Whether it is right when the errors are correlated or unequal (`residual=`).
            If not, it is not defined for such a model.
        tier: "core" is in every selection, "further" only in "all", "optional" only by key.
    """

    key: str
    label: str
    question: str
    null_model: str = NO_NULL
    citation: str = ""
    formula: str = ""
    range: str = "at most 1"
    applies: str = "Gaussian models"
    pitfalls: str = ""
    negative: str = "Nothing in its definition keeps this measure above zero."
    checked_against: str = ""
    families: tuple[str, ...] = ("gaussian",)
    any_residual: bool = False
    tier: str = "further"
    # What it needs of a model. The built-in measures declare this in the place of `families`.
    _needs: tuple[Need, ...] | None = None
    _holds_out = False  # it predicts rows from the others, so copies of rows would flatter it
    _parametric = False  # `compute` gives its population value for a `Population`

    @abstractmethod
    def compute(self, fits: FitBatch) -> Floats:
        """The value for each replicate, (B,)."""

    def why_not(self, fits: FitBatch) -> str | None:
        """Why it is not defined for this model, if so. It is asked only for its `families`."""
        return None

    def too_costly(self, fits: FitBatch) -> str | None:
        """Why it is left out for a model of this size unless asked for by key, if so."""
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        """Caveats for this model. Rows that give the same text share a footnote."""
        return ()

    def same_as(self, fits: FitBatch) -> str | None:
        """The key of a measure that is the same quantity for this model, if any."""
        return None

    def label_for(self, fits: FitBatch) -> str:
        """The label, with whatever scale or convention this model calls for."""
        return self.label


def needs_of(measure: Measure) -> tuple[Need, ...]:
    return (family_among(measure.families),) if measure._needs is None else measure._needs
