"""Fit 200 seeded data sets with fit_logspline, and print the table of docs/logspline.md.

python benchmarks/logspline_stress.py [picture of the worst fits.png]
"""

import sys
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import integrate, stats

import icnpmle as ic

GAMMA = stats.gamma(2, scale=0.5)
BIMODAL = stats.Mixture([stats.Normal(mu=1, sigma=0.25), stats.Normal(mu=2.5, sigma=0.3)], weights=[0.6, 0.4])
KINDS = ("current status", "grouped", "mixed", "bimodal", "heavy-tailed", "truncated")
SIZES = (30, 50, 100, 200, 500, 1000, 2000)


def data_set(seed):
    """The kind, the data and the true distribution of data set number `seed`."""
    kind, n = KINDS[seed % 6], SIZES[seed // 6 % 7]
    if kind == "current status":
        return kind, ic.simulate.current_status(n, rng=seed), GAMMA
    if kind == "grouped":
        return kind, ic.simulate.visits(n, schedule=np.arange(0.4, 3, 0.4), rng=seed), GAMMA
    if kind == "mixed":
        return kind, ic.simulate.mixed(n, rng=seed), GAMMA
    if kind == "bimodal":
        return kind, ic.simulate.mixed(n, BIMODAL, schedule=9, rng=seed), BIMODAL
    if kind == "truncated":
        return kind, ic.simulate.truncated(n, rng=seed), GAMMA
    truth = (stats.cauchy(), stats.lognorm(2), stats.lomax(1))[seed // 6 % 3]
    times = truth.rvs(n, random_state=seed)
    return kind, ic.IntervalData(times, times), truth


def total_mass(fit):
    """The integral of the density by SciPy's tanh-sinh rule, which shares nothing with the fit's own."""
    cuts = [np.linspace(a, b, 9) for a, b in pairwise(fit.knots)]
    cuts = np.unique(np.concatenate([*cuts, fit.ppf([0, 1e-9, 0.1, 0.5, 0.9, 1 - 1e-9, 1])]))
    return integrate.tanhsinh(fit.pdf, cuts[:-1], cuts[1:], atol=1e-11).integral.sum()


def measure(seed):
    """A row of results for one data set."""
    kind, data, truth = data_set(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ic.fit_logspline(data)
    t = fit.ppf(np.linspace(0.0005, 0.9995, 1000))
    values = np.concatenate([fit.to_frame(t).to_numpy().ravel(), [fit.loglik, fit.mean()]])
    density = fit.pdf(t).max() / truth.pdf(np.append(t, np.linspace(0.001, 3, 300))).max()
    return {
        "kind": kind,
        "n": len(data),
        "converged": fit.converged,
        "warnings": len(caught),
        "finite": np.isfinite(values).all(),
        "skipped": int((~fit.path.converged).sum()),
        "models": len(fit.path),
        "mass_error": abs(total_mass(fit) - 1),
        "distance": np.abs(fit.cdf(t) - truth.cdf(t)).max(),
        "peak_ratio": density,
    }


def draw(seeds, path):
    """Save the fitted and true densities of these data sets."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, len(seeds) // 2, figsize=(12, 6), layout="constrained")
    for ax, seed in zip(axes.flat, seeds, strict=True):
        kind, data, truth = data_set(seed)
        fit, t = ic.fit_logspline(data), np.linspace(0.001, 4, 2000)
        ax.plot(t, fit.pdf(t), t, truth.pdf(t), "k:")
        ax.set(title=f"{seed}: {kind}, n = {len(data)}", xlabel="time", ylabel="density")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    table = pd.DataFrame([measure(seed) for seed in range(200)])
    sums = dict.fromkeys(["converged", "finite", "warnings", "skipped", "models"], "sum")
    worst = {"mass_error": "max", "distance": ["median", "max"], "peak_ratio": "max"}
    print(table.groupby("kind").agg({"n": "count"} | sums | worst).to_string())
    print(table.groupby("n").distance.agg(["median", "max"]).to_string())
    worst_fits = pd.concat([table.nlargest(4, "distance"), table.nlargest(4, "peak_ratio")])
    print(worst_fits.to_string())
    if len(sys.argv) > 1:
        draw(worst_fits.index, sys.argv[1])
