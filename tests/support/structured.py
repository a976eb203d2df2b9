"""Structured covariances as the textbooks write them, and data to fit them to."""

import numpy as np
import pandas as pd

from tests.support.dense import Dense, random_data


def textbook(form, k, parameters):
    """D from one variance or k of them, and then ρ unless it is diagonal."""
    lags = np.abs(np.subtract.outer(range(k), range(k)))
    variances = np.resize(parameters[: 1 if form.homogeneous else k], k)
    rho = 0 if form.structure == "diag" else parameters[-1]
    correlations = rho**lags if form.structure == "ar1" else np.where(lags, rho, 1)
    return correlations * np.sqrt(np.outer(variances, variances))


def parameters_in(form, covariance):
    variances = covariance.diagonal()
    rho = [covariance[0, 1] / np.sqrt(variances[:2].prod())] * (form.structure != "diag")
    return np.array([*variances[: 1 if form.homogeneous else None], *rho])


def parametrised(fit):
    """The fit's σ² and textbook parameters, and the dense model as a function of such a vector."""
    dense, design = Dense.at(fit), fit._fits.design
    own = [
        parameters_in(term.form, found) if term.structured else found[0]
        for term, found in zip(design.random, dense.covariances, strict=True)
    ]

    def model(point):
        parts = np.split(point[1:], np.cumsum([len(part) for part in own])[:-1])
        covariances = [
            textbook(term.form, len(term.columns), part) if term.structured else part[None]
            for term, part in zip(design.random, parts, strict=True)
        ]
        return Dense(design, covariances, point[0])

    return np.concatenate([[dense.sigma2], *own]), model


def differences(function, point, step=1e-5):
    """Central differences in each parameter, along a first axis."""
    moves = step * np.eye(len(point))
    return (
        np.array([(function(point + move) - function(point - move)) / 2 for move in moves]) / step
    )


def with_series(seed=40):
    """`random_data` with a series in t for each b, and effects of f that vary by a."""
    data, rng = random_data(seed), np.random.default_rng(seed)
    t, (a, b, f) = rng.integers(8, size=len(data)), (pd.factorize(data[c])[0] for c in "abf")
    lags = np.abs(np.subtract.outer(range(8), range(8)))
    series = rng.multivariate_normal(np.zeros(8), 4 * 0.6**lags, 18, method="cholesky")
    y = data["y"] + series[b, t] + 2 * (rng.normal(size=(6, 3)) + rng.normal(size=(6, 1)))[a, f]
    return data.assign(t=t, half=t // 2, y=y)


SERIES = with_series()
# With the options of `fit`. No parameter of these ends at a bound.
STRUCTURED = {
    "y ~ x + z + ar1(0 + factor(t) | b)": {"weights": "w"},
    "y ~ x + z + hetar1(0 + factor(half) | b) + (1 | d)": {"reml": False},
    "y ~ x + z + ar1(0 + factor(t) | b) + homcs(0 + f | a)": {},
    "y ~ x + z + cs(x + z | b) + homdiag(0 + f | a)": {"offset": "o"},
}
