"""Each form of D against its textbook matrix, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from r2mixed.design import FORMS
from r2mixed.engine.forms.parameters import _form
from tests.support.structured import differences, textbook

NAMES = [name for name in FORMS if name != "us"]


@pytest.fixture(
    params=[(name, k, share) for name in NAMES for k, share in [(2, 0.6), (5, -0.7), (5, 0.0)]],
    ids=str,
)
def case(request):
    """A form, a point of it, the textbook's D there, and a symmetric Γ."""
    (name, k, share), rng = request.param, np.random.default_rng(0)
    rho = share / (k - 1 if share < 0 and name.endswith("cs") else 1)
    covariance = textbook(FORMS[name], k, np.append(rng.uniform(0.5, 3, k), rho))
    form, gamma = _form(FORMS[name], k), rng.normal(size=(k, k))
    return form, form.point(np.linalg.cholesky(covariance)[None]), covariance, gamma + gamma.T


def matrix(form, point):
    root = form.root(np.atleast_2d(point))[0]
    return root @ root.T


def test_a_point_gives_back_its_covariance(case):
    form, point, covariance, _ = case
    assert point.shape == (1, form.count)
    assert_allclose(matrix(form, point), covariance, atol=1e-12)


def test_derivatives(case):
    form, point, _, gamma = case
    slopes = differences(lambda at: matrix(form, at), point[0])
    assert_allclose(form.matrices(point)[0], slopes, atol=1e-8)
    assert_allclose(form.gradient(point, gamma[None])[0], (slopes * gamma).sum((1, 2)), atol=1e-7)
    second = differences(lambda at: form.gradient(at[None], gamma[None])[0], point[0])
    assert_allclose(form.bend(point, gamma[None])[0], second, atol=1e-7)


def test_the_patch_has_the_slopes_of_its_roots(case):
    form, point, _, gamma = case
    patch = form.patch(form.root(point)[0])
    steps = np.full(patch.count, 0.05)

    def criterion(at):
        root = patch.roots(at[None])[0]
        return (gamma * (root @ root.T)).sum()

    assert patch.count == form.count
    assert_allclose(patch.slopes(steps[None], gamma[None])[0], differences(criterion, steps), 1e-6)


def test_the_chart_has_the_curvature_of_its_steps_and_stays_in_the_form(case):
    form, point, _, gamma = case
    gradient = form.gradient(point, gamma[None])
    chart = form.chart(point, gradient)
    for step in np.random.default_rng(1).uniform(-1, 1, (10, 1, form.count)) * chart.reach:
        bent = chart.second_order(step)
        assert step @ chart.curvature[0] @ step.T == pytest.approx(2 * bent @ gradient.T, abs=1e-7)
        moved = point + step @ chart.jacobian[0].T + bent
        assert_allclose(form.point(form.root(moved)), moved, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "rho"),
    [(name, rho) for name in ("ar1", "hetar1") for rho in (-1, 1)]
    + [(name, rho) for name in ("cs", "homcs") for rho in (-1 / 3, 1)],
)
def test_the_edges_of_a_correlation_are_in_the_form(name, rho):
    form, covariance = _form(FORMS[name], 4), textbook(FORMS[name], 4, np.array([1, 2, 3, 4, rho]))
    values, axes = np.linalg.eigh(covariance)
    point = form.point((axes * np.sqrt(np.maximum(values, 0)))[None])
    assert_allclose(matrix(form, point), covariance, atol=1e-12)
    assert form.inside(point).sum() == form.count - 1
