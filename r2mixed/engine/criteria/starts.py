"""Where the search for the covariances begins."""

from collections.abc import Callable, Sequence

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.engine.forms.bounded import Bounded
from r2mixed.engine.forms.protocols import CovarianceForm

# Takes each term's Λ and which replicates these are; gives each term's expected and observed
# sums of squared scores, all (b, k, k).
Balance = Callable[[list[Floats], Ints], tuple[list[Floats], list[Floats]]]

_ROUNDS = 12


def rescaled(balance: Balance, forms: Sequence[CovarianceForm], count: int) -> list[Floats]:
    """Scale each Λ by the ratio of its observed to its expected scores, until that is moderate.

    This fixed-point step crosses orders of magnitude at once, where a Newton step can at most
    double a variance.
    """
    current, active = [form.start(count) for form in forms], np.arange(count)
    for _ in range(_ROUNDS):
        roots = [root[active] for root in current]
        with np.errstate(all="ignore"):
            expected, observed = balance(roots, active)
        growth = np.zeros(len(active))
        for j, (form, root) in enumerate(zip(forms, roots, strict=True)):
            if isinstance(form, Bounded):  # only its size may change
                pair = [
                    (s[j] @ root * root).sum((1, 2), keepdims=True) for s in (expected, observed)
                ]
                ratio = _ratio(*pair)
                current[j][active] = root * ratio
            else:
                ratio = _ratio(root.mT @ expected[j] @ root, root.mT @ observed[j] @ root)
                current[j][active] = root @ ratio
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
