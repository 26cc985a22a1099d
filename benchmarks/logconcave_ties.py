"""Time fit_logconcave against the number of distinct times, after Table 1 of Anderson-Bergman and Yu.

python benchmarks/logconcave_ties.py [data sets for each line of the table]
"""

import sys
import warnings
from time import perf_counter

import numpy as np
from scipy import stats

import icnpmle as ic

TRUTH = stats.gamma(2, scale=0.5)
SUBJECTS = [100, 500, 5000]
TIMES = [10, 50, 100, 500, 1000, 2000, 5000]
METHODS = ["active_set", "auto"]


def study(n, times, seed):
    """Current status data, with the inspections shared evenly among `times` quantiles of the truth."""
    seen = np.resize(TRUTH.ppf((np.arange(times) + 0.5) / times), n)
    happened = TRUTH.rvs(n, random_state=np.random.default_rng(seed)) <= seen
    return ic.IntervalData(np.where(happened, 0, seen), np.where(happened, seen, np.inf))


def timed(data, method):
    """Milliseconds, iterations, and whether the fit converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ConvergenceWarning)  # these fits are counted in the table
        began = perf_counter()
        fit = ic.fit_logconcave(data, method=method)
        return 1000 * (perf_counter() - began), fit.n_iter, fit.converged


def cells(studies, method):
    """The median milliseconds and iterations, as text."""
    ms, iterations, converged = np.transpose([timed(data, method) for data in studies])
    note = "" if converged.all() else f" ({int((1 - converged).sum())} unconverged)"
    return [f"{np.median(ms):,.0f}", f"{np.median(iterations):,.0f}{note}"]


def show(values):
    print(f"| {' | '.join(values)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    ic.fit_logconcave(study(100, 10, 0))  # the first call pays for imports
    show(
        ["subjects", "distinct times", *(f"`{m}`, {what}" for m in METHODS for what in ("ms", "iterations"))]
    )
    show(["---:"] * (2 + 2 * len(METHODS)))
    for n in SUBJECTS:
        for times in (times for times in TIMES if times <= n):
            studies = [study(n, times, seed) for seed in range(1, count + 1)]
            show([f"{n:,}", f"{times:,}", *(cell for method in METHODS for cell in cells(studies, method))])
