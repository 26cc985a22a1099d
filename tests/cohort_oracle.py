"""Competing risks with entry and masked causes, written out on a dense grid of every cause and half time."""

import numpy as np
from scipy.optimize import minimize

import icnpmle as ic

inf = np.inf
GRID = np.arange(-0.5, 11, 0.5)


def random_cohort(seed, n=16, entry=True, masked=True, causes=None, exact=0.2):
    """Rows of every kind on whole numbers up to 9, with weights and every kind of end."""
    rng = np.random.default_rng(seed)
    left, C = rng.integers(1, 7, n).astype(float), causes or rng.integers(2, 4)
    right = left + np.where(rng.random(n) < exact, 0, rng.integers(1, 4, n))
    right[C:][rng.random(n - C) < 0.3] = inf
    enters = np.where(rng.random(n) < 0.4, 0, np.maximum(left - rng.integers(0, 3, n) - (left == right), 0))
    cause = np.append(np.arange(C), rng.integers(0, C, n - C)) + 1
    cause[C:][(right[C:] == inf) | (rng.random(n - C) < 0.3 * masked)] = 0
    closed = rng.choice(["right", "left", "both", "neither"], n) if seed % 4 == 3 else None
    return ic.IntervalData(
        left,
        right,
        entry=enters if entry else None,
        cause=cause,
        weights=rng.integers(1, 4, n),
        closed=("right", "left", "both")[seed % 4] if closed is None else closed,
    )


class Dense:
    """A hazard for every cause at every time of the grid, in order of time. The last is 1."""

    def __init__(self, data, extra=()):
        grid = np.union1d(GRID, extra)
        self.causes = sorted({k for k in data.cause if k is not None})
        self.time, self.cause = np.repeat(grid, len(self.causes)), np.tile(self.causes, len(grid))
        left, right, closed = data.left[:, None], data.right[:, None], np.reshape(data.closed, (-1, 1))
        after = (self.time > left) | (
            (self.time == left) & (np.isin(closed, ["left", "both"]) | (left == right))
        )
        before = (self.time < right) | (
            (self.time == right) & (np.isin(closed, ["right", "both"]) | (left == right))
        )
        fits = np.array([self.cause == k if k else self.cause > 0 for k in data.cause])
        self.beta = self.time > (np.full(left.shape, -inf) if data.entry is None else data.entry[:, None])
        self.alpha, self.w = after & before & fits & self.beta, data.weights

    def shares(self, p, alpha, beta):
        """Each row's chance of ending in each of its cells."""
        passing = np.where(beta, 1 - p, 1)
        return alpha * p * np.hstack([np.ones((len(beta), 1)), passing[:, :-1].cumprod(axis=1)])

    def counts(self, p, alpha, beta, w):
        """The log-likelihood, and the expected events and survivors of each cell."""
        z = self.shares(p, alpha, beta)
        P = z.sum(axis=1)
        z /= P[:, None]
        later = np.hstack([z[:, :0:-1].cumsum(axis=1)[:, ::-1], np.zeros((len(z), 1))])
        return w @ np.log(P), w @ z, w @ (beta * later)

    def value(self, x, rows=None):
        """The log-likelihood and its gradient, in all hazards but the last."""
        loglik, e, c = self.counts(np.append(x, 1), *(rows or (self.alpha, self.beta, self.w)))
        return loglik, e[:-1] / x - c[:-1] / (1 - x)

    def maximum(self, start=None):
        """The log-likelihood and the hazards that EM steps and then a general optimiser reach."""
        p = np.full(len(self.time), 0.05) if start is None else start
        for _ in range(60):
            _, e, c = self.counts(np.append(p[:-1], 1), self.alpha, self.beta, self.w)
            p = np.clip(e / np.maximum(e + c, 1e-300), 1e-10, 1 - 1e-10)
        options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000}
        box = [(1e-10, 1 - 1e-10)] * (len(p) - 1)
        found = minimize(
            lambda x: tuple(-v for v in self.value(x)), p[:-1], jac=True, bounds=box, options=options
        )
        return -found.fun, found.x

    def limit(self, t, cause, side, since=-inf, allowed=1.920729410347062):
        """The most extreme incidence whose log-likelihood is within `allowed` of the maximum."""
        best, x = self.maximum()
        counted = (self.cause == cause) & (self.time <= t) & (self.time > since)
        row = (counted[None], (self.time > since)[None], np.ones(1))
        if not counted.any():
            return 0.0

        def objective(x):
            log, slopes = self.value(x, row)
            return -side * np.exp(log), -side * np.exp(log) * slopes

        line = {
            "type": "ineq",
            "fun": lambda x: self.value(x)[0] - best + allowed,
            "jac": lambda x: self.value(x)[1],
        }
        options = {
            "bounds": [(1e-9, 1 - 1e-9)] * len(x),
            "constraints": line,
            "options": {"ftol": 1e-10, "maxiter": 300},
        }
        ends = [
            minimize(objective, np.clip(x, edge, 1 - 20 * edge), jac=True, method="SLSQP", **options)
            for edge in (1e-4, 5e-3)
        ]
        return -side * min(end.fun for end in ends if line["fun"](end.x) > -1e-5)
