"""Competing risks with delayed entry, masked causes and confidence limits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from cohort_oracle import GRID, Dense, random_cohort
from numpy.testing import assert_allclose

import icnpmle as ic
from icnpmle.cli._commands import main
from icnpmle.competing_risks import _limits
from icnpmle.competing_risks._cohort import cohort_cells, cohort_problem
from icnpmle.competing_risks._cohort_newton import climb_hazards
from icnpmle.competing_risks._unknowns import tally

inf = np.inf
may_collapse = pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
KINDS = [(True, False), (False, True), (True, True)]


def changed(data, **columns):
    return ic.IntervalData(**{"closed": data.closed} | data._columns() | columns)


def with_causes(times, masked=0.0, seed=0):
    rng, n = np.random.default_rng(seed), len(times)
    return changed(
        times, cause=rng.integers(1, 4, n) * (np.isfinite(times.right) & (rng.random(n) >= masked))
    )


def exact_cohort(seed, n=40):
    rng = np.random.default_rng(seed)
    time, cause = rng.integers(1, 9, n), np.append([1, 2], rng.integers(0, 3, n - 2))
    entry = rng.integers(0, time) * (rng.random(n) < 0.7)
    return ic.IntervalData.from_right_censored(
        time, cause > 0, cause=cause, entry=entry, weights=rng.uniform(1, 3, n)
    )


@pytest.mark.slow
@may_collapse
@pytest.mark.parametrize(("entry", "masked"), KINDS)
@pytest.mark.parametrize("seed", range(24))
def test_the_maximum_is_that_of_a_dense_oracle(seed, entry, masked):
    data = random_cohort(seed, (6, 12, 30)[seed % 3], entry, masked)
    fit, dense = ic.fit_competing_risks(data, masked=masked), Dense(data)
    best = dense.maximum()[0]
    assert fit.converged and fit.loglik == pytest.approx(best, abs=1e-6)
    assert (np.diff(fit.history.loglik) > -1e-9).all() and not (
        fit.history.loglik + fit.history.gap < best - 1e-9
    ).any()
    assert entry or fit.gap < 1e-7
    assert_allclose(fit.sf(GRID) + sum(fit.cif(GRID, k) for k in fit.causes), 1)
    for k in fit.causes:
        least, most = fit.cif_bounds(GRID, k)
        assert (least <= fit.cif(GRID, k) + 1e-12).all() and (fit.cif(GRID, k) <= most + 1e-12).all()
    if (
        seed % 4 == 0 and not fit._trouble
    ):  # the table gives the likelihood, where ends are closed on the right
        table = fit.to_frame()
        after = [
            table.mass[table.right > E].sum() for E in (data.entry if entry else np.full(len(data), -inf))
        ]
        own = [
            table.mass[
                ((table.right > L) | (table.left == R))
                & (table.right <= R)
                & ((table.cause == k) | (k is None))
            ].sum()
            for L, R, k in zip(data.left, data.right, data.cause, strict=True)
        ]
        assert data.weights @ np.log(np.divide(own, after)) == pytest.approx(fit.loglik, abs=1e-8)


@may_collapse
@pytest.mark.parametrize("seed", range(10))
def test_exact_times_give_aalen_johansen(seed):
    data, given = exact_cohort(seed), seed % 3
    fit, alive, total = ic.fit_competing_risks(data, given=given or None), 1, np.zeros(2)
    for t in range(given + 1, 9):
        at_risk = data.weights[(data.entry < t) & (data.left >= t)].sum()
        hazards = np.array([data.weights[(data.right == t) & (data.cause == k)].sum() for k in (1, 2)]) / (
            at_risk or 1
        )
        total, alive = total + alive * hazards, alive * (1 - hazards.sum())
        assert_allclose([fit.cif(t, 1), fit.cif(t, 2)], total, atol=1e-12)
    assert fit.gap == 0 and fit.n_iter == 1


@pytest.mark.slow
@may_collapse
@pytest.mark.parametrize("seed", range(16))
def test_one_cause_is_the_npmle(seed):
    data, given = random_cohort(seed, (6, 20)[seed % 2], causes=1), (None, 1, 1.5)[seed % 3]
    fit, npmle = ic.fit_competing_risks(data, masked=True, given=given), ic.fit_npmle(data, given=given)
    assert_allclose(fit.cif(GRID, 1), npmle.cdf(GRID), atol=1e-8)
    assert_allclose(fit.sf_bounds(GRID)[0], npmle.sf_bounds(GRID)[0], atol=1e-8)
    counts = tally(data, masked=True)
    point = climb_hazards(cohort_problem(cohort_cells(counts), counts), 1e-10, 500).point
    assert point.loglik == pytest.approx(npmle.loglik, abs=1e-8)
    limits, expected = fit.confint([2, 3.5, 5, 7], 1), npmle.confint([2, 3.5, 5, 7], critical="chi2")
    assert_allclose(limits[["lower", "upper"]], 1 - expected[["upper", "lower"]], atol=1e-3)


@pytest.mark.slow
@may_collapse
@pytest.mark.parametrize(("entry", "masked"), [(False, False), *KINDS])
@pytest.mark.parametrize("seed", range(8))
def test_limits_are_those_of_a_dense_oracle(seed, entry, masked):
    data, given = random_cohort(seed, 24, entry, masked, causes=2), (None, None, 2, 2.5)[seed // 2]
    t, k = (3, 4.5, 5, 7)[seed % 4], 1 + seed % 2
    row = ic.fit_competing_risks(data, masked=masked, given=given).confint(t, k).iloc[0]
    since = given or (data.entry.min() if entry else -inf)
    assert_allclose(
        [row.lower, row.upper],
        [Dense(data, [t + 0.25, 2.75]).limit(t, k, side, since) for side in (-1, 1)],
        atol=1e-3,
    )


@may_collapse
@pytest.mark.parametrize("seed", range(8))
def test_both_roads_to_the_limits_of_exact_times_agree(seed, monkeypatch):
    data, t = exact_cohort(seed, (12, 60)[seed % 2]), [0.5, 1, 2.5, 4, 6, 8, inf]
    fit = ic.fit_competing_risks(data if seed % 4 < 2 else changed(data, entry=None))
    quick = fit.confint(t, 1)
    monkeypatch.setattr(_limits, "exact_limits", lambda *args: np.nan)
    assert_allclose(quick, fit.confint(t, 1), atol=1e-3)


@pytest.mark.slow
@may_collapse
@pytest.mark.parametrize("seed", range(24))
def test_limits_hold_every_maximum_and_never_fall(seed):
    data = random_cohort(seed, (5, 12, 40)[seed % 3], entry=seed % 5 > 0)
    fit, t = (
        ic.fit_competing_risks(data, masked=True, given=(None, 1.5)[seed % 7 < 2]),
        [-inf, *GRID[::3], inf],
    )
    table, (least, most) = fit.confint(t, 2), fit.cif_bounds(t, 2)
    if fit._support.blind < inf:  # the bounds then take the worst case, which the rows may rule out
        least = most = table.estimate
    assert (table.lower >= 0).all() and (table.lower <= least + 1e-6).all()
    assert (table.upper <= 1).all() and (table.upper >= most - 1e-6).all()
    assert (table.diff().dropna() > -1e-3).all(axis=None)


def test_limits_take_any_times_levels_methods_and_weights():
    data = random_cohort(1, 30, entry=False, masked=False)
    fit, t = ic.fit_competing_risks(data), [5, np.nan, 2, 5]
    table, narrow = fit.confint(t, 1), fit.confint(t, 1, 0.5)
    assert table.iloc[1].isna().all() and table.iloc[0].equals(table.iloc[3]) and fit.confint([], 1).empty
    assert table.lower.iloc[0] < narrow.lower.iloc[0] < narrow.upper.iloc[0] < table.upper.iloc[0]
    assert_allclose(ic.fit_competing_risks(data, "icm").confint(t, 1), table, atol=1e-6)
    rows = np.repeat(np.arange(30), data.weights.astype(int))
    spelt = ic.IntervalData(data.left[rows], data.right[rows], cause=data.cause[rows], closed=data.closed)
    assert_allclose(ic.fit_competing_risks(spelt).confint(t, 1), table, atol=1e-9)
    for call, message in [(lambda: fit.confint(1, 9), "cause"), (lambda: fit.confint(1, 1, 95), "level")]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_cause_without_events_has_an_upper_limit():
    data = ic.IntervalData([0, 0, 1], [1, 1, inf], cause=["a", "b", None], weights=[0, 20, 30])
    assert_allclose(
        ic.fit_competing_risks(data).confint(1, "a").iloc[0], [0, 0, 1 - np.exp(-1.92073 / 50)], atol=1e-5
    )


def test_a_collapse_is_warned_of_and_given_mends_it():
    data = ic.IntervalData([0, 2, 2, 3], [1, 3, 3, inf], entry=[0, 2, 2, 2], cause=["a", "a", "b", None])
    with pytest.warns(ic.IdentifiabilityWarning, match="collapses to 0 at 1.*given=2"):
        fit = ic.fit_competing_risks(data)
    assert fit.cif(1, "a") == 1 and "collapses" in repr(fit)
    fit = ic.fit_competing_risks(data, given=2)
    assert_allclose([fit.cif(3, "a"), fit.cif(3, "b"), fit.sf(3)], 1 / 3)
    assert "survival past 2" in repr(fit) and fit.plot(ci=True).lines[0].get_xdata()[0] == 2


def test_an_unwatched_stretch_widens_the_bounds():
    data = ic.IntervalData([0, 1, 2, 3], [1, inf, 3, inf], entry=[0, 0, 2, 2], cause=["a", None, "b", None])
    with pytest.warns(ic.IdentifiabilityWarning, match="not identified after 1.*given=2"):
        fit = ic.fit_competing_risks(data)
    assert_allclose(
        [fit.cif_bounds(3, "a"), fit.cif_bounds(3, "b"), fit.sf_bounds(3)], [[0.5, 1], [0, 0.5], [0, 0.25]]
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_advice_of_a_warning_works(seed):
    data = random_cohort(seed, 5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ic.fit_competing_risks(data, masked=True)
    assert len(caught) == ("given=" in repr(fit) and bool(fit._trouble))
    for warning in caught:
        again = ic.fit_competing_risks(
            data, masked=True, given=float(str(warning.message).split("given=")[1].split()[0])
        )
        assert again.loglik == fit.loglik and not again._trouble


@pytest.mark.parametrize("method", ["auto", "icm"])
def test_given_inside_an_interval(method):
    data = ic.IntervalData([0, 0, 2], [2, 2, inf], cause=["a", "b", None], weights=[1, 2, 1], entry=-1)
    fit = ic.fit_competing_risks(data, method, given=1, masked=True)
    assert_allclose(
        [fit.cif(2, "a"), *fit.cif_bounds(2, "a"), *fit.sf_bounds(2)], [1 / 4, 0, 1 / 2, 1 / 4, 1], atol=1e-7
    )


def test_a_masked_time_that_no_known_event_shares():
    data = ic.IntervalData.from_right_censored(
        [1, 1, 2, 3, 4], [1, 1, 1, 1, 0], cause=["a", "a", None, "b", None]
    )
    fit = ic.fit_competing_risks(data, masked=True)
    assert_allclose(
        [*fit.cif_bounds(2, "a"), fit.cif(2, "a"), *fit.cif_bounds(2, "b")], [0.4, 0.6, 0.4 + 0.4 / 3, 0, 0.2]
    )
    assert fit.to_frame().query("shared").mass.sum() == pytest.approx(0.2) and "whose" in repr(fit)
    assert len(fit.plot(kind="stacked").collections) == 2


def test_refusals(tmp_path):
    late = ic.IntervalData([0, 1, 2], [3, 3, 4], entry=[0, 1, 2], cause=["a", "b", "a"])
    unsure = ic.IntervalData([0, 1, 2], [3, 3, 4], cause=[1, 2, 0])
    assert "unknown cause" in repr(unsure) and ic.fit_npmle(unsure).converged
    for call, message in [
        (lambda: ic.fit_competing_risks(unsure), "row 2.*masked=True"),
        (lambda: ic.fit_competing_risks(unsure, "icm", masked=True), "unknown cause.*auto"),
        (lambda: ic.fit_competing_risks(late, "icm"), "entry.*auto"),
        (lambda: ic.fit_competing_risks(changed(unsure, cause=[0, 0, 0]), masked=True), "known `cause`"),
        (lambda: ic.fit_competing_risks(changed(unsure, cutoff=5), masked=True), "cutoff"),
        (lambda: ic.fit_competing_risks(unsure, masked="yes"), "True or False"),
        (lambda: ic.fit_competing_risks(late, given=4), "before"),
        (lambda: ic.fit_competing_risks(late, given=np.nan), "given"),
        (lambda: ic.fit_competing_risks(unsure, masked=True).plot(kind="stacked", ci=True), "stack"),
        (lambda: ic.write_comprisk(ic.fit_competing_risks(unsure, masked=True), tmp_path / "out"), "masked"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
@may_collapse
@pytest.mark.parametrize("seed", range(12))
def test_wild_weights_converge(seed):
    rng, data = (
        np.random.default_rng(seed),
        with_causes(ic.simulate.truncated(150, rng=seed), 0.2 * (seed % 3)),
    )
    weights = rng.choice([0, 1, 1e6], 150) if seed % 2 else 10 ** rng.uniform(-3, 6, 150)
    assert ic.fit_competing_risks(changed(data, weights=weights), masked=True).converged


def test_survival_too_small_for_a_float():
    entry = np.arange(3000.0)
    cause = np.arange(3000) % 3
    data = ic.IntervalData(entry + 1.25, np.where(cause, entry + 3.5, inf), entry=entry, cause=cause)
    fit = ic.fit_competing_risks(changed(data, weights=np.where(cause, 50, 1)), given=2900)
    assert fit.converged and fit.sf(2901) > 0.01 and fit.cif(2950, 1) + fit.cif(2950, 2) == pytest.approx(1)


def test_large_studies_take_few_iterations():
    for times in (ic.simulate.truncated(10_000, rng=1), ic.simulate.mixed(3000, rng=1)):
        fit = ic.fit_competing_risks(with_causes(times, 0.2), masked=True)
        assert fit.converged and fit.n_iter < 25


def test_an_unfinished_fit_says_so():
    with pytest.warns(ic.ConvergenceWarning, match="ran out of iterations.*KKT error"):
        fit = ic.fit_competing_risks(with_causes(ic.simulate.truncated(200, rng=1)), max_iter=2)
    assert not fit.converged and np.isnan(fit.gap) and "none is proven" in repr(fit)


def test_the_bootstrap_and_pickles_keep_the_settings():
    data = with_causes(ic.simulate.truncated(150, rng=1), 0.2)
    fit = pickle.loads(pickle.dumps(ic.fit_competing_risks(data, masked=True, given=0.3)))
    with pytest.warns(UserWarning, match="cube-root"):
        boot = ic.bootstrap(fit, 20, rng=1)
    values = boot.samples([0.3, 1], "cif", cause=1)
    assert (
        boot.n_failed == 0
        and not values[:, 0].any()
        and values[:, 1].min() < fit.cif(1, 1) < values[:, 1].max()
    )


def test_the_plot_shades_the_limits():
    fit = ic.fit_competing_risks(
        ic.IntervalData([0, 0, 1, 2], [1, 1, 2, inf], cause=["a", "b", "a", None], weights=5)
    )
    band = fit.plot(ci=True, cause="a", level=0.9).collections[-1].get_paths()[0].vertices
    assert_allclose(band[:, 1].max(), fit.confint(1.5, "a", 0.9).upper.iloc[0], atol=1e-6)


def test_files_and_the_command_line(tmp_path, capsys):
    file, out = tmp_path / "study.csv", tmp_path / "table.csv"
    file.write_text(
        "left,right,entry,cause,weights\n0,1,0,a,30\n0,1,0,b,10\n0,1,0,,20\n1,,0,,40\n1,2,1,b,5\n2,,1,,5\n"
    )
    assert main(["fit", str(file)]) == 1 and "--masked" in capsys.readouterr().err
    options = ["--times", "1", "--level", "0.9", "--table", str(out), "--plot", str(tmp_path / "plot.png")]
    assert main(["fit", str(file), "--masked", *options]) == 0 and "90% confidence" in capsys.readouterr().out
    table, fit = pd.read_csv(out), ic.fit_competing_risks(ic.read_data(file), masked=True)
    assert list(table)[:5] == ["cause", "time", "incidence", "least", "most"] and list(table)[-2:] == [
        "lower",
        "upper",
    ]
    assert_allclose(
        table.loc[0, ["lower", "incidence", "upper"]].astype(float), fit.confint(1, "a", 0.9).iloc[0]
    )
    assert table.incidence.tolist() == pytest.approx([0.45, 0.15])
    assert main(["fit", str(file), "--masked", "--estimator", "npmle"]) == 2
    for text, flags in [
        ("time,event,cause\n1,1,a\n2,1,\n3,0,\n", {"event": "event"}),
        ("subject,time,status,cause\nA,1,1,a\nB,1,0,\nB,2,1,\nC,3,0,\n", {}),
    ]:
        file.write_text(text)
        data = ic.read_data(file, **flags)
        assert data.cause.tolist() == ["a", None, None] and np.isfinite(data.right).tolist() == [
            True,
            True,
            False,
        ]
