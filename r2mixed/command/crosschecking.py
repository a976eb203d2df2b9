"""`r2mixed crosscheck`."""

import argparse

from r2mixed.analyses.crosschecking.result import crosscheck
from r2mixed.command import genetics, models, results
from r2mixed.errors import ModelError

_UNEXPLAINED_DIFFERENCE = 1


def run(arguments: argparse.Namespace) -> int:
    formulas, options = models.formulas(arguments), models.fit_options(arguments)
    if not formulas:
        raise ModelError(
            "A cross-check fits the model twice, so it needs the data and then a formula in "
            'quotes, such as "y ~ x + (1 | group)".'
        )
    if "backend" in options:
        raise ModelError("A cross-check uses both backends: leave out --backend.")
    if "residual" in options:
        raise ModelError(
            "lme4 cannot fit a residual structure, so cannot check one. To set nlme's fit beside "
            "ours, save it and give it to compare."
        )
    joined = genetics.join(arguments, models.read_data(arguments), formulas)
    if joined.cov(formulas[0]) or "variances" in options:
        raise ModelError("lme4 cannot fit known covariances or variances, so cannot check them.")
    result = crosscheck(formulas[0], joined.frame, **options)
    results.emit(result, arguments)
    return 0 if result.passed else _UNEXPLAINED_DIFFERENCE
