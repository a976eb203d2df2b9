"""`r2mixed scan`."""

import argparse

from r2mixed.analyses.association.result import scan
from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.command import genetics, models, results
from r2mixed.errors import ModelError
from r2mixed.resampling.options import check_options


def run(arguments: argparse.Namespace) -> None:
    formulas = models.formulas(arguments)
    if not formulas or not arguments.markers:
        raise ModelError(
            "A scan needs data, the formula of the model without a marker, and --markers, as in: "
            'r2mixed scan traits.txt "height ~ (1 | taxa)" --markers genotypes.hmp.txt'
        )
    check_options(0, None, arguments.conf_level, arguments.n_jobs)
    joined = genetics.join(arguments, models.read_data(arguments), formulas)
    assert joined.markers is not None
    options = models.fit_options(arguments)
    options["reml"] = False
    model = fit(formulas[0], joined.frame, cov=joined.cov(formulas[0]), **options)
    lines = joined.frame[joined.id]
    more = {"conf_level": arguments.conf_level, "n_jobs": arguments.n_jobs}
    results.emit(scan(model, joined.markers, lines=lines, **more), arguments)
