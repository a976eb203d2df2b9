"""A model's numbers beside those of R's fit and of the R packages that the user has."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from r2mixed.analyses.crosschecking.fits import check_estimates, check_measures
from r2mixed.analyses.crosschecking.fitters import Fitter, fitter_for
from r2mixed.analyses.crosschecking.packages import Answer, check_answer
from r2mixed.analyses.crosschecking.part_values import removable_terms
from r2mixed.analyses.crosschecking.verdicts import AGREES, CONVENTION, DIFFERS, NOT_COMPARED, Check
from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.backend import ask_peers
from r2mixed.engine import unidentified
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.output.documents import MISSING, Cell, Document, Group, Number, Row, Table
from r2mixed.output.tables import Tabular

_OWN = "our measures on"
_COLUMNS = ["source", "quantity", "ours", "theirs", "difference", "verdict", "cause"]


class Crosscheck(Tabular):
    """Our numbers beside R's, each with a verdict, as `crosscheck` returns them."""

    def __init__(
        self,
        title: str,
        formula: str,
        checks: Sequence[Check],
        versions: Mapping[str, str],
        notes: list[str],
    ) -> None:
        self._formula, self._checks, self._versions = formula, checks, versions
        self._title, self._caveats = title, notes

    @property
    def passed(self) -> bool:
        """Whether every difference is a known one."""
        return all(check.verdict != DIFFERS for check in self._checks)

    @property
    def packages(self) -> dict[str, str]:
        """The version of each R package that was found."""
        return {name: version for name, version in self._versions.items() if version}

    @property
    def absent(self) -> list[str]:
        """The R packages that would have been called, had they been installed."""
        return [name for name, version in self._versions.items() if not version]

    @property
    def notes(self) -> list[str]:
        """The caveats of both fits."""
        return list(self._caveats)

    def to_frame(self) -> pd.DataFrame:
        """The columns source, quantity, ours, theirs, difference, verdict and cause.

        A verdict is "agrees", "convention", "differs" or "not compared".
        """
        frame = pd.DataFrame([asdict(check) for check in self._checks])
        return frame.assign(difference=frame["ours"] - frame["theirs"])[_COLUMNS]

    def _record(self) -> Mapping[str, Any]:
        about = {"formula": self._formula, "passed": self.passed, "packages": self.packages}
        return {"rows": self.to_frame(), **about, "absent": self.absent, "notes": self.notes}

    def _document(self) -> Document:
        groups = [
            Group(source, _rows(source, list(checks)))
            for source, checks in groupby(self._checks, lambda check: check.source)
        ]
        remarks = [self._summary()]
        if self.absent:
            remarks.append(f"Not installed in R, so not compared: {', '.join(self.absent)}.")
        headers = ["", "Ours", "Theirs", "Difference", "Verdict"]
        table = Table(headers, groups, remarks=remarks)
        return Document("Cross-check against R", [self._title], [table], self._caveats)

    def _summary(self) -> str:
        counts = Counter(check.verdict for check in self._checks)
        words = {
            AGREES: "agree",
            CONVENTION: "differ by a known convention",
            DIFFERS: "differ for no known reason",
            NOT_COMPARED: "not compared",
        }
        tally = ", ".join(f"{counts[key]} {text}" for key, text in words.items() if counts[key])
        return f"{'Passed' if self.passed else 'FAILED'}: {tally}."


def _rows(source: str, checks: list[Check]) -> list[Row]:
    """Our own measures are many, so those that agree share a line."""
    own = source.startswith(_OWN)
    folded = [check for check in checks if own and check.verdict == AGREES]
    rows = [_row(check) for check in checks if not own or check.verdict != AGREES]
    if folded:
        largest = max((check.ours - check.theirs for check in folded), key=abs)
        rows.append(Row([f"{len(folded)} measures, at most", "", "", _gap(largest), AGREES]))
    return rows


def _row(check: Check) -> Row:
    digits = 0 if check.quantity == "rows" else 6
    values = (Number(float(value), digits=digits) for value in (check.ours, check.theirs))
    verdict = check.verdict.upper() if check.verdict == DIFFERS else check.verdict
    cells: list[Cell] = [check.quantity, *values, _gap(check.ours - check.theirs), verdict]
    return Row(cells, [check.cause] if check.cause else [])


def _gap(difference: float) -> str:
    if difference == 0:
        return "0"
    if math.isnan(difference):
        return MISSING
    return f"{difference:.4f}" if 1e-3 <= abs(difference) < 1e4 else f"{difference:z.0e}"


def crosscheck(
    formula: str,
    data: Any,
    *,
    reml: bool = True,
    family: str = "gaussian",
    link: str | None = None,
    weights: str | ArrayLike | None = None,
    offset: str | ArrayLike | None = None,
    contrasts: str | Mapping[str, Any] | None = None,
    n_agq: int = 1,
    zero: str | None = None,
    dispersion: str | None = None,
) -> Crosscheck:
    """Fit a model natively and in R, and set our numbers beside those of R's packages.

    R fits it with lme4, or with glmmTMB or ordinal where lme4 cannot. Whichever of performance,
    MuMIn, partR2, r2glmm, r2mlm, rr2 and rsq R has are then called. The arguments are those of
    `fit`.

    Raises:
        R2MixedError: If the model cannot be fitted, or rpy2, R or the package to fit it is missing.
    """
    options: dict[str, Any] = {"family": family, "link": link, "weights": weights, "offset": offset}
    options |= {"contrasts": contrasts, "n_agq": n_agq, "zero": zero, "dispersion": dispersion}
    ours = fit(formula, data, reml=reml, **options)._fits
    fitter = fitter_for(ours.design)
    theirs = fitter.fit(ours)
    names = [fitter.package, *fitter.peers]
    versions = dict(zip(names, session.call("versions", packages=names).strings, strict=True))
    checks = [
        *check_estimates(ours, theirs, f"{fitter.package} {versions[fitter.package]}"),
        *check_measures(ours, theirs, f"{_OWN} {fitter.package}'s fit"),
    ]
    notes = list(dict.fromkeys([*fit_notes(ours), *fit_notes(theirs)]))
    if not ours.design.random:
        notes.append(
            f"With no random terms R used {fitter.plain}, and no other package was called."
        )
    else:
        # A package may read single variances, which only R's own fit shares if they are free.
        read = theirs if ours.design.derive(unidentified).from_each_other else ours
        try:
            answers = _answers(ours, fitter, versions)
            checks += [check for answer in answers for check in check_answer(read, answer)]
        except session.RFailure as failure:
            notes.append(f"No other package was called. {failure}")
    return Crosscheck(ours.design.title, formula, checks, versions, notes)


def _answers(fits: FitBatch, fitter: Fitter, versions: Mapping[str, str]) -> Iterator[Answer]:
    if not (present := [name for name in fitter.peers if versions[name]]):
        return
    model = fitter.arguments(fits.design, fits.reml)
    reply = ask_peers(fits.design, model, present, removable_terms(fits.design))
    for package in present:
        for function in reply[package].names:
            result = reply[package][function]
            values = {
                name: item.strings[0] if item.kind == "text" else float(item.numbers[0])
                for name, item in zip(result.names, result.items, strict=True)
            }
            yield Answer(package, versions[package], function, values)
