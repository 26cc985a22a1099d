"""Profile likelihood intervals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from npmle_oracle import Oracle, studies
from pytest import approx
from scipy import optimize, stats

import icnpmle as ic

pytestmark = pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2


@settings(max_examples=200)
@given(studies(), st.sampled_from(np.arange(0, 7, 0.5)), st.sampled_from([None, None, -0.5, 1, 2.5]))
def test_limits_are_where_the_oracles_profile_crosses_the_line(data, t, since):
    if since is not None and since >= ic.fit_npmle(data).intervals["right"].iloc[-1]:
        since = None
    fit, oracle = ic.fit_npmle(data, given=since), Oracle(data)
    lower, estimate, upper = fit.confint(t).iloc[0]
    assert 0 <= lower <= estimate <= upper <= 1
    first_entry = -np.inf if data.entry is None else data.entry[data.weights > 0].min()
    since = max(first_entry, -np.inf if since is None else since)
    if t <= since:
        assert lower == 1
        return
    for limit in (lower, upper):
        drop = fit.loglik - oracle.profile(since, t, np.clip(limit, 1e-4, 1 - 1e-4))
        assert drop == approx(DROP, abs=0.01) if 1e-4 < limit < 1 - 1e-4 else drop < DROP + 0.01


def test_kaplan_meier_interval_is_thomas_and_grunkemeiers():
    data = ic.datasets.load_channing().split()["female"]
    times = np.unique(data.right[data.right <= 960])[:, None]
    deaths = (data.right == times).sum(axis=1)
    at_risk = ((data.entry < times) & (data.left >= times)).sum(axis=1)

    def drop(price):
        h, best = deaths / (at_risk + price), deaths / at_risk
        return np.sum(deaths * np.log(best / h) + (at_risk - deaths) * np.log((1 - best) / (1 - h))) - DROP

    prices = [optimize.brentq(drop, end, 0) for end in (1e-6 - (at_risk - deaths).min(), 1e4)]
    expected = [np.prod(1 - deaths / (at_risk + price)) for price in prices]
    upper = ic.fit_npmle(data).confint(960)["upper"].item()
    assert upper == approx(expected[1], abs=1e-4)
    # The lower limit may also put mass where nobody died, so it is no higher than theirs.
    assert ic.fit_npmle(data).confint(960)["lower"].item() <= expected[0] + 1e-4


@pytest.mark.parametrize("n", [10, 10**4, 10**9])
def test_weights_are_subjects(n):
    def drop(p):
        return n * (0.3 * np.log(0.3 / p) + 0.7 * np.log(0.7 / (1 - p))) - DROP

    expected = np.array([optimize.brentq(drop, end, 0.3, xtol=1e-14) for end in (1e-9, 1 - 1e-9)])
    row = ic.fit_npmle(ic.IntervalData([0, 1], [1, None], weights=[0.7 * n, 0.3 * n])).confint(1).iloc[0]
    assert row[["lower", "upper"]].to_numpy() - 0.3 == approx(expected - 0.3, rel=2e-3)


@pytest.mark.parametrize("design", ["current_status", "visits", "mixed", "truncated"])
def test_limits_fall_with_time_and_hold_the_boxes(design):
    fit, t = ic.fit_npmle(getattr(ic.simulate, design)(400, rng=5)), np.linspace(0.05, 4, 12)
    table, (low, high) = fit.confint(t), fit.sf_bounds(t)
    assert (table.diff().max() < 1e-4).all()
    assert (table["lower"] <= low).all() and (high <= table["upper"]).all()


def test_median_of_exact_times_lies_between_order_statistics():
    times = np.arange(1.0, 101)
    table = ic.fit_npmle(ic.IntervalData(times, times)).ppf_confint([0.5, 0.999])
    assert list(table.iloc[0]) == [41, 50, 60]  # 41 to 59 of 100 are plausible when the chance is a half
    assert table["upper"].iloc[1] == np.inf


def test_odd_times():
    table = ic.fit_npmle(ic.IntervalData([0, 1], [1, 2])).confint([-np.inf, np.nan, np.inf])
    assert table.to_numpy() == approx(np.repeat([[1], [np.nan], [0]], 3, axis=1), nan_ok=True)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "high"])
def test_bad_level(level):
    with pytest.raises(ValueError, match="`level`"):
        ic.fit_npmle(ic.IntervalData([0], [1])).confint(1, level)


def test_shading_is_the_interval_and_unlike_the_boxes():
    fit = ic.fit_npmle(ic.datasets.load_cracks())
    boxes, shading = fit.plot(ci=True).collections
    assert boxes.get_hatch() and not shading.get_hatch()
    corners = shading.get_paths()[0].vertices
    for limit in fit.confint(400).iloc[0][["lower", "upper"]]:
        assert np.isclose(corners, [606, limit]).all(axis=1).any()
