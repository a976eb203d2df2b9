"""The few values to report, each with a plain reading."""

from collections.abc import Callable

from r2mixed.analyses.reporting.facts import Facts, joined, percent
from r2mixed.measures.guidance import recommended
from r2mixed.measures.heritability import narrow_ratio
from r2mixed.output.page import Block, Headline


def _unit(facts: Facts) -> str:
    return " for a row's proportion" * facts.design.several_trials


def _variance(facts: Facts) -> str:
    if facts.linear:
        return f"the variance of {facts.response}, as the model estimates it"
    whose = "the count part's" if facts.design.zero else "the"
    return f"{whose} variance on the {facts.design.family.link} scale{_unit(facts)}"


def _response_marginal(facts: Facts, share: str) -> str:
    zeros = ", zeros included" * bool(facts.design.zero)
    return f"The fixed effects account for {share} of the variance of {facts.response}{zeros}."


def _response_conditional(facts: Facts, share: str) -> str:
    return f"Fixed and random effects together account for {share} of that variance."


def _marginal(facts: Facts, share: str) -> str:
    caution = "" if facts.linear else ", which is not the variance of the observed values"
    return f"The fixed effects account for {share} of {_variance(facts)}{caution}."


def _conditional(facts: Facts, share: str) -> str:
    rest = percent(1 - facts["nakagawa_conditional"])
    return (
        f"Fixed and random effects together account for {share} of {_variance(facts)}. The other "
        f"{rest} is {'residual' if facts.linear else 'the scatter of single rows'}."
    )


def _icc(facts: Facts, share: str) -> str:
    scale = "" if facts.linear else f" on the {facts.design.family.link} scale{_unit(facts)}"
    text = (
        f"Of the variance that the fixed effects leave{scale}, {share} is due to the random "
        f"effects of {joined(facts.groups)}."
    )
    if (residual := facts.design.residual) and residual.correlation:
        return f"{text} Rows are more or less alike than that, as their residuals are correlated."
    if facts.slopes or facts.kernels or residual:
        return f"{text} This is an average over the rows, not one correlation."
    if not facts.linear or facts.design.weights is not None:
        return text
    shared = "that factor" if len(facts.groups) == 1 else "every one of these factors"
    return (
        f"{text} Given the fixed effects, it is also the correlation of two rows with the same "
        f"level of {shared}."
    )


def _marginal_trial(facts: Facts, share: str) -> str:
    return f"For a single trial, the fixed effects account for {share}."


def _conditional_trial(facts: Facts, share: str) -> str:
    return f"For a single trial, fixed and random effects together account for {share}."


def _icc_trial(facts: Facts, share: str) -> str:
    return (
        f"For a single trial, {share} of what the fixed effects leave is due to "
        f"{joined(facts.groups)}. This is the ICC that most papers mean."
    )


def _schreck(facts: Facts, share: str) -> str:
    kin = "extends" if facts.design.random else "is"
    if facts["schreck_r2"] < -5e-4:
        return (
            f"The residual variance exceeds the sample variance of {facts.response}: the model "
            "explains less than its coefficients would by chance."
        )
    return (
        f"The model explains {share} of the variance of {facts.response} in this very sample, "
        f"allowing for what was estimated. It {kin} the adjusted R² of ordinary regression."
    )


def _likelihood(facts: Facts, share: str) -> str:
    null = "an intercept" + (" alone" if facts.design.offset is None else " and the offset")
    if facts["r2_lr"] < -5e-4:
        return f"The data are less likely under this model than under {null}."
    text = f"The gain in likelihood over {null}, on the scale of an R²."
    if facts.design.random or facts.design.residual or not facts.linear:
        text += " It is not a share of variance."
    if facts.design.residual:
        text += " The gain includes that from the residual structure."
    return f"{text} It compares models of the same rows, but charges nothing for added terms."


def _yang(facts: Facts, share: str) -> str:
    return (
        f"The terms with markers or a kinship matrix are expected to give {share} of the sample "
        f"variance of {facts.response}."
    )


def _narrow(facts: Facts, share: str) -> str:
    return f"Additive genetic effects give {share}: {narrow_ratio(facts.design)}."


_READINGS: dict[str, Callable[[Facts, str], str]] = {
    "response_marginal": _response_marginal,
    "response_conditional": _response_conditional,
    "nakagawa_marginal": _marginal,
    "nakagawa_marginal_trial": _marginal_trial,
    "nakagawa_conditional": _conditional,
    "nakagawa_conditional_trial": _conditional_trial,
    "icc_adjusted": _icc,
    "icc_adjusted_trial": _icc_trial,
    "schreck_r2": _schreck,
    "r2_lr": _likelihood,
    "narrow_h2": _narrow,
    "yang_h2": _yang,
}


def headline_keys(facts: Facts) -> list[str]:
    """Those of the usual measures that were chosen and say something of this model."""
    return [key for key in (*recommended(facts.design), "narrow_h2", "yang_h2") if facts.has(key)]


def headline_blocks(facts: Facts) -> list[Block]:
    outcomes = facts.model.outcomes
    return [
        Headline(outcomes[k].label, facts.number(k), _READINGS[k](facts, percent(facts[k])), k)
        for k in headline_keys(facts)
    ]
