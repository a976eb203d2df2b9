"""A clmm or clm from the package ordinal. Its first threshold becomes an intercept."""

from dataclasses import replace

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.design import UNSTRUCTURED, Design, RandomTerm
from r2mixed.engine import positive_inverse
from r2mixed.errors import ModelError
from r2mixed.families import Ordinal
from r2mixed.families.jets import Jet
from r2mixed.formula.coding import frozen
from r2mixed.formula.groups import lme4_order
from r2mixed.formula.language.printing import deparse, title
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.importers.r.fixed import coded_fixed
from r2mixed.importers.r.frames import ModelFrame, read_group
from r2mixed.importers.r.language import as_node, as_text
from r2mixed.importers.r.laplace import Part, Reported, density_of, recompute
from r2mixed.importers.r.likelihood import LAPLACE, check_likelihood
from r2mixed.importers.r.random import read_terms, sparse_matrix
from r2mixed.importers.r.replaying import read_specification
from r2mixed.reading.r.objects import RObject

_CURE = "Check that it converged, and refit it with a current version of ordinal."
_SWAPPED = (
    "With one random intercept, clmm swaps the links cloglog and loglog: these estimates are those "
    "of the other link. Refit it with useMatrix = TRUE for the link that you asked for."
)
_MIRRORED = "A loglog link is read as cloglog on the reversed scale, so all effects change sign."
_SUPERSEDED = "ordinal has superseded it. Refit it with clmm() or clm()."


def read_model(model: RObject) -> Imported:
    """The link loglog is read as cloglog on the reversed scale."""
    link = model["link"].strings[0]
    try:
        return _read(model, link == "loglog")
    except ModelError:
        if link not in ("loglog", "cloglog") or not model["ST"] or model["Zt"]:
            raise
    return _read(model, link != "loglog", _SWAPPED)


def _read(model: RObject, mirrored: bool, *notes: str) -> Imported:
    design, turn = _design(model, mirrored), -1 if mirrored else 1
    thresholds = turn * model["Theta"].numbers.ravel()[::turn]
    sign = -turn if model["control"]["sign.location"].strings == ["positive"] else turn
    slopes = sign * model["beta"].numbers
    beta, extra = np.r_[-thresholds[0], slopes[~np.isnan(slopes)]], thresholds[1:] - thresholds[0]
    mean = _with_effects(model, design, beta, turn)
    design, stored = mean.design, model["logLik"].numbers[0]

    with np.errstate(all="ignore"):
        found = recompute(design, {0: mean}, _around(design, extra))
        points = int(model["nAGQ"].numbers[0]) if design.random else 1
        loglik = found.loglik if points == 1 else _by_quadrature(mean, extra, points)
    # For one random intercept clmm takes each level's curvature from before its last Newton step.
    levels = 0 if model["Zt"] else sum(len(term.levels) for term in design.random)
    check_likelihood(loglik, stored, _CURE, LAPLACE + 1e-3 * levels)

    known = positive_inverse(found.information[None])
    code = model["optRes"]["convergence"] or model["convergence"]["code"]
    estimates = Reported(
        beta=beta[None],
        cov_beta=known,
        roots=tuple(root[None] for root in mean.roots),
        effects=tuple(effects[None] for effects in mean.effects),
        penalty=np.array([sum((u**2).sum() for u in mean.spherical)], dtype=float),
        sigma2=np.ones(1),
        loglik=np.array([stored]),
        converged=np.array([not code.numbers.any() if design.random else code.numbers.min() >= 0]),
        steps=np.zeros(1, dtype=np.intp),
        extra=extra[None],
        extra_beta=extra[None] if len(extra) else None,
        notes=(*notes, *[_MIRRORED] * mirrored),
        joint=_joint(model, known[0], sign, turn)[None],
    )
    return Imported(replace(design, n_agq=abs(points)), estimates, False, "ordinal", points > 0)


IMPORTER = Importer(
    "a clmm or clm",
    read_model,
    r_classes=("clmm", "clm", "clmm2", "clm2"),
    refusals={"clmm2": _SUPERSEDED, "clm2": _SUPERSEDED},
)


def _family(model: RObject, mirrored: bool) -> Ordinal:
    if model["nom.terms"] or model["S.terms"]:
        raise ModelError(
            "This model has nominal or scale effects, so it has no one latent variable whose "
            "variance could be explained. Refit it without."
        )
    link, labels = model["link"].strings[0], model["y.levels"].strings
    if (own := "cloglog" if link == "loglog" else link) not in Ordinal.likelihoods:
        raise ModelError(f"A rating takes the link logit, probit, cloglog or loglog, not {link}.")
    return Ordinal(own, tuple(labels[::-1] if mirrored else labels))


def _frame(model: RObject) -> ModelFrame:
    """With the variables of the fixed terms first, as a frame of lm has them."""
    stored, terms = model["model"], model["terms"]
    if not stored:
        raise ModelError("This model does not hold its data. Refit it without model = FALSE.")
    labels = [as_text(each).strip("`") for each in terms.attribute("variables").items[1:]]
    places = {name: j for j, name in enumerate(stored.names)}
    first = [places.get(label, j) for j, label in enumerate(labels)]
    order = [*first, *(j for j in places.values() if j not in first)]
    names = replace(stored.attribute("names"), value=[stored.names[j] for j in order])
    attributes = stored.attributes | {"names": names, "terms": terms}
    columns = replace(stored, value=[stored.items[j] for j in order], attributes=attributes)
    return ModelFrame(columns, model["contrasts"], model["xlevels"])


def _design(model: RObject, mirrored: bool) -> Design:
    """Without its random terms."""
    family, frame = _family(model, mirrored), _frame(model)
    formula, rating = as_node(model["formula"] or model["terms"]), frame.columns.items[0]
    places = {label: k for k, label in enumerate(family.categories)}
    scores = np.array([places.get(label, 0) for label in rating.attribute("levels").strings])
    weights = frame.columns["(weights)"].numbers
    rows = np.flatnonzero(weights if len(weights) else rating.numbers)
    offsets = frame.terms.attribute("offset").numbers.astype(int) - 1
    offset = sum((frame.columns.items[j].numbers.ravel() for j in offsets), np.zeros(1))
    specification = read_specification(frame, model["call"], formula.children[-1], rows)
    spacing, constraints = model["threshold"].strings[0], {}
    if spacing != "flexible":
        constraints = {f"{spacing} thresholds": len(model["alpha"].numbers) + 1 - len(places)}
    return Design(
        formula=deparse(formula),
        response=title(formula.children[0]),
        y=frozen(family.scores[scores[rating.numbers.astype(int)[rows] - 1]]),
        fixed=coded_fixed(frame, model["terms"].items[-1], rows, True),
        random=(),
        rows=frame.row_labels(rows),
        family=family,
        weights=frozen(weights[rows]) if (weights != 1).any() else None,
        offset=frozen(-offset[rows] if mirrored else offset[rows]) if len(offsets) else None,
        notes=tuple(frame.row_notes(len(rating.numbers) - len(rows))),
        specification=None if mirrored and len(offsets) else specification,
        constraints=constraints,
    )


def _with_effects(model: RObject, design: Design, beta: Floats, turn: int) -> Part:
    """clmm lists a term's effects by column and then by level, where lme4 does the reverse."""
    stored, groups, rows = model["ST"], model["gfList"], np.arange(design.n)
    if not stored:
        return Part(design, beta, (), ())
    roots = [np.atleast_2d(each.numbers) for each in stored.items]
    levels = [
        groups.items[int(j) - 1].attribute("levels").strings
        for j in groups.attribute("assign").numbers
    ]
    ends = np.cumsum([len(root) * len(own) for root, own in zip(roots, levels, strict=True)])
    blocks = np.split(np.arange(ends[-1]), ends[:-1])
    places = [block.reshape(len(root), -1).T for block, root in zip(blocks, roots, strict=True)]
    columns = replace(stored, value=[each.attribute("dimnames").items[1] for each in stored.items])
    if model["Zt"]:
        zt = sparse_matrix(model["Zt"]).tocsr()[np.concatenate([at.ravel() for at in places])]
        terms = read_terms(zt.tocsc(), groups, columns, rows, [UNSTRUCTURED] * len(roots))
    else:  # one random intercept
        used, codes, _ = read_group(groups.items[0], rows)
        ones, names = frozen(np.ones((len(rows), 1))), tuple(columns.items[0].strings)
        terms = (RandomTerm(stored.names[0], used, codes, names, ones),)
    modes, spherical = (model["ranef"]["x"] or model["ranef"]).numbers.ravel(), []
    for term, root, at, own in zip(terms, roots, places, levels, strict=True):
        effects = turn * modes[at[np.isin(own, term.levels.tolist())]]
        spherical.append(np.linalg.lstsq(root, effects.T, 1e-14)[0].T)
    order = lme4_order([len(term.levels) for term in terms])
    design = replace(design, random=tuple(terms[j] for j in order))
    return Part(design, beta, tuple(roots[j] for j in order), tuple(spherical[j] for j in order))


def _around(design: Design, extra: Floats) -> list[Floats]:
    """The thresholds below and above each row."""
    cuts, ranks = np.pad(extra, (2, 1)), design.y.astype(int) - 1
    return [cuts[ranks], cuts[ranks + 1]]


def _by_quadrature(mean: Part, extra: Floats, points: int) -> float:
    """Gauss–Hermite's rule for one random intercept; it is adaptive unless `points` is negative."""
    design, (term,), scale = mean.design, mean.design.random, mean.roots[0].item()
    rows, sides = density_of(design), [Jet.constant(v[None]) for v in _around(design, extra)]
    modes = mean.spherical[0][:, 0]
    fixed = mean.predictor - scale * modes[term.codes]

    def by_level(u: Floats, *order: int) -> Floats:
        jet = rows.kernel(Jet.variable((fixed + scale * u[term.codes])[None], 0, 2), *sides)
        values = jet.derivative(*order) if order else jet.value
        return np.bincount(term.codes, values[0] * design.prior_weights).astype(float)

    centre, spread = np.zeros_like(modes), np.full_like(modes, 0.5**0.5)
    if points > 0:
        centre, spread = modes, (1 - scale**2 * by_level(modes, 0, 0)) ** -0.5
    nodes, weights = special.roots_hermitenorm(abs(points))
    at = centre + spread * nodes[:, None]
    logs = np.array([by_level(u) for u in at]) + (nodes[:, None] ** 2 - at**2) / 2
    return float(special.logsumexp(logs, 0, weights[:, None] * spread / np.sqrt(2 * np.pi)).sum())


def _joint(model: RObject, known: Floats, sign: int, turn: int) -> Floats:
    """Of β and the further thresholds. Without a Hessian all but β is taken as `known`."""
    spread, p = turn * np.atleast_2d(model["tJac"].numbers)[::turn], len(known)
    count, free = spread.shape
    hessian, joint = np.atleast_2d(model["Hessian"].numbers), np.full((p + count - 1,) * 2, np.nan)
    if not hessian.size or not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        joint[:p, :p] = known
        return joint
    change = np.zeros((len(joint), len(hessian)))
    change[0, :free], change[p:, :free] = -spread[0], spread[1:] - spread[0]
    change[1:p, free : free + p - 1] = sign * np.eye(p - 1)
    return change @ np.linalg.solve(hessian, change.T)
