"""What each package's importer declares, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from r2mixed.design import Design
from r2mixed.estimates import Estimates
from r2mixed.reading.r.objects import RObject


@dataclass(frozen=True)
class Imported:
    """A model with its own rows, matrices and estimates."""

    design: Design
    estimates: Estimates
    reml: bool
    source: str  # the package that fitted it
    comparable: bool = True  # its criterion is the one that the native fitter maximises


@dataclass(frozen=True)
class Importer:
    """`read` gets an `RObject` for a model from R, saved or live, and else the object itself."""

    accepts: str  # for messages
    read: Callable[..., Imported]
    r_classes: tuple[str, ...] = ()
    r_slots: tuple[str, ...] = ()  # these tell a subclass, since an S4 object names no parent
    python_classes: tuple[str, ...] = ()  # each as "package.Class"
    # Whether a model from R keeps too little of its rows, so that `read` also gets a table.
    needs_table: Callable[[RObject], bool] = lambda model: False
    refusals: Mapping[str, str] = field(default_factory=dict)  # why not these subclasses in R

    def recognises(self, model: Any) -> bool:
        if not isinstance(model, RObject):
            return not classes_of(model).isdisjoint(self.python_classes)
        if model.kind == "s4" and self.r_slots and set(self.r_slots) <= set(model.attributes):
            return True
        return not set(model.classes).isdisjoint(self.r_classes)


def classes_of(thing: Any) -> set[str]:
    """Its class and their parents as "package.Class", so that no package need be imported."""
    return {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(thing).__mro__}
