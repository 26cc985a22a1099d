"""fit_npmle: the published iterations, its arguments and its result."""

import pickle
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import icnpmle as ic

inf = np.inf
METHODS = ["auto", "turnbull", "yu", "shen", "breslow", "quasi_newton", "product_limit", "icm", "em_icm"]
STUDY = ic.simulate.truncated(40, rng=2)
INSIDE = ic.fit_npmle(STUDY).intervals["right"].to_numpy()
ALPHA = (STUDY.left[:, None] < INSIDE) & (STUDY.right[:, None] >= INSIDE)
BETA = STUDY.entry[:, None] < INSIDE


def turnbull(s):
    counts = s * (ALPHA / (ALPHA @ s)[:, None] + ~BETA / (BETA @ s)[:, None]).sum(axis=0)
    return counts / counts.sum()


def yu(s):
    truncated = ~BETA.all(axis=1)[:, None]
    return s * (ALPHA / (ALPHA @ s)[:, None] + truncated * (1 - BETA / (BETA @ s)[:, None])).mean(axis=0)


def shen(s):
    slope = (ALPHA / (ALPHA @ s)[:, None] - BETA / (BETA @ s)[:, None]).sum(axis=0)
    return s * (1 + slope / (1 / (BETA @ s)).sum())


def breslow(jumps):
    seen = np.isfinite(STUDY.right)
    hits = (ALPHA * jumps / -np.expm1(-(ALPHA @ jumps))[:, None])[seen].sum(axis=0)
    watched = (BETA & (np.where(seen, STUDY.right, STUDY.left)[:, None] >= INSIDE)).sum(axis=0)
    return hits / np.maximum(watched, 1)


@pytest.mark.parametrize("step", [turnbull, yu, shen, breslow])
def test_three_steps_are_those_of_the_printed_formula(step):
    state = step(step(step(np.full(len(INSIDE), 1 / len(INSIDE)))))
    survival = np.exp(-state.cumsum()) if step is breslow else 1 - state.cumsum()
    with pytest.warns(ic.ConvergenceWarning, match="max_iter"):
        fit = ic.fit_npmle(STUDY, step.__name__, max_iter=3)
    assert fit.sf(INSIDE[:-1]) == approx(survival[:-1], abs=1e-12)
    assert not fit.converged and "NO" in fit.summary()


@pytest.mark.parametrize("method", METHODS[1:])
def test_published_rule_stops_at_the_first_small_change(method):
    changes = ic.fit_npmle(STUDY, method, tol=1e-3).history["loglik"].diff().abs().to_numpy()
    assert changes[-1] < 1e-3 <= changes[1:-1].min()


def test_default_stops_on_the_gap():
    gaps = ic.fit_npmle(STUDY, tol=1e-3).history["gap"].to_numpy()
    assert gaps[-1] < 1e-3 <= gaps[:-1].min()


@pytest.mark.filterwarnings("ignore::icnpmle.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_no_method_builds_a_matrix_of_rows_by_intervals(method):
    data = ic.simulate.mixed(20_000, rng=1)
    tracemalloc.start()
    ic.fit_npmle(data, method, max_iter=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(data)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reports_a_collapse(method):
    data = ic.IntervalData([1, 5, 8], [2, 6, inf], entry=[0, 3, 3], weights=[1, 2, 3])
    with pytest.warns(ic.IdentifiabilityWarning, match="at 2.*given=3") as caught:
        assert "collapses" in ic.fit_npmle(data, method).summary()
    assert caught[0].filename == __file__
    assert ic.fit_npmle(data, method, given=3).sf(6) == approx(0.6, abs=1e-3)


@pytest.mark.parametrize("given", [2, 2.5])
def test_given_before_the_next_entry_is_not_identified(given):
    data = ic.IntervalData([1, 5, 8, 5], [2, 6, inf, 6], entry=[0, 3, 3, 2.7], weights=[1, 2, 3, 0])
    with pytest.warns(ic.IdentifiabilityWarning, match=f"not identified after {given}.*given=3 "):
        fit = ic.fit_npmle(data, given=given)
    assert "not identified" in fit.summary() and fit.sf(6) == approx(0.6)
    assert fit.sf_bounds(6) == approx((0, 0.6)) and fit.ppf_bounds(0.3) == (given, 6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("early", [1, 100, 10_000])
def test_every_method_reaches_the_maximum_after_a_collapse(method, early):
    data = ic.IntervalData([1, 5, 8], [2, 6, inf], entry=[0, 3, 3], weights=[early, 40, 60])
    fit = ic.fit_npmle(data, method, given=3)
    assert fit.converged and fit.gap < 0.01
    assert fit.sf(6) == approx(0.6, abs=1e-3)


def test_step_that_only_feeds_a_collapse_is_not_convergence():
    data = ic.IntervalData([1, 5, 8], [2, 6, inf], entry=[0, 3, 3], weights=[100, 40, 60])
    with pytest.warns(ic.ConvergenceWarning, match="max_iter"):
        fit = ic.fit_npmle(data, "quasi_newton", given=3, max_iter=1)
    assert not fit.converged and fit.n_iter == 1


def test_summary_doubts_a_stop_with_a_wide_gap():
    fit = ic.fit_npmle(STUDY, "turnbull", tol=0.1)
    assert fit.converged and "may not be the maximum" in fit.summary()


def test_suggested_given_gets_past_every_collapse():
    data = ic.IntervalData([1, 3, 5, 7], [2, 4, 6, 8], entry=[0, 2, 4, 4])
    with pytest.warns(ic.IdentifiabilityWarning, match="given=4 "):
        ic.fit_npmle(data)
    assert ic.fit_npmle(data, given=4).sf(6) == approx(0.5)


def test_curve_falls_no_sooner_than_the_data_require():
    with pytest.warns(ic.IdentifiabilityWarning, match="not identified"):
        fit = ic.fit_npmle(ic.IntervalData([1, 3], [5, 5], entry=[0, 2]))
    assert fit.sf_bounds(2.5) == (0, 1)


@pytest.mark.parametrize("start", [stats.expon(), np.ones(len(INSIDE)), ic.fit_npmle(STUDY, tol=0.1)])
def test_start(start):
    assert ic.fit_npmle(STUDY, start=start).loglik == approx(ic.fit_npmle(STUDY).loglik, abs=1e-9)


def test_dense_start_on_a_large_study():
    data = ic.simulate.visits(5000, rng=1)
    assert ic.fit_npmle(data, start=stats.expon()).loglik == approx(ic.fit_npmle(data).loglik, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "fast"),
        ("tol", 0),
        ("tol", np.nan),
        ("tol", "small"),
        ("max_iter", 0),
        ("max_iter", 2.5),
        ("max_iter", inf),
        ("given", np.nan),
        ("given", inf),
        ("given", [1]),
        ("start", [0.5, 0.5]),
        ("start", -np.ones(len(INSIDE))),
        ("start", np.zeros(len(INSIDE))),
        ("start", stats.uniform(100, 1)),
    ],
)
def test_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"`{name}`"):
        ic.fit_npmle(STUDY, **{name: value})


def test_table_is_not_taken_for_data():
    with pytest.raises(ic.DataError, match="from_frame"):
        ic.fit_npmle(STUDY.to_frame())


def test_functions_take_scalars_and_arrays():
    fit = ic.fit_npmle(ic.IntervalData([0, 2, 4, 4], [2, 4, inf, inf]))
    assert isinstance(fit.sf(2), float) and fit.cdf([[2], [4]]).shape == (2, 1)
    assert fit.sf([-inf, 2, 100, inf, np.nan]) == approx([1, 0.75, 0.5, 0, np.nan], nan_ok=True)
    assert fit.cumhazard(4) == approx(np.log(2))
    assert list(fit.ppf([0, 0.25, 0.26, 0.5, 0.51, 1])) == [2, 2, 4, 4, inf, inf]
    draws = fit.rvs(4000, rng=1)
    assert np.array_equal(draws, fit.rvs(4000, rng=1))
    assert [(draws == t).mean() for t in (2, 4, inf)] == approx([0.25, 0.25, 0.5], abs=0.03)
    with pytest.raises(ValueError, match="`q`"):
        fit.ppf(50)


def test_bounds_respect_which_ends_are_closed():
    assert ic.fit_npmle(ic.IntervalData([0, 2], [2, 4])).sf_bounds(2) == approx((0.5, 0.5))
    assert ic.fit_npmle(ic.IntervalData([0, 2], [2, 4], closed="left")).sf_bounds(2) == approx((0, 0.5))


def test_summary_says_what_was_pooled():
    summary = ic.fit_npmle(ic.datasets.load_mgus2()).summary()
    assert "pools 2 groups" in summary and "pools 2 causes" in summary


def test_fit_pickles():
    fit = ic.fit_npmle(STUDY, given=0.5)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit) and copy.history.equals(fit.history)
    assert copy.to_frame().equals(fit.to_frame())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sf", "cdf"])
@pytest.mark.parametrize(
    ("left", "right", "boxes"),
    [([0, 2], [2, 4], 2), ([1, 2], [1, 2], 0), ([1], [inf], 0), ([-inf], [inf], 0), ([-inf, -1], [-2, 3], 2)],
)
def test_plot_draws_the_curve_and_a_box_for_each_wide_interval(left, right, boxes, kind):
    fit = ic.fit_npmle(ic.IntervalData(left, right))
    ax = fit.plot(kind=kind, label="$\\broken$")
    ax.figure.canvas.draw()
    x, y = ax.lines[0].get_data()
    assert y[1:] == approx(getattr(fit, kind)(x[1:]))
    assert len(ax.collections[0].get_paths()) == boxes


def test_heavily_tied_rows_give_the_fit_of_their_counts():
    table = ic.simulate.truncated(15_000, rng=1).to_frame()
    table = table.assign(left=np.floor(4 * table["left"]), right=np.ceil(4 * table["right"]))
    table = table.assign(entry=np.floor(4 * table["entry"]))
    counts = table.groupby(["left", "right", "entry"], as_index=False).sum()
    fits = [ic.fit_npmle(ic.IntervalData.from_frame(rows)) for rows in (table, counts)]
    assert fits[0].intervals.to_numpy() == approx(fits[1].intervals.to_numpy(), abs=1e-9)
