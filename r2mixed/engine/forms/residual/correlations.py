"""nlme's correlation structures (Pinheiro and Bates 2000, section 5.3).

Each maps free parameters (B, m), which may take any value, to correlations at given separations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from r2mixed.arrays import Floats
from r2mixed.residual import SPATIAL, Correlation

_STEP = 1e-5


class CorrelationForm(ABC):
    markov = False  # given its neighbours in time, a row is independent of all others
    stationary = True  # only differences of positions matter
    decays = False  # with distance, over a range that may be as long as one likes
    kinked = False  # the likelihood has a corner wherever the range equals a distance

    def __init__(self, part: Correlation) -> None:
        self.part, self.count = part, len(part.names)

    @abstractmethod
    def at(self, free: Floats, apart: Floats) -> Floats:
        """(B, U) the correlation of two different rows at each of the separations `apart` (U,)."""

    @abstractmethod
    def natural(self, free: Floats) -> Floats:
        """(B, m) the parameters as nlme prints them."""

    @abstractmethod
    def free(self, natural: Floats) -> Floats:
        """(m,) the inverse of `natural`; NaN outside its range."""

    def starts(self, apart: Floats) -> Floats:
        """(S, m) where to search from, given the positive separations that occur."""
        return np.zeros((1, self.count))

    def separations(self, positions: Floats) -> Floats:
        """(P, s, s) from `positions` (P, s, d); zero only on the diagonal."""
        return np.abs(positions - positions.mT)

    def slopes(self, free: Floats, apart: Floats) -> Floats:
        """(B, m, U) the derivatives of `at`."""
        moves = _STEP * np.eye(self.count)
        up, down = ((free[:, None] + s * moves).reshape(-1, self.count) for s in (1, -1))
        change = (self.at(up, apart) - self.at(down, apart)) / (2 * _STEP)
        return change.reshape(len(free), self.count, len(apart))


class Autoregressive(CorrelationForm):
    """φ to the power of a whole number of steps."""

    markov = decays = True

    def at(self, free: Floats, apart: Floats) -> Floats:
        return np.tanh(free) ** apart

    def natural(self, free: Floats) -> Floats:
        return np.tanh(free)

    def free(self, natural: Floats) -> Floats:
        return np.arctanh(natural)

    def starts(self, apart: Floats) -> Floats:
        """Not at zero, which is stationary if no two times are adjacent."""
        sizes = np.array([[0.3], [0.85], [0.3]]) ** (1 / np.median(apart))
        return np.asarray(np.arctanh(sizes * [[1], [1], [-1]]))


class Continuous(CorrelationForm):
    """φ to the power of any interval. The free parameter is the log of the range, −1/ln φ."""

    markov = decays = True

    def at(self, free: Floats, apart: Floats) -> Floats:
        return np.exp(-apart * np.exp(-free))

    def natural(self, free: Floats) -> Floats:
        return np.exp(-np.exp(-free))

    def free(self, natural: Floats) -> Floats:
        return -np.log(-np.log(natural))

    def starts(self, apart: Floats) -> Floats:
        typical = np.median(apart)
        return np.log([[typical], [6 * typical], [min(apart.min(), typical / 3)]])


def _from_partial(partial: Floats) -> Floats:
    """The coefficients (B, p) of a stationary autoregression, by Durbin and Levinson."""
    coefficients = partial.copy()
    for j in range(1, partial.shape[1]):
        coefficients[:, :j] -= partial[:, j, None] * coefficients[:, j - 1 :: -1]
    return coefficients


def _to_partial(coefficients: Floats) -> Floats:
    partial = coefficients.copy()
    for j in range(len(partial) - 1, 0, -1):
        partial[:j] = (partial[:j] + partial[j] * partial[j - 1 :: -1]) / (1 - partial[j] ** 2)
    return partial


class Arma(CorrelationForm):
    """Stationary and invertible, through the partial autocorrelations of both polynomials."""

    def natural(self, free: Floats) -> Floats:
        p, partial = self.part.order[0], np.tanh(free)
        return np.hstack([_from_partial(partial[:, :p]), -_from_partial(-partial[:, p:])])

    def free(self, natural: Floats) -> Floats:
        p = self.part.order[0]
        return np.arctanh(np.append(_to_partial(natural[:p]), -_to_partial(-natural[p:])))

    def at(self, free: Floats, apart: Floats) -> Floats:
        """In state-space form the autocovariance at lag k is the first entry of AᵏP."""
        (p, q), natural = self.part.order, self.natural(free)
        size = max(p, q + 1)
        step, shock = np.tile(np.eye(size, k=1), (len(free), 1, 1)), np.zeros((len(free), size, 1))
        step[:, :p, 0], shock[:, 0], shock[:, 1 : q + 1, 0] = natural[:, :p], 1, natural[:, p:]
        state, power = shock * shock.mT, step
        for _ in range(45):  # P = Σ Aᵏ shock shock' A'ᵏ, with twice the terms in each round
            state, power = state + power @ state @ power.mT, power @ power
            if not (np.abs(power) > 1e-9).any():
                break
        columns = np.repeat(state[:, :, :1] / state[:, :1, :1], len(apart), axis=2)
        lags = np.rint(apart).astype(np.int64)
        while lags.any():
            columns = np.where(lags % 2 == 1, step @ columns, columns)
            step, lags = step @ step, lags // 2
        return columns[:, 0]

    def starts(self, apart: Floats) -> Floats:
        """With both parts the two polynomials can nearly cancel, at either end of their range."""
        p, q = self.part.order
        firsts = [(0.3, 0.1), (1.2, -0.6), (-0.8, 0.8), (0.0, 0.0), (0.3, 1.2), (2.0, -1.5)]
        starts = np.zeros((6 if p and q else 4, self.count))
        for start, (ar, ma) in zip(starts, firsts, strict=False):
            start[0], start[p if q else 0] = ar, ma if q else ar
        return starts


class CompoundSymmetry(CorrelationForm):
    """One correlation, which may be as negative as the largest group allows."""

    @cached_property
    def _least(self) -> float:
        return -1 / max(int(np.bincount(self.part.codes).max()) - 1, 1)

    def at(self, free: Floats, apart: Floats) -> Floats:
        return self.natural(free).repeat(len(apart), axis=1)

    def natural(self, free: Floats) -> Floats:
        share: Floats = expit(free)
        return self._least + (1 - self._least) * share

    def free(self, natural: Floats) -> Floats:
        return np.asarray(logit((natural - self._least) / (1 - self._least)))

    def starts(self, apart: Floats) -> Floats:
        return self.free(np.array([[0.0]]))

    def separations(self, positions: Floats) -> Floats:
        return np.sign(super().separations(positions))


class General(CorrelationForm):
    """Any correlation between the distinct times, through the rows of its Cholesky factor."""

    stationary = False

    def __init__(self, part: Correlation) -> None:
        super().__init__(part)
        self._size = len(part.times)
        self._columns, self._rows = np.triu_indices(self._size, 1)

    def natural(self, free: Floats) -> Floats:
        lower = np.tile(np.eye(self._size), (len(free), 1, 1))
        lower[:, self._rows, self._columns] = np.sinh(free)
        lower /= np.linalg.norm(lower, axis=2, keepdims=True)
        return (lower @ lower.mT)[:, self._rows, self._columns]

    def free(self, natural: Floats) -> Floats:
        matrix = np.eye(self._size)
        matrix[self._rows, self._columns] = natural
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            return np.full(self.count, np.nan)
        lower = np.linalg.cholesky(matrix)
        return np.arcsinh((lower / lower.diagonal()[:, None])[self._rows, self._columns])

    def at(self, free: Floats, apart: Floats) -> Floats:
        return self.natural(free)[:, apart.astype(np.intp) - 1]

    def separations(self, positions: Floats) -> Floats:
        """The number of each pair of times, from 1."""
        numbers = np.zeros((self._size, self._size))
        numbers[self._rows, self._columns] = np.arange(1, self.count + 1)
        places = np.searchsorted(self.part.times, positions)
        return (numbers + numbers.T)[places, places.mT]


# The correlation at a distance, in units of the range.
_DECAYS: dict[str, Callable[[Floats], Floats]] = {
    "corExp": lambda d: np.exp(-d),
    "corGaus": lambda d: np.exp(-(d**2)),
    "corLin": lambda d: np.maximum(1 - d, 0),
    "corRatio": lambda d: 1 / (1 + d**2),
    "corSpher": lambda d: np.maximum(1 - d, 0) ** 2 * (1 + d / 2),
}


class Spatial(CorrelationForm):
    """A decay with distance, times one less the nugget."""

    decays = True

    def __init__(self, part: Correlation) -> None:
        super().__init__(part)
        self.kinked = part.kind == "corLin"

    def at(self, free: Floats, apart: Floats) -> Floats:
        # A range that runs to zero must leave a row's distance from itself at 0, not at 0 × ∞.
        decay = _DECAYS[self.part.kind](apart * np.exp(np.minimum(-free[:, :1], 200)))
        return decay * expit(-free[:, 1:]) if self.part.nugget else decay

    def natural(self, free: Floats) -> Floats:
        return np.hstack([np.exp(free[:, :1]), expit(free[:, 1:])])

    def free(self, natural: Floats) -> Floats:
        return np.append(np.log(natural[:1]), logit(natural[1:]))

    def starts(self, apart: Floats) -> Floats:
        """A decay that ends at its range has many maxima, and is flat below the least distance."""
        ends = self.part.kind in ("corLin", "corSpher")
        least, most = apart.min() * (1.1 if ends else 0.9), apart.max() * (1.5 if ends else 0.6)
        ranges = np.log(np.geomspace(least, max(most, 2 * least), 16 if ends else 4))
        nuggets = np.where(np.arange(len(ranges)), -0.5, logit(0.1))
        return np.column_stack([ranges, nuggets])[:, : self.count]

    def separations(self, positions: Floats) -> Floats:
        order = {"euclidean": 2, "manhattan": 1, "maximum": np.inf}[self.part.metric]
        return np.asarray(np.linalg.norm(positions[:, :, None] - positions[:, None], order, axis=3))


_FORMS: dict[str, type[CorrelationForm]] = {
    "corAR1": Autoregressive,
    "corCAR1": Continuous,
    "corARMA": Arma,
    "corCompSymm": CompoundSymmetry,
    "corSymm": General,
    **dict.fromkeys(SPATIAL, Spatial),
}


def correlation_form(part: Correlation) -> CorrelationForm:
    first_order = part.kind == "corARMA" and part.order == (1, 0)
    return _FORMS["corAR1" if first_order else part.kind](part)
