"""The test of log-concavity."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import icnpmle as ic

TWO_PEAKS = stats.Mixture([stats.Normal(mu=2, sigma=0.3), stats.Normal(mu=5, sigma=0.3)])
DESIGNS = {
    "one visit": lambda dist, rng: ic.simulate.current_status(
        1500, dist, inspection=stats.uniform(0, 7), rng=rng
    ),
    "shared visits": lambda dist, rng: ic.simulate.visits(150, dist, schedule=np.arange(1, 7), rng=rng),
    "exact times": lambda dist, rng: ic.simulate.mixed(
        100, dist, exact=1, schedule=1, gaps=stats.uniform(3, 6), rng=rng
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_rejects_two_peaks_and_seldom_one(design):
    two = ic.logconcavity_test(DESIGNS[design](TWO_PEAKS, 1), n_sim=19, rng=1)
    assert (two.to_frame()["pvalue"] == 0.05).all() and design in two.summary()
    ones = [ic.logconcavity_test(DESIGNS[design](stats.gamma(4), k), n_sim=19, rng=0) for k in range(1, 5)]
    assert sum(one.pvalue <= 0.05 for one in ones) <= 1


def irregular():
    rng = np.random.default_rng(1)
    visits, time = rng.uniform(0.3, 2, (150, 5)).cumsum(axis=1), TWO_PEAKS.sample(150, rng=rng)
    subject = np.repeat(np.arange(150), 5)
    return ic.IntervalData.from_visits(subject, visits.ravel(), visits.ravel() >= time[subject]), visits


def test_irregular_visits_need_the_calendar():
    data, visits = irregular()
    with pytest.raises(ic.DataError, match="`visits`"):
        ic.logconcavity_test(data)
    assert ic.logconcavity_test(data, visits=visits, n_sim=19, rng=1).pvalue == 0.05
    for wrong in (visits[::-1], visits[:, :2], visits[0]):
        with pytest.raises(ic.DataError, match="`visits`"):
            ic.logconcavity_test(data, visits=wrong)


def test_statistics():
    data = ic.datasets.load_menarche()
    ratio = ic.logconcavity_test(data, n_sim=1, rng=1)
    assert ratio.statistic == approx(2 * (ic.fit_npmle(data).loglik - ic.fit_logconcave(data).loglik))
    months = ic.IntervalData(12 * data.left, 12 * data.right, weights=data.weights)
    in_years, in_months = (
        ic.logconcavity_test(d, "squared_difference", n_sim=9, rng=1) for d in (data, months)
    )
    assert (in_months.statistic, in_months.pvalue) == approx(
        (12 * in_years.statistic, in_years.pvalue), rel=1e-3
    )


def test_a_perfect_fit_is_not_rejected():
    data = ic.IntervalData.from_histogram([10, 40, 10], [0, 1, 2, np.inf])
    assert (ic.logconcavity_test(data, n_sim=19, rng=1).to_frame()["pvalue"] == 1).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ic.simulate.mixed(50, rng=1), {}, "cannot be simulated"),
        (ic.simulate.truncated(50, rng=1), {}, "truncation"),
        (ic.datasets.load_heart(), {"statistic": "likelihood_ratio"}, "squared_difference"),
        (ic.datasets.load_heart(), {"statistic": "ks"}, "`statistic`"),
        (ic.datasets.load_heart(), {"n_sim": 0}, "`n_sim`"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        ic.logconcavity_test(data, **options)
