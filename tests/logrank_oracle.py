"""Slow, dense log-rank tests: a mass at every point of a grid, and scores by numerical differentiation."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

GRID = np.arange(-0.5, 7, 0.5)  # the studies' ends are whole numbers from 0 to 6


def inside(data):
    """Which points of the grid each row holds."""
    left, right, closed = data.left[:, None], data.right[:, None], np.reshape(data.closed, (-1, 1))
    begun = np.where((left == right) | np.isin(closed, ["left", "both"]), left <= GRID, left < GRID)
    open_yet = np.where((left == right) | np.isin(closed, ["right", "both"]), right >= GRID, right > GRID)
    return begun & open_yet


def undominated(alpha):
    """Columns whose rows are not among those of another; of equal ones, the last."""
    within = (alpha[:, :, None] <= alpha[:, None, :]).all(axis=0)
    return ~(within & (~within.T | np.triu(np.ones_like(within), 1))).any(axis=1)


def best_masses(alpha, w):
    """The maximum of sum w log(alpha s) over masses that add up to 1."""

    def loss(s):
        P = alpha @ s + 1e-300
        return s.sum() - w @ np.log(P) / w.sum(), 1 - (w / P) @ alpha / w.sum()

    s = np.full(alpha.shape[1], 1 / alpha.shape[1])
    for _ in range(3):
        s = minimize(loss, s, jac=True, bounds=[(1e-13, 1)] * len(s), options={"ftol": 0, "gtol": 1e-11}).x
    return np.where(s > 1e-7, s, 0) / s[s > 1e-7].sum()


def moved(s, scores, effect):
    """The masses `s`, whose total may be under 1, after an effect of the kind that the scores suit."""
    S = np.maximum(1 - np.cumsum(s), 0)
    S[S < 1e-12], factor = 0, np.exp(effect)
    if scores == "sun":
        odds = factor * s
        S = np.cumprod(np.divide(S, S + odds, out=np.zeros(len(s)), where=S > 0))
    else:
        S = S**factor if scores == "finkelstein" else S / (S + factor * (1 - S))
    return -np.diff(S, prepend=1)


def oracle_scores(data, scores, cause=None):
    """Each row's score, for data that have no entry times and no weight of 0."""
    holds, w, event = inside(data), data.weights, np.isfinite(data.right)
    own = event if cause is None else data.cause == cause
    first = holds.argmax(axis=1) - np.isneginf(data.left)
    if (first[event] == first.min()).all():  # current status: another cause says only "not yet"
        later = GRID[:, None] > np.where(holds, GRID, -np.inf).max(axis=1)
        holds, event = np.where((event & ~own)[:, None], later.T, holds), own
    beyond = GRID[holds[event].any(axis=0)].max(initial=-1) < GRID
    if (event & ~own).any() and not event.all() and (holds[~event] & ~beyond).any(axis=1).all():
        holds, w = np.vstack([holds, beyond]), np.append(w, 1)  # the imaginary survivor
        own, event = np.append(own, False), np.append(event, False)
    alpha = np.hstack([holds & (own | ~event)[:, None], holds & ~own[:, None]])
    kept = undominated(alpha)
    alpha, is_own = 1.0 * alpha[:, kept], np.flatnonzero(kept) < len(GRID)
    if not own.any():
        return np.zeros(len(data))
    s, h = best_masses(alpha, w), 1e-5
    P, rates = alpha @ s, (moved(s[is_own], scores, h) - moved(s[is_own], scores, -h)) / (2 * h)
    a, others = alpha[:, is_own] @ rates / P, alpha[:, ~is_own & (s > 0)] / P[:, None]
    if others.size:
        a = a - rates.sum() * others.mean(axis=1)
        free = others @ null_space(np.ones((1, others.shape[1])))
        a = a - free @ np.linalg.lstsq(free * w[:, None] ** 0.5, a * w**0.5)[0]
    return a[: len(data)] - np.average(a[: len(data)], weights=data.weights)


def oracle_test(a, w, group, stratum, trend=None):
    """The totals, X squared and its degrees of freedom, from the covariance of every pair of subjects."""
    a, group, stratum = (np.repeat(column, w.astype(int)) for column in (a, group, stratum))
    member, between = 1.0 * (group[:, None] == np.unique(group)), np.zeros((len(a), len(a)))
    for b in np.unique(stratum):
        here = stratum == b
        if (n := here.sum()) > 1:
            between[np.ix_(here, here)] = a[here].var() * (n * np.eye(n) - 1) / (n - 1)
    Z = member if trend is None else member @ np.reshape(trend, (-1, 1))
    values, vectors = np.linalg.eigh(Z.T @ between @ Z)
    seen = values > 1e-8
    return a @ member, ((a @ Z @ vectors)[seen] ** 2 / values[seen]).sum(), seen.sum()
