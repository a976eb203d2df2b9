"""The sparse structure against the dense ones, and the choice between them."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import r2mixed as rm
from r2mixed import limits, progress
from r2mixed.analyses.comparison import by_term
from r2mixed.engine.algebra import structures
from r2mixed.engine.algebra.grouped import Columns, GroupedStructure
from r2mixed.engine.algebra.sparse.cholesky import Cholesky
from r2mixed.engine.algebra.sparse.fronts import Fronts
from r2mixed.engine.algebra.sparse.ordering import eliminate
from r2mixed.engine.algebra.sparse.structure import SparseStructure
from r2mixed.errors import LimitError


def pupils(schools, size=20, teachers=3, seed=0):
    """Three years, after each of which a tenth of the pupils move to the next school."""
    rng, count = np.random.default_rng(seed), schools * size
    moves = np.cumsum(rng.random((3, count)) < 0.1, axis=0)
    school = ((np.arange(count) // size + moves) % schools).ravel()
    year, pupil = np.divmod(np.arange(3 * count), count)
    teacher = (3 * school + year) * teachers + rng.integers(teachers, size=len(year))
    x = rng.normal(size=len(year))
    eta = 0.3 * x + sum(rng.normal(0, 0.6, g.max() + 1)[g] for g in (pupil, teacher, school))
    eta += x * rng.normal(0, 0.3, teacher.max() + 1)[teacher]
    columns = {"pupil": pupil, "teacher": teacher, "school": school, "year": year, "x": x}
    outcomes = {"y": rng.normal(eta), "count": rng.poisson(np.exp(eta))}
    return pd.DataFrame(columns | outcomes | {"w": rng.uniform(1, 3, len(x))})


def lattice(side):
    path = sparse.eye_array(side, k=1)
    return sparse.kronsum(path, path)


def scattered(size, degree):
    ends = np.random.default_rng(1).integers(size, size=(2, size * degree))
    return sparse.coo_array((np.ones(size * degree), tuple(ends)), shape=(size, size))


GRAPHS = {
    "one node": sparse.eye_array(1),
    "no edges": sparse.eye_array(200),
    "path": sparse.eye_array(500, k=1),
    "band": sum(sparse.eye_array(400, k=k) for k in range(1, 20)),
    "lattice": lattice(30),
    "scattered": scattered(600, 3),
    "clique": sparse.csr_array(np.ones((90, 90))),
    "islands": sparse.block_diag([np.ones((k, k)) for k in (1, 25, 25, 30, 70)] + [lattice(12)]),
    "hub": sparse.block_array([[lattice(20), None], [np.ones((2, 400)), np.eye(2)]]),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_factor_of_any_graph(name):
    rng, edges = np.random.default_rng(0), sparse.csr_array(GRAPHS[name])
    graph = sparse.csr_array((edges + edges.T + sparse.eye_array(edges.shape[0])) > 0)
    nodes = rng.permutation(np.arange(graph.shape[0]).repeat(rng.integers(1, 3, graph.shape[0])))
    one, two = np.nonzero(graph.toarray()[np.ix_(nodes, nodes)])
    matrix = np.zeros((len(nodes), len(nodes)))
    matrix[one, two] = rng.normal(size=len(one))
    matrix += matrix.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 0.1)
    fronts = Fronts(eliminate(graph), nodes)
    cells, places = np.zeros(fronts.cells), fronts.locate(one, two)
    cells[places] = matrix[one, two]
    factor, inverse, rhs = (
        Cholesky(fronts, cells),
        np.linalg.inv(matrix),
        rng.normal(size=(3, len(nodes))),
    )
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(factor.solve(rhs), rhs @ inverse, atol=1e-12)
    np.testing.assert_allclose(factor.inverse()[places], inverse[one, two], atol=1e-12)


ROOTS = {
    "regular": ([[0.7]], [[1.0, 0.2], [-0.4, 0.5]], [[2.0]]),
    "a variance of zero": ([[0.0]], [[1.0, 0.2], [-0.4, 0.5]], [[2.0]]),
    "a correlation of 1": ([[0.7]], [[1.0, 2.0], [-0.4, -0.8]], [[1e-7]]),
    "all zero": ([[0.0]], [[0.0, 0.0], [0.0, 0.0]], [[0.0]]),
    "large": ([[30.0]], [[10.0, 0.0], [3.0, 1e-5]], [[20.0]]),
}


@pytest.mark.parametrize("name", ROOTS)
def test_every_operation_is_that_of_the_dense_structure(name):
    data, rng = pupils(12), np.random.default_rng(0)
    ones, terms = np.ones((1, len(data)), dtype=float), []
    for group, values in [
        ("pupil", ones),
        ("teacher", np.vstack([ones, data.x])),
        ("school", ones),
    ]:
        codes, levels = pd.factorize(data[group])
        terms.append(Columns(codes, len(levels), values))
    lambdas = [np.array([root, np.eye(len(root))]) for root in ROOTS[name]]
    weights, rows = rng.uniform(0.5, 2, (2, len(data))), rng.normal(size=(2, 3, len(data)))

    def results(structure):
        gram, rhs = structure.gram(weights), structure.cross(rows)
        factor = gram.factor(lambdas)
        vectors = [*factor.solve(rhs), gram.multiply(rhs)]
        yield from (factor.logdet, *factor.traces(), structure.expand(vectors[0]))
        for s in range(3):
            yield from (structure.by_level(s, vector) for vector in vectors)
            yield factor.level_covariance(s)
            yield from (factor.row_covariance(s, t) for t in range(3))

    pairs = zip(
        results(SparseStructure(terms, [None] * 3)), results(GroupedStructure(terms)), strict=True
    )
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 | pupil) + (x | teacher) + (1 | school)", {"weights": "w"}),
        ("y ~ x + (year || pupil) + (1 | teacher) + (x + w | school)", {"reml": False}),
        ("count ~ x + (1 | pupil) + (x | teacher)", {"family": "negative_binomial"}),
        (
            "I(count > 1) ~ x + (1 | pupil) + (1 | teacher)",
            {"family": "binomial", "link": "probit"},
        ),
    ],
)
def test_fits_are_those_of_the_dense_structure(formula, options, monkeypatch):
    def results(kind):
        fit = rm.fit(formula, pupils(8), **options)
        assert isinstance(structures.structure_of(fit._fits.design), kind)
        assert fit.converged
        frames = [fit.varcorr, fit.blups(), rm.compare(fit, measures="core").to_frame()]
        return [fit.loglik, fit.beta, *(frame.select_dtypes("number") for frame in frames)]

    dense = results(GroupedStructure)
    monkeypatch.setattr(structures, "eliminated", SparseStructure)
    for found, expected in zip(results(SparseStructure), dense, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def crossed(levels, rows):
    codes = np.random.default_rng(0).permuted(np.tile(np.arange(rows) % levels, (2, 1)), axis=1)
    return [Columns(own, levels, np.ones((1, rows))) for own in codes]


def test_the_predicted_fill_chooses_the_structure():
    kinds = [type(structures.eliminated(crossed(1200, n), [None] * 2)) for n in (2400, 60_000)]
    assert kinds == [SparseStructure, GroupedStructure]


def test_more_than_ten_thousand_crossed_effects():
    data = pupils(600, size=30, teachers=7)
    assert data.teacher.nunique() > 12_000
    fit = rm.fit("y ~ x + (1 | pupil) + (x | teacher) + (1 | school)", data)
    assert fit.converged
    assert fit.varcorr["sdcor"].tolist() == pytest.approx([0.6, 0.6, 0.3, 0, 0.6, 1], abs=0.06)
    assert rm.decompose(fit).terms["estimate"].sum() == pytest.approx(1, abs=1e-8)


def test_a_factor_that_would_not_fit_is_refused_before_its_memory_is_taken(monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_CELLS", 4_000_000)
    one, two = (term.codes for term in crossed(3000, 18_000))
    data = pd.DataFrame({"a": one, "b": two, "y": np.sin(np.arange(18_000))})
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=r"limit of 0.032 GB.*Drop a crossed term"):
            rm.fit("y ~ (1 | a) + (1 | b)", data)
        assert tracemalloc.get_traced_memory()[1] < 8 * limits.FACTOR_CELLS
    finally:
        tracemalloc.stop()


def test_a_slow_fit_shows_its_steps_only_to_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    for watched in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda watched=watched: watched)
        rm.fit("Reaction ~ Days + (Days | Subject)", "sleepstudy")
        assert ("Fitting: step 2" in capsys.readouterr().err) == watched


def test_a_large_model_makes_more_than_three_refits_by_term_only_when_asked(monkeypatch):
    monkeypatch.setattr(by_term, "_QUICK_CELLS", 10)
    fit = rm.fit("distance ~ age * Sex + I(age^2) + (1 | Subject)", "Orthodont")
    usual, asked = (
        rm.compare(fit, measures="core", **options).terms.query("key == 'part_r2'").iloc[0]
        for options in ({}, {"by_term": True})
    )
    assert "it needs 4 refits; ask for it with by_term=True" in usual["note"]
    assert np.isnan(usual["estimate"])
    assert asked["estimate"] >= 0
