"""Compare the bandwidth rules of fit_local_em by simulation, and print the table in docs/local-em.md.

Usage: python benchmarks/local_em_bandwidths.py [samples for each design, 20 by default]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import icnpmle as ic

GAMMA = stats.gamma(2, scale=0.5)
TWO_PEAKS = stats.Mixture([stats.Normal(mu=0.8, sigma=0.1), stats.Normal(mu=2.2, sigma=0.3)])
TIMES = np.linspace(0, 3, 301)
RULES = ("innermost", "kfold", "plugin", "cv")


def exact(n, dist, rng):
    times = dist.ppf(np.random.default_rng(rng).random(n))
    return ic.IntervalData(times, times)


def rounded(n, dist, rng):
    times = exact(n, dist, rng).left.round(1)
    return ic.IntervalData(times, times)


def poisson(n, dist, rng):
    return ic.simulate.visits(n, dist, schedule=25, gaps=stats.expon(scale=0.3), rng=rng)


DESIGNS = [
    ("exact times", exact, GAMMA, 50),
    ("exact times rounded to 0.1", rounded, GAMMA, 300),
    ("Poisson visits", poisson, GAMMA, 20),
    ("Poisson visits", poisson, GAMMA, 100),
    ("five visits", ic.simulate.visits, GAMMA, 100),
    ("five visits", ic.simulate.visits, GAMMA, 3000),
    ("five visits, two peaks", ic.simulate.visits, TWO_PEAKS, 1000),
    ("current status", ic.simulate.current_status, GAMMA, 50),
    ("current status", ic.simulate.current_status, GAMMA, 800),
]


def error(data, rule, dist):
    """The integrated absolute error of the density from 0 to 3, and the rule that was in fact used."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.IdentifiabilityWarning)  # a choice at the edge still counts
        fit = ic.fit_local_em(data, rule)
    return np.trapezoid(np.abs(fit.pdf(TIMES) - dist.pdf(TIMES)), TIMES), fit.bandwidth_rule


def main(samples=20):
    print("| design | n | " + " | ".join(f"`{rule}`" for rule in RULES) + " | `cv` gave way |")
    print("|---" * (len(RULES) + 3) + "|")
    for name, simulate, dist, n in DESIGNS:
        studies, cells = [simulate(n, dist, rng=seed) for seed in range(samples)], []
        for rule in RULES:
            if rule == "innermost" and n > 300:
                cells.append("not run")
                continue
            errors, used = zip(*(error(data, rule, dist) for data in studies), strict=True)
            cells.append(f"{np.mean(errors):.2f} ± {stats.sem(errors):.2f}")
        print(f"| {name} | {n:,} | {' | '.join(cells)} | {used.count('kfold')} of {samples} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
