"""Where the search for the covariances begins."""

from collections.abc import Callable, Sequence

import numpy as np

from r2mixed.arrays import Floats, Ints

# Takes each term's Λ and which replicates these are; gives each term's expected and observed
# sums of squared scores, all (b, k, k).
Balance = Callable[[list[Floats], Ints], tuple[list[Floats], list[Floats]]]

_ROUNDS = 12


def rescaled(balance: Balance, lambdas: Sequence[Floats]) -> list[Floats]:
    """Scale each Λ by the ratio of its observed to its expected scores, until that is moderate.

    This fixed-point step crosses orders of magnitude at once, where a Newton step can at most
    double a variance.
    """
    current = [root.copy() for root in lambdas]
    active = np.arange(len(current[0]))
    for _ in range(_ROUNDS):
        roots = [root[active] for root in current]
        with np.errstate(all="ignore"):
            expected, observed = balance(roots, active)
        growth = np.zeros(len(active))
        for target, root, wanted, found in zip(current, roots, expected, observed, strict=True):
            ratio = _ratio(root.mT @ wanted @ root, root.mT @ found @ root)
            target[active] = root @ ratio
            growth = np.maximum(growth, np.abs(ratio).max(axis=(1, 2)))
        active = active[growth > 1.5]
        if not len(active):
            break
    return current


def _ratio(expected: Floats, observed: Floats) -> Floats:
    """A square root of expected⁻¹ observed, each padded so that no direction is lost."""
    both = np.stack([expected, observed])
    both[:, ~np.isfinite(both).all(axis=(0, 2, 3))] = np.eye(both.shape[2])
    values, axes = np.linalg.eigh(both)
    lengths = np.sqrt(np.maximum(values, 0) + 0.01)
    # A direction that the fixed effects absorb has no score at all: it starts, and stays, at zero.
    lengths[0] = (np.abs(values[0]) > 1e-9) / lengths[0]
    roots = (axes * lengths[:, :, None]) @ axes.mT
    ratio: Floats = roots[0] @ roots[1]
    return ratio
