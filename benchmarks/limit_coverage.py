"""Measure how often the NPMLE's default 95% limits hold the true S(t), as a Markdown table.

Usage: python benchmarks/limit_coverage.py [REPLICATES]

The rule for the critical value was chosen on gamma and exponential times, with 1, 2, 4 and 7 visits, and
visits rounded to 0.02, 0.05, 0.1 and 0.2. The shapes and the roundings here are all others.
"""

import sys
import warnings
from itertools import product

import numpy as np
from calibration import TwoPeaks, row
from scipy import stats

import icnpmle as ic
from icnpmle.npmle._limits import SurvivalLimits
from icnpmle.npmle._result import limit_request

SHAPES = {
    "lognormal": stats.lognorm(0.7, scale=0.8),
    "Weibull": stats.weibull_min(3),
    "two peaks": TwoPeaks(a=0),
}
GRIDS = {"untied": 0, "rounded": 0.03, "weighted": 0.125, "truncated": 0, "schedule": 0.25, "exact": 0}
CASES = [*product(list(GRIDS)[:4], (1, 3, 5, 8)), ("schedule", 10), ("exact", 3)]


def study(kind: str, visits: int, shape: str, n: int, rng: np.random.Generator) -> ic.IntervalData:
    """Visits at independent times within 2.5 of entry, or on a schedule."""
    time, entry, grid = SHAPES[shape].rvs(size=4 * n, random_state=rng), np.zeros(4 * n), GRIDS[kind]
    if kind == "truncated":
        entry = np.where(rng.random(4 * n) < 0.3, 0, rng.uniform(0, 1.2, 4 * n))
    enrolled = np.flatnonzero(time > entry)[:n]
    time, entry = time[enrolled, None], entry[enrolled, None]
    waits = grid * np.arange(1, visits + 1) if kind == "schedule" else rng.uniform(0, 2.5, (n, visits))
    seen = np.round((entry + waits) / grid) * grid if grid else entry + waits
    left, right = np.where(seen < time, seen, 0).max(axis=1), np.where(seen >= time, seen, np.inf).min(axis=1)
    if kind == "exact":
        left, right = np.where((rng.random(n) < 0.3) & (right < np.inf), time.T, [left, right])
    if kind == "weighted":
        ends, counts = np.unique([left, right], axis=1, return_counts=True)
        return ic.IntervalData(*ends, weights=counts)
    return ic.IntervalData(left, right, entry=entry[:, 0] if kind == "truncated" else None)


def covers(data: ic.IntervalData, times: np.ndarray, truth: np.ndarray) -> list[bool]:
    """What `confint` would say, finding only the limit on the truth's side, and only finely enough."""
    fit = ic.fit_npmle(data)
    limits = SurvivalLimits(limit_request(fit, 0.95, "auto"), times)
    sides = np.where(truth < fit.sf(times), -1, 1)
    cases = zip(times, sides, truth, strict=True)
    return [side * (limits.at(t, side, 2e-5, S) - S) >= 0 for t, side, S in cases]


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", ic.IdentifiabilityWarning)  # a collapse counts like any other study
    row("design", "visits", "shape", *(f"n = {n:,}: {q}%" for n in (100, 1000) for q in (20, 50, 80)))
    print("|---|--:|---" + "|--:" * 6 + "|")
    for number, (kind, visits) in enumerate(CASES):
        shape, rng, rates = list(SHAPES)[number % 3], np.random.default_rng([1, number]), []
        times = SHAPES[shape].ppf([0.2, 0.5, 0.8])
        if GRIDS[kind] > 0.1:  # between coarse visits S is not identified, and the limits span the box
            times = np.round(times / GRIDS[kind]) * GRIDS[kind]
        truth = SHAPES[shape].sf(times)
        for n in (100, 1000):
            hits = [covers(study(kind, visits, shape, n, rng), times, truth) for _ in range(replicates)]
            rates += [f"{100 * rate:.1f}" for rate in np.mean(hits, axis=0)]
        row(kind, visits, shape, *rates)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
