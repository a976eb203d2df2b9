"""lme4's formula language: from a formula and a table to a `Design`."""

from r2mixed.formula.building import build_design
from r2mixed.formula.r_code import r_source
from r2mixed.formula.residual.checks import with_residual

__all__ = ["build_design", "r_source", "with_residual"]
