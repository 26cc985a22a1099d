"""The NPMLE on small data full of ties, infinities and entry times."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from npmle_oracle import Oracle, studies
from pytest import approx

import icnpmle as ic

pytestmark = pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
unfinished = pytest.mark.filterwarnings("ignore::icnpmle.ConvergenceWarning")
PUBLISHED = ["turnbull", "yu", "shen", "breslow", "quasi_newton", "product_limit", "icm", "em_icm"]
TIMES = np.arange(-1, 8, 0.5)


def rebuilt(data, rows=slice(None), scale=lambda t: t, weights=None):
    entry = None if data.entry is None else scale(data.entry[rows])
    weights = data.weights[rows] if weights is None else weights
    return ic.IntervalData(
        scale(data.left[rows]), scale(data.right[rows]), entry=entry, weights=weights, closed=data.closed
    )


@pytest.mark.slow
@settings(max_examples=300)
@given(studies())
def test_default_agrees_with_the_oracle(data):
    fit = ic.fit_npmle(data)
    assert fit.converged and fit.kkt < 1e-7
    assert fit.loglik == approx(Oracle(data).maximum(), abs=1e-6)
    assert fit.intervals["mass"].sum() == approx(1)


@pytest.mark.slow
@settings(max_examples=200)
@given(studies(closed=["right"]))
def test_loglik_is_the_log_of_the_probability_under_the_curve(data):
    fit, rows = ic.fit_npmle(data), data.weights > 0
    left, right = data.left[rows], data.right[rows]
    reached = 1 if data.entry is None else fit.sf(data.entry[rows])
    assume(np.all(reached > 0))
    chance = fit.sf(np.where(left == right, np.nextafter(left, -np.inf), left)) - fit.sf(right)
    assert data.weights[rows] @ np.log(chance / reached) == approx(fit.loglik, abs=1e-9)


@pytest.mark.slow
@unfinished
@settings(max_examples=300)
@given(studies(), st.sampled_from(["auto", *PUBLISHED]), st.integers(1, 6))
def test_gap_is_never_below_the_true_shortfall(data, method, max_iter):
    fit, maximum = ic.fit_npmle(data, method, max_iter=max_iter), Oracle(data).maximum()
    assert fit.loglik <= maximum + 1e-6
    assert fit.gap >= maximum - fit.loglik - 1e-12
    assert len(fit.history) == fit.n_iter <= max_iter


@pytest.mark.slow
@unfinished
@pytest.mark.parametrize("method", [method for method in PUBLISHED if method != "yu"])  # Yu's can oscillate
@settings(max_examples=25)
@given(data=studies())
def test_published_algorithms_approach_the_maximum(method, data):
    best = ic.fit_npmle(data)
    if method in ("turnbull", "shen", "quasi_newton"):
        assume("given=" not in best.summary())  # masses reach a collapse only in the limit
    assert ic.fit_npmle(data, method, max_iter=2000).loglik == approx(best.loglik, abs=0.02)


@pytest.mark.slow
@given(studies(), st.randoms(use_true_random=False))
def test_row_order_does_not_matter(data, random):
    order = random.sample(range(len(data)), len(data))
    assert ic.fit_npmle(rebuilt(data, order)).sf(TIMES) == approx(ic.fit_npmle(data).sf(TIMES), abs=1e-7)


@pytest.mark.slow
@given(studies(), st.sampled_from([np.sinh, lambda t: 1e-12 * t, lambda t: 1.7e9 + t, lambda t: t**3 - 100]))
def test_time_scale_does_not_matter(data, scale):
    fit, scaled = ic.fit_npmle(data), ic.fit_npmle(rebuilt(data, scale=scale))
    assert scaled.loglik == fit.loglik
    assert np.array_equal(scaled.sf_bounds(scale(TIMES)), fit.sf_bounds(TIMES))


@given(studies())
def test_weights_are_repeated_rows(data):
    rows = np.repeat(np.arange(len(data)), data.weights.astype(int))
    fit, repeated = ic.fit_npmle(data), ic.fit_npmle(rebuilt(data, rows, weights=np.ones(len(rows))))
    assert repeated.loglik == approx(fit.loglik, abs=1e-8)
    assert repeated.sf(TIMES) == approx(fit.sf(TIMES), abs=1e-7)


@given(studies(), st.sampled_from([1e-9, 0.1, 1e9]))
def test_scale_of_the_weights_does_not_matter(data, factor):
    scaled = ic.fit_npmle(rebuilt(data, weights=factor * data.weights))
    assert scaled.converged
    assert scaled.loglik / factor == approx(ic.fit_npmle(data).loglik, abs=1e-8)


@pytest.mark.slow
@given(studies(), st.sampled_from(TIMES))
def test_conditioning_divides_the_curve(data, time):
    fit = ic.fit_npmle(data)
    assume(fit.sf(time) > 0)
    conditional = ic.fit_npmle(data, given=time)
    assert conditional.sf(TIMES) == approx(np.minimum(fit.sf(TIMES) / fit.sf(time), 1))
    lower, upper = conditional.sf_bounds(TIMES)
    assert (lower <= conditional.sf(TIMES)).all() and (conditional.sf(TIMES) <= upper).all()


@given(studies(), st.floats(0.01, 1))
def test_quantile_is_where_the_cdf_first_gets_there(data, q):
    fit = ic.fit_npmle(data)
    time = fit.ppf(q)
    assert fit.cdf(time) >= q - 1e-9
    assert fit.cdf(np.nextafter(time, -np.inf)) < q


@pytest.mark.parametrize("seed", range(12))
def test_default_converges_on_large_supports(seed):
    rng = np.random.default_rng(seed)
    time, width = rng.gamma(2, 0.5, 3000), np.exp(rng.normal(-3 - seed / 3, seed % 3, 3000))
    entry = time - width - rng.exponential(0.3, 3000) if seed % 2 else None
    weights = 10 ** rng.uniform(-2, 2, 3000) if seed % 4 == 3 else None
    data = ic.IntervalData(time - width * rng.random(3000), time + width / 2, entry=entry, weights=weights)
    fit = ic.fit_npmle(data)
    assert fit.converged and fit.n_iter < 40
    assert 0 <= fit.loglik - ic.fit_npmle(data, "em_icm", tol=1e-3).loglik + 1e-7 < 0.1
