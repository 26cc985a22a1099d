"""How often the 95% Wald intervals of `fit_regression` hold the true coefficients. Prints a table."""

import argparse
import warnings

import numpy as np
from scipy.special import log_ndtr

import icnpmle as ic

COEF = np.array([0.5, -0.5, 0.3, 0.0, 0.2])
FORMULA = "z1 + z2 + z3 + z4 + z5"


def study(design: str, n: int, model: str, rng: np.random.Generator) -> ic.IntervalData:
    """The subjects of `simulate.regression`, seen as `design` says."""
    if design == "visits":
        return ic.simulate.regression(n, COEF, model, rng=rng)
    if design == "current status":
        return ic.simulate.regression(n, COEF, model, schedule=1, gaps=Inspection(), rng=rng)
    size = 6 * n if design == "truncated" else n
    Z = np.column_stack([rng.random((size, 2)) < 0.5, rng.normal(size=(size, 3))])
    normal, entry, family = rng.normal(size=size), np.zeros(size), np.arange(size) // 4
    if design == "clustered":  # fours share z1, z3 and half of a normal variable's variance
        Z[:, [0, 2]] = Z[family * 4][:, [0, 2]]
        normal = (normal + rng.normal(size=size)[family]) / np.sqrt(2)
    else:
        entry = np.where(rng.random(size) < 0.2, 0, rng.uniform(0, 1.5, size))
    Lambda = -log_ndtr(normal)
    time = ((Lambda if model == "hazards" else np.expm1(Lambda)) / np.exp(Z @ COEF)) ** (1 / 1.5)
    kept = np.flatnonzero(time > entry)[:n]
    time, entry = time[kept, None], entry[kept]
    seen = entry[:, None] + rng.uniform(0.1, 0.7, (n, 5)).cumsum(axis=1)
    left, right = np.where(seen < time, seen, 0).max(axis=1), np.where(seen >= time, seen, np.inf).min(axis=1)
    covariates = {f"z{k}": z for k, z in enumerate(Z[kept].T, 1)} | {"family": family[kept]}
    return ic.IntervalData(left, right, entry=entry, covariates=covariates)


class Inspection:
    """A time uniform from 0 to 2."""

    def rvs(self, size: tuple[int, int], random_state: np.random.Generator) -> np.ndarray:
        return random_state.uniform(0, 2, size)


def row(design: str, n: int, model: str, replicates: int) -> str:
    """One line of the table. Every replicate counts, whatever it warned of."""
    rng, tables, warned = np.random.default_rng([n, len(design), len(model)]), [], 0
    for _ in range(replicates):
        data, cluster = study(design, n, model, rng), "family" if design == "clustered" else None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = ic.fit_regression(data, FORMULA, model, cluster=cluster)
        tables.append([fit.coef, fit.se])
        warned += bool(caught)
    coef, se = np.transpose(tables, (1, 0, 2))
    held = 100 * (np.abs(coef - COEF) < 1.959964 * se).mean(axis=0)
    cells = [design, model, f"{n:,}", f"{held.mean():.1f}", f"{held.min():.1f} to {held.max():.1f}"]
    cells += [f"{coef.mean(axis=0) @ COEF / (COEF @ COEF) - 1:+.0%}"]
    cells += [f"{(se.mean(axis=0) / coef.std(axis=0)).mean():.2f}", str(warned)]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    replicates = parser.parse_args().replicates
    print("| design | model | n | coverage, % | by coefficient | bias | mean SE / SD | warned |")
    print("|---" * 8 + "|")
    for design in ("current status", "visits", "truncated", "clustered"):
        for model in ("hazards", "odds"):
            for n in (200, 1000):
                print(row(design, n, model, replicates), flush=True)
