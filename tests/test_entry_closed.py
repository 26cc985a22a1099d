"""A closed entry. The oracle: on whole-number times, a closed entry at e is an open one at e - 0.5."""

import pickle
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import icnpmle as ic
from icnpmle.smooth._misfit import PerturbedCurves

TIMES = np.arange(-1.0, 10)
METHODS = ["auto", "turnbull", "yu", "shen", "breslow", "quasi_newton", "product_limit", "icm", "em_icm"]
UNTIDY = re.compile(r"\d\.9{9}|e-324|(before|to|=) ?-0\b(?!\.)")


def pair(seed, n=150, *, exact=0.5, entries=(0, 1, 2, 3), window=None, cutoffs=None, closed="right"):
    """One study with closed entries, and with the open ones that mean the same."""
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n)
    time = rng.geometric(0.2 + 0.1 * z) - 1.0
    entry = rng.choice(entries, n).astype(float)
    left, right = time - rng.integers(1, 4, n), time + rng.integers(closed in ("left", "neither"), 3, n)
    known = rng.random(n) < exact
    left, right = np.where(known, time, left), np.where(known, time, right)
    seen = time >= entry
    more = {"group": z, "weights": rng.integers(1, 3, n)}
    if window is None and cutoffs is None:
        last = entry + rng.integers(0, 7, n)
        left, right = np.where(time > last, last, left), np.where(time > last, np.inf, right)
        more["cause"] = rng.integers(1, 3, n) * np.isfinite(right)
    else:
        more["cutoff"] = entry + window if window else rng.choice(cutoffs, n)
        seen &= time <= more["cutoff"]
    rows = {name: values[seen] for name, values in more.items()}
    rows |= {"left": left[seen], "right": right[seen], "closed": closed}
    rows["covariates"] = {"z": z[seen], "site": rng.integers(2, size=seen.sum())}
    return (
        ic.IntervalData(**rows, entry=entry[seen], entry_closed=True),
        ic.IntervalData(**rows, entry=entry[seen] - 0.5),
    )


def warned(function, *arguments, **options):
    """A result, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(warning.message) for warning in caught]


def assert_same_curve(fit, oracle):
    assert fit.loglik == approx(oracle.loglik, abs=1e-6)
    assert_allclose(fit.sf(TIMES), oracle.sf(TIMES), atol=1e-6)
    if hasattr(fit, "sf_bounds"):
        assert_allclose(fit.sf_bounds(TIMES), oracle.sf_bounds(TIMES), atol=1e-6)
    assert not UNTIDY.search(f"{fit.summary()} {fit.to_frame()[['left', 'right']].to_csv()}")


def test_the_iteration_of_efron_and_petrosian():
    data, _ = pair(1, exact=1, window=3)
    times, place = np.unique(data.left, return_inverse=True)
    inside = (data.entry[:, None] <= times) & (times <= data.cutoff[:, None])
    masses = np.ones(len(times))
    for _ in range(2000):
        masses = np.bincount(place, data.weights) / (data.weights / (inside @ masses) @ inside)
    assert_allclose(ic.fit_npmle(data).cdf(times), masses.cumsum() / masses.sum(), atol=1e-7)


def test_the_error_names_the_remedy_and_the_remedy_is_right():
    rows = {"left": [2, 3, 2, 2], "right": [2, 3, 2, 2], "entry": [1, 1, 2, 2]}
    with pytest.raises(ic.DataError, match="entry_closed=True") as refusal:
        ic.IntervalData(**rows)
    assert "leave them out" not in str(refusal.value)
    assert ic.fit_npmle(ic.IntervalData(**rows, entry_closed=True)).sf(2) == approx(1 / 4)


@pytest.mark.parametrize("entry_closed", [False, True])
@pytest.mark.parametrize(
    ("right", "entry", "closed"),
    [(2, 3, "right"), (2, 2, "left"), (2, 2, "neither"), (None, np.inf, "right")],
)
def test_an_event_before_entry_is_refused_either_way(right, entry, closed, entry_closed):
    with pytest.raises(ic.DataError, match="before `entry`") as refusal:
        ic.IntervalData([1], [right], entry=entry, closed=closed, entry_closed=entry_closed)
    assert "entry_closed" not in str(refusal.value)


def test_the_setting_is_one_truth_value_and_needs_entries():
    for bad in ("False", 1, None, [True]):
        with pytest.raises(ic.DataError, match="`entry_closed` must be True or False"):
            ic.IntervalData([1], [2], entry=0, entry_closed=bad)
    with pytest.raises(ic.DataError, match="no `entry`"):
        ic.IntervalData([1], [2], entry_closed=True)


def test_only_a_raised_left_end_includes_the_entry():
    data = ic.IntervalData([None, 2, 0], [4, 4, 2], entry=2, entry_closed=True)
    assert_array_equal([data.left, data.right], [[2, 2, 2], [4, 4, 2]])
    assert list(data.closed[:2]) == ["both", "right"]
    assert ic.fit_npmle(data).sf(2) == approx(1 / 2)
    one_day = ic.IntervalData([None], [None], entry=2, cutoff=2, entry_closed=True)
    assert one_day.left == one_day.right == 2
    with pytest.raises(ic.DataError, match="after `cutoff`"):
        ic.IntervalData([2], [4], entry=2, cutoff=2, entry_closed=True)


def test_a_raised_end_leaves_the_other_rows_open():
    data = ic.IntervalData([None, 4], [3, 6], entry=2, entry_closed=True)
    assert ic.fit_npmle(data).sf_bounds(4) == approx((0.5, 0.5))


def test_it_lasts():
    data, _ = pair(1)
    more = {"entry": 2, "entry_closed": True}
    made = [
        ic.IntervalData.from_current_status([2, 3], [1, 0], **more),
        ic.IntervalData.from_right_censored([2, 3], [1, 0], **more),
        ic.IntervalData.from_visits([1, 1, 2], [1, 2, 3], [0, 1, 0], **more),
        ic.IntervalData.from_histogram([1, 1], [1, 2, 3], **more),
    ]
    assert [ic.fit_npmle(one).sf(2) for one in made] == approx([0.5] * 4)
    for copy in (data.subset(slice(None)), pickle.loads(pickle.dumps(data))):
        assert copy.entry_closed and ic.fit_npmle(copy).loglik == ic.fit_npmle(data).loglik
    assert all(part.entry_closed for part in data.split().values())
    assert data.to_frame().attrs["icnpmle"]["entry_closed"] is True
    assert "an event at entry is seen" in data.summary()


def test_an_open_entry_stores_nothing_new():
    _, data = pair(1)
    assert (
        b"entry_closed" not in pickle.dumps(data) and "entry_closed" not in data.to_frame().attrs["icnpmle"]
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method):
    assert_same_curve(*(ic.fit_npmle(data, method) for data in pair(2)))


STUDIES = [
    {},
    {"exact": 0},
    {"exact": 1},
    {"entries": [1]},
    {"entries": [-np.inf, 2]},
    {"closed": "both"},
    {"closed": "left"},
    {"entries": [1], "cutoffs": [3, 5, 8]},
    {"cutoffs": [8]},
]


@pytest.mark.parametrize("given", [None, -3, 0, 1, 2])
@pytest.mark.parametrize("study", STUDIES, ids=str)
def test_the_npmle_and_its_limits(study, given):
    fit, oracle = (warned(ic.fit_npmle, data, given=given)[0] for data in pair(3, **study))
    assert_same_curve(fit, oracle)
    assert fit._no_limits == oracle._no_limits
    if not fit._no_limits:
        assert_allclose(
            fit.confint(TIMES, critical="chi2"), oracle.confint(TIMES, critical="chi2"), atol=2e-4
        )
        found, expected = (one.ppf_confint([0.01, 0.3, 0.5], critical="chi2") for one in (fit, oracle))
        assert_array_equal(found, np.ceil(expected))


@pytest.mark.parametrize("method", ["auto", "turnbull", "shen"])
@pytest.mark.parametrize("span", [{}, {"given": 0, "given_by": 4}], ids=str)
def test_truncation_on_both_sides(method, span):
    assert_same_curve(*(ic.fit_npmle(data, method, **span) for data in pair(4, 300, window=3)))


@pytest.mark.parametrize("study", [{}, {"exact": 0}, {"window": 2}, {"window": 1, "exact": 1}], ids=str)
def test_small_studies_warn_when_the_oracle_does_and_the_advice_ends_the_warning(study):
    advised = 0
    for seed in range(40):
        data, earlier = pair(seed, 20, entries=[0, 1, 3, 4], **study)
        (fit, said), (oracle, expected) = warned(ic.fit_npmle, data), warned(ic.fit_npmle, earlier)
        assert len(said) == len(expected) and len(fit._notes()) == len(oracle._notes())
        assert fit.loglik == approx(oracle.loglik, abs=1e-6)
        assert not UNTIDY.search(f"{said} {fit.summary()}")
        if advice := {name: float(t) for name, t in re.findall(r"(given\w*)=([\d.]+)", " ".join(said))}:
            advised += 1
            again, said = warned(ic.fit_npmle, data, **advice)
            assert not said
            assert_allclose(again.sf(TIMES), warned(ic.fit_npmle, earlier, **advice)[0].sf(TIMES), atol=1e-5)
    assert advised


@pytest.mark.parametrize("estimator", [ic.fit_npmle, ic.fit_competing_risks])
def test_no_given_is_advised_if_nobody_outlives_it(estimator):
    data = ic.IntervalData([1, 3], [1, 3], entry=[1, 3], cause=[1, 2], entry_closed=True)
    with pytest.warns(ic.IdentifiabilityWarning, match="Nobody outlives 3, so no `given` can help"):
        estimator(data)


def test_the_number_under_observation():
    for study in ({}, {"window": 3}, {"entries": [1], "cutoffs": [3, 5, 8]}):
        fit, oracle = (ic.fit_npmle(data) for data in pair(5, exact=1, **study))
        assert_array_equal(fit.under_observation(TIMES), oracle.under_observation(TIMES))


@pytest.mark.parametrize("estimator", [ic.fit_npmle, ic.fit_competing_risks])
def test_a_handful_just_before_an_entry_is_noted(estimator):
    """Two are at risk before 2, whatever crowd enters then."""
    rows = {"entry": [0, 0, 2, 2], "cause": [1, 0, 2, 0], "weights": [1, 1, 5, 95], "entry_closed": True}
    fit = estimator(ic.IntervalData([0, 4, 2, 4], [3, None, 2, None], **rows))
    assert "no event before 0" in fit.summary()
    assert re.search(r"Up to 2 the curve loses.*given=2 ", " ".join(fit._notes()))


@pytest.mark.parametrize("given", [None, 1])
@pytest.mark.parametrize("study", STUDIES[:5], ids=str)
def test_competing_risks(study, given):
    fit, oracle = (warned(ic.fit_competing_risks, data, given=given)[0] for data in pair(6, **study))
    assert_same_curve(fit, oracle)
    assert_allclose(fit.cif_bounds(TIMES, 1), oracle.cif_bounds(TIMES, 1), atol=1e-6)


@pytest.mark.parametrize("given", [None, 1])
@pytest.mark.parametrize("study", STUDIES[:5], ids=str)
def test_the_limits_of_competing_risks(study, given):
    fit, oracle = (warned(ic.fit_competing_risks, data, given=given)[0] for data in pair(6, **study))
    assert_allclose(fit.confint(TIMES, 1), oracle.confint(TIMES, 1), atol=1e-4)


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("model", ["hazards", "odds"])
@pytest.mark.parametrize("study", STUDIES[:4], ids=str)
def test_regression(study, model, strata):
    fit, oracle = (
        warned(ic.fit_regression, data, "z", model, strata=strata)[0] for data in pair(7, 300, **study)
    )
    assert_allclose([fit.coef, fit.se], [oracle.coef, oracle.se], atol=1e-6)
    for given in (None, 1):
        assert_same_curve(*(one.predict({"z": 1, "site": 0}, given=given) for one in (fit, oracle)))
    found, expected = (warned(one.check, "z")[0].to_frame() for one in (fit, oracle))
    expected = expected.assign(time=np.ceil(expected["time"])).groupby(["group", "time"]).last().reset_index()
    assert_allclose(found[["time", "model"]], expected[["time", "model"]], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"strata": "site"}, {"scores": "finkelstein"}], ids=str)
@pytest.mark.parametrize("study", STUDIES[:5], ids=str)
def test_the_logrank_test(study, options):
    test, oracle = (ic.logrank_test(data, **options) for data in pair(8, **study))
    assert test.statistic == approx(oracle.statistic) and test.summary() == oracle.summary()


def test_the_logrank_test_of_one_cause():
    test, oracle = (ic.logrank_test(data, cause=1) for data in pair(8, entries=[1]))
    assert test.statistic == approx(oracle.statistic)


def test_the_bootstrap():
    found, expected = (warned(ic.bootstrap, ic.fit_npmle(data), 50, rng=1)[0] for data in pair(9, 300))
    assert_allclose(found.confint(TIMES), expected.confint(TIMES), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"scale": "log"}, {"cure": True}], ids=str)
def test_a_logspline_takes_an_event_at_entry(options):
    rng = np.random.default_rng(1)
    time, entry = np.round(1 + 3 * rng.weibull(1.5, 600), 1), rng.choice([1, 1.5, 2], 600)
    time[0] = entry[0] = 1
    time, entry = time[time >= entry], entry[time >= entry]
    rows = {"time": np.minimum(time, 7), "event": time <= 7}
    data = ic.IntervalData.from_right_censored(**rows, entry=entry, entry_closed=True)
    nearly = ic.IntervalData.from_right_censored(**rows, entry=entry - 1e-9)
    fit, oracle = (warned(ic.fit_logspline, one, **options)[0] for one in (data, nearly))
    assert_allclose(fit.sf(TIMES), oracle.sf(TIMES), atol=1e-3)
    assert "no event before the first entry, 1." in " ".join(fit.summary().split())
    assert not UNTIDY.search(f"{fit.summary()} {fit.check()}") and fit.check().plot().has_data()


def test_the_check_of_a_smooth_fit_has_the_likelihood_of_the_npmle():
    fit = ic.fit_npmle(pair(10)[0])
    curves = PerturbedCurves(fit.data, fit._stairs, fit._condition, TIMES)
    assert curves.loglik(curves.jumps) == approx(fit.loglik)


@pytest.mark.parametrize("logx", [False, True])
def test_a_plot_starts_at_the_first_entry(logx):
    data, _ = pair(11, entries=[1, 2])
    for fit in (ic.fit_npmle(data), ic.fit_competing_risks(data)):
        ax = fit.plot(kind="sf", logx=logx, at_risk=True, ci=isinstance(fit, ic.NPMLEFit))
        x, y = ax.lines[0].get_data()
        assert (x[0], y[0]) == (1, 1) and y[x == 1].min() == approx(fit.sf(1))
