"""A paragraph of methods and results to paste into a paper."""

from collections.abc import Iterator

import numpy as np

from r2mixed import __version__
from r2mixed.analyses.comparison.term_block import TermBlock
from r2mixed.analyses.fitting import sides
from r2mixed.analyses.fitting.residual import in_words
from r2mixed.analyses.repeatability.result import Icc
from r2mixed.analyses.reporting.facts import Facts, joined
from r2mixed.analyses.reporting.headlines import headline_keys
from r2mixed.analyses.resampled import numbers
from r2mixed.families import ZERO
from r2mixed.measures import latent
from r2mixed.measures.heritability import narrow_ratio

_STRUCTURES = {
    "diag": "a diagonal",
    "cs": "a compound-symmetric",
    "ar1": "a first-order autoregressive",
}


def model_kind(facts: Facts) -> str:
    """Such as "linear mixed model"."""
    family = facts.design.family
    kind = "linear mixed model" if facts.design.random else "linear model"
    return kind if facts.linear else f"generalised {kind} ({family.title}, {family.link} link)"


def criterion(facts: Facts) -> str:
    """How the estimates were found, as words that follow "fitted"."""
    if facts.design.all_given and facts.linear:
        return "with its variances taken as known"
    given = " and ".join(facts.design.variances or ())
    return _estimator(facts) + f", with the variance of {given} taken as known" * bool(given)


def _estimator(facts: Facts) -> str:
    if facts.fits.reml and not (facts.design.random or facts.design.residual):
        return "by least squares"
    if facts.fits.reml:
        return "by restricted maximum likelihood (REML)"
    if facts.linear or not facts.design.random:
        return "by maximum likelihood (ML)"
    if (nodes := facts.design.nodes) > 1:
        return f"by maximum likelihood with {nodes}-point adaptive Gauss–Hermite quadrature"
    return "by maximum likelihood with the Laplace approximation" + " (nAGQ = 0)" * (nodes == 0)


def fitting(facts: Facts) -> Iterator[str]:
    design, backend = facts.design, facts.fits.backend.name
    program = backend.removeprefix("imported from ")
    own = f"r2mixed {__version__}"
    fitter = {"native": own, "lme4": "lme4 (Bates et al. 2015)"}.get(program, program)
    levels = {t.group: np.count_nonzero(np.bincount(t.codes)) for t in design.random}
    counts = [f"{count:,} levels of {group}" for group, count in levels.items()]
    extras = ["prior weights"] * (design.weights is not None)
    extras += ["an offset"] * (design.offset is not None)
    yield (
        f"We fitted the {model_kind(facts)} {design.formula}"
        f"{f', with {joined(extras)},' if extras else ''} to {design.n:,} observations"
        f"{f' ({joined(counts)})' if counts else ''} {criterion(facts)}, using {fitter}."
    )
    for part, text in sides.formulas(design).items():
        name = "zero part" if part == ZERO else "dispersion"
        yield f"The {name} had the formula {text}, for {sides.predicted(design, part)}."
    if design.residual and not design.residual.dispersion:
        yield f"The residuals had {in_words(design.residual)} (Pinheiro and Bates 2000)."
    if design.residual and design.residual.variances:
        yield "In shares of variance, the residual variance was its mean over the rows."
    if related := list(dict.fromkeys(term.group for term in design.random if term.has_pedigree)):
        apart = ", independently of each other" * (len(related) > 1)
        yield (
            f"The effects of {joined(related)} followed the additive relationships of a pedigree, "
            f"allowing for inbreeding{apart}."
        )
    matrices = (term.group for term in design.random if term.kernel and not term.has_pedigree)
    if known := list(dict.fromkeys(matrices)):
        yield f"The covariance among the levels of {joined(known)} was taken as known up to scale."
    for term in (term for term in design.random if term.form.structure in _STRUCTURES):
        equal = "equal" if term.form.homogeneous else "unequal"
        yield (
            f"The random effects of {term.group} had {_STRUCTURES[term.form.structure]} covariance "
            f"with {equal} variances."
        )
    if not facts.fits.estimates.converged[0]:
        yield "The fit did not converge."
    elif facts.fits.singular[0]:
        yield "The fit was singular."
    if fitter != own:
        yield f"Explained variance was computed with {own}."


def _result(facts: Facts, key: str) -> str:
    return " ".join(filter(None, facts.number(key).parts()))


def _of_the_response(facts: Facts, keys: list[str]) -> Iterator[str]:
    names = {"response_marginal": "marginal R²", "response_conditional": "conditional R²"}
    values = [f"the {name} was {_result(facts, key)}" for key, name in names.items() if key in keys]
    if values:
        zeros = ", zeros included" * bool(facts.design.zero)
        yield f"On the response scale{zeros}, {joined(values)} (de Villemereuil et al. 2016)."


def _nakagawa(facts: Facts, keys: list[str]) -> Iterator[str]:
    names = {"nakagawa_marginal": "marginal R²", "nakagawa_conditional": "conditional R²"}
    values = [f"the {name} was {_result(facts, key)}" for key, name in names.items() if key in keys]
    if values:
        sources = "Nakagawa and Schielzeth 2013" + "; Johnson 2014" * facts.slopes
        sources += "; Nakagawa et al. 2017" * (not facts.linear)
        part = f"In the {latent.part_name(facts.design)} alone, t" if facts.design.zero else "T"
        yield f"{part}{joined(values)[1:]} ({sources})."
    if "icc_adjusted" in keys:
        icc = _result(facts, "icc_adjusted")
        yield f"The adjusted intra-class correlation was {icc} (Nakagawa et al. 2017)."
    if not facts.linear and (values or "icc_adjusted" in keys):
        trials = latent.mean_trials(facts.fits)
        divided = f" divided by the mean number of trials ({trials:.4g})" * (trials > 1 + 1e-9)
        own = ", and the observation-level effect counted as residual"
        yield (
            f"Variances were taken on the {facts.design.family.link} scale, with the "
            f"{facts.design.family.conventions['default']} distribution-specific variance{divided}"
            f"{own * bool(latent.observation_level(facts.design).any())}."
        )


def _per_trial(facts: Facts, keys: list[str]) -> Iterator[str]:
    names = {
        "nakagawa_marginal_trial": "marginal R²",
        "nakagawa_conditional_trial": "conditional R²",
        "icc_adjusted_trial": "adjusted intra-class correlation",
    }
    values = [f"the {name} was {_result(facts, key)}" for key, name in names.items() if key in keys]
    if values:
        yield (
            f"For a single trial rather than a row's proportion, {joined(values)} (Nakagawa and "
            "Schielzeth 2010)."
        )


def _by_factor(facts: Facts, icc: Icc | None) -> Iterator[str]:
    if icc is None or len(terms := icc.terms.dropna(subset="estimate")) < 2:
        return
    pairs = zip(terms.index, numbers(terms), strict=True)
    values = [f"{' '.join(filter(None, number.parts()))} for {name}" for name, number in pairs]
    unit = " of a row's proportion" * facts.design.several_trials
    yield f"The adjusted repeatability{unit} was {joined(values)} (Nakagawa and Schielzeth 2010)."


def _others(facts: Facts, keys: list[str]) -> Iterator[str]:
    if "schreck_r2" in keys:
        refit = "" if facts.fits.reml else ", from a refit by REML,"
        yield (
            f"The explained share of the sample variance{refit} was "
            f"{_result(facts, 'schreck_r2')} (Schreck and Wiesenfarth 2022)."
        )
    if "r2_lr" in keys:
        refitted = facts.fits.reml and not facts.design.all_given
        refit = ", from a refit by maximum likelihood," * refitted
        yield (
            f"The likelihood-ratio R² against an intercept-only model{refit} was "
            f"{_result(facts, 'r2_lr')} (Magee 1990)."
        )
    if "narrow_h2" in keys:
        ratio = narrow_ratio(facts.design)
        yield f"The narrow-sense heritability, {ratio}, was {_result(facts, 'narrow_h2')}."
    if "yang_h2" in keys:
        yield f"The genomic heritability was {_result(facts, 'yang_h2')} (Yang et al. 2010)."


def _by_term(facts: Facts, block: TermBlock) -> Iterator[str]:
    if "share" in block.estimates:
        design = facts.design
        beyond = ["correlated random effects"] * any(len(t.columns) > 1 for t in design.random)
        beyond += ["weights"] * (design.weights is not None)
        extended = f", extended to {joined(beyond)}" if beyond else ""
        yield (
            "The sample variance was split among the terms by an exact decomposition (Schreck and "
            f"Wiesenfarth 2022){extended}."
        )
    if "part_r2" in block.estimates:
        own = "" if facts.linear else ", which has its own distribution-specific variance"
        yield f"Each fixed term's contribution was measured by part R² (Stoffel et al. 2021){own}."


def intervals(facts: Facts) -> Iterator[str]:
    if drawn := facts.model.bootstrap:
        failed = f", of which {drawn.n_failed:,} failed and were left out" * bool(drawn.n_failed)
        text = (
            f"Brackets hold {100 * drawn.conf_level:g}% {drawn.kind} intervals from "
            f"{drawn.n_boot:,} {drawn.source}"
        )
        keys = (key for key in headline_keys(facts) if drawn.fell_back(key))
        if others := [f"the {facts.model.outcomes[key].label}" for key in keys]:
            yield (
                f"{text} (generalised pivots; Weerahandi 1993), but for {joined(others)} "
                f"percentile intervals from as many parametric bootstrap replicates{failed}."
            )
        elif drawn.method == "calibrated":
            yield f"{text} (generalised pivots; Weerahandi 1993)."
        else:
            yield f"{text}{failed}."


def methods_text(facts: Facts, block: TermBlock, icc: Icc | None) -> str:
    """The paragraph to quote."""
    keys = headline_keys(facts)
    shares = _nakagawa(facts, keys), _by_factor(facts, icc), _per_trial(facts, keys)
    results = _of_the_response(facts, keys), *shares, _others(facts, keys)
    parts = fitting(facts), *results, _by_term(facts, block)
    return " ".join(sentence for part in (*parts, intervals(facts)) for sentence in part)
