"""Profile likelihood intervals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from npmle_oracle import Oracle, studies
from pytest import approx
from scipy import optimize, stats

import icnpmle as ic
from icnpmle.npmle._limits import LimitFinder

pytestmark = pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.slow
@settings(max_examples=200)
@given(studies(), st.sampled_from(np.arange(0, 7, 0.5)), st.sampled_from([None, None, -0.5, 1, 2.5]))
def test_limits_are_where_the_oracles_profile_crosses_the_line(data, t, since):
    if since is not None and since >= ic.fit_npmle(data).intervals["right"].iloc[-1]:
        since = None
    fit, oracle = ic.fit_npmle(data, given=since), Oracle(data)
    lower, estimate, upper = fit.confint(t, critical="chi2").iloc[0]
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
    upper = ic.fit_npmle(data).confint(960, critical="chi2")["upper"].item()
    assert upper == approx(expected[1], abs=1e-4)
    # The lower limit may also put mass where nobody died, so it is no higher than theirs.
    assert ic.fit_npmle(data).confint(960, critical="chi2")["lower"].item() <= expected[0] + 1e-4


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


def varied_study(design, seed):
    """A fit to a few hundred rows: plain, rounded, weighted or conditional, by turns."""
    data, kind = getattr(ic.simulate, design)(60 + 70 * seed, rng=seed), seed % 4
    if kind == 1:
        entry = None if data.entry is None else np.floor(10 * data.entry)
        data = ic.IntervalData(np.floor(10 * data.left), np.ceil(10 * data.right), entry=entry)
    if kind == 2:
        data = data._with(weights=np.random.default_rng(seed).integers(1, 300, len(data)))
    return ic.fit_npmle(data, given=0.4 if kind == 3 else None), 10 if kind == 1 else 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("design", ["current_status", "visits", "mixed", "truncated"])
def test_newton_agrees_with_the_safe_search(design, seed, monkeypatch):
    fit, unit = varied_study(design, seed)

    def answers():
        shading = fit.plot(ci=True).collections[1].get_paths()[0].vertices if seed == 0 else 0
        table = fit.confint(unit * np.linspace(0.05, 3, 7))
        return table.to_numpy(), fit.ppf_confint([0.2, 0.5], critical="chi2").to_numpy(), shading

    table, quantiles, shading = answers()
    monkeypatch.setattr(LimitFinder, "limit", lambda *arguments: None)
    safe = answers()
    assert table == approx(safe[0], abs=5e-5)
    assert quantiles == approx(safe[1])
    assert shading == approx(safe[2], abs=1.5e-3)


def test_limits_do_not_depend_on_the_algorithm_or_the_other_times():
    data = ic.simulate.truncated(200, rng=3)
    alone, among = ic.fit_npmle(data).confint(1), ic.fit_npmle(data, "em_icm").confint([0.3, 0.99, 1, 2])
    assert among.loc[1, ["lower", "upper"]].to_numpy() == approx(alone.to_numpy()[0, ::2], abs=5e-5)
    assert among.attrs["critical_values"][2] == approx(alone.attrs["critical_values"][0], abs=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_the_critical_value_follows_the_design_at_any_level(level):
    def factor(data):
        attrs = ic.fit_npmle(data).confint(1, level).attrs
        assert (attrs["critical"], attrs["level"]) == ("auto", level)
        return attrs["critical_values"][0] / stats.chi2.ppf(level, 1)

    assert 0.6 < factor(ic.simulate.current_status(2000, rng=1)) < 0.65
    assert 0.65 < factor(ic.simulate.visits(300, rng=1)) < 0.85
    assert factor(ic.simulate.visits(2000, schedule=[0.5, 1, 1.5], rng=1)) == approx(1)
    assert factor(ic.simulate.mixed(300, exact=1, rng=1)) == approx(1)


def test_the_table_says_which_value_it_used():
    fit = ic.fit_npmle(ic.simulate.visits(300, rng=2))
    table = fit.confint(1)
    same = fit.confint(1, stats.chi2.cdf(table.attrs["critical_values"][0], 1), critical="chi2")
    assert table.to_numpy() == approx(same.to_numpy(), abs=1e-6)
    with pytest.raises(ValueError, match="`critical` must be 'auto' or 'chi2'"):
        fit.confint(1, critical="bw")


def test_a_time_on_the_grid_of_visits_gets_a_larger_value_than_one_beside_it():
    data = ic.simulate.current_status(500, rng=1)
    rounded = ic.IntervalData(np.floor(20 * data.left), np.ceil(20 * data.right))
    on, beside = ic.fit_npmle(rounded).confint([20, 20.1]).attrs["critical_values"]
    assert beside + 0.2 < on < 3.84
