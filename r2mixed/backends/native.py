"""The fitter that needs only numpy and scipy."""

from contextlib import nullcontext
from dataclasses import dataclass

from r2mixed import progress
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import estimate
from r2mixed.estimates import Estimates


@dataclass(frozen=True)
class NativeBackend:
    name: str = "native"

    def estimate(self, design: Design, y: Floats, reml: bool) -> Estimates:
        with progress.fitting() if len(y) == 1 else nullcontext():  # a batch has its own bar
            return estimate(design, y, reml)
