"""The parameters of a glmmTMB model, and its three linear predictors."""

from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, Design, FixedPart, RandomTerm
from r2mixed.errors import R2MixedError
from r2mixed.formula.coding import frozen, same_columns
from r2mixed.formula.groups import lme4_order
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.structures import as_diag
from r2mixed.importers.glmmtmb.covariances import form_of, root_of, structure
from r2mixed.importers.r.fixed import coded_fixed, read_fixed, recoding_notes
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node
from r2mixed.importers.r.laplace import Part
from r2mixed.importers.r.random import read_terms, sparse_matrix
from r2mixed.importers.r.replaying import read_specification
from r2mixed.reading.messages import listing
from r2mixed.reading.r.objects import RObject

# The names of earlier releases.
_FORMERLY = {
    "betadisp": "betad",
    "psi": "thetaf",
    "Xdisp": "Xd",
    "XdispS": "XdS",
    "dispoffset": "doffset",
}
_TITLES = {"": "", "zi": " of the zero part", "disp": " of the dispersion formula"}


def _named(holder: RObject, name: str) -> RObject:
    return holder[name] or holder[_FORMERLY.get(name, name)]


def data(model: RObject, name: str) -> RObject:
    """One of the arrays that the likelihood was given."""
    return _named(model["obj"]["env"]["data"], name)


def places(model: RObject, name: str, among: list[str]) -> Ints:
    """Where each element of a parameter is in a vector with the names `among`; -1 if nowhere."""
    start = _named(model["obj"]["env"]["parameters"], name)
    found = np.flatnonzero(np.isin(among, [name, _FORMERLY.get(name, name)]))
    tied = start.attribute("map")
    own = tied.numbers.astype(int) if tied else np.arange(start.numbers.size)
    return np.append(found, -1)[own if len(found) else np.full(len(own), -1)]


def parameter(model: RObject, name: str) -> Floats:
    """Its estimates, with any values that `map` holds."""
    best = model["fit"]["parfull"] or model["obj"]["env"]["last.par.best"]
    start, found = _named(model["obj"]["env"]["parameters"], name), places(model, name, best.names)
    return np.where(
        found < 0, (start.attribute("shape") or start).numbers.ravel(), best.numbers[found]
    )


def read_part(model: RObject, key: str, rows: Ints) -> Part:
    """That of the mean, or for the `key` "zi" or "disp" that of the zeros or the dispersion."""
    info, stored = model["modelInfo"], data(model, f"X{key}")
    frame = ModelFrame(model["frame"], stored.attribute("contrasts") or info["contrasts"])
    written, groups = info["allForm"][f"{key}formula"], info["reTrms"][key or "cond"]
    described = info["reStruc"][f"{key or 'cond'}ReStruc"].items
    formula = as_node(written)
    if "diag" in map(structure, described):
        formula = as_diag(formula)
    fixed = _fixed(stored, data(model, f"X{key}S"), frame, written.items[-1], rows)
    terms: tuple[RandomTerm, ...] = ()
    roots, spherical = [], []
    if described:
        zt, forms = sparse_matrix(data(model, f"Z{key}")).T.tocsc(), list(map(form_of, described))
        terms = read_terms(zt, groups["flist"], groups["cnms"], rows, forms)
    theta, b = parameter(model, f"theta{key}"), parameter(model, f"b{key}")
    factors = groups["flist"].attribute("assign").numbers.astype(int) - 1
    for term, about, factor in zip(terms, described, factors, strict=True):
        own, theta = np.split(theta, about["blockNumTheta"].numbers.astype(int))
        levels = groups["flist"].items[factor].attribute("levels").strings
        effects, b = np.split(b, [len(levels) * len(term.columns)])
        effects = effects.reshape(len(levels), -1)[np.isin(levels, term.levels.tolist())]
        roots.append(root := root_of(about, own))
        if structure(about) != "rr":  # whose effects are kept in those units
            effects = np.linalg.lstsq(root, effects.T, 1e-14)[0].T.astype(float)
        spherical.append(effects * root.any(axis=0))
    order, offset = lme4_order([len(t.levels) for t in terms]), data(model, f"{key}offset").numbers
    made = read_specification(frame, model["call"], formula.children[-1], rows)
    dropped = f"glmmTMB dropped aliased columns{_TITLES[key]}: {listing(fixed.aliased, shown=20)}."
    design = Design(
        formula=f"~ {deparse(formula.children[-1])}" if key else deparse(formula),
        response=key,
        y=np.zeros(len(rows)),
        fixed=fixed,
        random=tuple(terms[j] for j in order),
        rows=frame.row_labels(rows),
        offset=frozen(offset.ravel()[rows]) if offset.any() else None,
        notes=(*[dropped] * bool(fixed.aliased), *(() if key else recoding_notes(fixed))),
        specification=made and replace(made, offset=False),  # which is in the formula too
    )
    beta = parameter(model, f"beta{key}")
    return Part(design, beta, *(tuple(each[j] for j in order) for each in (roots, spherical)))


def _fixed(
    dense: RObject, sparse: RObject, frame: ModelFrame, right: RObject, rows: Ints
) -> FixedPart:
    if not dense.numbers.size and not sparse["x"].numbers.size:
        return FixedPart(np.zeros((len(rows), 0)), ())
    if dense.numbers.size:
        assign, dropped = dense.attribute("assign").numbers, dense.attribute("col.dropped").numbers
        if len(assign) > dense.numbers.shape[1]:
            kept = RObject("double", np.delete(assign, dropped.astype(int) - 1))
            dense = replace(dense, attributes=dense.attributes | {"assign": kept})
        return read_fixed(dense, frame, right, rows)
    matrix, names = sparse_matrix(sparse).toarray(), sparse["Dimnames"]
    try:
        coded = coded_fixed(frame, right, rows, INTERCEPT in names.items[1].strings)
        if same_columns(coded.matrix, matrix[rows]):
            return coded
    except R2MixedError:
        pass
    attributes = {"dim": sparse["Dim"], "dimnames": names}
    return read_fixed(RObject("double", matrix.ravel("F"), attributes), frame, right, rows)
