"""nlme's variance functions (Pinheiro and Bates 2000, section 5.2).

Each maps its free coefficients (B, c, n), those of every row's stratum, and a covariate (B, n) or
(1, n) to the log of a factor of the rows' standard deviations, and its derivatives in them.
"""

from abc import ABC, abstractmethod

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.residual import VarianceFunction


class VarianceForm(ABC):
    positive = False  # its first coefficient is, and is searched for as a log
    firsts: tuple[tuple[float, ...], ...] = ((0.0,),)  # the coefficients to start from

    def __init__(self, part: VarianceFunction, typical: Floats) -> None:
        """`typical` (n,) is the covariate, or something of its size."""
        self.part, self.typical, self.count = part, typical, len(part.names)
        self.codes = np.zeros(len(typical), dtype=np.intp) if part.codes is None else part.codes
        self._logged = np.arange(self.count) < len(part.levels) * self.positive

    @abstractmethod
    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]: ...

    def natural(self, free: Floats) -> Floats:
        return np.exp(free, out=free.copy(), where=self._logged)

    def free(self, natural: Floats) -> Floats:
        return np.log(natural, out=natural.copy(), where=self._logged)

    def starts(self) -> Floats:
        """(S, m)."""
        return np.array(self.firsts).repeat(len(self.part.levels), axis=1)


class Ident(VarianceForm):
    positive = True

    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]:
        return free[:, 0], [np.ones_like(free[:, 0])]


class Fixed(VarianceForm):
    firsts = ((),)

    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]:
        return np.log(np.abs(covariate)) / 2, []


class Power(VarianceForm):
    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]:
        size = np.log(np.abs(covariate))
        return free[:, 0] * size, [size]


class Exponential(VarianceForm):
    """The free coefficient is for one standard deviation of the covariate."""

    def __init__(self, part: VarianceFunction, typical: Floats) -> None:
        super().__init__(part, typical)
        self._unit = float(typical.std()) or 1.0

    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]:
        return free[:, 0] * covariate / self._unit, [covariate / self._unit]

    def natural(self, free: Floats) -> Floats:
        return free / self._unit

    def free(self, natural: Floats) -> Floats:
        return natural * self._unit


class ConstantPower(VarianceForm):
    positive = True

    def log_sd(self, free: Floats, covariate: Floats) -> tuple[Floats, list[Floats]]:
        size = np.abs(covariate)
        constant, power = np.exp(free[:, 0]), size ** free[:, 1]
        total = constant + power
        return np.log(total), [constant / total, np.log(size + (size == 0)) * power / total]

    def starts(self) -> Floats:
        """Where both parts are of one size. At a power of zero the constant has no effect."""
        size = np.log(np.abs(self.typical).mean())
        powers = np.array([0.5, 3.0] + [-1.0] * bool(self.typical.all()))
        return np.column_stack([powers * size, powers]).repeat(len(self.part.levels), axis=1)


VARIANCE_FORMS: dict[str, type[VarianceForm]] = {
    "varIdent": Ident,
    "varFixed": Fixed,
    "varPower": Power,
    "varExp": Exponential,
    "varConstPower": ConstantPower,
}
