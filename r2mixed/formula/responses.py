"""The response of each family, checked and put in one form."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.errors import DataError, ModelError
from r2mixed.families import Family, Ordinal
from r2mixed.families.poisson import COUNT_ROUNDING, count_faults
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.ratings import check_filled
from r2mixed.formula.rows import refuse_rows
from r2mixed.formula.values import Basis, Factor, Value, numbers
from r2mixed.reading.messages import listing

_PROPORTION_ROUNDING = 1e-3  # of successes, from a saved proportion; R warns beyond the same
_BINOMIAL_FORMS = "Write cbind(successes, failures), or a proportion with the trials as weights."


@dataclass(frozen=True, eq=False)
class Response:
    """The fields of the same names in a design."""

    y: Floats
    weights: Floats | None
    trials: Floats | None = None
    notes: tuple[str, ...] = ()


def read_response(
    name: str, value: Value, weights: Floats | None, family: Family, rows: Ints
) -> Response:
    """The response on the kept rows, whose positions in the table are `rows`."""
    if family.has_trials:
        response = _binomial(name, value, weights, rows)
    elif isinstance(value, Factor):
        raise DataError(
            f"The response {name} holds labels ({listing(value.names, shown=4)}), not numbers. "
            "For an outcome with two levels use the binomial family."
        )
    elif isinstance(value, Basis) and len(value.names) > 1:
        raise ModelError(
            f"The response {name} has {len(value.names)} columns. For successes and failures "
            "use the binomial family; otherwise fit one response at a time."
        )
    else:
        y = numbers(value)
        _refuse(family.faults(y), y, f"The response {name}", rows)
        if isinstance(family, Ordinal):
            check_filled(name, family, y)
        response = Response(
            np.round(y) + 0.0 if family.discrete and not family.rated else y, weights
        )
    if response.y.min() == response.y.max():
        raise DataError(
            f"The response {name} is constant ({label_text(float(response.y[0]))} in every row "
            "used), so there is no variation to explain."
        )
    return response


def _refuse(
    faults: Iterable[tuple[Bools, str, str]], values: Floats, subject: str, rows: Ints
) -> None:
    for wrong, problem, cure in faults:
        refuse_rows(wrong, rows, f"{subject} {problem}", cure, values)


def _counts(values: Floats, subject: str, rows: Ints, cure: str) -> Floats:
    _refuse(count_faults(values, cure), values, subject, rows)
    return np.round(values) + 0.0


def _binomial(name: str, value: Value, weights: Floats | None, rows: Ints) -> Response:
    if isinstance(value, Basis) and len(value.names) > 1:
        return _successes_and_failures(name, value.matrix, weights, rows)
    notes: tuple[str, ...] = ()
    if isinstance(value, Factor):
        names = value.names
        if len(names) != 2:
            state = "is constant" if len(names) == 1 else f"has {len(names):,} levels"
            raise DataError(
                f"The response {name} {state} ({listing(names, shown=4)}), and a binomial one "
                f'needs two. To single out one level write I({name} == "{names[-1]}").'
            )
        notes = (f"The model is for the probability that {name} is {names[1]}, not {names[0]}.",)
        value = value.codes
    y = numbers(value)
    refuse_rows(y < 0, rows, f"The response {name} is negative", _BINOMIAL_FORMS, y)
    problem = f"The response {name} is above 1, which means more successes than trials,"
    refuse_rows(y > 1, rows, problem, _BINOMIAL_FORMS, y)
    if weights is None:
        problem = f"With no trials given, the response {name} must be 0 or 1. It is not an integer"
        refuse_rows((y != 0) & (y != 1), rows, problem, _BINOMIAL_FORMS, y)
        return Response(y, None, np.ones(len(y)), notes)
    cure = "For other weights give the response as cbind(successes, failures)."
    trials = _counts(weights, "The weight, which is the number of trials,", rows, cure)
    refuse_rows(trials == 0, rows, "The number of trials is not an integer", cure, weights)
    successes = np.round(y * trials)
    refuse_rows(
        np.abs(y * trials - successes) > _PROPORTION_ROUNDING,
        rows,
        f"The number of successes, {name} times the weight, is not an integer",
        "If the proportions were rounded, write cbind(successes, failures).",
        y * trials,
    )
    return Response(successes / trials, None, trials, notes)


def _successes_and_failures(
    name: str, matrix: Floats, weights: Floats | None, rows: Ints
) -> Response:
    if matrix.shape[1] != 2:
        raise ModelError(f"The response {name} has {matrix.shape[1]} columns. {_BINOMIAL_FORMS}")
    cure = "Both columns must be counts."
    successes = _counts(matrix[:, 0], f"The number of successes in {name}", rows, cure)
    problem = f"{name} has negative failures, which means more successes than trials,"
    refuse_rows(matrix[:, 1] < -COUNT_ROUNDING, rows, problem, "Correct the counts.", matrix[:, 1])
    trials = successes + _counts(matrix[:, 1], f"The number of failures in {name}", rows, cure)
    refuse_rows(trials == 0, rows, f"A count in {name} is not an integer", cure)
    return Response(successes / trials, weights, trials)
