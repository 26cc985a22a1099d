"""fit_logspline against slow oracles, under changes that should not matter, and on odd input."""

import gc
import pickle
import runpy
import tracemalloc
from contextlib import nullcontext
from itertools import pairwise

import numpy as np
import pytest
from conftest import ROOT
from pytest import approx
from scipy import integrate, interpolate, optimize, stats

import icnpmle as ic
from icnpmle.estimates._fit import refit
from icnpmle.logspline import _likelihood
from icnpmle.logspline._fit import place_knots
from icnpmle.logspline._integrals import RunningShares
from icnpmle.logspline._likelihood import LogsplinePoint, problem_of, sample_of, terms_of
from icnpmle.logspline._stepwise import penalty_ranges

STRESS = runpy.run_path(str(ROOT / "benchmarks" / "logspline_stress.py"))
PAPER = runpy.run_path(str(ROOT / "benchmarks" / "logspline_paper.py"))
INF = np.inf
MIXED = ic.simulate.mixed(200, rng=1)
T = np.array([0.3, 0.8, 1.5, 2.5])


def exact(times, **more):
    return ic.IntervalData(times, times, **more)


def loglik_of(fit):
    """The log-likelihood from the fit's public functions."""
    data = fit.data
    timed, before, after = data.left == data.right, fit.cumhazard(data.left), fit.cumhazard(data.right)
    censored = np.log(-np.expm1((before - after)[~timed])) - before[~timed]
    total = data.weights[timed] @ fit.logpdf(data.left[timed]) + data.weights[~timed] @ censored
    return total + (0 if data.entry is None else data.weights @ fit.cumhazard(data.entry))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(42))
def test_each_kind_and_size_of_the_stress_study(seed):
    row = STRESS["measure"](seed)
    assert row["converged"] and row["finite"] and not row["warnings"]
    assert row["mass_error"] < 1e-6
    assert row["distance"] < 2.5 / row["n"] ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [("grouped", 0.05), ("two_sided", 0.05), ("gamma", 0.08), ("exponential", 0.08), ("two_peaks", 0.06)],
)
def test_the_papers_designs(name, limit):
    assert max(PAPER["distances"](PAPER[name], 500, seed=1)) < limit


def test_the_papers_extrapolation():
    estimates = PAPER["extrapolations"]()
    assert estimates.mean().to_numpy() == approx([0.209, 0.127], abs=0.02)
    assert estimates.std().to_numpy() == approx([0.070, 0.065], abs=0.015)
    quantiles, t = -np.log1p(-np.arange(1, 101) / 101), np.linspace(0, 3, 200)
    assert ic.fit_logspline(PAPER["censored"](quantiles, 0.7)).sf(t) == approx(np.exp(-t), abs=0.005)


def test_the_papers_ranges_of_penalties():
    printed = np.array([-5252.90, -5200.73, -5197.78, -5169.66, -5168.20])
    greatest = penalty_ranges(np.arange(3, 8), printed)[1]
    assert greatest == approx([INF, 104.34, np.nan, 31.07, 2.93], abs=0.02, nan_ok=True)


@pytest.mark.parametrize("design", [ic.simulate.mixed, ic.simulate.truncated])
def test_maximum_agrees_with_a_general_optimiser(design):
    data, knots, grid = design(150, rng=2), [0, 0.6, 1.5, 5], np.linspace(0, 5, 5001)
    timed, entry = data.left == data.right, np.zeros(150) if data.entry is None else data.entry

    def cost(heights):
        s = interpolate.CubicSpline(knots, np.append(0, heights), bc_type="natural")
        running = interpolate.CubicSpline(grid, np.exp(s(grid))).antiderivative()
        chance = running(np.minimum(data.right, 5)) - running(data.left)
        chance[timed] = np.exp(s(data.left[timed]))
        return -np.log(chance / (running(5) - running(entry))).sum()

    slow = optimize.minimize(cost, [0, -1, -5])
    fit = ic.fit_logspline(data, support=(0, 5), knots=knots, delete=False)
    assert fit.loglik == approx(-slow.fun, abs=1e-5)
    assert fit.logpdf(knots[1:]) - fit.logpdf(0) == approx(slow.x, abs=0.01)


@pytest.mark.parametrize("support", [(0, INF), (-INF, INF), (-1, 9), (-INF, 9)])
@pytest.mark.parametrize(("n", "kind"), [(60, np.ndarray), (1500, RunningShares)])
@pytest.mark.parametrize("design", [ic.simulate.mixed, ic.simulate.truncated])
def test_score_and_hessian_agree_with_finite_differences(design, n, kind, support):
    sample = sample_of(design(n, rng=1), support)
    knots = place_knots(sample, 6)
    problem, slopes = problem_of(terms_of(sample, knots), knots), np.array([2.0, 0.5, -1, -0.5, -1.5])
    assert isinstance(problem.cells.alpha, kind)
    score, information = LogsplinePoint(problem, slopes).derivatives
    for j, nudge in enumerate(1e-5 * np.eye(5)):
        up, down = LogsplinePoint(problem, slopes + nudge), LogsplinePoint(problem, slopes - nudge)
        assert (up.loglik - down.loglik) / 2e-5 == approx(score[j], abs=1e-7 * n)
        assert (down.derivatives[0] - up.derivatives[0]) / 2e-5 == approx(information[j], abs=1e-7 * n)


@pytest.mark.parametrize("unit", [1e-200, 1e-12, 365.25, 1e200])
def test_the_unit_of_time_does_not_matter(unit):
    fit, other = (
        ic.fit_logspline(MIXED),
        ic.fit_logspline(ic.IntervalData(MIXED.left * unit, MIXED.right * unit)),
    )
    assert other.sf(T * unit) == approx(fit.sf(T), abs=1e-9)
    assert other.mean() / unit == approx(fit.mean())
    assert other.loglik == approx(fit.loglik - np.log(unit) * (MIXED.left == MIXED.right).sum())


@pytest.mark.parametrize(("n", "seed"), [(400, 29), (200, 34), (400, 50), (200, 55), (200, 97)])
def test_nor_does_it_when_models_are_skipped(n, seed):
    data = ic.simulate.current_status(n, rng=seed)
    fit, other = (
        ic.fit_logspline(data),
        ic.fit_logspline(ic.IntervalData(data.left * 365.25, data.right * 365.25)),
    )
    skipped = fit.path[~fit.path.converged]
    assert len(skipped) and skipped.drop(columns="converged").isna().all(axis=None)
    assert fit.converged and "No maximum was found" in fit.summary()
    assert other.sf(T * 365.25) == approx(fit.sf(T), abs=1e-6)


def test_epoch_seconds_and_mirror_images():
    fit = ic.fit_logspline(MIXED, support=(-INF, INF))
    later = ic.IntervalData(MIXED.left * 86400 + 1.7e9, MIXED.right * 86400 + 1.7e9)
    assert ic.fit_logspline(later, support=(-INF, INF)).sf(T * 86400 + 1.7e9) == approx(fit.sf(T), abs=1e-6)
    assert ic.fit_logspline(ic.IntervalData(-MIXED.right, -MIXED.left)).cdf(-T) == approx(fit.sf(T), abs=1e-4)


def test_weights_are_frequencies():
    data, counts = ic.simulate.truncated(120, rng=1), np.arange(120) % 4
    left, right, entry = (np.repeat(column, counts) for column in (data.left, data.right, data.entry))
    weighted = ic.fit_logspline(ic.IntervalData(data.left, data.right, entry=data.entry, weights=counts))
    repeated = ic.fit_logspline(ic.IntervalData(left, right, entry=entry))
    assert weighted.knots == approx(repeated.knots)
    assert weighted.path.aic.to_numpy() == approx(repeated.path.aic.to_numpy(), nan_ok=True)


def test_left_censoring_may_be_coded_either_way():
    missing = ic.IntervalData(np.where(MIXED.left == 0, np.nan, MIXED.left), MIXED.right)
    assert ic.fit_logspline(missing).loglik == ic.fit_logspline(MIXED).loglik


def odd_samples():
    rng = np.random.default_rng(0)
    x, limits = rng.exponential(size=300), rng.uniform(0, 10, 300)
    cured, two = np.where(np.arange(300) % 2, x, INF), np.r_[rng.normal(10, 1, 150), rng.normal(60, 1, 150)]
    edges = np.r_[-INF, -3:4, INF]
    return {
        "three times": exact([1, 2, 3]),
        "three bins": ic.IntervalData([1, 2, 3], [2, 3, 4]),
        "ties": exact(rng.poisson(3, 300)),
        "outlier": exact(np.append(x, 1e6)),
        "no mean": exact(rng.pareto(0.3, 1000)),
        "far apart": ic.IntervalData(np.floor(two), np.floor(two) + 1),
        "cure": ic.IntervalData.from_right_censored(np.minimum(cured, limits), cured < limits),
        "one event": ic.IntervalData.from_right_censored(np.arange(1, 31), np.arange(30) == 10),
        "narrow": ic.IntervalData(x, x + 1e-7),
        "a billion": ic.IntervalData.from_histogram(1e9 * np.diff(stats.norm.cdf(edges)), edges),
        "uneven weights": ic.IntervalData(MIXED.left, MIXED.right, weights=np.r_[1e6, 0, np.ones(198)]),
        "tiny weights": ic.IntervalData(MIXED.left, MIXED.right, weights=1e-9),
        "channing": ic.datasets.load_channing(),
        "current status": ic.simulate.current_status(3000, rng=1),
    }


@pytest.mark.parametrize(("name", "data"), odd_samples().items(), ids=odd_samples())
def test_odd_samples(name, data):
    with pytest.warns(ic.MisfitWarning) if name == "uneven weights" else nullcontext():
        fit, q = ic.fit_logspline(data), np.array([1e-9, 0.01, 0.5, 0.9, 1 - 1e-9])
    assert fit.converged and fit.history.loglik.iloc[-1] == fit.loglik and len(fit.history) == fit.n_iter
    assert fit.loglik == approx(loglik_of(fit), rel=1e-7)
    assert STRESS["total_mass"](fit) == approx(1, abs=1e-6)
    assert fit.cdf(fit.ppf(q)) == approx(q, abs=1e-10)
    assert np.isfinite(fit.to_frame().to_numpy()).all() and "nan" not in fit.summary()
    assert name != "cure" or "sways the mean" in fit.summary()


@pytest.mark.parametrize("support", [(0, INF), (-INF, INF), (0, 4), (-INF, 4), (-1e300, 1e300)])
def test_functions_on_any_support(support):
    fit, (low, high) = ic.fit_logspline(MIXED, support=support), support
    assert fit.ppf([0, 1]).tolist() == [low, high]
    assert fit.cdf([-INF, low, high, INF]).tolist() == [0, 0, 1, 1]
    assert fit.pdf([-INF, -1.7e308, 1.7e308, INF]).tolist() == [0, 0, 0, 0]
    assert (np.diff(fit.cdf(np.r_[-1.7e308, np.linspace(-1, 5, 2000), 1.7e308])) >= 0).all()
    assert fit.cdf(fit.ppf([1e-4, 0.5, 0.9999])) == approx([1e-4, 0.5, 0.9999], abs=1e-12)
    pieces = pairwise([max(low, -50), *fit.knots, min(high, 50)])
    assert fit.mean() == approx(sum(integrate.quad(lambda t: t * fit.pdf(t), *ends)[0] for ends in pieces))
    assert stats.kstest(fit.rvs(2000, rng=1), fit.cdf).pvalue > 0.01


def test_another_penalty_refits_nothing(monkeypatch):
    fit, direct = ic.fit_logspline(MIXED), ic.fit_logspline(MIXED, penalty=0.5)
    monkeypatch.setattr(LogsplinePoint, "__init__", None)
    other = pickle.loads(pickle.dumps(fit)).with_penalty(0.5)
    assert len(other.knots) == other.path.aic.idxmin() > len(fit.knots)
    assert other.path.equals(direct.path) and other.sf(T).tolist() == direct.sf(T).tolist()
    assert other.with_penalty(None).summary() == fit.summary()


def test_refit_keeps_the_settings():
    resampled = ic.IntervalData(MIXED.left, MIXED.right, weights=np.random.default_rng(1).poisson(1, 200))
    for settings in [
        {},
        {"knots": [0, 1, 2, 3], "delete": False},
        {"n_knots": 6, "penalty": 1, "support": (0, 9)},
    ]:
        again = refit(ic.fit_logspline(MIXED, **settings), resampled)
        assert again.path.equals(ic.fit_logspline(resampled, **settings).path)


def test_entry_sets_the_default_support():
    data = ic.datasets.load_channing()
    fit = ic.fit_logspline(data)
    assert fit.support == (733, INF) and "conditional" in fit.summary()
    with pytest.warns(ic.IdentifiabilityWarning, match="hardly anyone had entered"):
        whole = ic.fit_logspline(data, support=(0, INF))
    assert whole.sf([900, 1100]) / whole.sf(733) == approx(fit.sf([900, 1100]), abs=1e-4)


def test_a_slow_model_that_leads_is_finished():
    rng = np.random.default_rng(0)
    times, seen = np.r_[rng.normal(10, 1, 200), rng.normal(60, 1, 200)], rng.uniform(0, 70, 400)
    fit = ic.fit_logspline(ic.IntervalData.from_current_status(seen, times <= seen))
    assert fit.converged and fit.n_iter > 30
    assert fit.cdf([6, 14, 56, 64]) == approx([0, 0.5, 0.5, 1], abs=0.06)


def test_a_spike_is_not_passed_off_as_a_fit():
    with pytest.warns(ic.ConvergenceWarning, match="8 knots"):
        fit = ic.fit_logspline(ic.simulate.current_status(100, rng=1), n_knots=8, delete=False)
    assert not fit.converged and "NO" in fit.summary()
    assert fit.loglik == approx(loglik_of(fit), abs=1e-4)


def test_a_far_likelier_skipped_model_is_reported():
    times, (before, after) = np.tile([2, 7], 50), np.random.default_rng(1).uniform(0, 1.5, (2, 100))
    with (
        pytest.warns(ic.MisfitWarning, match="n_knots"),
        pytest.warns(ic.IdentifiabilityWarning, match="far likelier"),
    ):
        fit = ic.fit_logspline(ic.IntervalData(times - before, times + after))
    assert "far likelier" in fit.summary()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (exact([1]), "Too few distinct rows"),
        (exact([1, 1, 2, 2]), "Too few distinct rows"),
        (exact([1, 2, 3], weights=[1, 0, 1]), "Too few distinct rows"),
        (ic.IntervalData([0, 0, 1], [INF, 1, INF]), "Too few distinct rows"),
        (ic.IntervalData([1, 2, 3], [INF] * 3), "Every row is right-censored"),
        (ic.IntervalData([0, 0, 0], [1, 2, 3]), "Every row allows"),
        (ic.IntervalData([1, 2, 3], [INF, INF, 3]), "Every row allows an event at about 3"),
        ([1, 2, 3], "must be an IntervalData"),
    ],
)
def test_data_that_cannot_be_fitted(data, message):
    with pytest.raises(ic.DataError, match=message):
        ic.fit_logspline(data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"knots": 5}, "n_knots"),
        ({"knots": [0, 2, 1]}, "increasing"),
        ({"knots": [0, 1, np.nan]}, "finite"),
        ({"knots": [-1, 1, 2]}, "within the support"),
        ({"knots": [0, 1, 2], "n_knots": 3}, "not both"),
        ({"n_knots": 2}, "at least 3"),
        ({"n_knots": 10**9}, "at most"),
        ({"penalty": -1}, "penalty"),
        ({"penalty": np.nan}, "penalty"),
        ({"delete": "no"}, "True or False"),
        ({"support": (0, 1)}, "outside `support`"),
    ],
)
def test_bad_arguments(settings, message):
    with pytest.raises(ValueError, match=message):
        ic.fit_logspline(MIXED, **settings)


def test_a_hundred_thousand_rows_need_little_memory():
    data = ic.simulate.mixed(100_000, rng=1)
    tracemalloc.start()
    try:
        fit = ic.fit_logspline(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200e6
    assert fit.path.converged.all() and fit.loglik == approx(loglik_of(fit), abs=1e-3)
    assert fit.sf(T) == approx(stats.gamma(2, scale=0.5).sf(T), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("support", [None, (-INF, INF), (-1, 30)])
@pytest.mark.parametrize("design", [ic.simulate.visits, ic.simulate.mixed, ic.simulate.truncated])
def test_the_economies_of_a_large_problem_do_not_change_the_fit(design, support, monkeypatch):
    data = design(1500, rng=2)
    plain = ic.fit_logspline(data, support=support)
    monkeypatch.setattr(_likelihood, "LARGE", 0)
    lean = ic.fit_logspline(data, support=support)
    assert lean.converged and lean.knots == approx(plain.knots)
    assert lean.loglik == approx(plain.loglik, abs=1e-6) and lean.sf(T) == approx(plain.sf(T), abs=1e-7)


def test_a_large_fit_is_lean_and_frees_its_arrays_at_once():
    data = ic.simulate.truncated(80_000, rng=1)
    gc.disable()
    tracemalloc.start()
    try:
        fit, (kept, peak) = ic.fit_logspline(data, n_knots=12), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert fit.converged and peak < 400 * len(data) and kept < 8 * len(data)
