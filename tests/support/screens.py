"""Samples with many responses, and a screen's numbers from single fits."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm

CROSSED = "~ age + (1 | person) + (1 | tissue)"


def samples(n=48):
    rng, rows = np.random.default_rng(0), np.arange(n)
    return pd.DataFrame({"sample": [f"S{j}" for j in rows], "person": rows // 4}).assign(
        tissue=np.array(list("abcd"))[rows % 4],
        site=rng.permutation(np.array(list("xyz"))[rows % 3]),
        age=rng.normal(50, 10, n),
        size=rng.uniform(1, 3, n),
    )


def responses(data, count, missing=0.0):
    rng, n = np.random.default_rng(1), len(data)
    y = rng.normal(size=(n, count)) + np.outer(data["age"], rng.normal(0, 0.05, count))
    for factor in ("person", "tissue"):
        y += rng.normal(size=(n, count))[pd.factorize(data[factor])[0]]
    y[rng.random(y.shape) < missing] = np.nan
    return pd.DataFrame(y, pd.Index(data["sample"]), [f"g{j}" for j in range(count)])


def assert_same(row, expected, **tolerance):
    expected = expected.astype(float).dropna()
    assert row.dropna().to_dict() == pytest.approx(expected.to_dict(), abs=1e-5, **tolerance)


def assert_as_single_fit(screen, name, fit, tests=False):
    """Every number of one response, against the analyses of its own fit."""
    keys = list(screen.measures.columns)
    table = rm.compare(fit, measures="core" if len(keys) < 50 else "all")
    assert_same(screen.measures.loc[name], pd.Series({key: table[key] for key in keys}))
    about = screen.fits.loc[name]
    assert (about["nobs"], about["singular"]) == (fit.nobs, fit.singular)
    assert about["loglik"] == pytest.approx(fit.loglik, abs=1e-5)
    if screen.shares.size:
        shares = rm.decompose(fit)
        assert_same(screen.shares.loc[name], shares.terms["estimate"])
        assert_same(screen.groups.loc[name], shares.groups["estimate"])
    icc = rm.icc(fit, tests=tests).terms if screen.icc.size else None
    if icc is not None:
        assert_same(screen.icc.loc[name], icc["estimate"])
    if tests:
        anova, found = fit.anova(), screen.tests.loc[name]
        p_values = [anova.iloc[:, -1], *([] if icc is None else [icc["p_value"]])]
        assert_same(found["p_value"], pd.concat(p_values))
        assert_same(found["statistic"][anova.index], anova.iloc[:, -2], rel=1e-5)
        if "DenDF" in anova:
            assert_same(found["den_df"], anova["DenDF"], rel=1e-4)
