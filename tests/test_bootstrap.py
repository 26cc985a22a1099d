"""The bootstrap, the study runner, and running replicates in parallel."""

import io
import pickle
import sys
import time
from functools import partial

import joblib
import numpy as np
import pytest
from pytest import approx

import icnpmle as ic

CRACKS = ic.datasets.load_cracks()
DAYS = [600, 1200]


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator", [ic.fit_npmle, ic.fit_logconcave, partial(ic.fit_local_em, bandwidth=150), ic.fit_logspline]
)
def test_spread_is_near_the_binomial_one(estimator):
    boot = ic.bootstrap(estimator(CRACKS), 80, rng=1)
    assert boot.n_failed <= 2
    assert boot.samples(1209).std() == approx(np.sqrt(0.587 * 0.413 / 167), rel=0.35)
    table = boot.confint([0.1, 0.3], function="ppf")
    assert (table["lower"] <= table["estimate"]).all() and (table["estimate"] <= table["upper"]).all()


def test_competing_risks_with_a_cause_that_resamples_can_lose():
    data = ic.IntervalData([1, 2, 3], [1, 2, None], cause=["common", "rare", None], weights=[40, 1, 59])
    boot = ic.bootstrap(ic.fit_competing_risks(data), 200, rng=1)
    assert boot.n_failed == 0
    assert boot.confint(2, function="cif", cause="rare")["lower"].item() == 0
    assert boot.samples(2, "cif", cause="common").std() == approx(np.sqrt(0.4 * 0.6 / 100), rel=0.2)


def test_band_holds_whole_curves_and_pointwise_intervals_do_not():
    boot = ic.bootstrap(ic.fit_npmle(ic.datasets.load_heart()), 500, rng=1)
    t = np.linspace(10, 1000, 30)
    curves = boot.samples(t)

    def held(table):
        return (
            ((table["lower"].to_numpy() <= curves) & (curves <= table["upper"].to_numpy())).all(axis=1).mean()
        )

    assert held(boot.confint(t, 0.9)) < 0.8 and 0.9 <= held(boot.confint(t, 0.9, simultaneous=True)) < 0.96
    assert len(boot.plot(t, simultaneous=True).collections) == 1


def test_failed_refits_are_counted_and_reported():
    fit = ic.fit_npmle(ic.IntervalData([0, 1], [1, 2], weights=[9, 1]), given=1)  # needs the one late subject
    with pytest.warns(ic.ConvergenceWarning, match="of 200 refits failed"):
        boot = ic.bootstrap(fit, 200, rng=1)
    assert boot.n_failed / 200 == approx(0.9**10, abs=0.1) and f"{boot.n_failed} of 200" in boot.summary()
    assert len(boot.samples(1.5)) == 200 - boot.n_failed


def test_cube_root_warning_points_to_confint():
    with pytest.warns(UserWarning, match="not consistent.*confint"):
        boot = ic.bootstrap(ic.fit_npmle(ic.datasets.load_menarche()), 5, rng=1)
    assert "confint" in pickle.loads(pickle.dumps(boot)).summary()


@pytest.mark.parametrize("floor", [0, -np.inf])
def test_no_cube_root_warning_for_non_detects_or_a_schedule(floor):
    rng = np.random.default_rng(1)
    value, limit = rng.lognormal(size=200), rng.choice([0.3, 1, 2], 200)
    wells = ic.IntervalData(np.where(value < limit, floor, value), np.maximum(value, limit))
    missed_visits = ic.IntervalData([floor, 1, 2, floor, 1, 3], [1, 2, 3, 2, 3, None], weights=[20] * 6)
    for data in (wells, missed_visits):
        assert "cube-root" not in ic.bootstrap(ic.fit_npmle(data), 5, rng=1).summary()


def test_refusals():
    with pytest.raises(ic.DataError, match="whole"):
        ic.bootstrap(ic.fit_npmle(ic.IntervalData([0, 1], [1, 2], weights=[0.5, 1.5])))
    with pytest.raises(TypeError, match="`fit`"):
        ic.bootstrap(CRACKS)
    boot = ic.bootstrap(ic.fit_npmle(CRACKS), 10, rng=1)
    with pytest.raises(ValueError, match="n_boot"):
        boot.confint(DAYS)
    with pytest.raises(ValueError, match="`function`"):
        boot.confint(DAYS, 0.5, function="pdf")


def everything(n_jobs):
    simulate, median = partial(ic.simulate.mixed, 30, exact=1), lambda data: ic.fit_npmle(data).sf(1)
    return [
        *ic.bootstrap(ic.fit_npmle(CRACKS), 20, rng=1, n_jobs=n_jobs).samples(DAYS).ravel(),
        ic.logrank_test(ic.datasets.load_mgus2(), n_permutations=40, rng=1, n_jobs=n_jobs).pvalue,
        ic.logconcavity_test(CRACKS, n_sim=9, rng=1, n_jobs=n_jobs).pvalue,
        ic.simulation_study(simulate, {"S": median}, 0.4, 10, rng=1, n_jobs=n_jobs)["mean"].item(),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_a_seed_gives_one_result_for_any_number_of_workers(backend):
    with joblib.parallel_config(backend=backend):
        assert everything(2) == everything(1)


def test_the_same_code_runs_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    expected = everything(1)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        assert everything(None) == expected
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_bar_shows_in_a_terminal_alone(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    ic.simulation_study(lambda rng: time.sleep(0.6), {"slow": lambda _: 1}, 1, 4)  # outlasts the bar's delay
    assert ("studies" in screen.getvalue()) == terminal


def test_study_measures_known_moments_and_counts_failures():
    estimators = {"mean": np.mean, "fragile": lambda x: x[0] if x[0] < 2 else np.inf}
    with pytest.warns(ic.ConvergenceWarning, match="'fragile'"):
        table = ic.simulation_study(lambda rng: rng.normal(2, 1, 25), estimators, 1.5, 1000, rng=1)
    mean, fragile = table.iloc[0], table.iloc[1]
    assert (mean["bias"], mean["sd"], mean["failed"]) == approx((0.5, 0.2, 0), abs=0.02)
    assert fragile["failed"] == approx(500, abs=50)
    with pytest.raises(ValueError, match="`truth`"):
        ic.simulation_study(lambda rng: 1, {"one": float}, [1, 2], 2)
    with pytest.raises(RuntimeError, match="2 of 2"):
        ic.simulation_study(lambda rng: 1, {"never": ic.fit_npmle}, 1, 2)


class Recomputable:
    """Pickles as something without a mean."""

    mean = 5

    def __reduce__(self):
        return float, ()


def test_study_refuses_workers_that_get_another_truth():
    truth = Recomputable()

    def simulate(rng):
        return rng.normal(getattr(truth, "mean", 0))

    with pytest.raises(RuntimeError, match="pickling"):
        ic.simulation_study(simulate, {"draw": float}, 5, 4, rng=1, n_jobs=2)
