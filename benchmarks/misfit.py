"""Measure how often the check of a smooth fit fires, and what it costs: the table of docs/smooth.md.

python benchmarks/misfit.py [largest number of rows]
"""

import sys
from collections import defaultdict
from time import process_time

import numpy as np
import pandas as pd
from scipy import stats

import icnpmle as ic
from icnpmle.base._errors import collected_warnings
from icnpmle.smooth._misfit import unchecked

ESTIMATORS = {"log-concave": ic.fit_logconcave, "local EM": ic.fit_local_em, "logspline": ic.fit_logspline}
TRUTHS = {"linear": stats.gamma(2, scale=0.5), "log": stats.lognorm(1, scale=0.7)}
REPLICATES = {40: 25, 200: 5, 1000: 2, 10_000: 1, 100_000: 1, 1_000_000: 1}  # of each design and truth


def right_censored(n, truth, rng):
    times, ends = truth.rvs(n, random_state=rng), rng.uniform(0, 4, n)
    return ic.IntervalData.from_right_censored(np.minimum(times, ends), times <= ends)


def schedule(n, truth, rng):
    return ic.simulate.visits(n, truth, schedule=np.arange(0.4, 3, 0.4), rng=rng)


DESIGNS = [ic.simulate.current_status, ic.simulate.mixed, ic.simulate.visits, right_censored, schedule]


def studies(n):
    """The scale on which the model is true, the data, and the estimators that can take them."""
    rng = np.random.default_rng(n)
    for _ in range(REPLICATES[n]):
        for scale in list(TRUTHS)[: 1 if n > 10_000 else 2]:
            for design in DESIGNS[: 2 if n > 100_000 else None]:
                yield scale, design(n, TRUTHS[scale], rng=rng), list(ESTIMATORS)
            if n <= 100_000:
                yield scale, ic.simulate.truncated(n, TRUTHS[scale], rng=rng), ["logspline"]


def timed(function, *args, **options):
    began = process_time()
    return function(*args, **options), process_time() - began


def measure(name, data, scale):
    """Whether the check fires, and its time over that of the fit and over that of the NPMLE."""
    with collected_warnings(), unchecked():
        fit, fitting = timed(ESTIMATORS[name], data, scale=scale)
        misfit, checking = timed(getattr, fit, "_misfit")
        npmle = timed(ic.fit_npmle, data)[1]
    return {"fired": misfit is not None, "fit": checking / fitting, "npmle": checking / npmle}


def line(label, results):
    table = pd.DataFrame(results)
    over = ((table["fit"] > 0.3) & (table["npmle"] > 2)).sum()
    cost = f"{table['fit'].median():.0%} | {table['npmle'].median():.1f} | {over}"
    print(f"| {label} | {table['fired'].sum()} of {len(table)} | {cost} |", flush=True)


def main(largest):
    print("| rows | estimator | warnings | cost, of the fit | in NPMLE fits | over both 30% and 2 |")
    print("|---|---|---|---|---|---|")
    for n in (n for n in REPLICATES if n <= largest):
        results = defaultdict(list)
        for number, (scale, data, names) in enumerate(studies(n)):
            for name in names:
                try:
                    results[name].append(measure(name, data, scale))
                except ic.DataError as error:
                    print(
                        f"Left out: {name}, {scale} scale, study {number} of {n:,} rows. {error}", flush=True
                    )
        for name, values in results.items():
            line(f"{n:,} | {name}", values)
    rng, skewed = np.random.default_rng(0), stats.lognorm(2, scale=0.3)
    for n in (200, 10_000):
        wrong = [measure("log-concave", design(n, skewed, rng=rng), "linear") for design in DESIGNS * 2]
        line(f"{n:,} | log-concave, a false model", wrong)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else max(REPLICATES))
