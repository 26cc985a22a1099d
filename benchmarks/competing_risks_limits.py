"""Coverage and cost of the confidence limits of a cumulative incidence. About four minutes of CPU.

The first event comes at the rate 1, and is of cause 1 with a chance of 0.4. Prints the two tables of
docs/competing-risks.md. The cost is a ratio of process times, so other work on the machine hardly moves it.
"""

import warnings
from time import process_time

import numpy as np
from scipy import stats

import icnpmle as ic

SHARE, FIRST = 0.4, stats.expon()


def exact(n, rng, late=False):
    """Exact times, censored uniformly within 4 of entry. Four in five enter late, if any do."""
    entry = rng.uniform(0, 1.5, 4 * n) * (rng.random(4 * n) < 0.8 * late)
    time = FIRST.rvs(4 * n, random_state=rng)
    entry, time = entry[time > entry][:n], time[time > entry][:n]
    end = entry + rng.uniform(0, 4, n)
    return ic.IntervalData.from_right_censored(
        np.minimum(time, end), time <= end, entry=entry if late else None
    )


DESIGNS = {  # how the times are seen, the share of causes that is masked, and the replicates
    "schedule": (lambda n, rng: ic.simulate.visits(n, FIRST, schedule=[0.5, 1, 1.5, 2], rng=rng), 0, 2000),
    "exact times": (exact, 0, 2000),
    "exact times, delayed entry": (lambda n, rng: exact(n, rng, late=True), 0, 2000),
    "random visits": (lambda n, rng: ic.simulate.visits(n, FIRST, rng=rng), 0, 600),
    "schedule, 30% masked": (
        lambda n, rng: ic.simulate.visits(n, FIRST, schedule=[0.5, 1, 2], rng=rng),
        0.3,
        800,
    ),
    "random visits, delayed entry, 30% masked": (
        lambda n, rng: ic.simulate.truncated(n, FIRST, rng=rng),
        0.3,
        300,
    ),
}


def study(design, n, rng):
    draw, masked, _ = DESIGNS[design]
    times = draw(n, rng)
    cause = (1 + (rng.random(n) > SHARE)) * (np.isfinite(times.right) & (rng.random(n) >= masked))
    return ic.IntervalData(times.left, times.right, entry=times.entry, cause=cause)


def coverage(design, n=200):
    """The percentage of 95% intervals for F_1(1) that hold the truth, its standard error, and their width."""
    rng, count, truth = np.random.default_rng(1), DESIGNS[design][2], SHARE * FIRST.cdf(1)
    fits = (ic.fit_competing_risks(study(design, n, rng), masked=True) for _ in range(count))
    lower, _, upper = np.transpose([fit.confint(1, 1).iloc[0] for fit in fits])
    held = np.mean((lower <= truth) & (truth <= upper))
    error = np.sqrt(held * (1 - held) / count)
    return f"{count:,} | {100 * held:.1f} | {100 * error:.1f} | {np.mean(upper - lower):.3f}"


def seconds(task):
    """The process time of one call, over enough calls to fill a tenth of a second."""
    began, calls = process_time(), 0
    while process_time() - began < 0.1:
        task()
        calls += 1
    return (process_time() - began) / calls


def cost(design, n):
    """The limits at ten times, in fits."""
    data = study(design, n, np.random.default_rng(1))
    fit = ic.fit_competing_risks(data, masked=True)
    limits = seconds(lambda: fit.confint(np.linspace(0.2, 2, 10), 1))
    return f"{limits / seconds(lambda: ic.fit_competing_risks(data, masked=True)):.0f}"


if __name__ == "__main__":
    warnings.simplefilter("error", ic.ConvergenceWarning)
    print("| design | n = 200 | n = 2,000 | n = 20,000 |\n|---|---|---|---|")
    for design in DESIGNS:
        print(f"| {design} | {' | '.join(cost(design, n) for n in (200, 2000, 20_000))} |", flush=True)
    print("\n| design | replicates | coverage, % | standard error | mean width |\n|---|---|---|---|---|")
    for design in DESIGNS:
        print(f"| {design} | {coverage(design)} |", flush=True)
    print(f"\n{process_time():.0f} s of CPU")
