"""Reduced models fitted together are those fitted one by one."""

from itertools import combinations

import pytest

import r2mixed as rm
from r2mixed.analyses.comparison.further_columns import marginal_together
from tests.support.dense import random_data
from tests.support.further import kinship

DATA = random_data(7)
TERMS = ("x", "z", "f", "x:f")
SUBSETS = [kept for size in (1, 2, 3) for kept in combinations(TERMS, size)]


@pytest.mark.parametrize(
    ("rest", "options", "change"),
    [
        ("(x | b)", {}, {}),
        ("(1 | a/b) + (1 | d)", {"weights": "w", "offset": "o"}, {}),
        ("(z || b)", {"reml": False}, {}),
        ("0 + (1 | b)", {}, {}),
        ("(1 | c)", {"cov": {"c": kinship(DATA["c"], 1)}}, {}),
        ("(1 | b)", {}, {"y": DATA["y"] + 1e9, "x": DATA["x"] * 1e9}),
    ],
)
def test_as_separate_fits(rest, options, change):
    def fitted(terms):
        return rm.fit(f"y ~ {' + '.join(terms)} + {rest}", DATA.assign(**change), **options)

    found = marginal_together(fitted(TERMS)._fits, SUBSETS)
    assert len(found) == len(SUBSETS)
    for kept in SUBSETS:
        expected = rm.compare(fitted(kept), measures=["nakagawa_marginal"])["nakagawa_marginal"]
        assert found[kept][0] == pytest.approx(expected, abs=1e-6), kept
