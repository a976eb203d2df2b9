"""How lme4 marks the form of each term, and keeps its Λ in θ."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.backends.lme4 import session
from r2mixed.design import FORMS, Design, Form
from r2mixed.errors import DependencyError, ModelError
from r2mixed.reading.r.objects import RObject


def require_forms(design: Design) -> None:
    """Refuse structured terms under an lme4 that does not know them."""
    if structured := [term.form.structure for term in design.random if term.structured]:
        version = session.call("versions", packages=["lme4"]).strings[0]
        if version.startswith(("0.", "1.")):
            raise DependencyError(
                f"{structured[0]}() terms need lme4 2.0 or later, and R has lme4 {version}. "
                "Update it with install.packages('lme4'), or use the native backend."
            )


def marked_forms(model: RObject) -> list[Form]:
    """The forms that lme4 2 records; none in an older model, or one that has lost them."""
    forms = []
    for item in model["reCovs"].items:
        name = item.classes[0].removeprefix("Covariance.")
        if name not in FORMS:
            raise ModelError(f"This model has a covariance of the class {name}, which is unknown.")
        forms.append(Form(name, bool(item["hom"].numbers.any())))
    return forms


def places_in_theta(form: Form, k: int) -> Floats:
    """(k, k): for each entry of a term's Λ its place in the term's θ, from 1; 0 if it is zero."""
    rows, columns = np.indices((k, k))
    if form.structure == "diag":
        return np.diag(np.ones(k) if form.homogeneous else np.arange(1.0, k + 1))
    if not form.homogeneous:  # the lower triangle, by columns
        places = columns * (2 * k - columns - 1) / 2 + rows
    elif form.structure == "cs":  # for each column, its diagonal and what is below
        places = 2.0 * columns + (rows > columns)
    else:  # the first column, and then the second, which the others repeat
        places = 1.0 * k * (columns > 0) + rows - columns
    return np.tril(places + 1)


def widths(model: RObject) -> list[int]:
    return [len(columns.strings) for columns in model["cnms"].items]


def relative_factors(model: RObject, forms: Sequence[Form]) -> list[Floats]:
    """Each term's Λ."""
    theta, factors = model["theta"].numbers, []
    for form, k in zip(forms, widths(model), strict=True):
        places = places_in_theta(form, k).astype(int)
        factors.append(np.append(0, theta)[places])
        theta = theta[places.max() :]
    return factors
