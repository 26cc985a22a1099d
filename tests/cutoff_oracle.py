"""A slow, dense likelihood for rows with cutoffs, which knows nothing of cuts or of reversing time."""

import numpy as np
from scipy.optimize import minimize

import icnpmle as ic

ATOMS = np.arange(-0.5, 7, 0.5)  # the studies' ends are whole numbers from 0 to 6
WORDS = ["right", "left", "both", "neither"]


def holds(left, right, closed):
    left, right, closed = left[:, None], right[:, None], np.reshape(closed, (-1, 1))
    begun = np.where((left == right) | np.isin(closed, ["left", "both"]), left <= ATOMS, left < ATOMS)
    return begun & np.where(
        (left == right) | np.isin(closed, ["right", "both"]), right >= ATOMS, right > ATOMS
    )


class Study:
    """A random study full of ties, and its matrices on the atoms, from the rows as they were drawn."""

    def __init__(self, seed, with_entry, most=14, words=WORDS):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, most + 1)
        left, right = np.sort(rng.integers(0, 7, (2, n)), axis=0).astype(float)
        right = np.where(rng.random(n) < rng.choice([0, 0.4, 1]), left, right)
        cutoff = np.minimum(left + rng.choice([0, 1, 1, 2, 3, 4], n), 6)
        entry = np.maximum(right - rng.choice([1, 1, 2, 3, 4], n), 0)
        cutoff[rng.random(n) < rng.choice([0, 0.3])] = np.inf
        entry[rng.random(n) < (rng.choice([0, 0.3]) if with_entry else 1)] = -np.inf
        left[rng.random(n) < 0.1], right[rng.random(n) < 0.1] = -np.inf, np.inf
        closed = rng.choice(words, n) if rng.random() < 0.2 else np.full(n, rng.choice(words))
        beta = (entry[:, None] < ATOMS) & (cutoff[:, None] >= ATOMS)
        alpha, w = holds(left, right, closed) & beta, rng.choice([1, 1, 1, 2, 5, 0.5, 0], n)
        if not (rows := alpha.any(axis=1) & (entry < right))[w > 0].any():
            self.__init__(seed + 10**6, with_entry, most, words)
            return
        self.data = ic.IntervalData(
            left[rows],
            right[rows],
            entry=entry[rows] if with_entry else None,
            cutoff=cutoff[rows],
            weights=w[rows],
            closed=closed[rows],
        )
        rows &= w > 0
        self.alpha, self.beta, self.w = alpha[rows].astype(float), beta[rows].astype(float), w[rows]

    def loglik(self, s):
        return self.w @ np.log((self.alpha @ s) / (self.beta @ s))

    def climb(self, start, groups=None):
        """The best masses that a general optimiser finds; `groups` fixes the total of each set of atoms."""
        groups = groups or [(self.beta.any(axis=0), 1)]

        def masses(z):
            return sum(total * np.exp(z) * mask / (np.exp(z) @ mask) for mask, total in groups)

        def loss(z):
            s = masses(z)
            g = s * ((self.w / (self.alpha @ s)) @ self.alpha - (self.w / (self.beta @ s)) @ self.beta)
            return -self.loglik(s), -sum(mask * (g - s * (g @ mask) / total) for mask, total in groups)

        s = start
        for _ in range(100):  # Turnbull's steps first, so that no mass is lost on the way
            cohort = self.w / (self.beta @ s)
            s = s * ((self.w / (self.alpha @ s)) @ self.alpha + cohort @ (1 - self.beta)) / cohort.sum()
        z, options = np.log(s + 1e-3), {"ftol": 0, "gtol": 1e-9}
        for _ in range(2):
            z = minimize(loss, z, jac=True, bounds=[(-150, 150)] * len(z), options=options).x
        return masses(z)

    def maxima(self, count):
        """Where the optimiser ends, from equal masses and from random ones."""
        starts = [np.ones(len(ATOMS)), *np.random.default_rng(0).dirichlet(np.ones(len(ATOMS)), count - 1)]
        return [self.climb(start) for start in starts]

    def profile(self, t, survival):
        """The highest log-likelihood among the curves with S(t) = survival."""
        seen = self.beta.any(axis=0)
        groups = [(seen & (t >= ATOMS), 1 - survival), (seen & (t < ATOMS), survival)]
        return self.loglik(self.climb(np.ones(len(ATOMS)), groups))
