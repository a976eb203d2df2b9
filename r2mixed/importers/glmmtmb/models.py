"""A glmmTMB model. What cannot be fitted here still gives all that needs no refit."""

from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, Design
from r2mixed.engine import estimates_at, extras_of, positive_inverse
from r2mixed.estimates import Estimates
from r2mixed.families import ZERO, Family
from r2mixed.families.foreign import FOREIGN
from r2mixed.families.further.modelled import as_density
from r2mixed.families.gaussian import Repeated
from r2mixed.formula.coding import frozen
from r2mixed.formula.language.printing import title
from r2mixed.formula.sides import DISPERSION, attach_sides, family_for
from r2mixed.importers.glmmtmb.covariances import form_of
from r2mixed.importers.glmmtmb.parts import data, parameter, places, read_part
from r2mixed.importers.glmmtmb.priors import log_prior
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node
from r2mixed.importers.r.laplace import Part, Reported, recompute
from r2mixed.importers.r.likelihood import LAPLACE, check_likelihood
from r2mixed.importers.r.responses import glm_response, read_family
from r2mixed.reading.r.objects import NULL, RObject

_CURE = "Check that it converged, and refit it with a current glmmTMB."
_FREE = ("beta", "betadisp", "psi", "betazi")  # in the order of a joint covariance
_RESTRICTED = (
    "glmmTMB fitted this model by REML, which has no native counterpart outside linear models. "
    "Null, reduced and bootstrap models, and the likelihoods that are compared, are fitted by ML."
)


def read_model(model: RObject) -> Imported:
    if not model["fit"] or not model["obj"]["env"]["data"]:
        raise LookupError
    weights, size = data(model, "weights").numbers.ravel(), data(model, "size").numbers.ravel()
    rows = np.flatnonzero(weights * size if len(size) else weights)
    mean, zero, spread = (read_part(model, key, rows) for key in ("", "zi", "disp"))
    family = _family(model, repeated=bool((weights[rows] != 1).any()))
    if _models_variance(model):
        offset = spread.design.offset
        halved = replace(spread.design, offset=None if offset is None else offset / 2)
        spread = replace(spread, design=halved, beta=spread.beta / 2)
    sides = {ZERO: zero} if zero.design.p or zero.design.random else {}
    own = spread.design
    if family.extras and (
        own.fixed.columns != (INTERCEPT,) or own.random or own.offset is not None
    ):
        sides[DISPERSION] = spread
    constraints = _constraints(model, sides)
    if family.linear and sides and (constraints or ZERO in sides or not _has_constant(own)):
        family = Repeated(family.link)
    family = family_for(family, sides)
    design = _with_response(model, replace(mean.design, family=family), rows)

    parts = {0: mean} | {1 if k != ZERO else len(family.extras): v for k, v in sides.items()}
    values = [spread.predictor] * bool(family.inner.extras) + list(parameter(model, "psi")[:, None])
    with np.errstate(all="ignore"):
        found = recompute(design, parts, values + [zero.predictor] * (ZERO in sides))
    reml, stored = (
        bool(model["modelInfo"]["REML"].numbers.any()),
        -model["fit"]["objective"].numbers[0],
    )
    free = np.eye(design.p)[:, places(model, "beta", ["beta"] * design.p) >= 0]
    loglik = (
        found.loglik
        - reml * np.linalg.slogdet(free.T @ found.information @ free / 2 / np.pi)[1] / 2
    )
    check_likelihood(loglik + (prior := log_prior(model)), stored, _CURE, LAPLACE)

    if own.random:
        sides[DISPERSION] = replace(
            spread, design=replace(own, random=(), offset=frozen(spread.shift))
        )
    design = attach_sides(design, {name: part.design for name, part in sides.items()})
    count = sum(name not in ("b", "bzi", "bdisp") for name in _estimated(model))
    constraints |= dict.fromkeys(list(constraints)[:1], count - design.n_parameters)
    design = replace(design, constraints=constraints)
    if design.residual:
        design, estimates = _with_variances(design, mean, spread, reml)
        check_likelihood(min(estimates.loglik[0], stored), stored, _CURE, LAPLACE)
    else:
        estimates = _estimates(model, design, mean, zero, spread, found.information, stored - prior)
    fit = model["fit"]
    converged = not fit["convergence"].numbers.any() or "singular" in "".join(
        fit["message"].strings
    )
    notes = (
        *_notes(model, design),
        *[_RESTRICTED] * (reml and not family.linear and not design.foreign),
    )
    estimates = replace(estimates, converged=np.array([converged]), notes=notes)
    return Imported(design, estimates, reml, "glmmTMB", comparable=family.linear or not reml)


IMPORTER = Importer("a glmmTMB", read_model, r_classes=("glmmTMB",))


def _family(model: RObject, repeated: bool) -> Family:
    """With glmmTMB's likelihood, which takes the observed curvature."""
    stored = model["modelInfo"]["family"]
    kind, link = FOREIGN.get(stored["family"].strings[0]), stored["link"].strings[0]
    family = kind(link) if kind and link in kind.likelihoods else read_family(stored)
    if family.linear:
        return Repeated(link) if repeated else family
    return family if family.likelihoods[link].canonical else as_density(family)


def _models_variance(model: RObject) -> bool:
    """Whether the dispersion is a Gaussian's variance. Since 1.1.9 it is the root of that."""
    if model["modelInfo"]["family"]["family"].strings[0] != "gaussian":
        return False
    version = model["modelInfo"]["packageVersion"].items
    return not version or version[0].numbers.tolist() < [1, 1, 9]


def _has_constant(side: Design) -> bool:
    x = side.fixed.matrix
    return bool(side.p) and np.allclose(x @ np.linalg.lstsq(x, np.ones(side.n))[0], 1)


def _estimated(model: RObject) -> list[str]:
    return (model["fit"]["parfull"] or model["obj"]["env"]["last.par.best"]).names


def _with_response(model: RObject, design: Design, rows: Ints) -> Design:
    y, weights, size = (data(model, name).numbers.ravel() for name in ("yobs", "weights", "size"))
    if design.family.has_trials:
        y, weights = y / np.where(size > 0, size, 1), weights * size
    name = title(as_node(model["modelInfo"]["allForm"]["formula"]).children[0])
    response = glm_response(name, y, weights, size, design.family, rows)
    return replace(
        design,
        response=name,
        y=frozen(response.y),
        weights=response.weights,
        trials=response.trials,
        notes=(*ModelFrame(model["frame"], NULL).row_notes(len(y) - len(rows)), *design.notes),
    )


def _constraints(model: RObject, sides: dict[str, Part]) -> dict[str, int]:
    info, among = model["modelInfo"], _estimated(model)
    held = {}
    for name in (*_FREE, "theta", "thetazi"):
        found = places(model, name, among)
        held[name] = len(found) - len(set(found) - {-1})
    for key, name in (("cond", "theta"), ("zi", "thetazi")):
        for term in info["reStruc"][f"{key}ReStruc"].items:
            held[name] -= int(term["blockNumTheta"].numbers[0]) - form_of(term).count(
                int(term["blockSize"].numbers[0])
            )
    none = as_node(info["allForm"]["dispformula"].items[-1]).text in ("0", "0.0")
    has = {
        "a model with no residual (dispformula = ~0)": none and held.pop("betadisp"),
        "parameters that map holds or ties": any(count > 0 for count in held.values()),
        "random terms in the dispersion": DISPERSION in sides and sides[DISPERSION].design.random,
        "priors": data(model, "prior_distrib").numbers.size,
    }
    return {text: 0 for text, present in has.items() if present}


def _with_variances(
    design: Design, mean: Part, spread: Part, reml: bool
) -> tuple[Design, Estimates]:
    """A linear model, whose dispersion formula has become σ and some variance functions."""
    assert design.residual
    functions, side = design.residual.variances, spread.design
    columns = [np.ones(design.n), *(each.rows for each in functions if not each.fixed)]
    log_sigma, *slopes = np.linalg.lstsq(np.array(columns).T, side.fixed.matrix @ spread.beta)[0]
    at = [replace(each, values=(slope,)) for each, slope in zip(functions, slopes, strict=False)]
    design = replace(
        design, residual=replace(design.residual, variances=(*at, *functions[len(at) :]))
    )
    return design, estimates_at(design, reml, [root / np.exp(log_sigma) for root in mean.roots])


def _estimates(
    model: RObject,
    design: Design,
    mean: Part,
    zero: Part,
    spread: Part,
    information: Floats,
    loglik: float,
) -> Estimates:
    family, report = design.family, model["sdr"]
    extra_beta = np.concatenate(
        [
            spread.beta[: len(spread.beta) * bool(family.inner.extras)],
            parameter(model, "psi"),
            zero.beta,
        ]
    )
    at = np.concatenate([places(model, name, report["par.fixed"].names) for name in _FREE])
    joint = np.full((len(at), len(at)), np.nan)
    if report["pdHess"].numbers.any():
        joint = np.pad(np.atleast_2d(report["cov.fixed"].numbers), (0, 1), constant_values=np.nan)[
            np.ix_(at, at)
        ]
    p, known = design.p, positive_inverse(information[None])
    if family.linear or np.isnan(joint[:p, :p]).any():
        joint[:p], joint[:, :p] = 0, 0
        joint[:p, :p] = known[0]
    linear = family.linear
    return Reported(
        beta=mean.beta[None],
        cov_beta=known,
        roots=tuple(root[None] for root in mean.roots),
        effects=tuple(effects[None] for effects in mean.effects),
        penalty=np.array([sum((u**2).sum() for u in mean.spherical)], dtype=float),
        sigma2=np.exp(2 * spread.beta) if linear else np.ones(1),
        loglik=np.array([loglik]),
        converged=np.ones(1, dtype=bool),
        steps=model["fit"]["evaluations"].numbers[:1].sum(keepdims=True).astype(np.intp),
        extra=np.zeros((1, 0)) if linear else extras_of(design, extra_beta[None]),
        extra_beta=None if linear or not family.extras else extra_beta[None],
        zero_roots=tuple(root[None] for root in zero.roots),
        zero_effects=tuple(effects[None] for effects in zero.effects),
        joint=known if linear else joint[None],
    )


def _notes(model: RObject, design: Design) -> list[str]:
    fit, info, notes = model["fit"], model["modelInfo"], []
    if fit["convergence"].numbers.any():
        notes.append(f"glmmTMB's optimiser ended with: {' '.join(fit['message'].strings)}.")
    if model["sdr"] and not model["sdr"]["pdHess"].numbers.any():
        notes.append(
            "glmmTMB's Hessian is not positive definite, so the standard errors here take all but "
            "the fixed effects as known."
        )
    if any(name.startswith(("s(", "t2(")) for name in info["reStruc"]["condReStruc"].names):
        notes.append(
            "glmmTMB fits the curved part of a smooth as a random term, of the group dummy. It "
            "counts as random here, so the marginal R² has only the smooth's linear part."
        )
    if info["reStruc"]["dispReStruc"].items:
        notes.append("Each row's dispersion is taken as known, with its predicted random effects.")
    if data(model, "prior_distrib").numbers.size:
        notes.append(
            "The estimates are a posterior mode. The log-likelihood leaves out the priors."
        )
    return notes
