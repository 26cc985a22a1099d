"""Compare the bandwidth rules of fit_local_em by simulation, and print the table in docs/local-em.md.

Usage: python benchmarks/local_em_bandwidths.py [samples for each design, 20 by default]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icnpmle as ic

GAMMA = stats.gamma(2, scale=0.5)
SKEWED = stats.lognorm(1.5, scale=0.3)
TWO_PEAKS = stats.Mixture([stats.Normal(mu=0.8, sigma=0.1), stats.Normal(mu=2.2, sigma=0.3)])
TIMES = np.linspace(0, 3, 1501)
RULES = ("innermost", "kfold", "plugin")


def exact(n, dist, rng):
    times = dist.ppf(np.random.default_rng(rng).random(n))
    return ic.IntervalData(times, times)


def rounded(n, dist, rng):
    times = exact(n, dist, rng).left.round(1)
    return ic.IntervalData(times, times)


def nondetects(n, dist, rng):
    """Exact values, of which those below the true median are known only to be below it."""
    values, limit = exact(n, dist, rng).left, dist.median()
    return ic.IntervalData(np.where(values > limit, values, 0), np.maximum(values, limit))


def timetable(n, dist, rng):
    return ic.simulate.visits(n, dist, schedule=np.arange(1, 13) / 4, rng=rng)


def poisson(n, dist, rng):
    return ic.simulate.visits(n, dist, schedule=25, gaps=stats.expon(scale=0.3), rng=rng)


DESIGNS = [
    ("exact times", exact, GAMMA, 50),
    ("Poisson visits", poisson, GAMMA, 20),
    ("Poisson visits", poisson, GAMMA, 100),
    ("five visits", ic.simulate.visits, GAMMA, 100),
    ("five visits", ic.simulate.visits, GAMMA, 3000),
    ("five visits, two peaks", ic.simulate.visits, TWO_PEAKS, 100),
    ("current status", ic.simulate.current_status, GAMMA, 50),
    ("current status", ic.simulate.current_status, GAMMA, 800),
    ("ties: exact times rounded to 0.1", rounded, GAMMA, 300),
    ("ties: a visit every 0.25", timetable, GAMMA, 200),
    ("non-detects", nondetects, GAMMA, 50),
    ("non-detects, skewed", nondetects, SKEWED, 50),
    ("exact times, skewed", exact, SKEWED, 50),
    ("five visits, skewed", ic.simulate.visits, SKEWED, 100),
]


def errors(data, rule, dist):
    """From 0 to 3: the integrated absolute error of the density, and the largest error of the cdf."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.IdentifiabilityWarning)  # a choice at the edge still counts
        warnings.simplefilter("ignore", ic.MisfitWarning)  # and so does a bad one
        fit = ic.fit_local_em(data, rule)
    density = np.trapezoid(np.abs(fit.pdf(TIMES) - dist.pdf(TIMES)), TIMES)
    return density, np.abs(fit.cdf(TIMES) - dist.cdf(TIMES)).max()


def main(samples=20):
    print("| design | n | " + " | ".join(f"`{rule}`" for rule in RULES) + " |")
    print("|---" * (len(RULES) + 2) + "|")
    for name, simulate, dist, n in DESIGNS:
        studies, cells = [simulate(n, dist, rng=seed) for seed in range(samples)], []
        for rule in RULES:
            if rule == "innermost" and n > 300:
                cells.append("not run")
                continue
            density, cdf = np.transpose([errors(data, rule, dist) for data in studies])
            cells.append(f"{density.mean():.2f} ± {stats.sem(density):.2f} ({cdf.mean():.2f})")
        print(f"| {name} | {n:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
