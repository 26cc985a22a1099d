"""The log-concave NPMLE: optimality, derivatives, invariances and awkward data."""

import gc
import pickle
import runpy
import tracemalloc

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special

import icnpmle as ic
from icnpmle.estimates._fit import refit
from icnpmle.logconcave import _fit, _newton, _problem
from icnpmle.logconcave._derivatives import LogConcaveState, with_end
from icnpmle.logconcave._likelihood import LogConcavePoint
from icnpmle.logconcave._newton import first_guess
from icnpmle.logconcave._problem import problem_of
from icnpmle.logconcave._segments import BrokenLine
from icnpmle.logconcave._steps import LogConcaveQuadratic

INF = np.inf
ACCURACY = runpy.run_path(str(ROOT / "benchmarks" / "logconcave_accuracy.py"))
DESIGNS = [ic.simulate.current_status, ic.simulate.visits, ic.simulate.mixed]
each_design = pytest.mark.parametrize("design", DESIGNS)


def loglik_from_curves(fit):
    data, seen = fit.data, fit.data.weights > 0
    left, right, w = data.left[seen], data.right[seen], data.weights[seen]
    exact = left == right
    before, after = fit.cumhazard(left[~exact]), fit.cumhazard(right[~exact])
    return w[exact] @ fit.logpdf(left[exact]) + w[~exact] @ (np.log(-np.expm1(before - after)) - before)


@pytest.mark.slow
@pytest.mark.parametrize("seed", ACCURACY["seeds"](35))
def test_fit_is_a_log_concave_density_between_the_parametric_fits_and_the_npmle(seed):
    found = ACCURACY["check"](seed, starts=1)
    assert not found["unconverged"] and found["iterations"] < 40
    assert found["convexity"] < 1e-10 and found["area_error"] < 1e-9
    assert found["above_npmle"] < 1e-8 and found["below_parametric"] < 1e-6
    assert found["spread_of_starts"] < 0.01


def test_a_general_optimiser_on_a_fine_grid_comes_close_and_does_no_better():
    data = ic.simulate.visits(40, schedule=[0.5, 1, 1.5, 2], rng=3)
    t = np.linspace(0, 4, 41)
    inside = (data.left[:, None] <= t[:-1] + 1e-9) & (t[1:] - 1e-9 <= data.right[:, None])

    def loss(p):
        slopes = p[0] - np.cumsum(np.append(0, p[1:]))
        heights = np.append(0, slopes.cumsum())
        masses = np.exp(heights[:-1] - heights.max()) * special.exprel(slopes)
        return -np.log(inside @ masses / masses.sum()).sum()

    oracle = -optimize.minimize(loss, np.zeros(40), bounds=[(-3, 3)] + [(0, 1)] * 39).fun
    assert oracle - 1e-8 <= ic.fit_logconcave(data, support=(0, 4)).loglik < oracle + 0.02


@each_design
@pytest.mark.parametrize("slopes", [[2, 0.5, -1.5], [1e-5, 0, -1e-5], [-0.2, -1, -3], [3, 2, 1]])
def test_derivatives_agree_with_finite_differences(design, slopes):
    problem = problem_of(design(40, rng=2))
    low, high = problem.core
    breaks = np.array([low / 2, 0.7 * low + 0.3 * high, 0.4 * low + 0.6 * high, high + 0.1])

    def model(change):
        point = LogConcavePoint(
            problem, BrokenLine(breaks + np.array([0, *change[3:], 0]), slopes + change[:3])
        )
        return LogConcaveQuadratic(LogConcaveState(point), point.active)

    here = model(np.zeros(5))
    for k, step in enumerate(1e-6 * np.eye(5)):
        up, down = model(step), model(-step)
        assert (up.state.point.loglik - down.state.point.loglik) / 2e-6 == approx(here.gradient[k], abs=1e-8)
        if k < 3:
            assert_allclose((down.gradient - up.gradient)[:3] / 2e-6, here.observed[k, :3], atol=1e-7)
    for end in here.state.ends:
        if len(end.stops):
            up, down = (with_end(here.state.point, end, step).loglik for step in (2e-7, 1e-7))
            assert end.most <= 0 or (up - down) / 1e-7 == approx(end.rates[end.outer], abs=1e-6)


@each_design
def test_published_algorithm_reaches_the_same_fit(design):
    data = design(60, rng=4)
    slow, fast = ic.fit_logconcave(data, method="active_set", tol=1e-3), ic.fit_logconcave(data)
    assert slow.loglik == approx(fast.loglik, abs=1e-3) and slow.kkt <= 1e-3
    assert slow.history.loglik.diff().min() > -1e-9 and fast.history.loglik.diff().min() > -1e-9


def test_solver_falls_back_on_the_published_steps(monkeypatch):
    data = ic.simulate.mixed(30, rng=1)
    best = ic.fit_logconcave(data).loglik
    monkeypatch.setattr(_newton, "newton_step", lambda state, *_: (state.point, 0.0))
    assert ic.fit_logconcave(data, tol=1e-2).loglik == approx(best, abs=1e-2)


@each_design
@pytest.mark.parametrize(
    ("unit", "origin"), [(1e-12, 0), (1e200, 0), (3600, 1.7e9), (1, 1.7e9), (1, -50), (-1, 0)]
)
def test_unit_origin_and_direction_of_time_do_not_matter(design, unit, origin):
    data = design(80, rng=5)
    ends = np.sort([origin + unit * data.left, origin + unit * data.right], axis=0)
    fit = ic.fit_logconcave(data)
    other = ic.fit_logconcave(ic.IntervalData(*ends), support=sorted([origin, np.sign(unit) * INF]))
    assert other.loglik + (data.left == data.right).sum() * np.log(abs(unit)) == approx(fit.loglik, abs=1e-4)
    assert (other.median() - origin) / unit == approx(fit.median(), abs=1e-4)
    assert (other.mean() - origin) / unit == approx(fit.mean(), abs=1e-3)


@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")  # a million of each row is not log-concave
def test_weights_are_frequencies():
    data, w = ic.simulate.mixed(50, rng=1), np.random.default_rng(1).poisson(1, 50)
    repeated = ic.fit_logconcave(ic.IntervalData(data.left.repeat(w), data.right.repeat(w)))
    for factor in 1, 1e6, 1e-6:
        fit = ic.fit_logconcave(ic.IntervalData(data.left, data.right, weights=factor * w))
        assert fit.loglik / factor == approx(repeated.loglik) and fit.knots == approx(repeated.knots)


@pytest.mark.parametrize(
    ("left", "right", "weights"),
    [
        ([0, 1, 2, 1e6], [1, 2, 3, INF], [1000, 2000, 1000, 1]),
        ([381, 384, 387, 388], [381, 384, 387, 397], [1e6, 1e6, 1, 1]),
        ([-1e5, 0, 1], [-1e5, 1, 2], [1, 1e6, 1e6]),
        ([0, 1, 2, 3], [1, 2, 3, 1e99], [1, 3, 2, 1]),
        ([-INF, -3, 0], [-2, -1, INF], [1, 2, 1]),
        ([0, 2], [1, INF], [1, 1]),
        ([0, 0.74], [0.57, INF], [1, 1e6]),
        ([0, 0, 1], [0, 2, 3], [1, 1, 1]),
        ([0.3, 0.1 + 0.2, 1], [0.3, 0.1 + 0.2, 2], [1, 1, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")  # some are far from log-concave
def test_awkward_rows(left, right, weights):
    fit, q = (
        ic.fit_logconcave(ic.IntervalData(left, right, weights=weights)),
        np.array([1e-6, 0.3, 0.5, 0.99]),
    )
    assert fit.converged and loglik_from_curves(fit) == approx(fit.loglik, rel=1e-9)
    assert fit.cdf(fit.ppf(q)) == approx(q, rel=1e-6)
    assert fit.sf([-INF, -1e308, 1e308, INF]).tolist() == [1, 1, 0, 0]
    assert fit.pdf([-INF, -1e308, 1e308, INF]).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("width", [1e-6, 1e-8, 1e-10])
def test_narrow_intervals_act_as_exact_times(width):
    data = ic.simulate.mixed(100, rng=1)
    exact = data.left == data.right
    narrow = ic.fit_logconcave(ic.IntervalData(data.left, data.right + width * exact))
    assert narrow.loglik - exact.sum() * np.log(width) == approx(ic.fit_logconcave(data).loglik, abs=1e-3)


def test_right_censored_rows_get_an_exponential_tail():
    fit = ic.fit_logconcave(ic.IntervalData([0, 1, 2, 3], [1, 2, 3, INF], weights=[1, 2, 3, 4]))
    assert fit.ppf(1) == INF and fit.sf(3) == approx(0.4, abs=1e-6)
    assert fit.hazard([4, 1e3, 1e6]) == approx(fit.hazard(3.5), rel=1e-6)
    assert fit.rvs(20_000, rng=1).mean() == approx(fit.mean(), rel=0.02)


def test_support():
    data = ic.simulate.current_status(100, rng=1)
    missing = ic.IntervalData(np.where(data.left == 0, np.nan, data.left), data.right)
    assert ic.fit_logconcave(missing).loglik == ic.fit_logconcave(data).loglik
    assert ic.fit_logconcave(missing, support=(-INF, INF)).loglik >= ic.fit_logconcave(data).loglik - 1e-9
    end = data.left.max() + 0.01
    assert ic.fit_logconcave(data, support=(0, end)).ppf(1) <= end
    with pytest.raises(ic.DataError, match="outside `support`"):
        ic.fit_logconcave(data, support=(0, 0.5))


@pytest.mark.parametrize(
    ("left", "right", "loglik"),
    [
        ([1], [2], 0),
        ([1, 2, 5], [INF] * 3, 0),
        ([0, 0], [1, 2], 0),
        ([-INF, -INF], [-1, 2], 0),
        ([-INF], [INF], 0),
        ([0, 1, 1], [1, 2, INF], np.log(4 / 27)),
        ([-INF, -1], [-1, INF], np.log(1 / 4)),
    ],
)
def test_intervals_that_all_meet_give_a_maximum_and_a_warning(left, right, loglik):
    with pytest.warns(ic.IdentifiabilityWarning, match="All intervals"):
        fit = ic.fit_logconcave(ic.IntervalData(left, right))
    assert fit.loglik == approx(loglik) and loglik_from_curves(fit) == approx(loglik)
    assert "arbitrary" in repr(fit) and np.isfinite(fit.mean()) and fit.history.empty
    assert fit.plot().lines and np.isfinite(fit.to_frame().pdf).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ic.IntervalData([2], [2]), {}, "unbounded"),
        (ic.IntervalData([2, 2, 0], [2, INF, 2]), {}, "unbounded"),
        (ic.IntervalData([2, 3], [2, 3], weights=[1, 0]), {}, "unbounded"),
        (ic.IntervalData([-INF, 1], [-1, INF]), {}, "no maximum"),
        (ic.IntervalData([1, 3], [2, 4], entry=0.5), {}, "fit_npmle"),
        ([1, 2], {}, "IntervalData"),
        (ic.IntervalData([1, 3], [2, 4]), {"method": "em"}, "`method`"),
        (ic.IntervalData([1, 3], [2, 4]), {"tol": 0}, "`tol`"),
        (ic.IntervalData([1, 3], [2, 4]), {"max_iter": 0}, "`max_iter`"),
        (ic.IntervalData([1, 3], [2, 4]), {"support": (5, 0)}, "`support`"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        ic.fit_logconcave(data, **options)


def test_a_fit_cut_short_says_so():
    with pytest.warns(ic.ConvergenceWarning, match="max_iter"):
        fit = ic.fit_logconcave(ic.datasets.load_menarche(), max_iter=2)
    assert not fit.converged and len(fit.history) == fit.n_iter == 2 and "NO" in repr(fit)
    assert loglik_from_curves(fit) == approx(fit.loglik)


def test_pickle_and_refit_keep_the_settings():
    fit = pickle.loads(
        pickle.dumps(ic.fit_logconcave(ic.simulate.visits(50, rng=1), support=(0, 9), tol=0.5))
    )
    other = ic.simulate.visits(50, rng=2)
    assert refit(fit, other).loglik == ic.fit_logconcave(other, support=(0, 9), tol=0.5).loglik
    assert refit(fit, other).support == (0, 9)


def test_memory_is_in_proportion_to_the_rows():
    data = ic.simulate.visits(10_000, rng=1)
    tracemalloc.start()
    try:
        fit, peak = ic.fit_logconcave(data), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fit.n_iter < 40 and peak < 3000 * len(data)


@each_design
@pytest.mark.parametrize("support", [None, (-INF, INF)])
def test_the_head_start_changes_the_effort_and_not_the_maximum(design, support, monkeypatch):
    rows = design(4000, rng=2)
    weights = 10 ** np.random.default_rng(2).uniform(0, 2, len(rows))
    data = ic.IntervalData(np.where(rows.left == 0, -INF, rows.left), rows.right, weights=weights)
    warm = ic.fit_logconcave(data, support=support)
    monkeypatch.setitem(_fit.METHODS, "auto", (first_guess, *_fit.METHODS["auto"][1:]))
    cold = ic.fit_logconcave(data, support=support)
    assert warm.loglik == approx(cold.loglik, abs=1e-4) and warm.n_iter < cold.n_iter


@pytest.mark.slow
@each_design
def test_a_large_fit_is_lean_and_frees_its_arrays_at_once(design):
    data = design(100_000, rng=1)
    gc.disable()
    tracemalloc.start()
    try:
        fit, (kept, peak) = ic.fit_logconcave(data), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert fit.converged and peak < 400 * len(data) and kept < 8 * len(data)
    assert fit.loglik == approx(loglik_from_curves(fit), abs=1e-6)


@each_design
@pytest.mark.parametrize("method", ["auto", "active_set"])
def test_the_economies_of_a_large_problem_do_not_change_the_maximum(design, method, monkeypatch):
    data = design(4000 if method == "auto" else 200, rng=3)
    plain = ic.fit_logconcave(data, method=method)
    monkeypatch.setattr(_problem, "LARGE", 100)
    assert problem_of(data).large
    lean = ic.fit_logconcave(data, method=method)
    assert lean.converged and lean.loglik == approx(plain.loglik, abs=1e-4)


def test_the_screen_spares_restarts_on_the_true_rows(monkeypatch):
    monkeypatch.setattr(_problem, "LARGE", 5000)
    data, restart, on_true_rows = ic.simulate.visits(10_000, rng=1), _newton.restart, []

    def noted(incumbent, *more):
        on_true_rows.append(incumbent.point.problem.large)
        return restart(incumbent, *more)

    monkeypatch.setattr(_newton, "restart", noted)
    screened, spared = ic.fit_logconcave(data), on_true_rows.count(False)
    made = on_true_rows.count(True)
    on_true_rows.clear()
    monkeypatch.setattr(_newton.LogConcaveScreen, "rejects", lambda *_: False)
    assert ic.fit_logconcave(data).loglik == approx(screened.loglik, abs=1e-6)
    assert spared > 0 and made + spared == len(on_true_rows)
