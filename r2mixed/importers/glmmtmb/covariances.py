"""glmmTMB's covariance structures, from their parameters."""

import numpy as np
from scipy import special
from scipy.linalg import toeplitz

from r2mixed.arrays import Floats
from r2mixed.design import FORMS, Form
from r2mixed.errors import ModelError
from r2mixed.reading.r.objects import RObject

_ONE_VARIANCE = ("homdiag", "homcs", "ar1", "homtoep", "ou", "exp", "gau", "mat")
_KNOWN = {"propto": 1, "equalto": 0}  # the number of their parameters that are estimated


def structure(term: RObject) -> str:
    return term["blockCode"].names[0]


def form_of(term: RObject) -> Form:
    name, count = structure(term), int(term["blockNumTheta"].numbers[0])
    return FORMS.get(name) or Form(name, name in _ONE_VARIANCE, _KNOWN.get(name, count))


def root_of(term: RObject, theta: Floats) -> Floats:
    """(k, k) F, where FF' is the covariance of one level's effects."""
    name, k = structure(term), int(term["blockSize"].numbers[0])
    if name == "rr":  # the diagonal of the loadings, and then what is below it, by columns
        rank = next(r for r in range(1, k + 1) if r * k - r * (r - 1) // 2 == len(theta))
        root, (columns, rows) = np.zeros((k, k)), np.triu_indices(rank, 1, k)
        root[range(rank), range(rank)], root[rows, columns] = theta[:rank], theta[rank:]
        return root
    logs, rest = np.split(theta, [1 if name in _ONE_VARIANCE else k])
    if name == "propto":
        logs, rest = logs + rest[-1] / 2, rest[:-1]
    if name in ("us", *_KNOWN):
        root = correlation_root(rest, k)
    elif name in ("diag", "homdiag") or k == 1:
        root = np.eye(k)
    else:
        values, vectors = np.linalg.eigh(_correlations(name, term, rest, k))
        root = vectors * np.sqrt(values.clip(0))
    return np.asarray(np.exp(logs)[:, None] * root)


def correlation_root(free: Floats, k: int) -> Floats:
    root = np.eye(k)
    root[np.tril_indices(k, -1)] = free
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def _correlations(name: str, term: RObject, free: Floats, k: int) -> Floats:
    bounded = free / np.hypot(1, free)
    if name in ("ar1", "hetar1"):
        return np.asarray(toeplitz(bounded[0] ** np.arange(k)))
    if name in ("toep", "homtoep"):
        return np.asarray(toeplitz([1, *bounded]))
    if name in ("cs", "homcs"):
        return np.where(np.eye(k), 1, (special.expit(free[0]) * k - 1) / (k - 1))
    if name == "ou":
        times = term["times"].numbers.ravel()
        return np.asarray(np.exp(-np.exp(free[0]) * np.abs(times[:, None] - times)))
    if name not in ("exp", "gau", "mat"):
        raise ModelError(
            f"This model has the covariance structure {name}, which is not known here."
        )
    far = term["dist"].numbers / np.exp(free[0])
    if name != "mat":
        return np.asarray(np.exp(-(far if name == "exp" else far**2)))
    shape, apart = np.exp(free[1]), np.where(far > 0, far, 1)
    logs = shape * np.log(apart / 2) - apart - special.gammaln(shape)
    return np.where(far > 0, 2 * np.exp(logs) * special.kve(shape, apart), 1)
