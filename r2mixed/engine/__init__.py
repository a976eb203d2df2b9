"""The native fit. Other packages import only what is exported here."""

from r2mixed.engine.algebra.bases import Basis, fixed_basis, orthonormal, term_bases
from r2mixed.engine.criteria.constrained import fit_reduced
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.saturation import without_residual
from r2mixed.engine.criteria.widened import fit_widened
from r2mixed.engine.equations import Equations
from r2mixed.engine.estimation import cost_of, estimate
from r2mixed.engine.forms.parameters import residual_of
from r2mixed.engine.identification import unidentified

__all__ = [
    "Basis",
    "Equations",
    "cost_of",
    "estimate",
    "fit_reduced",
    "fit_widened",
    "fixed_basis",
    "orthonormal",
    "products_of",
    "residual_of",
    "response_products",
    "term_bases",
    "unidentified",
    "without_residual",
]
