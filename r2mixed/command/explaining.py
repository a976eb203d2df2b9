"""`r2mixed explain`."""

import argparse

from r2mixed.analyses.explaining.entries import stored
from r2mixed.analyses.explaining.page import catalogue_page
from r2mixed.analyses.explaining.result import Explanation
from r2mixed.command import results


def run(arguments: argparse.Namespace) -> None:
    entries, key = stored(), arguments.key
    if key in entries:
        results.emit(Explanation([entries[key]], single=True), arguments)
    elif key is not None:
        from r2mixed.analyses.explaining.catalogue import explain

        results.emit(explain(key), arguments)
    elif results.chosen_format(arguments) == "markdown":
        results.deliver(catalogue_page(entries.values()), arguments)
    else:
        results.emit(Explanation(list(entries.values()), single=False), arguments)
