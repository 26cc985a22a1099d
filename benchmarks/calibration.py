"""Measure the coverage of the median's limits, and the size and power of the tests.

Usage: python benchmarks/calibration.py [median] [logrank] [logconcavity]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import icnpmle as ic

TRUTH = stats.gamma(2, scale=0.5)


def right_censored(n: int, dist: object = TRUTH, *, rng: np.random.Generator) -> ic.IntervalData:
    """Exact times, unless one visit at a random time ends follow-up first."""
    return ic.simulate.mixed(n, dist, exact=1, schedule=1, gaps=stats.uniform(0, 4), rng=rng)


class TwoPeaks(stats.rv_continuous):
    """Equal parts of two gamma distributions, with means 0.7 and 1.6, and spreads 0.15 and 0.25."""

    parts = stats.gamma(22, scale=0.7 / 22), stats.gamma(41, scale=1.6 / 41)

    def _cdf(self, t: np.ndarray) -> np.ndarray:
        return sum(part.cdf(t) for part in self.parts) / 2

    def _rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        first, second = (part.rvs(size, random_state) for part in self.parts)
        return np.where(random_state.random(size) < 0.5, first, second)


DESIGNS = {
    "current status": ic.simulate.current_status,
    "fixed visits": partial(ic.simulate.visits, schedule=np.arange(0.25, 2.1, 0.25)),
    "random visits": ic.simulate.visits,
    "right-censored": right_censored,
    "truncated": ic.simulate.truncated,
}


def rates(simulate: object, judge: object, targets: int, n_rep: int) -> list[str]:
    """How often each of the judge's verdicts is true, in per cent, and the number of failures."""
    table = ic.simulation_study(simulate, {"rate": judge}, np.zeros(targets), n_rep, rng=1, n_jobs=-1)
    return [f"{100 * rate:.1f}" for rate in table["mean"]] + [str(table["failed"].iloc[0])]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names, "failed")
    print("|---" * (len(names) + 1) + "|")


def covers(table: pd.DataFrame, truth: object) -> pd.Series:
    return (table["lower"] <= truth) & (truth <= table["upper"])


def median() -> None:
    def judge(data: ic.IntervalData) -> pd.Series:
        return covers(ic.fit_npmle(data).ppf_confint(), TRUTH.median())

    header("design", "median")
    for name, design in DESIGNS.items():
        row(name, *rates(partial(design, 100), judge, 1, 500))


def logrank() -> None:
    def simulate(design: object, n: int, rng: np.random.Generator) -> ic.IntervalData:
        return ic.IntervalData.from_frame(design(n, rng=rng).to_frame().assign(group=np.arange(n) % 2))

    def judge(data: ic.IntervalData) -> list[bool]:
        return [ic.logrank_test(data, scores).pvalue <= 0.05 for scores in ("sun", "finkelstein", "wilcoxon")]

    header("design", "n", "Sun", "Finkelstein", "Wilcoxon")
    for name, design in DESIGNS.items():
        for n in (100, 1000):
            row(name, f"{n:,}", *rates(partial(simulate, design, n), judge, 3, 2000))


def logconcavity() -> None:
    def judge(data: ic.IntervalData) -> list[bool]:
        seed = int(1e9 * np.abs(data.left[np.isfinite(data.left)]).sum())  # its own for each data set
        pvalues = ic.logconcavity_test(data, n_sim=19, rng=seed).to_frame()["pvalue"]
        return [pvalues.get(name, 1) <= 0.05 for name in ("likelihood_ratio", "squared_difference")]

    truths = {
        "gamma (log-concave)": TRUTH,
        "exponential (on the boundary)": stats.expon(),
        "lognormal": stats.lognorm(1, scale=0.7),
        "two peaks": TwoPeaks(a=0),
    }
    header("design", "truth", "likelihood ratio", "squared difference")
    for name in ("current status", "fixed visits", "right-censored"):
        for label, truth in truths.items():
            cells = rates(partial(DESIGNS[name], 200, truth), judge, 2, 200)
            row(name, label, "-" if name == "right-censored" else cells[0], *cells[1:])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (median, logrank, logconcavity)}
    for name in sys.argv[1:] or parts:
        parts[name]()
