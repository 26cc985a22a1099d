"""Check fit_logconcave on seeded data sets, against other fits and against random starts.

python benchmarks/logconcave_accuracy.py [number of data sets] [random starts for each]
"""

import sys
import warnings
from itertools import islice

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import icnpmle as ic
from icnpmle.logconcave._derivatives import LogConcaveState, tidy
from icnpmle.logconcave._newton import climb
from icnpmle.logconcave._problem import problem_of
from icnpmle.smooth._result import distinct_rows

TRUTHS = [
    stats.gamma(2, scale=0.5),
    stats.weibull_min(6),
    stats.norm(1, 1),
    stats.lognorm(1),
    stats.Mixture([stats.Uniform(a=0, b=0.8), stats.Uniform(a=1.5, b=2.5)]),
]
DESIGNS = [ic.simulate.current_status, ic.simulate.visits, ic.simulate.mixed]
SIZES = [10, 20, 50, 100, 200, 500, 1000]

# The distribution function and the log density of each family, for two unconstrained parameters.
FAMILIES = {
    "normal": (
        lambda t, a, b: special.ndtr((t - a) / np.exp(b)),
        lambda t, a, b: -(((t - a) / np.exp(b)) ** 2) / 2 - b - np.log(2 * np.pi) / 2,
    ),
    "logistic": (
        lambda t, a, b: special.expit((t - a) / np.exp(b)),
        lambda t, a, b: -2 * np.log(2 * np.cosh((t - a) / np.exp(b) / 2)) - b,
    ),
    "gamma": (
        lambda t, a, b: special.gammainc(1 + a * a, np.maximum(t, 0) / np.exp(b)),
        lambda t, a, b: a * a * (np.log(t) - b) - t / np.exp(b) - b - special.gammaln(1 + a * a),
    ),
}


def study(seed):
    """Consecutive seeds run through every combination of truth, design and size."""
    return DESIGNS[seed % 3](SIZES[seed % 7], TRUTHS[seed % 5], rng=seed)


def best_parametric(fit, cdf, logpdf):
    """The highest log-likelihood found in a family that is cut down to the fit's support."""
    left, right, w = distinct_rows(fit.data, fit.support)
    exact = left == right

    def loss(p):
        with np.errstate(all="ignore"):
            total = np.diff(cdf(np.array(fit.support), *p))[0]
            terms = np.where(exact, logpdf(left, *p), np.log(cdf(right, *p) - cdf(left, *p))) - np.log(total)
        return -w @ terms if total > 1e-6 and np.isfinite(terms).all() else 1e100

    return -optimize.minimize(loss, [1, 0.5], method="Nelder-Mead").fun


def from_random_start(data, rng):
    """The log-likelihood reached from random ends, knots and slopes."""
    problem, point = problem_of(data), None
    low, high = problem.core
    while point is None:
        tails = zip(problem.tails, problem.core, strict=True)
        first, last = (rng.choice(tail.stops) if len(tail.stops) else edge for tail, edge in tails)
        knots = np.sort(rng.uniform(low, high, rng.integers(5)))
        slopes = -np.sort(rng.normal(0, 5 / (high - low), len(knots) + 1))
        point = tidy(problem, np.array([first, *knots, last]), slopes)
    start = LogConcaveState(point)
    return [start, *islice(climb(start, 1e-7), 500)][-1].point.loglik * data.weights.sum()


def area(fit):
    """The integral of the density by Gauss-Legendre rules, between knots and quantiles."""
    tail = 10.0 ** np.arange(-13, 0)
    edges = np.union1d(fit.knots, fit.ppf([*tail, *(1 - tail)]))
    x, w = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    return (fit.pdf(edges[:-1, None] + half * (1 + x)) * half * w).sum()


def check(seed, starts):
    """What is measured on one data set, which must have two rows that do not meet."""
    data, rng = study(seed), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.MisfitWarning)  # some of the truths are not log-concave
        fit = ic.fit_logconcave(data)
    others = [best_parametric(fit, *family) for family in FAMILIES.values()]
    restarts = [from_random_start(data, rng) for _ in range(starts)]
    return {
        "unconverged": not fit.converged,
        "iterations": fit.n_iter,
        "convexity": np.diff(fit.logpdf(np.linspace(*fit.ppf([1e-6, 1 - 1e-6]), 2000)), 2).max(),
        "area_error": abs(area(fit) - 1),
        "above_npmle": -np.inf if (data.left == data.right).any() else fit.loglik - ic.fit_npmle(data).loglik,
        "below_parametric": max(others) - fit.loglik,
        "spread_of_starts": np.ptp([fit.loglik, *restarts]),
    }


def seeds(count):
    """The first seeds whose intervals do not all overlap."""
    return list(islice((k for k in range(10 * count) if (d := study(k)).right.min() < d.left.max()), count))


if __name__ == "__main__":
    count, starts = (int(sys.argv[k]) if len(sys.argv) > k else default for k, default in ((1, 200), (2, 5)))
    chosen = seeds(count)
    table = pd.DataFrame([check(seed, starts) for seed in chosen], chosen).astype(float)
    print(f"{count} data sets; {chosen[-1] + 1 - count} more were skipped, as all of their intervals overlap")
    print(table.agg(["median", "max", "idxmax"]).T.to_string(float_format="{:.3g}".format))
