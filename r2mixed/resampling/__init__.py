"""Responses simulated from a fit, and the parametric bootstrap that refits them."""

from r2mixed.resampling.intervals import Bootstrap
from r2mixed.resampling.methods import METHODS, Options
from r2mixed.resampling.options import check_count, check_options, check_seed, resolve_seed
from r2mixed.resampling.replicates import batch_size, bootstrap
from r2mixed.resampling.simulation import simulate, stream
from r2mixed.resampling.workers import parallel_each, parallel_map

__all__ = [
    "METHODS",
    "Bootstrap",
    "Options",
    "batch_size",
    "bootstrap",
    "check_count",
    "check_options",
    "check_seed",
    "parallel_each",
    "parallel_map",
    "resolve_seed",
    "simulate",
    "stream",
]
