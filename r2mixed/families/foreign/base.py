"""What the families have in common that are read and never fitted."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NoReturn

from r2mixed.arrays import Floats
from r2mixed.errors import ForeignError
from r2mixed.families.base import Family, LinkVariance, Typical
from r2mixed.families.density import Density
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood


class ForeignDensity(Density):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        assert isinstance(self.family, Foreign)
        return self.family.log_density(self, eta, *sides)

    def deviances(self, eta: Floats) -> Floats:
        assert isinstance(self.family, Foreign)
        self.family.lacks("deviances")


class Foreign(Family):
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"log": ForeignDensity}
    foreign, in_lme4 = True, False

    @abstractmethod
    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet: ...

    def lacks(self, what: str) -> NoReturn:
        raise ForeignError(f"It needs {what}, which r2mixed lacks for the {self.title} family.")

    def draw(self, *arguments: object) -> Floats:
        self.lacks("simulated responses")

    def at_most(self, *arguments: object) -> Floats:
        self.lacks("the distribution function")

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        self.lacks("a variance on the link scale")

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        self.lacks("a variance on the link scale")
