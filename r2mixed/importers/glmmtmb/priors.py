"""The priors of a glmmTMB model, whose density is part of its criterion."""

import numpy as np

from r2mixed.errors import ModelError
from r2mixed.importers.glmmtmb.covariances import correlation_root
from r2mixed.importers.glmmtmb.parts import data, parameter
from r2mixed.reading.r.objects import RObject

_PRIOR_ON = {0: "beta", 1: "betazi", 2: "betadisp", 10: "theta", 20: "thetazi", 30: "psi"}


def log_prior(model: RObject) -> float:
    """With glmmTMB's constants."""
    if not data(model, "prior_distrib").numbers.size:
        return 0.0
    from scipy import stats

    names = ("distrib", "whichpar", "elstart", "elend", "npar")
    table = np.array([data(model, f"prior_{name}").numbers for name in names], dtype=int)
    total, left = 0.0, data(model, "prior_params").numbers
    for kind, which, start, end, count in table.T:
        given, left = np.split(left, [count])
        x = parameter(model, _PRIOR_ON[which])[start : end + 1]
        if kind == 0:
            total += stats.norm.logpdf(x, *given).sum()
        elif kind == 1:
            total += stats.t.logpdf((x - given[0]) / given[1], given[2]).sum()
        elif kind == 2:
            total += stats.cauchy.logpdf(x, *given).sum()
        elif kind == 10:
            total += stats.gamma.logpdf(np.exp(x), given[1], 0, given[0] / given[1]).sum()
        elif kind == 30:
            root = correlation_root(x, round(0.5 + (0.25 + 2 * len(x)) ** 0.5))
            total += 2 * (given[0] - 1) * np.log(root.diagonal()).sum()
        else:
            raise ModelError("This model has a prior that is not known here. Refit it without.")
    return total
