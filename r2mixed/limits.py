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
FACTOR_CELLS = 1_000_000_000  # held while the equations of one fit are factorised: 8 GB
RESIDUAL_BLOCK = 3_000  # rows correlated with each other, except under corAR1 and corCAR1
RESIDUAL_PARAMETERS = 300
COMBINATIONS = 1_024  # reduced models in one request


def check_limit(size: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a `size` above `limit`; `what` names the things counted, in the plural."""
    if size > limit:
        raise LimitError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {advice}".strip())


def check_factor(cells: int, advice: str = "", at_least: bool = False) -> None:
    """Refuse equations whose factor would hold these many numbers."""
    if cells > FACTOR_CELLS:
        need = "more than" if at_least else f"about {8e-9 * cells:,.1f} GB of memory, over"
        advice = advice or "Drop a crossed term or its slopes, or fit a part of the data."
        raise LimitError(
            f"Factorising the equations of the random effects would need {need} the limit of "
            f"{8e-9 * FACTOR_CELLS:g} GB{' of memory' * at_least}. {advice}"
        )
