"""The parts of the shared maximiser against slow oracles, and a new model that is only a likelihood."""

from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import approx_fprime, lsq_linear

import icnpmle as ic
from icnpmle.numerics._maximiser import maximise
from icnpmle.numerics._newton import working_set
from icnpmle.numerics._point import Point
from icnpmle.numerics._quadratic import DenseHessian, SparseHessian, bounded_top


@pytest.mark.parametrize("kinds", [0, 1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_the_working_set_has_the_first_best_of_each_stretch(seed, kinds):
    rng = np.random.default_rng(seed)
    support, slope = rng.random(40) < seed / 20, rng.integers(-2, 3, 40).astype(float)
    kind = rng.integers(max(kinds, 1), size=40)
    expected = support.copy()
    for k in range(3):
        for inside, stretch in groupby(np.flatnonzero(kind == k), key=support.__getitem__):
            best = max(stretch, key=slope.__getitem__)
            expected[best] |= not inside and slope[best] > 0
    assert_array_equal(working_set(support, slope, kind if kinds else None), expected)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_the_bounded_top_is_that_of_least_squares(seed, two_sided, monkeypatch):
    rng = np.random.default_rng(seed)
    root, wanted = rng.normal(size=(30, 12)), 5 * rng.normal(size=30)
    low = -rng.random(12) * (rng.random(12) < 0.7)
    high = low + 1 if two_sided else None
    oracle = lsq_linear(root, wanted, (low, high if two_sided else np.inf), "bvls").x
    H = root.T @ root
    monkeypatch.setattr("icnpmle.numerics._quadratic.ROUGH_RELEASES", 10)
    for hessian in (DenseHessian(H), SparseHessian(H.dot, lambda free: np.copy, 1e-18)):
        assert_allclose(bounded_top(root.T @ wanted, low, high, hessian), oracle, atol=1e-7)


def test_pivoting_that_does_not_settle_is_finished_by_least_squares(monkeypatch):
    monkeypatch.setattr("icnpmle.numerics._quadratic.exchange", lambda *_: (np.zeros(2), False))
    d = bounded_top(np.array([4.0, 1]), np.zeros(2), None, DenseHessian(np.array([[2.0, 1], [1, 2]])))
    assert_allclose(d, [2, 0])


class Weibull(Point):
    """The logs of the shape and the scale, with numerical derivatives."""

    data = ic.simulate.visits(300, rng=1)
    rounding = 1e-9

    def __init__(self, x):
        self.x = np.asarray(x, float)

    @property
    def loglik(self):
        shape, scale = np.exp(self.x)
        with np.errstate(all="ignore"):
            before, after = (
                np.exp(-((end.clip(0) / scale) ** shape)) for end in (self.data.left, self.data.right)
            )
            return np.log(before - after).sum()

    @property
    def gradient(self):
        return (
            np.array([Weibull(self.x + h).loglik - Weibull(self.x - h).loglik for h in 1e-5 * np.eye(2)])
            / 2e-5
        )

    def hessian(self, damping):
        return DenseHessian(-approx_fprime(self.x, lambda x: Weibull(x).gradient, 1e-4), damping)

    def longest(self, d):
        return 1 / max(1, np.abs(d).max())

    def moved(self, d):
        other = Weibull(self.x + d)
        return other, other.loglik - self.loglik


@pytest.mark.parametrize("start", [(0, 0), (-2, 3), (1, 2), (-1, -2)])
def test_a_new_model_needs_no_solver(start):
    data = Weibull.data
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.interval_censored(data.left, data.right), floc=0
    )
    monitor = maximise(Weibull(start), 1e-8, 50)
    assert monitor.converged and (np.diff(monitor.history["loglik"]) > -1e-8).all()
    assert_allclose(np.exp(monitor.point.x), [shape, scale], rtol=1e-3)


def test_a_model_with_no_way_up_has_stalled():
    class Misleading(Weibull):
        gradient = property(lambda self: -Weibull(self.x).gradient)

    monitor = maximise(Misleading((0, 1)), 1e-8, 50)
    assert not monitor.converged and "it stalled" in monitor.warning("The fit")
