"""What a column of the comparison's by-term block declares, and what it computes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch


class TermColumn(ABC):
    """One number for each term of a model."""

    key: str
    label: str

    @abstractmethod
    def compute(self, fits: FitBatch) -> Floats:
        """(B, terms), in the order of `design.fixed.terms`. The block's other rows may follow."""

    def why_not(self, fits: FitBatch) -> str | None:
        """Why it is left out for this model, if so."""
        return None

    def too_costly(self, fits: FitBatch) -> str | None:
        """Why it is left out for a model of this size unless asked for, if so."""
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        """Caveats for this model."""
        return ()
