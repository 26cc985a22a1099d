"""Local EM against a slow oracle, its invariances, odd data and bad input."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import icnpmle as ic
from icnpmle.estimates._fit import refit
from icnpmle.local_em import _solvers
from icnpmle.local_em._bandwidth import innermost_trials, score
from icnpmle.local_em._setting import LocalEMSetting
from icnpmle.local_em._smoother import KERNELS
from icnpmle.local_em._solvers import LocalEMPoint

INF, LINE = np.inf, (-np.inf, np.inf)
VISITS = ic.simulate.visits(150, rng=1)
CLOSED = ic.IntervalData([0, 0.5, 1, 1, 1.5, 2, 2.4, 0.2], [1, 2, 1.6, 3, 2.5, 3.5, 2.9, 0.9])
SIX = ic.IntervalData([0, 0, 0, 1, 1, 2], [1, 2, 2, 3, 3, 3])
T = np.linspace(0.05, 2.5, 30)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", range(3))
def test_the_fit_solves_the_local_equations(kernel, degree):
    """By fine quadrature and a general root finder, with no mesh of ours, up to the boundary at 0."""
    K = KERNELS[kernel]
    h = 0.6 / K.sd
    fit, t = ic.fit_local_em(CLOSED, h, degree=degree, kernel=kernel), np.arange(0.0005, 8, 0.001)
    parts = ((CLOSED.left[:, None] < t) & (t <= CLOSED.right[:, None])) * fit.pdf(t)
    e, ratios = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0), []
    for x in (0.05, 0.7, 1.8, 3.0):
        powers, weights = ((t - x) / h) ** np.arange(degree + 1)[:, None], K((t - x) / h)

        def equations(a, powers=powers, weights=weights):
            return powers @ (weights * (0.001 * np.exp(a @ powers) - e))

        ratios.append(np.exp(optimize.root(equations, np.zeros(degree + 1)).x[0]) / fit.pdf(x))
    assert_allclose(ratios, ratios[1], rtol=2e-2 if degree == 2 else 5e-3)  # the mesh's error


@pytest.mark.parametrize("closed", ["right", "left", "both"])
def test_a_given_mesh_counts_points(closed):
    mesh, left, right = np.arange(-12, 25) / 4, SIX.left[:, None], SIX.right[:, None]
    inside = (left < mesh if closed == "right" else left <= mesh) & (
        mesh < right if closed == "left" else mesh <= right
    )
    f = np.ones(len(mesh))
    for _ in range(200):
        f = stats.norm.pdf(mesh[:, None], mesh, 0.5) @ (inside * f / (inside @ f)[:, None]).mean(axis=0)
    fit = ic.fit_local_em(ic.IntervalData(SIX.left, SIX.right, closed=closed), 0.5, mesh=mesh, support=LINE)
    assert_allclose(fit.pdf(mesh), f, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("degree", range(3))
def test_solvers_and_starts_agree(degree):
    fit = ic.fit_local_em(VISITS, 0.35, degree=degree, support=LINE)
    assert 1 <= fit.history["newton"].sum() <= 8
    others = [{"solver": "newton"}, {"solver": "fixed_point"}]
    for options in [*others, {"start": stats.norm(3, 0.1)}, {"start": stats.expon(scale=0.05)}]:
        other = ic.fit_local_em(VISITS, 0.35, degree=degree, support=LINE, **options)
        assert_allclose(other.pdf(T), fit.pdf(T), atol=1e-6)


def test_the_hybrid_leaves_a_fixed_point_that_repels(monkeypatch):
    mesh, problem = LocalEMSetting.of(SIX, mesh=[0.5, 1.5, 2.5]).problem(0.01)
    halves = LocalEMPoint(problem, np.array([0, 0.5, 0, 0.5, 0]))
    monkeypatch.setattr(_solvers, "newton_step", lambda *args: halves)
    assert _solvers.solve(problem, np.array([0, 0.45, 0.1, 0.45, 0]), "newton").repelled
    run = _solvers.solve(problem, np.array([0, 0.45, 0.1, 0.45, 0]), "hybrid")
    assert run.converged
    assert_allclose(run.point.masses()[1:-1], np.full(mesh.size, 1 / 3), atol=1e-7)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-12), (1.7e9, 3600), (-50, 1), (0, 1e100)])
def test_units_and_origin_do_not_matter(origin, unit):
    moved = ic.IntervalData(origin + unit * VISITS.left, origin + unit * VISITS.right)
    fit, same = ic.fit_local_em(VISITS), ic.fit_local_em(moved, support=(origin, INF))
    assert_allclose(same.bandwidth / unit, fit.bandwidth, rtol=1e-4)
    assert_allclose(same.cdf(origin + unit * T), fit.cdf(T), atol=1e-5)


def test_weights_are_frequencies_and_order_does_not_matter():
    w = np.random.default_rng(1).integers(0, 4, len(VISITS))
    weighted = ic.IntervalData([*VISITS.left, -1e9], [*VISITS.right, 1e9], weights=[*w, 0])
    repeated = ic.IntervalData(np.repeat(VISITS.left, w)[::-1], np.repeat(VISITS.right, w)[::-1])
    with pytest.warns(ic.IdentifiabilityWarning, match="smallest"):  # a held-out row has its twin in the fit
        assert ic.fit_local_em(weighted).loglik == ic.fit_local_em(repeated).loglik


def test_left_censoring_may_be_coded_as_zero_or_missing():
    missing = ic.IntervalData(np.where(VISITS.left == 0, np.nan, VISITS.left), VISITS.right)
    assert ic.fit_local_em(missing).loglik == ic.fit_local_em(VISITS).loglik


def test_the_two_tails_are_mirror_images():
    data = ic.simulate.current_status(200, stats.norm(), inspection=stats.uniform(-1, 1.5), rng=1)
    fit = ic.fit_local_em(data, 0.2)
    mirror, t = ic.fit_local_em(ic.IntervalData(-data.right, -data.left), 0.2), np.linspace(-3, 3, 31)
    assert min(fit.tail_mass) > 0.05
    assert_allclose(mirror.sf(-t), fit.cdf(t), atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", range(3))
def test_no_dip_at_the_support_and_no_mass_beyond(degree, kernel):
    level = ic.IntervalData.from_histogram([10, 30, 20, 40], [2, 3, 6, 8, 12])
    fit = ic.fit_local_em(level, 1.5, degree=degree, kernel=kernel, support=(2, 12))
    assert_allclose(fit.pdf([1.999, 2, 7, 12, 12.001]), [0, 0.1, 0.1, 0.1, 0], atol=1e-5)
    assert fit.ppf([0, 1]).tolist() == [2, 12]


ODD = {
    "one interval": ic.IntervalData([1], [2]),
    "one time": ic.IntervalData([1], [1]),
    "times at the boundary": ic.IntervalData([0, 0], [0, 0]),
    "all left-censored": ic.IntervalData([0, 0, 0], [1, 2, 3]),
    "only tails": ic.IntervalData([-INF, 2], [-1, INF]),
    "a row without ends": ic.IntervalData([-INF, 1], [INF, 2]),
    "one inspection": ic.IntervalData([0, 1], [1, INF]),
    "unequal weights": ic.IntervalData([0, 1, 5, 9], [2, 3, 6, INF], weights=[1e6, 0, 1, 1]),
    "a hair's breadth": ic.IntervalData([1, 2], [1 + 1e-15, 4]),
}


@pytest.mark.parametrize("h", [0.05, 1, 1e4])
@pytest.mark.parametrize("name", ODD)
@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")  # most of these bandwidths are absurd
def test_odd_data_give_a_distribution(name, h):
    fit, q = ic.fit_local_em(ODD[name], h), np.array([1e-3, 0.3, 0.9])
    assert fit.converged and np.isfinite([fit.loglik, fit.mean()]).all()
    assert_allclose(fit.cdf(fit.ppf(q)), q, atol=1e-9)
    assert fit.sf([-INF, INF]).tolist() == [1, 0] and 0 <= fit.spectral_radius < 1 + 1e-6
    assert "bandwidth" in fit.summary() and (fit.to_frame()["pdf"] >= 0).all()


def test_a_narrow_interval_is_an_exact_time():
    times = np.random.default_rng(1).normal(size=40)
    kde = stats.norm.pdf(T[:, None], times, 0.4).mean(axis=1)
    for width in (0, 1e-9, 1e-3):
        fit = ic.fit_local_em(ic.IntervalData(times - width, times + width), 0.4)
        assert_allclose(fit.pdf(T), kde, atol=1e-3)


def test_the_innermost_score_is_that_of_refitting():
    setting, total = LocalEMSetting.of(CLOSED, support=LINE), 0
    for low, high in ic.fit_npmle(CLOSED).intervals[["left", "right"]].to_numpy():
        kept = (CLOSED.left != low) & (CLOSED.right != high)
        fit = ic.fit_local_em(ic.IntervalData(CLOSED.left[kept], CLOSED.right[kept]), 0.5, support=LINE)
        total += np.log((8 * (fit.cdf(high) - fit.cdf(low)) + (high - low) / 3.5) / 9)
    fine = LocalEMSetting.of(CLOSED, support=LINE, mesh=np.arange(-2.995, 7, 0.01))
    assert_allclose(score(fine, innermost_trials(setting), 0.5, None)[0], total, rtol=1e-3)


@pytest.mark.parametrize(
    ("left", "right", "closed", "train"),
    [
        ([0, 1, 2, 4], [9, 3, 5, 6], "right", [[1, 0, 0, 1], [1, 1, 0, 0]]),  # (0, 9] only passes over
        ([0, 2, 2], [2, 2, 5], "right", [[0, 0, 1], [1, 1, 0]]),  # (2, 5] does not hold the time 2
        ([0, 2, 4], [2, 5, 6], "both", [[0, 0, 1], [1, 0, 0]]),
    ],
)
def test_rows_leave_with_an_interval_that_they_cover_and_end(left, right, closed, train):
    setting = LocalEMSetting.of(ic.IntervalData(left, right, closed=closed))
    assert innermost_trials(setting).train.tolist() == train


def test_the_default_rule_counts_every_non_detect():
    found = list(np.geomspace(1.2, 100, 20))
    data = ic.IntervalData([None] * 25 + found, [1] * 25 + found)
    with pytest.warns(ic.MisfitWarning, match="scale='log'"):
        assert ic.fit_local_em(data).bandwidth < ic.fit_local_em(data, "innermost").bandwidth / 5


def test_the_default_rule_is_five_folds():
    data = ic.simulate.current_status(100, rng=1)
    fit = ic.fit_local_em(data)
    assert fit.bandwidth_rule == "kfold" and "kfold" in fit.summary()
    assert fit.bandwidth == ic.fit_local_em(data, "kfold").bandwidth != ic.fit_local_em(data, rng=5).bandwidth
    assert len(fit.plot_bandwidth().lines[0].get_xdata()) == len(fit.bandwidth_scores) >= 3
    with pytest.raises(ValueError, match="no cross-validation curve"):
        ic.fit_local_em(data, "plugin").plot_bandwidth()


def test_a_mesh_that_limits_the_plugin_rule_is_reported():
    with pytest.warns(ic.MisfitWarning), pytest.warns(ic.IdentifiabilityWarning, match="too coarse"):
        ic.fit_local_em(VISITS, "plugin", mesh=np.arange(8.0))


def test_pickle_and_refit_keep_the_settings():
    options = {
        "degree": 1,
        "kernel": "biweight",
        "mesh": np.linspace(0, 5, 60),
        "support": (0, 5),
        "tol": 1e-6,
    }
    fit = ic.fit_local_em(VISITS, 0.7, **options)
    back = pickle.loads(pickle.dumps(fit))
    assert back.spectral_radius == fit.spectral_radius
    assert refit(back, CLOSED).loglik == ic.fit_local_em(CLOSED, 0.7, **options).loglik


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("bandwidth", value) for value in (0, -1, np.nan, INF, True, None, "auto", [1, 2], 1e-9)],
        *[("degree", value) for value in (3, 0.5, True, "1")],
        *[("mesh", value) for value in (200, [0, 1, 3], [3, 2, 1], [0, 1, INF], [-3, -2, -1], [0, 0.1, 0.2])],
        ("kernel", "box"),
        ("solver", None),
        ("support", (2, 1)),
        ("support", (1, 2)),
        ("start", [1, 2]),
        ("start", stats.uniform(50, 1)),
        ("tol", 0),
        ("max_iter", 0),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=f"`{name}`"):
        ic.fit_local_em(CLOSED, **{"bandwidth": 0.5, name: value})


@pytest.mark.parametrize(
    ("data", "rule", "message"),
    [
        (ic.IntervalData([1, 2], [INF, INF]), 1, "right-censored"),
        (ic.IntervalData([-INF, -INF], [-1, 2]), 1, "left-censored"),
        (ic.IntervalData([-INF, -1], [-1, INF]), 1, "censored at -1"),
        (ic.IntervalData([1], [2], entry=0.5), 1, "left truncation"),
        (ic.IntervalData([1], [2]), "cv", "more subjects"),
        (ic.IntervalData([1], [2]), "innermost", "Turnbull intervals"),
        (ic.IntervalData([1, 1], [1, 1]), "plugin", "single time"),
        ([1, 2], 1, "IntervalData"),
    ],
)
def test_unsuitable_data_are_refused(data, rule, message):
    with pytest.raises(ic.DataError, match=message):
        ic.fit_local_em(data, rule)


def test_newton_does_not_starve_a_tail_that_ought_to_fill():
    left = """0.8 0.81 0 0.85 1.49 0.31 0.84 0 0.62 1.95 0.58 1.19 0.79 0.37 0 0.48 1.41 0 0.13 0.64 0.76 0.59
    0.42 1.28 0.17 0 0.74 0.52 0.44 0.65 0 0 1.3 0.35 0 0.8 0.2 0.8 0.81 0.55"""
    right = """1.31 0.81 0.48 1.1 1.94 0.31 0.84 0.4 0.95 inf 1.27 1.5 0.99 0.37 0.38 0.48 1.41 0.46 0.43 1.34
    1.36 0.59 0.42 1.58 0.7 0.15 1.31 1.2 0.85 0.65 0.35 0.27 2 0.9 0.54 0.96 0.2 1.43 0.97 0.55"""
    assert ic.fit_local_em(ic.IntervalData(left.split(), right.split()), scale="log").converged
