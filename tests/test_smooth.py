"""What the smooth fits share: the log scale, the check against the NPMLE, and a cured share."""

import pickle
from dataclasses import replace
from functools import partial
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.integrate import quad

import icnpmle as ic
from icnpmle.base._errors import collected_warnings
from icnpmle.estimates._fit import refit
from icnpmle.smooth import _result

INF = np.inf
LOCAL_EM = partial(ic.fit_local_em, bandwidth=0.3)
every = pytest.mark.parametrize("estimator", [ic.fit_logconcave, LOCAL_EM, ic.fit_logspline])
curable = pytest.mark.parametrize("estimator", [ic.fit_logconcave, ic.fit_logspline])
scales = pytest.mark.parametrize("scale", ["linear", "log"])

SEEDS = ic.IntervalData([1, 2, 3, 30], [2, 3, 4, INF], weights=[20, 35, 15, 30])
FOUND = list(np.geomspace(1.2, 100, 20).round(1))
NONDETECTS = ic.IntervalData([None] * 25 + FOUND, [1] * 25 + FOUND)
SKEWED = ic.simulate.mixed(150, stats.lognorm(0.7, scale=0.8), exact=0.5, rng=3)


def fitted(estimator, data, **options):
    """The fit, and its messages by kind of warning."""
    with collected_warnings() as caught:
        fit = estimator(data, **options)
    return fit, {kind: message for message, kind in caught}


def likelihood(fit):
    data = fit.data
    chance = fit.sf(data.left) - np.where(np.isinf(data.right), 0, fit.sf(data.right))
    chance = np.where(data.left == data.right, fit.pdf(data.left), chance)
    return data.weights @ np.log(chance / (1 if data.entry is None else fit.sf(data.entry)))


def area(fit, until):
    cuts = np.append(0, np.geomspace(1e-3, until, 40))
    return sum(quad(fit.sf, a, b, epsabs=1e-7)[0] for a, b in pairwise(cuts))


def outside(fit):
    """The furthest that the curve is outside the NPMLE's limits at any row end."""
    data = fit.data
    ends = np.unique([data.left, data.right])
    ends, since = ends[np.isfinite(ends)], -INF if data.entry is None else data.entry.min()
    limits, curve = fitted(ic.fit_npmle, data)[0].confint(ends, critical="chi2"), fit.sf(ends) / fit.sf(since)
    return np.maximum(limits["lower"] - curve, curve - limits["upper"]).max()


def cured_study(n, share, end, seed, design="exact"):
    rng = np.random.default_rng(seed)
    times = np.where(rng.random(n) < share, INF, rng.gamma(3, 1 / 3, n))
    seen = np.sort(rng.uniform(0, end, (n, 1 if design in ("exact", "once") else 6)), axis=1)
    if design == "exact":
        return ic.IntervalData.from_right_censored(np.minimum(times, seen[:, 0]), times <= seen[:, 0])
    left = np.where(seen < times[:, None], seen, 0).max(axis=1)
    right = np.where(seen >= times[:, None], seen, INF).min(axis=1)
    if design != "entry":
        return ic.IntervalData(left, right)
    entry = np.where(rng.random(n) < 0.5, seen[:, 0], 0)
    return ic.IntervalData(left[times > entry], right[times > entry], entry=entry[times > entry])


# The log scale


@pytest.mark.slow
@every
def test_the_log_scale_is_the_fit_to_the_logs_carried_back(estimator):
    fit, t, q = estimator(SKEWED, scale="log"), np.array([0.2, 0.7, 1.5]), [0.1, 0.5, 0.9]
    with np.errstate(divide="ignore"):
        logs = estimator(ic.IntervalData(np.log(SKEWED.left), np.log(SKEWED.right)))
    assert type(fit) is type(logs) and (fit.scale, logs.scale, fit.support) == ("log", "linear", (0, INF))
    assert_allclose(fit.sf(t), logs.sf(np.log(t)))
    assert_allclose([fit.pdf(t), fit.hazard(t)], [logs.pdf(np.log(t)) / t, logs.hazard(np.log(t)) / t])
    assert_allclose([fit.ppf(q), fit.rvs(3, rng=1)], np.exp([logs.ppf(q), logs.rvs(3, rng=1)]))
    assert_allclose(fit.loglik, likelihood(fit), atol=1e-4)
    assert_allclose(fit.history.get("loglik", pd.Series(fit.loglik)).iloc[-1], fit.loglik)
    assert_allclose(getattr(fit, "knots", 1), np.exp(getattr(logs, "knots", 0)))
    assert_allclose(fit.restricted_mean(3), area(fit, 3), rtol=1e-6)
    assert_allclose([fit.mean(), fit.restricted_mean(INF)], area(fit, 1e9), rtol=1e-4)
    assert fit.sf([-INF, -1, 0, INF]).tolist() == [1, 1, 1, 0]
    assert fit.pdf([-INF, -1, 0, INF]).tolist() == [0, 0, 0, 0]
    for again in (pickle.loads(pickle.dumps(fit)), refit(fit, SKEWED)):
        assert again.scale == "log" and again.median() == fit.median()


@every
def test_a_change_of_unit_changes_only_the_jacobian(estimator):
    fit = estimator(SKEWED, scale="log")
    tiny = estimator(ic.IntervalData(SKEWED.left * 1e-9, SKEWED.right * 1e-9), scale="log")
    assert_allclose([tiny.median(), tiny.mean()], [1e-9 * fit.median(), 1e-9 * fit.mean()], rtol=1e-3)
    assert_allclose(tiny.loglik, fit.loglik - np.log(1e-9) * (SKEWED.left == SKEWED.right).sum(), atol=1e-2)


@every
def test_a_heavy_tail_has_no_mean(estimator):
    times = stats.lomax(0.4).rvs(300, random_state=1)
    fit = estimator(ic.IntervalData.from_right_censored(np.minimum(times, 50), times < 50), scale="log")
    assert fit.mean() == fit.restricted_mean(INF) == INF
    assert_allclose(fit.restricted_mean(50), np.minimum(times, 50).mean(), rtol=0.1)
    assert "restricted to 50" in fit.summary() and "infinite" in fit.summary()


@every
def test_times_without_a_log(estimator):
    with pytest.raises(ic.DataError, match="at or before 0 in row 1"):
        estimator(ic.IntervalData([1, 0, 2, 3], [2, 0, 3, 5]), scale="log")
    negative = ic.IntervalData([-1, 1, 2, 3, -5], [1, 2, 3, 5, -4], weights=[3, 5, 4, 2, 0])
    with pytest.raises(ic.DataError, match="`left` is negative in row 0 "):
        estimator(negative, scale="log")
    at_zero = ic.IntervalData([0, 1, 2, 3], [1, 2, 3, 5], weights=[3, 5, 4, 2])
    assert estimator(negative, scale="log", support=(0, INF)).loglik == estimator(at_zero, scale="log").loglik
    with pytest.raises(ValueError, match="not their logs"):
        estimator(at_zero, scale="log", support=(-3, 3))
    with pytest.raises(ValueError, match="`scale` must be"):
        estimator(at_zero, scale="log10")


@every
def test_support_is_read_in_the_data_s_own_times(estimator):
    fit = estimator(NONDETECTS, scale="log", support=(0.3, 170))
    assert fit.support == (0.3, 170) and fit.sf([0.3, 170]).tolist() == [1, 0]
    assert 0.3 <= fit.ppf(0) < 1 and 100 <= fit.ppf(1) <= 170
    assert_allclose(fit.mean(), area(fit, 170), rtol=1e-5)


def test_knots_mesh_and_start_are_times_and_the_bandwidth_is_in_logs():
    assert ic.fit_logspline(SKEWED, scale="log", knots=[0.1, 0.7, 3]).knots.tolist() == [0.1, 0.7, 3]
    with pytest.raises(ValueError, match="not their logs"):
        ic.fit_logspline(SKEWED, scale="log", knots=[0, 1, 2])
    times = ic.IntervalData([2, 3, 50], [2, 3, 50])
    kernels = stats.lognorm(0.3, scale=times.left).pdf(2.5).mean()
    for mesh in (None, np.geomspace(0.1, 1000, 2000)):
        fit = LOCAL_EM(times, scale="log", mesh=mesh, start=stats.expon(scale=10))
        assert_allclose([fit.pdf(2.5), refit(fit, times).pdf(2.5)], kernels, rtol=5e-3)
        assert fit.spectral_radius < 0.01
    with pytest.raises(ValueError, match="geomspace"):
        LOCAL_EM(times, scale="log", mesh=np.linspace(1, 100, 50))
    with pytest.raises(ic.DataError, match="left=50, right=50"):
        LOCAL_EM(times, scale="log", mesh=np.geomspace(1, 10, 50))


def test_messages_give_times_and_not_their_logs():
    assert "lies before 1, the first" in LOCAL_EM(NONDETECTS, scale="log").summary()
    with pytest.raises(ic.DataError, match="exact time 5 lies"):
        ic.fit_logconcave(ic.IntervalData([5, 2], [5, 9]), scale="log")
    with pytest.warns(ic.IdentifiabilityWarning, match=r"overlap in \(3, 5\)"):
        ic.fit_logconcave(ic.IntervalData([2, 3], [5, 9]), scale="log")
    with pytest.raises(ic.DataError, match="at about 5,"):
        ic.fit_logspline(ic.IntervalData([1, 2, 3], [5, 6, 7]), scale="log")
    with pytest.raises(ic.DataError, match="censored at 5,"):
        LOCAL_EM(ic.IntervalData([0, 5], [5, INF]), scale="log")


@pytest.mark.parametrize("data", [ic.datasets.load_channing(), ic.simulate.truncated(200, rng=1)])
def test_entry_and_another_penalty_on_the_log_scale(data):
    fit = ic.fit_logspline(data, scale="log")
    assert fit.support == (data.entry.min(), INF) and fit.sf(data.entry.min()) == 1
    for model in (fit, fit.with_penalty(1)):
        assert_allclose([model.loglik, model.path["loglik"][len(model.knots)]], likelihood(model), atol=1e-3)


@every
def test_tables_and_plots_follow_the_scale(estimator):
    fit, linear = estimator(SKEWED, scale="log"), estimator(SKEWED)
    assert np.ptp(np.diff(np.log(fit.to_frame()["time"]))) < 1e-9
    axes = [fit.plot(), fit.plot(logx=False), linear.plot(), linear.plot(logx=True, at_risk=True)]
    axes += [fit.check().plot(), linear.check().plot()]
    assert [ax.get_xscale() for ax in axes] == ["log", "linear", "linear", "log", "log", "linear"]
    t, y = axes[0].lines[0].get_data()
    assert_allclose(y, fit.pdf(t))
    plt.close("all")


@every
def test_the_summary_marks_what_lies_beyond_follow_up(estimator):
    short = ic.IntervalData([0, 1, 2, 3], [1, 2, 3, INF], weights=[5, 8, 7, 80])
    assert (
        "not reached by 3" in estimator(short).summary() and "restricted to 3" in estimator(short).summary()
    )
    assert "follow-up" not in estimator(ic.IntervalData.from_histogram([9, 20, 9], [1, 2, 3, 4])).summary()


# The check


def test_the_warning_says_where_and_what_to_do():
    with pytest.warns(ic.MisfitWarning, match=r"S\(4\) = 0.81.*0.22 to 0.39.*cure=True") as seen:
        fit = ic.fit_logconcave(SEEDS)
    assert seen[0].filename == __file__ and "contradict" in fit.summary()
    table = fit.check()
    assert table.attrs["message"] == str(seen[0].message) and table["outside"].idxmax() == 4
    limits = ic.fit_npmle(SEEDS).confint([2, 4], critical="chi2")
    assert_allclose(fit.check([2, 4])[["lower", "npmle", "upper"]], limits)
    assert pickle.loads(pickle.dumps(table)).to_frame().equals(table.to_frame())


PEAKS = ic.IntervalData.from_histogram([200, 2, 2, 2, 2, 200], np.arange(1, 8))
TIED = np.append(np.full(60, 5.0), np.linspace(4, 9, 40))


@pytest.mark.parametrize(
    ("estimator", "data", "remedy"),
    [
        (ic.fit_logconcave, NONDETECTS, "scale='log'"),
        (ic.fit_local_em, NONDETECTS, "scale='log'"),
        (partial(ic.fit_local_em, bandwidth=9), SEEDS, "cure=True in fit_logconcave"),
        (ic.fit_logconcave, PEAKS, "two peaks"),
        (partial(ic.fit_local_em, bandwidth=2), PEAKS, "lower `bandwidth`"),
        (partial(ic.fit_logspline, knots=[1, 1.1, 1.2]), PEAKS, "`n_knots`"),
        (ic.fit_logconcave, ic.IntervalData(TIED, TIED), "at exactly 5"),
    ],
)
def test_the_remedy_fits(estimator, data, remedy):
    assert remedy in fitted(estimator, data)[1][ic.MisfitWarning]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_warning_agrees_with_the_limits_at_every_row_end(seed):
    truth, n = stats.lognorm(0.9 + seed / 20, scale=0.5), [40, 70, 150][seed % 3]
    design = [ic.simulate.current_status, ic.simulate.visits, ic.simulate.mixed, ic.simulate.truncated]
    data = design[seed % 4](n, truth, rng=seed)
    if seed % 5 == 0 and data.entry is None:
        ends = np.floor(data.left * 5) / 5, np.ceil(data.right * 5) / 5
        data = ic.IntervalData(*ends, closed=np.resize(["left", "both", "right"], n))
    wrong = partial(ic.fit_logspline, knots=[0, 0.001, 0.002])
    fit, said = fitted(ic.fit_logconcave if data.entry is None else wrong, data)
    assert outside(fit) > 0.089 if ic.MisfitWarning in said else outside(fit) < 0.1


def test_the_check_is_conditional_on_the_first_entry():
    home = ic.datasets.load_channing()
    fit, said = fitted(ic.fit_logspline, home, support=(0, INF))
    assert ic.MisfitWarning not in said
    assert_allclose(fit.check(1000)["fit"], fit.sf(1000) / fit.sf(home.entry.min()))


def test_fits_inside_other_procedures_are_not_checked(monkeypatch):
    fits = [fitted(estimator, NONDETECTS)[0] for estimator in (ic.fit_logconcave, ic.fit_local_em)]
    fits.append(ic.fit_logspline(NONDETECTS))
    calls = []
    monkeypatch.setattr(_result, "misfit_of", lambda *arguments: calls.append(arguments))
    for fit in fits:
        refit(fit, NONDETECTS)
    assert "gave a warning" not in ic.bootstrap(fits[0], 3, rng=1).summary()
    ic.logconcavity_test(PEAKS, n_sim=2, rng=1)
    ic.simulation_study(lambda rng: PEAKS, {"fit": lambda data: ic.fit_logconcave(data).median()}, 4, 2)
    assert not calls
    ic.fit_local_em(SKEWED)
    assert len(calls) == 1


# A cured share


@pytest.mark.slow
@curable
@scales
def test_a_plateau_is_a_cured_share(estimator, scale):
    fit = estimator(SEEDS, cure=True, scale=scale)
    assert_allclose([fit.cure_fraction, fit.sf(1e6), fit.sf(INF)], 0.3, atol=1e-4)
    assert fit.ppf(0.8) == fit.mean() == fit.restricted_mean(INF) == INF and fit.hazard(1e6) < 1e-20
    assert_allclose(fit.cdf(fit.ppf([0.01, 0.4, 0.69])), [0.01, 0.4, 0.69])
    assert_allclose(np.isinf(fit.rvs(20_000, rng=1)).mean(), 0.3, atol=0.01)
    assert_allclose(fit.restricted_mean(30), area(fit, 30), rtol=1e-6)
    assert_allclose(
        quad(fit.hazard, 2.2, 3.4, limit=200)[0], np.diff(fit.cumhazard([2.2, 3.4]))[0], rtol=1e-5
    )
    assert "cure fraction" in fit.summary() and fit.to_frame()["time"].max() >= 30
    for again in (pickle.loads(pickle.dumps(fit)), refit(fit, SEEDS)):
        assert again.cure_fraction == fit.cure_fraction
    bounded = estimator(SEEDS, cure=True, scale=scale, support=(0, 4))
    assert_allclose([bounded.sf(4), bounded.loglik], [0.3, likelihood(bounded)], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["exact", "once", "visits", "entry"])
def test_the_share_is_found_under_any_censoring(design):
    data = cured_study(600, 0.3, 7, 1, design)
    for estimator in [ic.fit_logspline] if design == "entry" else [ic.fit_logspline, ic.fit_logconcave]:
        fit = estimator(data, cure=True)
        assert fit.converged and abs(fit.cure_fraction - 0.3) < 0.06
        assert_allclose(fit.loglik, likelihood(fit), atol=1e-3)


@pytest.mark.parametrize("design", ["exact", "once", "visits"])
def test_no_gamma_cure_model_beats_the_log_concave_one(design):
    data = cured_study(80, 0.4, 4, 2, design)

    def loss(x):
        model, share = stats.gamma(x[0], scale=x[1]), x[2]
        chance = np.where(
            data.left == data.right, model.pdf(data.left), model.sf(data.left) - model.sf(data.right)
        )
        return -np.log((1 - share) * chance + share * np.isinf(data.right) + 1e-300).sum()

    best = optimize.minimize(loss, [3, 1 / 3, 0.4], bounds=[(1, 50), (0.01, 5), (0, 0.99)])
    assert fitted(ic.fit_logconcave, data, cure=True)[0].loglik > -best.fun


def test_the_logspline_s_share_maximises_the_likelihood_with_entry():
    data = cured_study(300, 0.3, 5, 3, "entry")
    data = data._with(data.entry > 0.05)
    fit = fitted(ic.fit_logspline, data, cure=True, scale="log", support=(0, INF))[0]
    others = [likelihood(replace(fit, cure_fraction=fit.cure_fraction + step)) for step in (-1e-3, 0, 1e-3)]
    assert np.argmax(others) == 1 and others[1] == pytest.approx(fit.loglik, abs=1e-3)


@curable
@pytest.mark.parametrize("design", ["exact", "once", "visits"])
def test_short_follow_up_is_said(estimator, design):
    fit, said = fitted(estimator, cured_study(300, 0.3, 1.3, 1, design), cure=True)
    assert "too short" in " ".join(said.values()) and "too short" in " ".join(fit.summary().split())


@curable
def test_a_long_tail_is_not_passed_off_as_a_cure(estimator):
    times = stats.lognorm(1.5).rvs(1000, random_state=1)
    with pytest.warns(ic.IdentifiabilityWarning, match="too short"):
        estimator(ic.IntervalData.from_right_censored(np.minimum(times, 5), times < 5), cure=True)


@curable
def test_no_share_where_there_is_none(estimator):
    exact = ic.IntervalData(FOUND, FOUND)
    fit = estimator(exact, cure=True)
    assert fit.cure_fraction == estimator(exact).cure_fraction == 0
    assert_allclose([fit.loglik, fit.mean()], [estimator(exact).loglik, estimator(exact).mean()])
    assert estimator(cured_study(300, 0, 7, 1), cure=True).cure_fraction < 0.01
    with pytest.raises(ValueError, match="True or False"):
        estimator(exact, cure=0.3)
    with pytest.raises(ic.DataError, match="right-censored"):
        estimator(ic.IntervalData([1, 2, 3], [INF] * 3), cure=True)


def test_the_lean_solver_for_large_studies_finds_the_same_share(monkeypatch):
    data = cured_study(600, 0.3, 7, 1, "entry")
    usual = ic.fit_logspline(data, cure=True, n_knots=4)
    monkeypatch.setattr("icnpmle.logspline._likelihood.LARGE", 10)
    lean = ic.fit_logspline(data, cure=True, n_knots=4)
    assert_allclose([lean.cure_fraction, lean.loglik], [usual.cure_fraction, usual.loglik], rtol=1e-5)
