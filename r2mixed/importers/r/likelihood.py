"""The check that a model was read rightly: what was read must give R's own log-likelihood."""

from r2mixed.errors import ModelError

LAPLACE = 1e-4  # the tolerance where R searched for modes, and stopped near them


def check_likelihood(recomputed: float, stored: float, cure: str, tolerance: float = 1e-6) -> None:
    """Refuse a model unless the two agree, to `tolerance` and the rounding of a long sum."""
    if not abs(recomputed - stored) <= tolerance + 1e-10 * abs(stored):
        raise ModelError(
            f"This model's log-likelihood is {stored:.6f}, but its data and estimates as read here "
            f"give {recomputed:.6f}, so it is not used. {cure}"
        )
