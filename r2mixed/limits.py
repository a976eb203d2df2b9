"""The largest requests that are taken on. Each is checked before anything is allocated."""

from r2mixed.errors import LimitError

FORMULA_CHARACTERS = 100_000
FORMULA_DEPTH = 50
FORMULA_TERMS = 5_000
FIXED_COLUMNS = 5_000
RANDOM_COLUMNS = 50  # per grouping factor
STRUCTURED_COLUMNS = 500  # of a structured term with a variance for each
SHARED_COLUMNS = 5_000  # of one with a single variance
MATRIX_CELLS = 500_000_000  # of any one dense matrix: 4 GB
DENSE_BLOCK = 10_000  # random effects left once the nested factors are eliminated
COMBINATIONS = 1_024  # reduced models in one request


def check_limit(size: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a `size` above `limit`; `what` names the things counted, in the plural."""
    if size > limit:
        raise LimitError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {advice}".strip())
