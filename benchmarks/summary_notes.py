"""Count how often two notes of a summary appear: the figures of docs/smooth.md and docs/competing-risks.md.

python benchmarks/summary_notes.py
"""

import numpy as np
from misfit import DESIGNS, ESTIMATORS, TRUTHS
from scipy import stats

import icnpmle as ic
from icnpmle.base._errors import collected_warnings
from icnpmle.competing_risks._result import unseen_onset_notes
from icnpmle.smooth._misfit import unchecked

REPLICATES = {15: 6, 40: 6, 200: 3, 2000: 1}  # of each design and truth
TRUE_MODELS = [*TRUTHS.items(), ("log", stats.lognorm(2, scale=0.3))]


def exact(n, truth, rng):
    times = truth.rvs(n, random_state=rng)
    return ic.IntervalData(times, times)


def far_means(studies, estimators):
    """Of how many fits the summary doubts the mean, as text."""
    found = []
    for scale, data in studies:
        for fit in estimators if data.entry is None else [ic.fit_logspline]:
            try:
                with collected_warnings(), unchecked():
                    result = fit(data, scale=scale)
            except ic.DataError:  # too few events for this estimator
                continue
            found.append(result._far_mean is not None)
    return f"{sum(found)} of {len(found)}"


def long_tailed(n, rng):
    """Exact times, of which one in a hundred is some 300 times as long as the rest."""
    times = rng.lognormal(-1, 0.8, n) * np.where(rng.random(n) < 0.01, 300, 1)
    return ic.IntervalData(times, times)


def exact_by_chance(n, share, rng):
    """Two causes, one rare, whose events are exact with the same probability."""
    right = rng.exponential(size=n)
    left = np.where(rng.random(n) < share, right, right / 2)
    return ic.IntervalData(left, right, cause=np.where(rng.random(n) < 0.2, "rare", "common"))


def main():
    rng = np.random.default_rng(0)
    for n in (10, 30, 100, 1000):
        studies = [exact_by_chance(n, share, rng) for share in (0.1, 0.3, 0.5, 0.7, 0.9) for _ in range(200)]
        count = sum(bool(unseen_onset_notes(data)) for data in studies)
        print(f"{n:,} events, exact by chance: unseen onsets in {count} of {len(studies):,}", flush=True)
    for n, replicates in REPLICATES.items():
        designs = [*DESIGNS, exact, ic.simulate.truncated] * replicates
        studies = [(scale, design(n, truth, rng=rng)) for design in designs for scale, truth in TRUE_MODELS]
        print(f"{n:,} rows, true models: a far mean in {far_means(studies, ESTIMATORS.values())}", flush=True)
    for n in (500, 2000):
        studies = [("log", long_tailed(n, rng)) for _ in range(20)]
        print(f"{n:,} rows, too thin a tail: a far mean in {far_means(studies, [ic.fit_logconcave])}")


if __name__ == "__main__":
    main()
