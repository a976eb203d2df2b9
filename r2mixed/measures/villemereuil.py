"""R² and the ICC on the scale of the response, with no approximation to choose."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import latent, needs, scales
from r2mixed.measures.base import Measure, Routine
from r2mixed.model.batch import FitBatch

_PARTS = (
    "With each row's predictor normal, F is the sample variance of the rows' expected responses, "
    "G the mean variance of a row's expectation given the random effects, and E the mean variance "
    "that is left, any observation-level effect included"
)


class _Response(Measure):
    citation = "de Villemereuil et al. (2016); Goldstein, Browne and Rasbash (2002)"
    range = "0 to 1"
    applies = "every family but the ordinal; in a linear model it is Nakagawa's"
    checked_against = "simulation, and adaptive quadrature"
    pitfalls = (
        "It depends on the mean as well as on the variances. Under a log link a large variance "
        "lets rare, huge responses decide it."
    )
    _needs = (needs.MEANS, needs.FINITE_EFFECTS, needs.Need(scales.why_no_moments))
    any_residual = True
    _parametric = True
    linear_twin: str

    def split(self, fits: FitBatch) -> scales.Split:
        return fits.memo(scales.on_response, scales.all_groups(fits.design))

    def same_as(self, fits: FitBatch) -> str | None:
        return self.linear_twin if fits.design.family.linear else None

    def label_for(self, fits: FitBatch) -> str:
        return self.label + ", per row" * fits.design.several_trials

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return response_notes(fits)


def response_notes(fits: FitBatch) -> list[str]:
    design = fits.design
    if design.family.linear:
        return []
    clauses = ["the unit is a row's proportion"] * design.several_trials
    if design.offset is not None:
        clauses.append(f"every row takes the same offset, {latent.log_exposure(design):.4g}")
    if latent.observation_level(design).any():
        clauses.append("the observation-level effect counts as residual")
    return [Routine(f"On the response scale {', and '.join(clauses)}.")] if clauses else []


class Marginal(_Response):
    key, linear_twin = "response_marginal", "nakagawa_marginal"
    label = "Response-scale marginal R²"
    question = "fixed"
    formula = f"F/(F + G + E). {_PARTS}"

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).marginal[:, 0]


class Conditional(_Response):
    key, linear_twin = "response_conditional", "nakagawa_conditional"
    label = "Response-scale conditional R²"
    question = "whole"
    formula = f"(F + G)/(F + G + E). {_PARTS}"

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).conditional[:, 0]


class Icc(_Response):
    key, linear_twin = "icc_response", "icc_adjusted"
    label = "Response-scale ICC"
    question = "random"
    formula = f"G/(G + E). {_PARTS}"

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).adjusted[:, 0]


MEASURES = (Marginal(), Conditional(), Icc())
