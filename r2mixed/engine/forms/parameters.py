"""The forms that a design calls for, and all their parameters as one vector."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import UNSTRUCTURED, Design, Form
from r2mixed.engine.algebra.bases import term_bases
from r2mixed.engine.algebra.interface import Structure
from r2mixed.engine.forms.autoregressive import Autoregressive
from r2mixed.engine.forms.compound import compound_symmetry
from r2mixed.engine.forms.diagonal import diagonal
from r2mixed.engine.forms.held import Held
from r2mixed.engine.forms.protocols import CovarianceForm, ResidualForm
from r2mixed.engine.forms.unstructured import Unstructured
from r2mixed.engine.forms.weighted import WeightedIdentity

# By lme4's name. Each takes k, and whether the variances are equal.
_STRUCTURES: dict[str, Callable[[int, bool], CovarianceForm]] = {
    "us": lambda k, _: Unstructured(k),
    "diag": diagonal,
    "cs": compound_symmetry,
    "ar1": Autoregressive,
}


@lru_cache(maxsize=64)
def _form(form: Form, k: int) -> CovarianceForm:
    return _STRUCTURES[form.structure](k, form.homogeneous)


class Parameters:
    """Some covariances, one after another. A `point` (B, m + r) may end in r free parameters."""

    def __init__(self, forms: Sequence[CovarianceForm]) -> None:
        ends = list(accumulate(form.count for form in forms))
        self.forms, self.count = forms, ends[-1] if ends else 0
        self.places = [(f, slice(end - f.count, end)) for f, end in zip(forms, ends, strict=True)]

    def identities(self, count: int) -> list[Floats]:
        """Each Λ = I, for `count` replicates."""
        return [np.tile(np.eye(form.k), (count, 1, 1)) for form in self.forms]

    def starts(self, count: int) -> list[Floats]:
        return [form.start(count) for form in self.forms]

    def point(self, lambdas: Sequence[Floats], *free: Floats) -> Floats:
        parts = [form.point(root) for form, root in zip(self.forms, lambdas, strict=True)]
        return np.concatenate([*parts, *free], axis=1)

    def roots(self, point: Floats, zero: float = 0.0) -> list[Floats]:
        return [form.root(point[:, span], zero) for form, span in self.places]

    def gradient(self, point: Floats, derivatives: Sequence[Floats], *free: Floats) -> Floats:
        """(B, m + r) from the derivative in each covariance (B, k, k), and any in free ones."""
        pairs = zip(self.places, derivatives, strict=True)
        parts = [form.gradient(point[:, span], matrix) for (form, span), matrix in pairs]
        return np.concatenate([*parts, *free], axis=1)

    def directions(self, structure: Structure, point: Floats, scores: Floats) -> Floats:
        """(B, m, q): the derivative of D in each of its parameters, times `scores` (B, q)."""
        places = self.places[: len(structure.runs)]
        vectors = np.zeros((len(scores), places[-1][1].stop, structure.size))
        for term, (run, (form, span)) in enumerate(zip(structure.runs, places, strict=True)):
            part = structure.correlate(term, run.of(scores))
            form.directions(point[:, span], part, run.of(vectors)[:, span])
        return vectors


def _parameters(design: Design) -> Parameters:
    design.require_native()
    forms: list[CovarianceForm] = [_form(term.form, len(term.columns)) for term in design.random]
    for j, term in enumerate(design.random):
        if (variance := design.given_variance(term)) is not None:
            # Where σ² is estimated, the criterion divides by it.
            relative = variance / (design.given_sigma2 or 1.0)
            forms[j] = Held(term_bases(design)[j].root * np.sqrt(relative) / design.unit)
    for each in design.family.extras:
        if each.held is not None:
            forms.append(Held(np.sqrt(each.swap(np.array([[each.held]])))))
        elif not each.link:
            forms.append(_form(UNSTRUCTURED, 1))
    return Parameters(forms)


def parameters_of(design: Design) -> Parameters:
    """The terms' covariances, then any dispersions: like a variance, one may end at zero."""
    return design.derive(_parameters)


def residual_of(design: Design) -> ResidualForm:
    return WeightedIdentity(design.unit_weights, design.weights is None)
