"""What a fitter must do."""

from typing import Protocol

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.estimates import Estimates


class Backend(Protocol):
    """A fitter. It must be picklable, and a replicate's result must not depend on the others."""

    @property
    def name(self) -> str: ...

    def estimate(self, design: Design, y: Floats, reml: bool) -> Estimates:
        """Fit each row of `y` (B, n), which stands in for `design.y`."""
