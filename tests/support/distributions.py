"""Distributions that scipy lacks, put together plainly from those that it has."""

import numpy as np
from scipy import special, stats


class Positive:
    """A count, given that it is not zero."""

    def __init__(self, count):
        self.count, self.seen = count, count.sf(0)

    def logpmf(self, y):
        return self.count.logpmf(y) - np.log(self.seen)

    def cdf(self, y):
        return 1 - self.count.sf(y) / self.seen

    def mean(self):
        return self.count.mean() / self.seen

    def var(self):
        return (self.count.var() + self.count.mean() ** 2) / self.seen - self.mean() ** 2


class CompoundPoisson:
    """Tweedie's, as a Poisson number of gamma parts."""

    def __init__(self, mu, phi, p, most=300):
        self.parts = np.arange(1, most).reshape(-1, *[1] * max(np.ndim(mu), 2))
        self.number = stats.poisson(mu ** (2 - p) / (phi * (2 - p)))
        shape, scale = (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
        self.part, self.sums = (stats.gamma(k * shape, scale=scale) for k in (1, self.parts))

    def logpdf(self, y):
        terms = self.number.logpmf(self.parts) + self.sums.logpdf(np.where(y > 0, y, 1))
        return np.where(y > 0, special.logsumexp(terms, axis=0), self.number.logpmf(0))

    def cdf(self, y):
        return self.number.pmf(0) + (self.number.pmf(self.parts) * self.sums.cdf(y)).sum(axis=0)

    def mean(self):
        return self.number.mean() * self.part.mean()

    def var(self):
        return self.number.mean() * (self.part.var() + self.part.mean() ** 2)
