"""Why the measures differ for one model.

Each reason speaks only if its measures are in the table, and claims a direction only after
looking at the numbers.
"""

from collections.abc import Callable

import numpy as np

from r2mixed.analyses.reporting.facts import Facts, amount, joined
from r2mixed.measures import latent, schreck
from r2mixed.measures.magee import null_loglik, observations
from r2mixed.output.documents import decimals
from r2mixed.output.page import Paragraph

_VISIBLE = 5e-4  # a smaller difference does not show in three decimals


def _random_effects(facts: Facts) -> str:
    if not facts.design.random:
        return "The model has no random terms, so marginal and conditional measures coincide."
    if not facts.varying:
        return (
            "Every random variance is zero, so the random effects add nothing to a measure that "
            "uses their variances or their predictions."
        )
    if not facts.has("nakagawa_marginal", "nakagawa_conditional"):
        return ""
    fits = facts.fits
    parts = fits.fixed_variance, latent.group_variance(fits), latent.residual_variance(fits)
    fixed, random, rest = (amount(part[0]) for part in parts)
    start = "The" if facts.linear else f"On the {facts.design.family.link} scale, the"
    return (
        f"{start} model puts a variance of {fixed} on the fixed effects, "
        f"{random} on the groups' random effects and {rest} on single rows. Nakagawa's marginal R² "
        f"({facts.text('nakagawa_marginal')}) counts only the first as explained, and the "
        f"conditional R² ({facts.text('nakagawa_conditional')}) the first two."
    )


def _null_model(facts: Facts) -> str:
    if not (facts.design.random and facts.has("xu_r2", "xu_r2_null0")):
        return ""
    sigma2 = facts.fits.sigma2[0]
    plain = amount(facts.fits.tss[0] / (facts.fits.n - facts.fits.reml))
    grouped = amount(facts.fits.null_ri.sigma2[0])
    gap = facts["xu_r2_null0"] - facts["xu_r2"]
    verdict = "Here the choice makes no difference."
    if gap > _VISIBLE:
        verdict = "The second gives no credit for what the groups' means already explain."
    elif gap < -_VISIBLE:
        verdict = "Here the second null leaves more unexplained, so the model gains more over it."
    return (
        f"The residual variance is {amount(sigma2)} in this model, {plain} with an intercept "
        f"alone, and {grouped} with an intercept and a random intercept for each grouping factor. "
        f"So Xu's r² is {facts.text('xu_r2_null0')} against the first null and "
        f"{facts.text('xu_r2')} against the second. {verdict}"
    )


def _predictions(facts: Facts) -> str:
    name, stem = ("R₁²", "vonesh_r1") if facts.linear else ("concordance", "vonesh_rc")
    if not (facts.varying and facts.has(f"{stem}_marginal", f"{stem}_conditional")):
        return ""
    text = (
        f"Vonesh's {name} compares the response with fitted values. It is "
        f"{facts.text(f'{stem}_marginal')} when they come from the fixed effects alone, and "
        f"{facts.text(f'{stem}_conditional')} when they include the predicted random effects."
    )
    if facts[f"{stem}_conditional"] - facts[f"{stem}_marginal"] > _VISIBLE:
        text += (
            " Those predictions were made from these very rows, so the second value tends to "
            "overstate how well new rows would be predicted."
        )
    return text


def _sums_of_squares(facts: Facts) -> str:
    keys = "vonesh_r1_conditional", "xu_r2_null0"
    if facts.design.variances is not None or facts.design.residual or not facts.has(*keys):
        return ""
    if facts[keys[0]] - facts[keys[1]] <= _VISIBLE:
        return ""
    fits = facts.fits
    fitted = "effects" if facts.varying else "coefficients"
    return (
        f"The residuals have a mean square of {amount(fits.rss[0] / fits.n)}, less than the "
        f"estimated residual variance of {amount(fits.sigma2[0])}, because the fitted {fitted} "
        f"follow some of the noise. So Vonesh's conditional R₁² ({facts.text(keys[0])}), which "
        f"uses the residuals, exceeds Xu's r² against an intercept ({facts.text(keys[1])}), which "
        "uses the variance."
    )


def _bias(facts: Facts) -> str:
    if not (facts.design.fixed.terms and facts.has("schreck_fixed", "nakagawa_marginal")):
        return ""
    fits, restricted = facts.fits, facts.fits.restricted
    raw, total = restricted.fixed_variance[0], fits.total_variance[0]
    excess = raw - schreck.fixed_variance(restricted)[0]
    start = "The" if fits.reml else "In the refit by REML, the"
    return (
        f"{start} fitted fixed part has a variance of {amount(raw)}, and error in the coefficients "
        f"is expected to contribute {amount(excess)}. Schreck and Wiesenfarth subtract that, which "
        f"takes {decimals(excess / total)} from their fixed share, and divide by the sample "
        f"variance of {amount(total)}, to get {facts.text('schreck_fixed')}. Nakagawa's marginal "
        f"R² subtracts nothing and divides by the model's own total of "
        f"{amount(latent.total_variance(fits)[0])}{'' if fits.reml else ' by ML'}, to get "
        f"{facts.text('nakagawa_marginal')}."
    )


def _these_groups(facts: Facts) -> str:
    if not (facts.varying and facts.has("schreck_random", "schreck_cross", "icc_unadjusted")):
        return ""
    fits = facts.fits.restricted
    expected, found = fits.population_variances[0].sum(), schreck.random_variance(fits)[0]
    drawn = "with the same known covariance" if facts.kernels else "for the same rows"
    refit = "" if facts.fits.reml else "In the refit by REML, "
    text = (
        f"The random effects give one row a variance of {amount(facts.fits.random_variance[0])} on "
        f"average, which is what the unadjusted ICC ({facts.text('icc_unadjusted')}) counts. A "
        f"sample variance leaves out what all rows share. {refit}{'new' if refit else 'New'} "
        f"effects {drawn} are expected to have one of {amount(expected)}, and those in these data "
        f"an estimated {amount(found)}. The last gives Schreck and Wiesenfarth's random share "
        f"({facts.text('schreck_random')})."
    )
    if abs(facts["schreck_cross"]) >= 10 * _VISIBLE:
        text += (
            " The fitted fixed and random parts are also correlated in this sample. That makes a "
            f"cross share of {facts.text('schreck_cross')}, which Nakagawa's R² takes to be zero."
        )
    return text


def _slopes(facts: Facts) -> str:
    if not facts.has("rights_sterba_v", "rights_sterba_m") or facts["rights_sterba_v"] < _VISIBLE:
        return ""
    return (
        f"Rights and Sterba split the random effects' share into {facts.text('rights_sterba_v')} "
        f"for differences in slope and {facts.text('rights_sterba_m')} for differences in level at "
        "the predictors' means. Nakagawa's conditional R² counts both."
    )


def _test_statistic(facts: Facts) -> str:
    keys = "edwards_beta", "nakagawa_marginal"
    if not (facts.varying and facts.has(*keys)) or abs(facts[keys[0]] - facts[keys[1]]) < 0.05:
        return ""
    return (
        f"Edwards's R²_β ({facts.text(keys[0])}) rescales the F test of the fixed effects. It "
        "weighs them against the error that bears on that test, not against all the variance, so "
        f"it need not be near the marginal R² ({facts.text(keys[1])})."
    )


def _convention(facts: Facts) -> str:
    methods = {"default": "", "delta": "_delta", "trigamma": "_trigamma"}
    keys = {m: key for m, end in methods.items() if facts.has(key := f"nakagawa_marginal{end}")}
    if len(keys) < 2:
        return ""
    fits = facts.fits
    variances = joined(
        f"{amount(latent.distribution_variance(fits, method)[0])} "
        f"({facts.design.family.conventions[method]})"
        for method in keys
    )
    return (
        f"A {facts.design.family.title} model has no residual variance, so one is derived from the "
        f"distribution. The conventions give {variances}, and so a marginal R² of "
        f"{joined(map(facts.text, keys.values()))}. Say which one you report."
    )


def _scale(facts: Facts) -> str:
    names = {
        "ives_pred": "Ives's R²_pred ({}) compares the observed values with the fitted means",
        "zheng_drand": "Zheng's D_rand ({}) is the share of the deviance that is removed",
    }
    others = [text.format(facts.text(key)) for key, text in names.items() if facts.has(key)]
    if facts.linear or not (others and facts.has("nakagawa_conditional")):
        return ""
    text = (
        f"Nakagawa's conditional R² ({facts.text('nakagawa_conditional')}) divides up a variance "
        f"on the {facts.design.family.link} scale. {', and '.join(others)}. The link is not "
        "linear, so these need not agree."
    )
    if facts.has("response_conditional"):
        text += (
            " The model's own variances, carried to the response scale with no approximation, give "
            f"a conditional R² of {facts.text('response_conditional')}."
        )
    if (trials := latent.mean_trials(facts.fits)) > 1 + 1e-9 and facts.has("zhang_total"):
        text += (
            f" They describe a row's proportion, of {trials:.3g} trials on average. Zhang's total "
            f"R² ({facts.text('zhang_total')}) describes a single trial, a harder thing to "
            "predict."
        )
    if latent.observation_level(facts.design).any():
        text += (
            " Also, the fitted means include the observation-level effect and so follow the data "
            "closely, while Nakagawa's R² counts that effect as unexplained."
        )
    return text


def _likelihood(facts: Facts) -> str:
    if not facts.has("r2_lr") or (facts.linear and not (facts.varying or facts.design.residual)):
        return ""
    fits = facts.fits
    gain, null = fits.ml.loglik[0] - null_loglik(fits)[0], null_loglik(fits)[0]
    text = (
        f"R²_LR ({facts.text('r2_lr')}) converts a difference of {amount(gain)} in log-likelihood "
        f"from the null model, over {amount(observations(fits))} observations."
    )
    if facts.varying:
        text += (
            " The likelihood averages over the random effects, so they earn credit only for the "
            "covariance that they describe, not for their predicted values."
        )
    if facts.design.residual:
        text += " The null model has independent, equal errors, so their structure earns credit."
    if facts.has("nagelkerke") and abs(facts["nagelkerke"] - facts["r2_lr"]) > _VISIBLE:
        text += (
            " With a discrete response it cannot exceed "
            f"{decimals(-np.expm1(2 * null / observations(fits)))} here, and Nagelkerke's R² "
            f"({facts.text('nagelkerke')}) divides it by that."
        )
    return text


def _cross_validation(facts: Facts) -> str:
    targets = {
        "cv_rows": "each row from all the others",
        "cv_groups": "each cluster from the others",
    }
    found = [f"{text} gives {facts.text(key)}" for key, text in targets.items() if facts.has(key)]
    if not (found and facts.groups):
        return ""
    return (
        f"Most measures judge the rows that were fitted. Predicting {', and '.join(found)}. A new "
        "group has no predicted effect to draw on."
    )


def _concordance(facts: Facts) -> str:
    keys = "vonesh_rc_marginal", "vonesh_r1_marginal"
    if not facts.has(*keys) or facts[keys[0]] - facts[keys[1]] <= _VISIBLE:
        return ""
    return (
        f"Vonesh's marginal concordance ({facts.text(keys[0])}) and R₁² ({facts.text(keys[1])}) "
        "use the same residuals. The concordance adds the fitted values' spread about the mean "
        "response to the denominator, so it is the larger."
    )


_REASONS: dict[str, Callable[[Facts], str]] = {
    "Whether random effects count.": _random_effects,
    "Which null model.": _null_model,
    "Which variance for the distribution.": _convention,
    "Which scale.": _scale,
    "Whether predicted effects count.": _predictions,
    "Fit or prediction.": _cross_validation,
    "Residuals or variances.": _sums_of_squares,
    "Bias correction.": _bias,
    "These groups or new ones.": _these_groups,
    "Random slopes.": _slopes,
    "Likelihood or variance.": _likelihood,
    "A test or a share.": _test_statistic,
    "Concordance.": _concordance,
}


def reason_blocks(facts: Facts) -> list[Paragraph]:
    found = [Paragraph(text, lead) for lead, find in _REASONS.items() if (text := find(facts))]
    if not found:
        return [Paragraph('Too few measures were chosen to contrast. Try measures="core".')]
    if facts.linear and facts.design.weights is not None:
        remark = "These variances are weighted, with the weights scaled to a mean of 1."
        found.append(Paragraph(remark, style="fine"))
    if facts.design.residual and facts.design.residual.variances:
        found.append(Paragraph("The residual variance is its mean over the rows.", style="fine"))
    return found
