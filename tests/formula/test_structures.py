"""Structured terms and crossed groupings: their spellings here and for lme4."""

import pytest

import r2mixed as rm
from r2mixed.design import Form
from r2mixed.formula.r_code import r_source
from tests.support.formulas import design


@pytest.mark.parametrize(
    ("term", "structure", "homogeneous"),
    [
        ("us(x | g)", "us", False),
        ("diag(x | g)", "diag", False),
        ("diag(x | g, hom = T)", "diag", True),
        ("homdiag(x | g)", "diag", True),
        ("cs(x | g)", "cs", False),
        ("cs(hom = TRUE, x | g)", "cs", True),
        ("homcs(x | g)", "cs", True),
        ("(ar1(x | g))", "ar1", True),
        ("ar1(x | g, hom = FALSE)", "ar1", False),
        ("hetar1(x | g)", "ar1", False),
        ("ar1(1 | g)", "us", False),
    ],
)
def test_spellings_and_lme4s_defaults(term, structure, homogeneous):
    (found,) = design(f"y ~ {term}").random
    assert found.form == Form(structure, homogeneous)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("toep(x | g)", "not supported. Use one of us, diag"),
        ("ar1(x)", "takes one random term"),
        ("cs(x | g, 2)", "takes one random term"),
        ("cs(x | g, hom = 1)", "must be TRUE or FALSE"),
        ("homcs(x | g, hom = FALSE)", "has equal variances"),
        ("us(x | g, hom = TRUE)", "has unequal variances"),
        ("cs(x || g)", "Write a single bar"),
        ("x * ar1(x | g)", "can only be added"),
    ],
)
def test_mistakes(term, message):
    with pytest.raises(rm.R2MixedError, match=message):
        design(f"y ~ {term}")


# The groups that lme4 2.0-6 makes of each.
@pytest.mark.parametrize(
    ("grouping", "groups"),
    [
        ("g*s", "g s g:s"),
        ("g+s", "g s"),
        ("(g+s+f)^2", "g s f g:s g:f s:f"),
        ("g/(s+f)", "g s:g f:g"),
        ("(g+s)/f", "g s f:s:g"),
        ("g/s*f", "g f s:g f:g f:s:g"),
        ("(g+s):f", "g:f s:f"),
        ("g*s-g", "s g:s"),
        ("g %in% s", "g:s"),
    ],
)
def test_groupings_expand_as_fixed_terms_do(grouping, groups):
    found = design(f"y ~ (1 | {grouping})").random
    assert sorted(term.group for term in found) == sorted(groups.split())


@pytest.mark.parametrize(
    ("right", "spelt"),
    [
        ("hetar1(x | a) - 1", "1 + ar1(x | a, hom = FALSE) - 1"),
        ("x + homcs(x | a/b)", "x + cs(x | b:a, hom = TRUE) + cs(x | a, hom = TRUE)"),
        ("diag(x || a)", "diag(x | a, hom = FALSE)"),
        ("us(x || a/b)", "(x || a/b)"),
        ("(x + (1 | a*b)) - 1", "(x + (1 | a) + (1 | b) + (1 | a:b)) - 1"),
    ],
)
def test_what_lme4_is_given(right, spelt):
    assert r_source(f"y ~ {right}").replace("`", "") == f"y ~ {spelt}"
