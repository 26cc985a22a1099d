"""The competing-risks estimate against slow oracles, on odd data, and through its files."""

import pickle
import tracemalloc
from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgError
from scipy.optimize import minimize

import icnpmle as ic
from icnpmle.competing_risks import _likelihood
from icnpmle.competing_risks._icm import competing_icm
from icnpmle.competing_risks._likelihood import CompetingObjective
from icnpmle.competing_risks._unknowns import tally, uniqueness_cells
from icnpmle.estimates._fit import refit
from icnpmle.numerics import _newton

inf = np.inf
each_method = pytest.mark.parametrize("method", ["auto", "icm"])


def random_data(seed, n=14, grid=7, exact=0.15, outlived=None, weights=None, closed=None):
    """Rows of every kind on a grid of whole numbers, so that there are many ties."""
    rng = np.random.default_rng(seed)
    left = rng.integers(0, grid, n).astype(float)
    right = left + np.where(rng.random(n) < exact, 0, rng.integers(1, max(grid // 2, 2), n))
    right[rng.random(n) < 0.3] = inf
    left[(rng.random(n) < 0.2) & (left < right)] = -inf
    if outlived is not None:
        left[-1], right[-1] = (2 * grid, inf) if outlived else (grid - 2, 2 * grid)
    cause = np.where(np.isfinite(right), rng.integers(1, rng.integers(2, 6), n), 0)
    weights = rng.integers(1, 4, n) if weights is None else weights
    return ic.IntervalData(
        left, right, cause=cause, weights=weights, closed=closed or ("right", "left", "both")[seed % 3]
    )


def dense_maximum(data, causes):
    """The maximum over a mass for every cause at every whole and half time, by a general optimiser."""
    times = np.arange(-1, 16, 0.5)
    left, right = data.left[:, None], data.right[:, None]
    after = times > left if data.closed == "right" else times >= left
    before = times < right if data.closed == "left" else times <= right
    inside = (after & before) | ((left == right) & (times == left))
    A = np.hstack([inside & ((data.cause == k) | np.isinf(data.right))[:, None] for k in causes])
    A, w = np.unique(A, axis=1).astype(float), data.weights / data.weights.sum()
    found = minimize(
        lambda s: (s.sum() - w @ np.log(A @ s), 1 - (w / (A @ s)) @ A),
        np.full(A.shape[1], 1 / A.shape[1]),
        jac=True,
        method="SLSQP",
        bounds=[(1e-13, 1)] * A.shape[1],
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return A @ found.x / found.x.sum()


def chances(fit):
    """Each row's probability, read from the public curves."""
    data, exact = fit.data, fit.data.left == fit.data.right
    low = data.left - 0.25 * (exact | (data.closed != "right"))
    high = data.right - 0.25 * (~exact & (data.closed == "left"))

    def total(t, k):  # a cell that is open on the right ends just before its time
        table = fit.to_frame()
        end = table.right - 0.25 * ((data.closed == "left") & (table.left < table.right))
        return table.mass[(end <= t) & ((table.cause == k) | (k is None))].sum()

    return np.array([total(b, k) - total(a, k) for a, b, k in zip(low, high, data.cause, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize("outlived", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_both_methods_and_both_objectives_match_a_dense_oracle(seed, outlived):
    data = random_data(seed, outlived=outlived)
    assert tally(data).outlived == outlived
    fits = [ic.fit_competing_risks(data, method) for method in ("auto", "icm")]
    expected = dense_maximum(data, fits[0].causes)
    best = data.weights @ np.log(expected)
    for fit in fits:
        assert fit.converged and fit.loglik == pytest.approx(best, abs=1e-7)
        assert_allclose(chances(fit), expected, atol=1e-5)
        assert (np.diff(fit.history.loglik) > -1e-12).all() or (fit.method == "icm" and not outlived)
        assert (fit.history.loglik + fit.history.gap >= best - 1e-12).all()


def test_bounds_meet_on_the_uniqueness_sets_and_the_methods_agree_between():
    t = np.arange(-1, 16, 0.5)
    for seed in range(8):
        data = random_data(seed, closed="right")
        fit, paper = ic.fit_competing_risks(data), ic.fit_competing_risks(data, "icm")
        for k in fit.causes:
            ends = np.append(data.right[data.cause == k], data.left[(data.cause == k) | np.isinf(data.right)])
            assert_array_equal(*fit.cif_bounds(ends, k))
            assert_allclose(fit.cif_bounds(t, k), paper.cif_bounds(t, k), atol=1e-6)
        assert_allclose(fit.sf(t) + sum(fit.cif(t, k) for k in fit.causes), 1)


def textbook_aalen_johansen(data, cause):
    alive, total, curve = 1.0, 0.0, {}
    for t in np.unique(data.left):
        at_risk = data.weights[data.left >= t].sum()
        total += alive * data.weights[(data.right == t) & (data.cause == cause)].sum() / at_risk
        alive *= 1 - data.weights[data.right == t].sum() / at_risk
        curve[t] = total
    return list(curve), list(curve.values())


@each_method
def test_exact_and_right_censored_times_give_aalen_johansen(method):
    samples = [ic.datasets.load_mgus2()]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        time, cause = rng.integers(0, 9, 30), rng.integers(0, 4, 30)
        samples.append(
            ic.IntervalData(time, np.where(cause, time, inf), cause=cause, weights=rng.uniform(1, 5, 30))
        )
    for data in samples:
        fit = ic.fit_competing_risks(data, method)
        for k in fit.causes:
            times, expected = textbook_aalen_johansen(data, k)
            assert_allclose(fit.cif(times, k), expected, atol=1e-12)


def test_the_icm_finds_aalen_johansen_from_afar():
    time, cause = np.array([1, 1, 2, 2, 3, 4, 4, 5]), np.array([1, 2, 0, 1, 2, 0, 1, 0])
    data = ic.IntervalData(time, np.where(cause, time, inf), cause=cause)
    counts = tally(data)
    cells = uniqueness_cells(counts)
    objective = CompetingObjective(cells, counts)
    start = objective.values(np.full(len(cells.high), 1 / len(cells.high)))
    *_, (theta, error) = islice(competing_icm(start, objective, 1e-8), 5000)
    point = objective.point(theta)
    assert error < 1e-8
    for k in (1, 2):
        assert point.masses[cells.cause == k - 1].sum() == pytest.approx(
            textbook_aalen_johansen(data, k)[1][-1]
        )


def test_one_cause_is_the_npmle():
    for seed in range(9):
        plain = random_data(seed, n=40, grid=20)
        cause = np.isfinite(plain.right).astype(int)
        data = ic.IntervalData(
            plain.left, plain.right, cause=cause, weights=plain.weights, closed=plain.closed
        )
        fit, npmle, t = ic.fit_competing_risks(data), ic.fit_npmle(data), np.arange(-1, 31, 0.5)
        assert fit.loglik == pytest.approx(npmle.loglik)
        assert_allclose(fit.sf_bounds(t), npmle.sf_bounds(t), atol=1e-8)
        assert_allclose(fit.cif_bounds(t, 1)[::-1], 1 - np.array(npmle.sf_bounds(t)), atol=1e-8)


@each_method
def test_weights_are_frequencies_and_only_the_order_of_times_matters(method):
    data = random_data(3, n=30, weights=np.arange(30) % 4)
    fit, rows = ic.fit_competing_risks(data, method), np.repeat(np.arange(30), np.arange(30) % 4)[::-1]
    for scale, shift in [(1, 0), (1e-12, 0), (1, 1.7e9), (3, -1000)]:
        left, right = data.left[rows] * scale + shift, data.right[rows] * scale + shift
        other = ic.fit_competing_risks(ic.IntervalData(left, right, cause=data.cause[rows]), method)
        assert other.loglik == fit.loglik
        assert_array_equal(other.to_frame().mass, fit.to_frame().mass)


@pytest.mark.parametrize("seed", range(12))
def test_wild_weights_converge(seed):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 1, 1e6], 200) if seed % 2 else 10 ** rng.uniform(-3, 6, 200)
    assert ic.fit_competing_risks(random_data(seed, n=200, grid=100, weights=weights)).converged


@each_method
@pytest.mark.parametrize(
    ("left", "right", "cause", "weights", "loglik", "bounds"),
    [
        ([0], [1], ["a"], None, 0, (1, 1)),
        ([2], [2], ["a"], None, 0, (1, 1)),
        ([0, -inf], [1, inf], ["a", None], None, 0, (1, 1)),
        ([0, 2], [1, inf], ["a", None], [0, 1], 0, (0, 1)),
        ([0, -inf], [1, inf], ["a", None], [0, 1], 0, (0, 1)),
        ([0, 0], [1, 1], ["a", 7], [0, 1], 0, (0, 0)),
        ([0, 0], [1, 1], ["a", (1, 2)], None, np.log(1 / 4), (0.5, 0.5)),
        ([0, 0, 1], [1, 2, inf], ["a", "b", None], None, np.log(4 / 27), (1 / 3, 1 / 3)),
    ],
)
def test_tiny_data(method, left, right, cause, weights, loglik, bounds):
    fit = ic.fit_competing_risks(ic.IntervalData(left, right, cause=cause, weights=weights), method)
    assert fit.converged and fit.loglik == pytest.approx(loglik)
    assert_allclose(fit.cif_bounds(3, "a"), bounds, atol=1e-7)
    assert fit.to_frame().mass.sum() == pytest.approx(1) and "a: " in repr(fit)
    assert len(fit.plot().lines) == len(fit.plot(kind="stacked").collections) == len(fit.causes)


@each_method
def test_no_events_at_all(method):
    fit = ic.fit_competing_risks(ic.IntervalData([1, 2], [inf, inf], cause=[0, 0]), method)
    assert (fit.causes, fit.loglik, fit.sf(5), fit.sf_bounds(5)) == ((), 0, 1, (0, 1))
    assert "no events" in repr(fit) and not fit.plot().lines and not fit.plot(kind="stacked").collections
    with pytest.raises(ValueError, match="none"):
        fit.cif(1, 1)


def test_large_studies_converge_in_little_memory():
    assert ic.fit_competing_risks(ic.simulate.competing(5000, rng=1)).loglik == pytest.approx(
        -12051.5943, abs=1e-4
    )
    data = ic.simulate.competing(100_000, rng=1)
    tracemalloc.start()
    fit = ic.fit_competing_risks(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged and fit.n_iter < 20 and peak < 100e6


def test_many_exact_times_among_intervals():
    times = ic.simulate.mixed(20_000, rng=1)
    cause = np.where(np.isfinite(times.right), 1 + np.arange(20_000) % 3, 0)
    fit = ic.fit_competing_risks(ic.IntervalData(times.left, times.right, cause=cause))
    assert fit.converged and fit.n_iter < 15 and len(fit.to_frame()) > 5000


def test_a_failed_factorisation_is_survived(monkeypatch):
    def fail(*args):
        raise LinAlgError

    data = ic.simulate.competing(100, rng=1)
    expected = ic.fit_competing_risks(data).loglik
    monkeypatch.setattr(_likelihood, "is_small", lambda *sizes: False)
    monkeypatch.setattr(_likelihood, "band_among", fail)
    assert ic.fit_competing_risks(data).loglik == pytest.approx(expected, abs=1e-9)


@each_method
def test_unconverged_fits_say_so(method):
    data = ic.simulate.competing(60, rng=1)
    with pytest.warns(ic.ConvergenceWarning, match="ran out of iterations"):
        fit = ic.fit_competing_risks(data, method, max_iter=2)
    assert not fit.converged and fit.n_iter == len(fit.history) == 2 and "NO" in repr(fit)
    assert fit.gap >= ic.fit_competing_risks(data).loglik - fit.loglik > 0


def test_a_solver_that_cannot_move_gives_up(monkeypatch):
    monkeypatch.setattr(_newton, "damped_step", lambda point, nu: (point, np.inf, nu))
    monkeypatch.setattr(_likelihood.CompetingPoint, "polished", lambda point, slow: point)
    with pytest.warns(ic.ConvergenceWarning, match="stalled"):
        fit = ic.fit_competing_risks(ic.simulate.competing(100, rng=1))
    assert not fit.converged and fit.n_iter == 1


def test_bad_arguments():
    data = ic.IntervalData([0, 1], [1, 2], cause=["a", "b"])
    fit = ic.fit_competing_risks(data)
    for call, message in [
        (lambda: ic.fit_competing_risks([0, 1]), "IntervalData"),
        (lambda: ic.fit_competing_risks(ic.IntervalData([0], [1])), "cause"),
        (lambda: ic.fit_competing_risks(ic.IntervalData([0], [1], cause=1, cutoff=2)), "cutoff"),
        (
            lambda: ic.fit_competing_risks(ic.IntervalData([0, 1], [1, 2], cause=1, weights=[1, 1e-20])),
            "weights",
        ),
        (lambda: ic.fit_competing_risks(data, "em"), "method"),
        (lambda: ic.fit_competing_risks(data, tol=0), "tol"),
        (lambda: ic.fit_competing_risks(data, max_iter=0), "max_iter"),
        (lambda: fit.cif(1, 0), "'a', 'b'"),
        (lambda: fit.cif_bounds(1, np.array(["a"])), "cause"),
        (lambda: fit.plot(kind="pdf"), "kind"),
        (lambda: fit.plot(kind="sf", cause="a"), "any cause"),
        (lambda: fit.plot(kind="sf", ci=True), "fit_npmle"),
        (lambda: fit.plot(cause="c"), "cause"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_shapes_pickles_refits_and_legends():
    data = ic.datasets.load_mgus2()
    fit = pickle.loads(pickle.dumps(ic.fit_competing_risks(data, "icm", tol=1e-3)))
    assert fit.cif(np.ones((2, 3)), "death").shape == (2, 3) and np.isnan(fit.cif(np.nan, "death"))
    assert "pools 2 groups" in repr(fit) and "pools 2 causes" not in repr(fit)
    again = refit(
        fit, ic.IntervalData(data.left, data.right, cause=data.cause, weights=1.0 * (data.cause != "death"))
    )
    assert (again.method, again._tol, again.causes, again.cif(inf, "death")) == ("icm", 1e-3, fit.causes, 0)
    ax = fit.plot(fit.plot(label="all"), cause="death", label="again")
    assert [text.get_text() for text in ax.get_legend().texts] == ["all: death", "all: progression", "again"]
    assert_allclose(ax.lines[0].get_ydata()[-1], fit.cif(inf, "death"))


def test_comprisk_round_trip(tmp_path):
    study = ic.simulate.competing(80, causes=[0.5, 0, 0.5], rng=2)
    data = ic.IntervalData(np.where(study.left == 0, -inf, study.left), study.right, cause=study.cause)
    rows = [
        f"{a if a > -inf else 'any'}\t{b if k else 0} {0 if a > -inf else -1} {k or -1}"
        for a, b, k in zip(data.left, data.right, data.cause, strict=True)
    ]
    (tmp_path / "in").write_text("\r\n".join(["80 3", *rows]))
    read = ic.read_comprisk(tmp_path / "in")
    assert read.to_frame().equals(data.to_frame())

    fit = ic.fit_competing_risks(read)
    ic.write_comprisk(fit, tmp_path / "out")
    lines = (line.split(":") for line in (tmp_path / "out").read_text().splitlines())
    tables = {name: np.array(values.split(), dtype=float) for name, values in lines}
    assert (
        tables["K"] == 3 and all(a < b for a, b in pairwise(tables["T"])) and not tables["solution{2}"].any()
    )
    F = {}
    for k in (1, 2, 3):
        times = tables["T"][tables[f"distIndex{{{k}}}"].astype(int) - 1]
        F[k] = {-inf: 0} | dict(zip(times, tables[f"solution{{{k}}}"], strict=True))
    written = [
        F[k][b] - F[k][a] if k else 1 - F[1][a] - F[2][a] - F[3][a]
        for a, b, k in zip(data.left, data.right, data.cause, strict=True)
    ]
    assert np.log(written).sum() == pytest.approx(fit.loglik, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "starts with"),
        ("left,right\n0,1", "starts with"),
        ("1.5 2\n0 1 0 1", "starts with"),
        ("2 2\n0 1 0 1", "declares 2"),
        ("1 2\n0 1 0 1 5", "5 follow"),
        ("1 2\n0 1 1 1", "`k1`"),
        ("1 2\n0 1 0 0", "`k2`"),
        ("1 2\n0 1 0 3", "`k2`"),
        ("1 2\n0 1 0 1.5", "`k2`"),
        ("1 2\n0 1 -1 -1", "both -1"),
        ("1 2\nx 1 0 1", "`t1` is not a number"),
        ("1 2\nnan 1 0 1", "not finite"),
        ("1 2\n0 inf 0 1", "not finite"),
        ("1 2\n2 1 0 1", "after"),
    ],
)
def test_bad_comprisk_files(tmp_path, text, message):
    (tmp_path / "in").write_text(text)
    with pytest.raises(ic.DataError, match=message):
        ic.read_comprisk(tmp_path / "in")


def test_comprisk_numbers_causes_as_asked(tmp_path):
    path, columns = (
        tmp_path / "out",
        {"left": [-inf, -inf], "right": [1, 1], "cause": ["a", "b"], "weights": [1, 3]},
    )
    fit = ic.fit_competing_risks(ic.IntervalData(**columns))
    for causes, first in [(None, 0.25), (["b", "a"], 0.75)]:
        ic.write_comprisk(fit, path, causes=causes)
        assert f"solution{{1}}: {first}\n" in path.read_text()
    for causes in (["a"], ["a", "b", "a"], "ab", 2):
        with pytest.raises(ValueError, match="causes"):
            ic.write_comprisk(fit, path, causes=causes)
    with pytest.raises(ic.DataError, match="closed"):
        ic.write_comprisk(ic.fit_competing_risks(ic.IntervalData(**columns, closed="left")), path)
    with pytest.raises(ValueError, match="fit_competing_risks"):
        ic.write_comprisk(fit.data, path)
    with pytest.raises(ValueError, match="would make K"):
        ic.write_comprisk(ic.fit_competing_risks(ic.IntervalData([0], [1], cause=10**9)), path)
