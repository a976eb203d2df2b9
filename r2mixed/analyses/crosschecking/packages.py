"""Which number of ours each number of another R package stands beside."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking import nakagawa, part_values, predictions
from r2mixed.analyses.crosschecking.verdicts import (
    NOT_COMPARED,
    RELATIVE,
    Check,
    judge,
    measure_tolerance,
)
from r2mixed.design import INTERCEPT
from r2mixed.measures.base import needs_of
from r2mixed.measures.evaluation import Outcome, evaluate
from r2mixed.measures.needs import unmet
from r2mixed.measures.registry import find
from r2mixed.measures.repeatability import factors, repeatabilities
from r2mixed.model.batch import FitBatch

PACKAGES = ("performance", "MuMIn", "partR2", "r2glmm", "r2mlm", "rr2", "rsq")


def _pair(marginal: str, conditional: str, methods: Mapping[str, str]) -> dict[str, str]:
    return {
        f"{prefix}{name}": f"nakagawa_{kind}{suffix}"
        for prefix, suffix in {"": "", **methods}.items()
        for name, kind in ((marginal, "marginal"), (conditional, "conditional"))
    }


_NO_VALUE = "It gave no value."
_METHODS = {"delta/": "_delta", "trigamma/": "_trigamma"}
_ZHANG = {"fixed": "zhang_fixed", "random": "zhang_random", "model": "zhang_total"}
# For each function, the key of our measure under each name in its flattened result.
_KEYS = {
    "r2_nakagawa": _pair(
        "R2_marginal", "R2_conditional", {**_METHODS, "observation_level/": "_delta"}
    )
    | {"result": "nakagawa_conditional"},
    "icc": {"ICC_adjusted": "icc_adjusted", "ICC_unadjusted": "icc_unadjusted"}
    | {"result": "icc_adjusted"},
    "r2_xu": {"R2": "ives_pred"},  # despite its name, a ratio of variances about their means
    "r2_tjur": {"R2": "tjur_conditional"},
    "r2_ferrari": {"R2": "ferrari"},
    "r.squaredGLMM": _pair("R2m", "R2c", {**_METHODS, "theoretical/": "", "lognormal/": ""}),
    "r.squaredLR": {"default_null/R2": "r2_lr", "default_null/adj": "nagelkerke"},
    "r2beta": {
        "nsj/Model/Rsq": "nakagawa_marginal",
        "sgv/Model/Rsq": "jaeger_sigma",
        "sgv_rows_sorted_by_cluster/Model/Rsq": "jaeger_sigma",
        "kr/Model/Rsq": "edwards_beta",
    },
    "r2mlm": {
        **{
            f"R2s/{s}/total": f"rights_sterba_{s}" for s in ("f", "f1", "f2", "v", "m", "fv", "fvm")
        },
        **{f"R2s/{s}/within": f"rights_sterba_within_{s}" for s in ("f1", "v", "fv")},
        **{f"R2s/{s}/between": f"rights_sterba_between_{s}" for s in ("f2", "m")},
    },
    "R2": {"R2_lik": "ives_lik", "R2_resid": "ives_resid", "R2_pred": "ives_pred"},
    "rsq.lmm": _ZHANG,
    "rsq.glmm": _ZHANG,
}


@dataclass(frozen=True)
class Answer:
    """What one function of a package returned: numbers by name, and text under `error`."""

    package: str
    version: str
    function: str
    values: Mapping[str, float | str]

    @property
    def source(self) -> str:
        return f"{self.package} {self.version}::{self.function}"


def outcome(fits: FitBatch, key: str) -> Outcome:
    return evaluate(find(key), fits, named=True)


def check_answer(fits: FitBatch, answer: Answer) -> Iterator[Check]:
    """A row for each of its numbers that has a counterpart, and for each of its errors."""
    version = tuple(map(int, re.findall(r"\d+", answer.version)))
    met = known.applicable(fits, answer.package, version)
    if answer.function == "r2beta" and (cause := _other_working_model(fits, met)):
        yield Check(answer.source, "all", math.nan, math.nan, NOT_COMPARED, cause)
        return
    for name, theirs in answer.values.items():
        if isinstance(theirs, str):
            cause = f"It gave no result: {' '.join(theirs.split()).rstrip('.')}."
            call = name.removesuffix("error").rstrip("/") or "all"
            yield Check(answer.source, call, math.nan, math.nan, NOT_COMPARED, cause)
        elif answer.function == "partR2":
            yield from part_values.check(fits, answer.source, name, theirs, met)
        elif answer.function == "icc" and name.startswith("by_group/"):
            yield from _check_group(fits, answer.source, name.partition("/")[2], theirs, met)
        elif key := _key(fits, answer.function, name):
            yield _check_measure(fits, answer, name, key, met)


def _check_group(
    fits: FitBatch, source: str, name: str, theirs: float, met: list[str]
) -> Iterator[Check]:
    """An observation-level effect has no ICC here."""
    found = {
        group: own
        for group, terms in factors(fits.design).items()
        if (own := tuple(t for t in terms if t < len(fits.design.random)))  # not the zero part's
    }
    if name not in found:
        return
    ours = float(repeatabilities(fits)["adjusted"][0, list(factors(fits.design)).index(name)])
    sloped = any(fits.design.random[t].columns != (INTERCEPT,) for t in found[name])
    relevant = [text for text in met if _bears_on(text, "icc", name)]
    relevant += [known.INTERCEPT_ALONE] * sloped
    predict = partial(nakagawa.by_group, fits, found[name])
    # An intercept's variance alone is no share, and is only as sure as a variance.
    tolerance = max(measure_tolerance(fits), sloped * RELATIVE * theirs)
    verdict, cause = judge(ours, theirs, tolerance, relevant, predict)
    cause = _NO_VALUE if math.isnan(theirs) else cause
    yield Check(source, f"ICC of {name}", ours, theirs, verdict, cause)


def _other_working_model(fits: FitBatch, met: list[str]) -> str:
    """Why r2glmm's refit of a generalised model is not ours, if it is not."""
    if fits.design.family.linear:
        return ""
    return " ".join([known.WORKING_TRIALS] * fits.design.several_trials + met)


def _key(fits: FitBatch, function: str, name: str) -> str | None:
    key, family = _KEYS.get(function, {}).get(name), fits.design.family
    if function == "r2beta" and not family.linear:  # all its methods are of the working model
        key = "jaeger_beta" if name == "sgv/Model/Rsq" else None
    if key and family.link == "sqrt":  # it has one variance, which MuMIn calls delta
        key = key.removesuffix("_delta")
    lacking = key and unmet(needs_of(find(key)), fits)
    return None if lacking and lacking[0].of_family else key


def _check_measure(fits: FitBatch, answer: Answer, name: str, key: str, met: list[str]) -> Check:
    ours, theirs = fits.memo(outcome, key), float(answer.values[name])
    relevant = [text for text in met if _bears_on(text, key, name)]
    predict = partial(_predict, fits, answer.package, key)
    # r2glmm ends its refits once the predictor moves by a thousandth.
    tolerance = 1e-3 if key == "jaeger_beta" else measure_tolerance(fits)
    verdict, cause = judge(ours.estimate, theirs, tolerance, relevant, predict)
    if math.isnan(ours.estimate):
        cause = f"We give no value: {ours.reason}."
    elif math.isnan(theirs):
        cause = known.SMALL_VARIANCE if known.SMALL_VARIANCE in relevant else _NO_VALUE
    quantity = f"{key}, rows sorted" if "sorted" in name else key
    return Check(answer.source, quantity, ours.estimate, theirs, verdict, cause)


def _bears_on(convention: str, key: str, name: str) -> bool:
    """Those whose effect is not computed must be kept from the measures that they cannot move."""
    likelihood = key in ("r2_lr", "nagelkerke", "ives_lik")
    if "ferrari" in key or convention == known.WITH_EFFECTS:
        return (convention, key) == (known.WITH_EFFECTS, "ferrari")
    if convention == known.ROW_ORDER:
        return name.startswith("sgv/")
    if convention == known.OFFSET:
        return key.startswith(("ives_resid", "ives_pred", "zhang", "edwards"))
    if convention in (known.NULL_OFFSET, known.NULL_SIZE):
        return likelihood or key.startswith(("nakagawa", "icc", "zhang"))
    if convention == known.ROW_COUNT:
        return likelihood
    return True


def _predict(fits: FitBatch, package: str, key: str, active: frozenset[str]) -> float | None:
    if active == {known.ROW_ORDER}:
        return predictions.in_row_order(fits, outcome(fits, key).estimate)
    if package == "r2glmm":  # it works on a model of its own making
        return None
    if key.startswith(("nakagawa", "icc")):
        return nakagawa.share(fits, key, active)
    if key == "ferrari":
        return predictions.conditional_ferrari(fits)
    if key in ("r2_lr", "nagelkerke", "ives_lik"):
        rescaled = key != "r2_lr" and not fits.design.family.linear
        return predictions.likelihood_ratio(fits, rescaled, active)
    if key == "tjur_conditional":
        return outcome(predictions.as_read(fits, active), key).estimate
    if key == "ives_pred":
        return predictions.prediction_error(fits, active)
    if package == "rsq" and not fits.design.family.linear:
        return predictions.zhang(fits, key, active)
    if package == "rsq" and known.OFFSET in active:
        fits, active = predictions.with_offset_in_response(fits), active - {known.OFFSET}
    if active <= {known.WEIGHTS} and fits.design.family.linear:
        return outcome(predictions.as_read(fits, active), key).estimate
    return None
