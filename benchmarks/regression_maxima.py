"""How often a regression with delayed entry converges below the highest maximum that we can find.

The studies are the tests' random ones, with two covariates and any mix of ties, weights and strata. In a
third of them nobody is followed from time 0. The reference is the best of 30 climbs from random starts. A
miss is a converged fit whose log-likelihood is more than 0.001 lower, and it is silent if nothing warned.

Usage: python benchmarks/regression_maxima.py [studies]
"""

import sys
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import numpy as np

import icnpmle as ic
from icnpmle.base._errors import collected_warnings
from icnpmle.regression._newton import climb_regression, first_point
from icnpmle.regression._problem import RegressionPoint
from icnpmle.regression._setting import RegressionSetting

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from regression_oracle import late_study

ROWS = [("odds", 12, 1), ("odds", 24, 1), ("odds", 60, 1), ("odds", 400, 0.5)]
ROWS += [("hazards", 16, 1), ("hazards", 60, 1), ("hazards", 400, 0.5)]


def outcomes(model: str, n: int) -> Iterator[list[bool]]:
    """For each study: whether one start misses, whether the fit does, in silence, and is unconverged."""
    rng = np.random.default_rng(n)
    for seed in count(10_000 * n):
        data, strata = late_study(seed, n)
        if data.entry is None:
            continue
        try:
            with collected_warnings() as caught:
                fit = ic.fit_regression(data, "a + x", model, strata=strata)
        except ic.DataError:
            continue
        setting = RegressionSetting(data, fit._design.first_matrix, ["a", "x"], model, fit.strata)
        problem = setting.climb([0, 1], fit._tol, 1)[0].point.estimate.problem
        one, theta = climb_regression(problem, fit._tol, 200), first_point(problem).theta
        found, scale = [fit.loglik], 1 if model == "odds" else 0.3
        for shift, *gamma in rng.normal(size=(30, 3)) * [4, 5, 5] * scale:
            with np.errstate(all="ignore"):
                start = RegressionPoint(problem, theta + shift, np.array(gamma))
                if np.isfinite(start.loglik):
                    found.append(climb_regression(problem, 1e-8, 40, start).point.loglik)
        enough = np.nanmax(found) - 1e-3
        missed = fit.converged and fit.loglik < enough
        alone = one.outcome == "converged" and one.point.loglik < enough
        yield [alone, missed, missed and not caught, not fit.converged]


def main(studies: int = 200) -> None:
    print("| model | n | studies | one start misses | the fit misses | in silence | unconverged |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for model, n, share in ROWS:
        found = np.array(list(islice(outcomes(model, n), int(share * studies))))
        print("|", " | ".join(map(str, [model, n, len(found), *found.sum(axis=0)])), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
