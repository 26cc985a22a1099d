"""Repeat the simulations of Kooperberg and Stone (1992), section 6, for the tables of docs/logspline.md.

python benchmarks/logspline_paper.py
"""

import numpy as np
import pandas as pd
from scipy import stats

import icnpmle as ic


def censored(times, limits):
    return ic.IntervalData.from_right_censored(np.minimum(times, limits), times <= limits)


def grouped(n, rng):
    """Figure 1. Each design returns the true distribution function, the times and the censored data."""
    times, edges = rng.normal(size=n), np.r_[-np.inf, -3:4, np.inf]
    return stats.norm.cdf, times, ic.IntervalData.from_histogram(np.histogram(times, edges)[0], edges)


def two_sided(n, rng):
    """Figure 2: a normal time is exact only within its own window around 0."""
    times, low, high = rng.normal(size=n), -rng.exponential(2 / 3, n), rng.exponential(2 / 3, n)
    left = np.where(times < low, -np.inf, np.minimum(times, high))
    right = np.where(times > high, np.inf, np.maximum(times, low))
    return stats.norm.cdf, times, ic.IntervalData(left, right)


def gamma(n, rng):
    """Figure 3: gamma times, censored by exponential ones."""
    times, limits = rng.gamma(5, size=n), rng.exponential(6, n)
    return stats.gamma(5).cdf, times, censored(times, limits)


def exponential(n, rng):
    """Figure 4: the same, with the roles exchanged."""
    limits, times = rng.gamma(5, size=n), rng.exponential(6, n)
    return stats.expon(scale=6).cdf, times, censored(times, limits)


def two_peaks(n, rng):
    """Figure 5: a lognormal with a narrow normal peak on its shoulder."""
    times = np.where(rng.random(n) < 0.8, rng.lognormal(0, 0.5, n), rng.normal(2, 0.17, n))

    def cdf(t):
        return 0.8 * stats.lognorm.cdf(t, 0.5) + 0.2 * stats.norm.cdf(t, 2, 0.17)

    return cdf, times, censored(times, rng.exponential(2.5, n))


DESIGNS = (grouped, two_sided, gamma, exponential, two_peaks)


def distances(design, n, seed):
    """The greatest error in the distribution function at the times: censored, and then complete."""
    cdf, times, data = design(n, np.random.default_rng(seed))
    fits = ic.fit_logspline(data), ic.fit_logspline(ic.IntervalData(times, times))
    return [np.abs(fit.cdf(times) - cdf(times)).max() for fit in fits]


def extrapolations():
    """Figure 6: S(1.5) and S(2) from 100 samples of 100 exponential times, censored before 1.5."""
    rng = np.random.default_rng(1)
    samples = (censored(rng.exponential(size=100), rng.uniform(0, 1.5, 100)) for _ in range(100))
    return pd.DataFrame([ic.fit_logspline(data).sf([1.5, 2]) for data in samples], columns=["S(1.5)", "S(2)"])


if __name__ == "__main__":
    medians = {
        d.__name__: np.median([distances(d, 500, seed) for seed in range(40)], axis=0) for d in DESIGNS
    }
    print(pd.DataFrame(medians, ["censored", "complete"]).T.round(3))
    print(extrapolations().agg(["mean", "std"]).T.round(3))
