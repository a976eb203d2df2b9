"""Uncorrelated coefficients: `diag` and `homdiag`."""

import numpy as np

from r2mixed.engine.forms.bounded import Spectral


def diagonal(k: int, homogeneous: bool) -> Spectral:
    return Spectral(np.eye(k), np.ones((1, k)) if homogeneous else np.eye(k))
