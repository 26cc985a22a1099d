"""Measure how often the log-rank test's summary says that follow-up differs, and what that does to its size.

Usage: python benchmarks/logrank_follow_up.py [studies]
"""

import sys
from typing import Any

import numpy as np
from logrank_size import Rng, causes, observed

import icnpmle as ic
from icnpmle.inference._strata import uneven_follow_up

DESIGNS = ["right-censored", "fixed visits", "random visits", "current status"]
DESIGNS += ["right-censored, truncated", "random visits, truncated", "random visits, from entry"]


def study(
    design: str, n: int, rng: Rng, shares: Any = (0.5, 0.5), rate: float = 1, stay: float = 4
) -> ic.IntervalData:
    """Events come at `rate` in the first group, which drops out uniformly by `stay`; the rest have 1 and 4.

    Entry is at 0 for a fifth and uniform from 0 to 1 for the others, and visits and dropout count from it.
    In a "truncated" study that holds of the candidates, and in one "from entry" of those enrolled.
    """
    design, _, late = design.partition(", ")
    group = rng.choice(len(shares), n, p=shares)
    rates, entry = np.where(group == 0, rate, 1), np.zeros(n)
    waiting = np.full(n, bool(late))
    while count := waiting.sum():
        entry[waiting] = rng.random(count) * (rng.random(count) > 0.2)
        waiting &= (rng.exponential(1 / rates) < entry) & (late == "truncated")
    end = rng.uniform(0, np.where(group == 0, stay, 4))
    left, right = observed(rng.exponential(1 / rates), design, end, rng)
    return ic.IntervalData(entry + left, entry + right, entry=entry if late else None, group=group)


def rivals(design: str, n: int, rng: Rng, differ: str) -> ic.IntervalData:
    """A study of one cause, as in logrank_size.py."""
    data, _, groups = causes([0.5, 0.5], differ, design, rng, n)
    return data._with(group=groups[0])


def line(*cells: Any) -> None:
    print("|", " | ".join(c if isinstance(c, str) else f"{100 * c:.1f}" for c in cells), "|", flush=True)


def notes(title: str, columns: dict[str, dict[str, Any]], studies: int, rng: Rng) -> None:
    """A table of the share of studies that get the note."""
    line(title, "n", *columns)
    print("|---|" + "--:|" * (len(columns) + 1))
    for design in DESIGNS:
        for n in (200, 2000):
            found = [
                np.mean([bool(uneven_follow_up(study(design, n, rng, **how), ())) for _ in range(studies)])
                for how in columns.values()
            ]
            line(design, f"{n:,}", *found)
    print()


def main(studies: int = 1000) -> None:
    rng, few, many = np.random.default_rng(0), (0.1, 0.9), (0.4, 0.3, 0.2, 0.1)
    alike = {"no effect": {}, "rate 3": {"rate": 3}, "rate 3, groups 1:9": {"rate": 3, "shares": few}}
    notes("followed alike", alike | {"rate 1/3, four groups": {"rate": 1 / 3, "shares": many}}, studies, rng)
    differ = {"half as long": {"stay": 2}, "a quarter as long": {"stay": 1}}
    notes("followed differently", differ, studies // 5, rng)

    print("| one cause, fixed visits | n | note |\n|---|--:|--:|")
    for differ_in, count in {"deaths": studies, "deaths, dropout": studies // 5}.items():
        for n in (200, 2000):
            found = [uneven_follow_up(rivals("fixed visits", n, rng, differ_in), ()) for _ in range(count)]
            line(f"differ in {differ_in}", f"{n:,}", np.mean(list(map(bool, found))))

    print("\n| a quarter as long, fixed visits, n = 200 | rejects at 5% | note |\n|---|--:|--:|")
    for name, share in {"groups 1:4": 0.2, "groups 1:1": 0.5, "groups 4:1": 0.8}.items():
        tests = [
            ic.logrank_test(study("fixed visits", 200, rng, (share, 1 - share), stay=1))
            for _ in range(studies)
        ]
        line(name, *np.mean([(t.pvalue <= 0.05, "Follow-up" in t.summary()) for t in tests], axis=0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
