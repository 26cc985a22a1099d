"""Every estimator honours open and closed ends row by row, or is not affected by them."""

import numpy as np
import pytest
from numpy import inf
from pytest import approx

import icnpmle as ic

WORDS = np.array(["right", "left", "both", "neither"])
TIMES = [0.5, 1.5, 2.5, 3.5, 4.5]


def study(words, seed=1, n=60):
    """Rows on a grid, and the same rows as (left, right] with some ends moved a little."""
    rng = np.random.default_rng(seed)
    left = rng.integers(1, 5, n).astype(float)
    right, closed = left + rng.choice([0, 1, 2, inf], n), rng.choice(words, n)
    more = {"weights": rng.integers(0, 3, n), "group": rng.integers(0, 2, n)}
    more["cause"] = np.where(right < inf, rng.integers(1, 3, n), 0)
    more["covariates"] = {"z": rng.normal(size=n)}
    low = left - 0.01 * ((left == right) | np.isin(closed, ["left", "both"]))
    high = right - 0.01 * ((left < right) & np.isin(closed, ["left", "neither"]))
    return ic.IntervalData(left, right, closed=closed, **more), ic.IntervalData(low, high, **more)


each = pytest.mark.parametrize("words", [WORDS, WORDS[3:]], ids=["mixed", "neither"])


@each
@pytest.mark.parametrize("seed", range(3))
def test_step_functions_agree_with_ends_that_were_moved(words, seed):
    data, moved = study(words, seed)
    assert isinstance(data.closed, str) == (len(words) == 1)
    assert ic.fit_competing_risks(data).loglik == approx(ic.fit_competing_risks(moved).loglik)
    data, moved = data._with(cause=None), moved._with(cause=None)
    fit, expected = ic.fit_npmle(data), ic.fit_npmle(moved)
    assert fit.loglik == approx(expected.loglik)
    assert fit.loglik != approx(ic.fit_npmle(data._with(closed="right")).loglik)
    limits = [one.confint(TIMES)[["lower", "upper"]].to_numpy() for one in (fit, expected)]
    assert limits[0] == approx(limits[1], abs=1e-5)
    assert ic.logrank_test(data).statistic == approx(ic.logrank_test(moved).statistic, rel=1e-4)
    late = [one._with(entry=np.where(np.arange(60) % 2 & (data.left > 2), 2, 0)) for one in (data, moved)]
    assert ic.fit_npmle(late[0]).loglik == approx(ic.fit_npmle(late[1]).loglik)


@each
@pytest.mark.filterwarnings("ignore:Unless the visits follow a fixed schedule")
def test_the_bootstrap_keeps_each_row_s_ends(words):
    fits = [ic.fit_npmle(data._with(cause=None)) for data in study(words)]
    found, expected = (ic.bootstrap(fit, 40, rng=1).confint([1, 2, 3, 4])["lower"].to_numpy() for fit in fits)
    assert found == approx(expected, abs=1e-5)


@each
@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")  # exact times on a grid have no density
def test_densities_are_not_affected(words):
    data = study(words)[0]._with(cause=None)
    for fit in (ic.fit_logconcave, lambda rows: ic.fit_local_em(rows, 1.0), ic.fit_logspline):
        assert fit(data).sf(TIMES) == approx(fit(data._with(closed="right")).sf(TIMES), abs=1e-6)


@each
@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")
def test_local_em_on_a_mesh_of_points(words):
    data, moved = (one._with(cause=None) for one in study(words))
    mesh = np.arange(0, 8.1, 0.25)
    found, expected = (ic.fit_local_em(rows, 1.0, mesh=mesh).sf(TIMES) for rows in (data, moved))
    assert found == approx(expected, abs=1e-6)
