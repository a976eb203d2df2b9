"""The estimates of a fitted lme4 model, in the conventions of `Estimates`."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.backends.lme4.forms import marked_forms, relative_factors
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.reading.r.objects import RObject


def is_reml(model: RObject) -> bool:
    return model["devcomp"]["dims"].named_numbers["REML"] > 0


def quadrature_points(model: RObject) -> int:
    """nAGQ: 1 for the Laplace approximation and for a linear model."""
    return int(model["devcomp"]["dims"].named_numbers.get("nAGQ", 1))


def require_sound_likelihood(design: Design) -> None:
    if not design.family.in_lme4:
        raise ModelError(f"lme4 has no {design.family.name} family. Use the native backend.")
    has_size = any(each.name == "size" for each in design.family.extras)
    if has_size and design.weights is not None and design.random:
        raise ModelError(
            "lme4 cannot fit a negative binomial with prior weights: it weights only one term of "
            "the likelihood, so its estimates are wrong. Fit the formula with the native backend."
        )


def read_estimates(model: RObject, design: Design, warnings: Sequence[str] = ()) -> Estimates:
    """A batch of one, with the random terms in lme4's order."""
    require_sound_likelihood(design)
    parts = model["devcomp"]["cmp"].named_numbers
    reml, beta = is_reml(model), model["beta"].numbers
    sigma = parts["sigmaREML" if reml else "sigmaML"] if design.family.linear else 1.0
    forms = marked_forms(model) or [term.form for term in design.random]
    lambdas, spherical = relative_factors(model, forms), model["u"].numbers
    pieces = np.split(spherical, model["Gp"].numbers.astype(int)[1:-1])
    effects = [u.reshape(-1, len(root)) @ root.T for u, root in zip(pieces, lambdas, strict=True)]
    extra = np.array([[stored_size(model) for each in design.family.extras if each.name == "size"]])
    loglik = -parts["REML" if reml else "dev"] / 2
    if reml and (used := model["devcomp"]["dims"].named_numbers["REML"]) != len(beta):
        # refit() takes off one degree of freedom, whatever the number of fixed effects.
        loglik += _profiled(parts["pwrss"], design.n - len(beta))
        loglik -= _profiled(parts["pwrss"], design.n - used)
    if quadrature_points(model) > 1:
        saturated = design.likelihood(design.y[None], design.family.swap(extra)).saturated()
        loglik = _on_full_scale(loglik, parts, float(saturated[0]))
    about = model["optinfo"]
    said = [*warnings, *about["warnings"].strings, *about["conv"]["lme4"]["messages"].strings]
    return Estimates(
        beta=beta[None],
        cov_beta=_covariance(model, sigma, design.n_covariance_parameters)[None],
        roots=tuple(sigma * root[None] for root in lambdas),
        effects=tuple(effect[None] for effect in effects),
        penalty=np.array([spherical @ spherical / sigma**2]),
        sigma2=np.array([sigma**2 / design.weight_scale if design.family.linear else 1.0]),
        loglik=np.array([loglik]),
        converged=np.array([not about["conv"]["opt"].numbers.any() and np.isfinite(loglik)]),
        steps=np.array([int(np.nansum(about["feval"].numbers))]),
        extra=extra,
        notes=warning_notes(said),
    )


def warning_notes(warnings: Sequence[str], package: str = "lme4") -> tuple[str, ...]:
    """Singular fits are left out: they get a note that names the term."""
    lines = (" ".join(text.split()).rstrip(".") for text in warnings)
    kept = dict.fromkeys(line for line in lines if not line.startswith("boundary (singular)"))
    return tuple(f"{package} warned: {line}." for line in kept)


def _profiled(squares: float, df: float) -> float:
    """The part of the log-likelihood that comes from the penalised sum of squares."""
    return float(-df * (1 + np.log(2 * np.pi * squares / df)) / 2)


def _covariance(model: RObject, sigma: float, searched: int) -> Floats:
    """As vcov(): from the Hessian where glmer kept a sound one, else given θ.

    That Hessian is in β and the `searched` parameters, which for a structured term are not θ.
    """
    p, hessian = len(model["beta"].numbers), model["optinfo"]["derivs"]["Hessian"].numbers
    if not p:
        return np.empty((0, 0))
    if len(hessian) == p + searched and np.isfinite(hessian).all():
        regular = np.linalg.cond(hessian, 1) < 1 / np.finfo(float).eps
        block = np.linalg.inv(hessian)[-p:, -p:] if regular else np.zeros((p, p))
        if np.linalg.eigvalsh(block + block.T)[0] > 0:
            return block + block.T
    upper, absorbed = np.triu(model["pp"]["VtV"].numbers), model["pp"]["RZX"].numbers
    precision = upper + np.triu(upper, 1).T - absorbed.T @ absorbed
    units = np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    covariance: Floats = sigma**2 * np.linalg.inv(precision / units) / units
    return covariance


def stored_size(model: RObject) -> float:
    """A saved model has it in full only in the environment of its family's functions."""
    aic = model["resp"]["family"]["aic"]
    return float((model["size"] or aic[".Theta"]).numbers[0])


def _on_full_scale(loglik: float, parts: dict[str, float], saturated: float) -> float:
    """With quadrature lme4 may measure from the saturated model; the Laplace value shows if so."""
    laplace = saturated - (parts["drsum"] + parts["ussq"] + parts["ldL2"]) / 2
    return min(loglik, loglik + saturated, key=lambda value: abs(value - laplace))
