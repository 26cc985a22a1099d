"""A summary says when an incidence is only that of diagnosed illness, and when a smooth mean is far off."""

import pickle
import re

import numpy as np
import pytest
from numpy import inf
from pytest import approx

import icnpmle as ic
from icnpmle.base._errors import collected_warnings
from icnpmle.smooth import _result

pytestmark = pytest.mark.filterwarnings("error")


def said(fit):
    return " ".join(str(fit.summary()).split())


def cohort(illness, death, causes=("dementia", "death")):
    """So many events of each cause in intervals, and so many exact."""
    cause = [causes[0], causes[0], causes[1], causes[1], None]
    return ic.IntervalData([0, 1, 2, 3, 4], [2, 1, 4, 3, inf], cause=cause, weights=[*illness, *death, 200])


@pytest.mark.parametrize(
    ("illness", "death", "noted"),
    [
        ((50, 0), (0, 80), True),
        ((40, 10), (4, 76), True),
        ((3, 0), (0, 3), True),
        ((50, 0), (80, 0), False),
        ((0, 50), (0, 80), False),
        ((25, 25), (40, 40), False),
        ((50, 50), (0, 3), False),  # three exact events may be chance
        ((50, 0), (0, 1), False),
        ((0, 0), (0, 80), False),
    ],
)
def test_exact_deaths_and_illness_at_visits(illness, death, noted):
    assert ("diagnosed illness" in said(ic.fit_competing_risks(cohort(illness, death)))) == noted


def test_the_design_is_known_by_its_shape_and_not_by_names():
    text = said(ic.fit_competing_risks(cohort((50, 0), (0, 80), causes=(2, 1))))
    assert "The times of cause 1 are exact, and those of cause 2 are intervals" in text


EDGES = np.array([0, 0.125, 0.25, 0.5, 1, 2, 4, 128, 160])
COUNTS = np.array([180, 450, 660, 480, 170, 40, 0, 20])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_mean_below_what_counting_allows(unit):
    edges = EDGES * unit
    data = ic.IntervalData(edges[:-1], edges[1:], weights=COUNTS)
    fit = ic.fit_logconcave(data, scale="log")
    counted = np.average([edges[:-1], edges[1:]], weights=COUNTS, axis=1)
    assert fit.mean() < counted[0] / 2
    assert "The mean is far below" in said(fit)
    quoted = re.search(r"(\S+) to (\S+) in the NPMLE", said(fit)).groups()
    assert list(map(float, quoted)) == approx(counted, rel=1e-5)
    assert ic.fit_npmle(data).restricted_mean_bounds(edges[-1]) == approx(counted)  # the remedy
    assert said(pickle.loads(pickle.dumps(fit))) == said(fit)


def test_one_long_time_may_be_chance():
    data = ic.IntervalData(EDGES[:-1], EDGES[1:], weights=[9, 22, 33, 24, 9, 2, 0, 1])
    fit = ic.fit_logconcave(data, scale="log")
    assert fit.mean() < 0.7 * ic.fit_npmle(data).restricted_mean_bounds(inf)[0]
    assert "The mean is far" not in said(fit)


def test_a_mean_above_what_the_data_allow():
    times = np.random.default_rng(0).exponential(size=2000)
    data = ic.IntervalData(times, times)
    with collected_warnings():
        assert "The mean is far above" in said(ic.fit_local_em(data, 5.0))


def test_means_under_late_entry_are_conditional():
    rng = np.random.default_rng(0)
    entry = rng.uniform(2, 3, 3000)
    times = rng.gamma(3, size=3000)
    seen = times > entry
    with collected_warnings():
        fit = ic.fit_logspline(ic.IntervalData(times[seen], times[seen], entry=entry[seen]))
    assert "The mean is far" not in said(fit)


def test_only_the_first_summary_checks_the_mean(monkeypatch):
    calls = []
    monkeypatch.setattr(_result, "far_mean_note", calls.append)
    fit = ic.fit_logconcave(ic.simulate.visits(80, rng=1))
    assert not calls
    fit.summary()
    repr(fit)
    assert len(calls) == 1
