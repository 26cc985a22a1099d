"""Measure the size of the log-rank tests with strata, for trend, and for one cause.

Scores do not depend on the groups. So each simulated study is scored once, and its groups are then drawn
many times from their distribution given everything else. Each draw is a replicate of the design, and the
standard error comes from the spread between studies.

Usage: python benchmarks/logrank_size.py [studies]
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

import icnpmle as ic
from icnpmle.inference._pooled import incidence_scores, pooled_scores

Rng = np.random.Generator
Study = tuple[ic.IntervalData, np.ndarray, np.ndarray]  # rows, strata, and draws of the groups
SCORES, DRAWS = ("sun", "finkelstein", "wilcoxon"), 100


def observed(time: np.ndarray, design: str, end: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each row, for subjects who drop out at `end`."""
    if design == "right-censored":
        return np.minimum(time, end), np.where(time <= end, time, np.inf)
    visits = {
        "current status": end[:, None],
        "fixed visits": np.arange(0.25, 2.1, 0.25),
        "random visits": rng.uniform(0.1, 0.7, (len(time), 5)).cumsum(axis=1),
    }[design]
    kept, before = visits <= end[:, None], visits < time[:, None]
    left = np.where(kept & before, visits, 0).max(axis=1)
    return left, np.where(kept & ~before, visits, np.inf).min(axis=1)


def drawn(odds: np.ndarray, rng: Rng, draws: int = DRAWS) -> np.ndarray:
    """For each draw, a group for each row of `odds`."""
    edges = odds.cumsum(axis=1)
    return (rng.random((draws, len(odds), 1)) * edges[:, -1:] > edges).sum(axis=2)


def sites(shares: list[list[float]], design: str, rng: Rng, n: int = 200, late: bool = False) -> Study:
    """Strata with these shares of the groups. From the first to the last, events and dropout slow down."""
    site = np.arange(n) % len(shares)
    pace, entry = (
        np.linspace(0.5, 1.5, len(shares))[site],
        rng.uniform(0, 1, n) * (np.arange(n) > n / 5) * late,
    )
    left, right = observed(rng.exponential(pace), design, rng.uniform(0, 2 + pace), rng)
    data = ic.IntervalData(entry + left, entry + right, entry=entry if late else None)
    return data, site, drawn(np.array(shares)[site], rng)


def pairs(design: str, rng: Rng, count: int = 25) -> Study:
    """Matched pairs, each with a rate of its own."""
    site = np.arange(2 * count) // 2
    time = rng.exponential(rng.uniform(0.3, 1.5, count)[site])
    data = ic.IntervalData(*observed(time, design, np.full(2 * count, 3.0), rng))
    return data, site, (rng.integers(0, 2, (DRAWS, count))[:, site] + np.arange(2 * count)) % 2


def causes(shares: list[float], differ: str, design: str, rng: Rng, n: int = 200, strata: int = 1) -> Study:
    """Cause 1 has the incidence 0.4 (1 - exp(-t)) in every group; the first may `differ` in the rest."""
    first, prior = np.arange(len(shares)) == 0, np.tile(shares, (n, 1))
    death, stay = (
        np.where(first & ("deaths" in differ), 0.4, 1.6),
        np.where(first & ("dropout" in differ), 2, 4),
    )
    group, own = drawn(prior, rng, 1)[0], rng.random(n) < 0.4
    time, end = rng.exponential(np.where(own, 1, death[group])), rng.uniform(0, stay[group])
    left, right = observed(time, design, end, rng)
    odds = (
        prior
        * np.where(own[:, None], 1, np.exp(-time[:, None] / death) / death)
        * (end[:, None] < stay)
        / stay
    )
    data = ic.IntervalData(left, right, cause=np.where(np.isfinite(right), 2 - own, 0))
    return data, np.arange(n) % strata, drawn(odds, rng)


def pvalues(study: Study, scores: str, trend: Any, check: bool) -> np.ndarray:
    """The p-value of each draw of the groups. With `check`, the first is compared with `logrank_test`."""
    data, site, groups = study
    score = pooled_scores if data.cause is None else partial(incidence_scores, cause=1)
    Z = (np.eye(groups.max() + 1)[:, 1:] if trend is None else trend[:, None])[groups]
    combined, Sigma = 0, 0
    for rows in site == np.unique(site)[:, None]:
        a, centred = score(data._with(rows), scores), Z[:, rows] - Z[:, rows].mean(axis=1, keepdims=True)
        combined, Sigma = combined + a @ centred, Sigma + a.var(ddof=1) * centred.mT @ centred
    found = chdtrc(Z.shape[2], (combined[:, None] @ np.linalg.solve(Sigma, combined[..., None])).ravel())
    if check:
        whole, cause = (
            data._with(group=groups[0], covariates={"site": site}),
            None if data.cause is None else 1,
        )
        public = ic.logrank_test(whole, scores, cause=cause, strata="site", trend=trend)
        np.testing.assert_allclose(found[0], public.pvalue)
    return found


def cases() -> list[tuple[str, str, Callable[..., Study], Any]]:
    """What is tested, how it is observed, a simulator, and the trend."""
    exact, once, fixed, random = "right-censored", "current status", "fixed visits", "random visits"
    uneven, lacking = [[0.8, 0.2], [0.5, 0.5], [0.2, 0.8]], [[0.6, 0.4, 0], [0.2, 0.3, 0.5]]
    four, doses, even, small = [0.4, 0.3, 0.2, 0.1], np.array([0.0, 1, 2, 5]), [0.5, 0.5], [0.2, 0.8]
    return [
        ("3 strata, with groups 4:1, 1:1 and 1:4", random, partial(sites, uneven), None),
        ("2 strata, one without the third group", once, partial(sites, lacking), None),
        ("2 strata, delayed entry", exact, partial(sites, uneven[::2], late=True), None),
        ("25 matched pairs", fixed, pairs, None),
        ("trend", random, partial(sites, [four]), doses),
        ("trend", exact, partial(sites, [four]), doses),
        ("trend, 2 strata, delayed entry", fixed, partial(sites, [four, four[::-1]], late=True), doses),
        ("cause, groups alike", random, partial(causes, even, ""), None),
        ("cause, trend, 2 strata", fixed, partial(causes, four, "", strata=2), doses),
        ("cause, deaths differ", exact, partial(causes, even, "deaths"), None),
        ("cause, deaths differ", once, partial(causes, even, "deaths"), None),
        ("cause, deaths differ", random, partial(causes, even, "deaths"), None),
        ("cause, deaths differ, n = 2,000", fixed, partial(causes, even, "deaths", n=2000), None),
        ("cause, deaths differ, groups 1:4", fixed, partial(causes, small, "deaths"), None),
        ("cause, dropout differs", random, partial(causes, even, "dropout"), None),
        ("cause, dropout differs, groups 1:4", fixed, partial(causes, small, "dropout"), None),
        ("cause, both differ", fixed, partial(causes, even, "deaths, dropout"), None),
        ("cause, both differ, n = 2,000", fixed, partial(causes, even, "deaths, dropout", n=2000), None),
    ]


def main(studies: int = 150) -> None:
    print("| test | design | Sun | Finkelstein | Wilcoxon | standard error |\n|---|---|--:|--:|--:|--:|")
    for seed, (name, design, simulate, trend) in enumerate(cases()):
        rng, rates = np.random.default_rng(seed), []
        for k in range(studies):
            study = simulate(design, rng)
            rates.append([np.mean(np.less_equal(pvalues(study, s, trend, k < 2), 0.05)) for s in SCORES])
        figures = [*np.mean(rates, axis=0), np.std(rates, axis=0, ddof=1).max() / studies**0.5]
        print("|", " | ".join([name, design, *(f"{100 * x:.1f}" for x in figures)]), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
