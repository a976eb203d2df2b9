"""The native fit. Other packages import only what is exported here."""

from r2mixed.engine.algebra.bases import Basis, fixed_basis, orthonormal, reweighed, term_bases
from r2mixed.engine.criteria.constrained import fit_reduced
from r2mixed.engine.criteria.generalised.extras import extras_of
from r2mixed.engine.criteria.generalised.laplace import positive_inverse
from r2mixed.engine.criteria.generalised.profile import Profile
from r2mixed.engine.criteria.generalised.working import fit_working
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.residual.criterion import Responses, Solved
from r2mixed.engine.criteria.residual.derivatives import endless, entangled, inside, residual_traces
from r2mixed.engine.criteria.residual.search import estimates_at
from r2mixed.engine.criteria.saturation import reached_effects, without_residual
from r2mixed.engine.criteria.widened import fit_widened
from r2mixed.engine.equations import Equations
from r2mixed.engine.estimation import cost_of, estimate, reweighs
from r2mixed.engine.forms.bounded import Bounded
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.engine.forms.residual.covariance import Errors, errors_of
from r2mixed.engine.identification import unidentified
from r2mixed.engine.leaving import cluster_errors, indispensable, row_errors

__all__ = [
    "Basis",
    "Bounded",
    "Equations",
    "Errors",
    "Profile",
    "Responses",
    "Solved",
    "cluster_errors",
    "cost_of",
    "endless",
    "entangled",
    "errors_of",
    "estimate",
    "estimates_at",
    "extras_of",
    "fit_reduced",
    "fit_widened",
    "fit_working",
    "fixed_basis",
    "indispensable",
    "inside",
    "orthonormal",
    "parameters_of",
    "positive_inverse",
    "products_of",
    "reached_effects",
    "residual_traces",
    "response_products",
    "reweighed",
    "reweighs",
    "row_errors",
    "term_bases",
    "unidentified",
    "without_residual",
]
