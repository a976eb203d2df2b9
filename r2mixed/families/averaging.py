"""The moments of a response whose predictor is normal, for any family.

The integrals are over Hermite's weight, at evenly spaced nodes. Gauss's own nodes close up only as
the root of their number, and would miss the rise of a logistic curve when the variance is large.
Two predictors of correlation ρ give responses of covariance Σ aₖ²ρᵏ, with aₖ the Hermite
coefficients of the mean (Mehler's formula), so no integral is ever nested in another.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import Family
from r2mixed.families.binomial import Binomial

_REACH = 7.0  # standard deviations
_STEP = 0.5  # between nodes, both in standard deviations and on the link scale
_FINEST = 14  # the step shrinks by √2 at most this often
_MOST_ORDERS = 2048
_CELLS = 100_000  # rows times nodes in one block
_STEEPEST = 3  # the highest power of the mean in a variance function
_FAR = 60.0  # beyond this η under a log link, moments are powers of the mean
_OUTSIDE = 0.01  # the share of the predictors that may lie out of range
_WIDE = 36.0  # a variance of η under which those powers are all that counts


@dataclass(frozen=True, eq=False)
class Averages:
    """Moments for each row. Under a log link their unit is arbitrary, so that none overflows."""

    mean: Floats  # (n,)
    variance: Floats  # (n,) from the predictor and the distribution together
    shared: Floats  # (S, n) the covariance of two responses that share a part of the predictor


def near_pole(family: Family, centre: Floats, spread: Floats) -> bool:
    """Whether η can come to where its mean is infinite, so that the response has no moments."""
    with np.errstate(all="ignore"):
        pole = not np.isfinite(family.mean(np.zeros(1))).all()
    return pole and bool((np.abs(centre) < (_REACH + _STEP) * np.sqrt(spread)).any())


def out_of_range(family: Family, centre: Floats, spread: Floats) -> bool:
    """Whether η is too often where the family has no such mean for its moments to be taken."""
    (low, high), sd = family.limits(), np.sqrt(spread) + 1e-150
    share = special.ndtr((low - centre) / sd) + special.ndtr((centre - high) / sd)
    return bool(share.mean() > _OUTSIDE)


def averages(
    family: Family,
    extra: Floats,
    trials: Floats | None,
    centre: Floats,
    spread: Floats,
    shared: Floats,
) -> Averages:
    """For predictors of mean `centre` and variance `spread` (n,), with parts `shared` (S, n).

    `extra` (1, e) holds the family's extra parameters, or (n, e) those of each row.
    """
    if not np.isfinite(centre + spread).all() or near_pole(family, centre, spread):
        return Averages(centre * np.nan, centre * np.nan, shared * np.nan)
    if family.link == "log" and not family.has_trials:
        ends = np.tile([-1.0, _FAR], (len(extra), 1))
        low, high = (np.log(family.moments(ends, None, extra)[0]) - ends).T
        if np.abs(high - low).max() < 1e-12 or spread.max() > _WIDE:
            return _lognormal(family, extra, high, centre, spread, shared)
    step = max(1, np.sqrt(spread[0])) / 16 if family.functions.unit_free else np.inf
    points = max(129, int(np.ptp(centre) / step) + 2)
    alike = len(extra) == 1 and np.ptp(spread) == 0 and not np.ptp(shared, axis=1).any()
    if alike and len(centre) > 4 * points and np.ptp(centre) > 1e-6:
        found = _interpolated(family, extra, points, centre, spread, shared)
    else:
        found = _integrated(family, extra, centre, spread, shared)
    mean, between, one, two = found[:4]
    # The variance of a proportion is linear in 1/trials, even if the trials are correlated.
    within = one if trials is None else one + 2 * (one - two) * (1 / trials - 1)
    return Averages(mean, between + within, np.clip(found[4:], 0, np.maximum(between, 0)))


def with_zeros(rows: Averages, centre: Floats, spread: Floats, shared: Floats) -> Averages:
    """The moments once responses are set to zero, with a chance whose logit is normal too."""
    kept, both = special.expit(-centre), 0 * shared
    if spread.any():
        found = averages(Binomial("logit"), np.zeros((1, 0)), None, -centre, spread, shared)
        kept, both = found.mean, found.shared
    variance = kept * (rows.variance + (1 - kept) * rows.mean**2)
    return Averages(
        kept * rows.mean, variance, (kept**2 + both) * rows.shared + both * rows.mean**2
    )


def _nodes(step: float, top: float) -> Floats:
    return step * np.arange(-np.ceil(_REACH / step), np.ceil(top / step) + 1)


@lru_cache(maxsize=8)
def _rule(step: float, top: float, orders: int) -> tuple[Floats, Floats]:
    """Nodes (Q,), and their weights times each orthonormal Hermite polynomial (orders + 1, Q)."""
    z = _nodes(step, top)
    table = np.zeros((orders + 2, len(z)))
    table[0] = special.softmax(-(z**2) / 2)
    for k in range(orders):
        table[k + 1] = (z * table[k] - np.sqrt(k) * table[k - 1]) / np.sqrt(k + 1)
    return z, table[:-1]


def _orders(rho: Floats, step: float) -> int:
    """How many terms Mehler's series needs, within what the nodes resolve. It needs none at 1."""
    largest = rho[rho < 1 - 1e-12].max(initial=0)
    if largest == 0:
        return 0
    needed = 2 ** np.ceil(np.log2(1 - 21 / np.log(largest)))
    return int(min(needed, (np.pi / step) ** 2, _MOST_ORDERS))


def _integrated(
    family: Family, extra: Floats, centre: Floats, spread: Floats, shared: Floats
) -> Floats:
    """(4 + S, n): E μ, var μ, the mean variance of one trial and of two, and the covariances."""
    sd = np.sqrt(spread)
    rho = np.divide(shared, spread, out=np.ones_like(shared), where=spread > 0)
    width = max(sd.max(), 1) if family.functions.unit_free else 1
    step = _STEP / 2 ** (min(np.ceil(2 * np.log2(width)), _FINEST) / 2)
    top = _REACH + np.ceil(_STEEPEST * min(sd.max(), _WIDE**0.5)) * (family.link == "log")
    orders = _orders(rho, step)
    z, table = _rule(step, top, orders)
    found = np.empty((4 + len(shared), len(centre)))
    size = max(1, _CELLS // max(len(z), orders))
    for rows in (slice(start, start + size) for start in range(0, len(centre), size)):
        own = extra[rows] if len(extra) > 1 else extra
        eta = (centre[rows, None] + sd[rows, None] * z).reshape(len(own), -1)
        mu, one = (each.reshape(-1, len(z)) for each in family.moments(eta, None, own))
        two = family.moments(eta, np.array([2.0]), own)[1] if family.has_trials else one
        mean = mu @ table[0]
        mu = mu - mean[:, None]
        between = mu**2 @ table[0]
        squares = (table[1:] @ mu.T) ** 2
        # What the series leaves out is known in total, and stands as its last term.
        series = between - squares.sum(axis=0)
        for square in squares[::-1]:
            series = series * rho[:, rows] + square
        found[:4, rows] = mean, between, one @ table[0], two.reshape(one.shape) @ table[0]
        found[4:, rows] = series * rho[:, rows]
    return found


def _interpolated(
    family: Family, extra: Floats, points: int, centre: Floats, spread: Floats, shared: Floats
) -> Floats:
    """As `_integrated`, for many rows that differ in their centres alone."""
    from scipy.interpolate import CubicSpline

    grid = np.linspace(centre.min(), centre.max(), points)
    found = _integrated(family, extra, grid, spread[:points], shared[:, :points])
    return np.asarray(CubicSpline(grid, found, axis=1)(centre))


def _lognormal(
    family: Family, extra: Floats, shift: Floats, centre: Floats, spread: Floats, shared: Floats
) -> Averages:
    """In closed form and in logarithms, for a mean of exp(η + shift)."""
    log_mean = centre + shift + spread / 2
    log_square = 2 * log_mean + spread
    bend = family.bend(extra) if type(family).moments is Family.moments else None
    with np.errstate(divide="ignore"):
        if bend is None:
            log_within = _log_within(family, extra, centre, np.sqrt(spread))
        else:
            log_within = np.logaddexp(log_mean, np.log(np.ravel(bend)) + log_square)
    unit = max(log_square.max(), log_within.max())

    def covariance(part: Floats) -> Floats:
        return np.asarray(np.exp(2 * log_mean + part - unit) * -np.expm1(-part))

    variance = covariance(spread) + np.exp(log_within - unit)
    return Averages(np.exp(log_mean - unit / 2), variance, covariance(shared))


def _log_within(family: Family, extra: Floats, centre: Floats, sd: Floats) -> Floats:
    """(n,) ln of the mean of the distribution's variance, under a log link."""

    def log_variance(eta: Floats, own: Floats) -> Floats:
        return np.log(family.moments(eta.reshape(len(own), -1), None, own)[1]).reshape(eta.shape)

    z = _nodes(2 * _STEP, _REACH + _STEEPEST * sd.max())
    log_weights = special.log_softmax(-(z**2) / 2)
    found = np.empty(len(centre))
    size = max(1, _CELLS // len(z))
    for rows in (slice(start, start + size) for start in range(0, len(centre), size)):
        eta = centre[rows, None] + sd[rows, None] * z
        own = extra[rows] if len(extra) > 1 else extra
        power = np.diff(log_variance(np.tile([_FAR - 1, _FAR], (len(own), 1)), own))
        logs = log_variance(np.minimum(eta, _FAR), own) + power * np.maximum(eta - _FAR, 0)
        logs += log_weights
        peak = logs.max(axis=1)
        found[rows] = peak + np.log(np.exp(logs - peak[:, None]).sum(axis=1))
    return found
