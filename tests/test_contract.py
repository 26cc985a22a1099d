"""Every estimator against every method of a fit, and every feature of the data."""

import inspect
import pickle
import re
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import icnpmle as ic
from icnpmle.estimates._features import FEATURES

TIMES = np.array([0.4, 0.8, 1.2])
ESTIMATORS = {
    "fit_npmle": ic.fit_npmle,
    "fit_competing_risks": ic.fit_competing_risks,
    "fit_regression": partial(ic.fit_regression, formula="z"),
    "fit_logconcave": ic.fit_logconcave,
    "fit_local_em": partial(ic.fit_local_em, bandwidth=0.15),
    "fit_logspline": partial(ic.fit_logspline, knots=[0.2, 0.6, 1.0, 1.6], delete=False),
}
TESTS = {"logrank_test": ic.logrank_test, "logconcavity_test": partial(ic.logconcavity_test, n_sim=2, rng=1)}
METHODS = ESTIMATORS | TESTS
CURVES = [name for name in ESTIMATORS if name != "fit_regression"] + ["predicted", "with cutoffs"]
FITS = [*CURVES, "fit_regression"]
HAVE_LIMITS = ["fit_npmle", "fit_competing_risks", "with cutoffs"]


def true_sf(t):
    return np.exp(-(t**2))


@cache
def columns(feature=None, n=400):
    """Weibull times, seen at visits every 0.2, and kept only if they pass the `feature`'s truncation."""
    rng = np.random.default_rng(1)
    time, right = (draw := rng.weibull(2, n)), np.ceil(5 * draw) / 5
    table = pd.DataFrame({"left": np.round(right - 0.2, 1), "right": right, "z": rng.integers(2, size=n)})
    table["cause"] = rng.choice(["a", "b"], n)
    if feature == "entry":
        table["entry"] = rng.integers(0, 6, n) / 5
        table = table[time > table["entry"]]
    if feature == "entry_closed":  # a time is recorded as its interval's right end, and may equal the entry
        table["left"] = table["right"]
        table["entry"] = rng.integers(1, 7, n) / 5
        table = table[table["right"] >= table["entry"]]
    if feature == "cutoff":
        table["cutoff"] = rng.choice([0.4, 0.8, 1.2, 5], n)
        table = table[time <= table["cutoff"]]
    if feature == "weights":
        table["weights"] = np.where(time > 1, 3, 1) * (np.arange(n) > 5)
    return table


def study(table, **more):
    return ic.IntervalData(**table.drop(columns="z"), group=table["z"], covariates=table[["z"]], **more)


@cache
def fitted(name):
    if name == "predicted":
        return fitted("fit_regression").predict({"z": 1})
    if name == "with cutoffs":
        return ic.fit_npmle(study(columns("cutoff")))
    return ESTIMATORS[name](study(columns()))


def answer(result):
    """Numbers that depend on all of the data."""
    if isinstance(result, ic.RegressionFit):
        return result.predict({"z": 0}).sf(TIMES)
    return result.sf(TIMES) if hasattr(result, "sf") else np.array([result.statistic])


def documented():
    """The manual's table: whether each function honours each feature."""
    section = (ROOT / "docs/choosing.md").read_text(encoding="utf-8").split("## What each allows for")[1]
    header, _, *rows = [re.findall(r"\w+", line) for line in re.findall(r"^\|.*", section, re.M)]
    return {name: dict(zip(header, cells, strict=True)) for name, *cells in rows}


def test_every_public_estimator_and_test_is_here():
    public = {name for name in ic.__all__ if name.startswith("fit_") or name.endswith("_test")}
    assert set(METHODS) == set(documented()) == public - {"fit_groups"}


def test_every_feature_of_the_data_is_here():
    labels = {"left", "right", "closed", "cause", "group", "covariates"}
    features = set(inspect.signature(ic.IntervalData).parameters) - labels
    assert features == {*FEATURES, "entry_closed", "weights"} == set(documented()["fit_npmle"])


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("name", METHODS)
def test_truncation_is_honoured_or_refused(name, feature):
    table, method = columns(feature, 6000), METHODS[name]
    if documented()[name][feature] == "no":
        with pytest.raises(ic.DataError, match=f"{name} cannot.*`{feature}`") as refusal:
            method(study(table))
        advised = set(re.findall(r"fit_\w+", str(refusal.value).partition("Use")[2]))
        assert advised == {other for other in ESTIMATORS if documented()[other][feature] == "yes"}
        return
    honoured, ignored = (answer(method(study(rows))) for rows in (table, table.drop(columns=feature)))
    if name in TESTS:
        assert not np.allclose(honoured, ignored, rtol=0.01)
    else:
        assert abs(honoured - true_sf(TIMES)).max() < 0.03 < 0.1 < abs(ignored - true_sf(TIMES)).max()


@pytest.mark.parametrize("name", METHODS)
def test_a_closed_entry_is_honoured_or_refused(name):
    table, method = columns("entry_closed", 3000), METHODS[name]
    data = study(table, entry_closed=True)
    assert documented()[name]["entry_closed"] == documented()[name]["entry"]
    if documented()[name]["entry_closed"] == "no":
        with pytest.raises(ic.DataError, match=f"{name} cannot.*`entry`"):
            method(data)
    elif name == "fit_logspline":  # a density has no probability at the entry time itself
        spread = table[["left", "right"]].add(np.linspace(0, 0.2, len(table)), axis=0)
        table = table.assign(left=spread["left"], right=spread["right"]).iloc[1:]
        assert_allclose(answer(method(study(table, entry_closed=True))), answer(method(study(table))))
    else:
        earlier = study(table.assign(entry=table["entry"] - 0.1))
        dropped = study(table[table["right"] > table["entry"]])
        assert_allclose(answer(method(data)), answer(method(earlier)), atol=1e-6)
        assert not np.allclose(answer(method(data)), answer(method(dropped)), rtol=0.01)


@pytest.mark.parametrize("name", METHODS)
def test_weights_count_subjects(name):
    table = columns("weights")
    copies = table.loc[table.index.repeat(table["weights"])].drop(columns="weights").reset_index(drop=True)
    assert documented()[name]["weights"] == "yes"
    assert_allclose(answer(METHODS[name](study(table))), answer(METHODS[name](study(copies))), atol=1e-4)


@pytest.mark.parametrize(
    "idle",
    [{"entry": -np.inf}, {"entry": 0}, {"entry": 0, "entry_closed": True}, {"cutoff": np.inf}],
    ids=str,
)
@pytest.mark.parametrize("name", METHODS)
def test_truncation_that_excludes_nobody_changes_nothing(name, idle):
    result = METHODS[name](study(columns(), **idle))
    assert_allclose(answer(result), answer(METHODS[name](study(columns()))), atol=1e-6)
    assert result.summary() and result.plot().lines


@pytest.mark.parametrize("name", ["fit_logconcave", "fit_local_em"])
def test_an_entry_inside_the_support_is_truncation(name):
    with pytest.raises(ic.DataError, match="left truncation"):
        ESTIMATORS[name](study(columns(), entry=0), support=(-1, np.inf))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_a_stop_rule(name):
    visits = ic.simulate.visits(200, rng=1)
    cause = np.isfinite(visits.right) * (1 + np.arange(200) % 2)
    data = ic.IntervalData(visits.left, visits.right, cause=cause, covariates={"z": np.arange(200) % 3})
    estimator = ESTIMATORS[name]
    with pytest.warns(ic.ConvergenceWarning, match="max_iter"):
        short = estimator(data, max_iter=1)
    assert not short.converged and short.n_iter == 1 and "NO, stopped" in short.summary()
    assert estimator(data, tol=0.5).n_iter < estimator(data).n_iter
    for bad in ({"tol": 0}, {"max_iter": 0.5}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            estimator(data, **bad)


@pytest.mark.parametrize("name", FITS)
def test_every_fit(name):
    fit = fitted(name)
    assert fit.converged is True and np.isfinite(fit.loglik) and len(fit.history) == fit.n_iter
    assert repr(fit) == fit.summary() and "<table" in fit._repr_html_()
    assert len(fit.to_frame()) and fit.plot().lines and isinstance(fit.data, ic.IntervalData)
    assert pickle.loads(pickle.dumps(fit)).to_frame().equals(fit.to_frame())


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_fit_is_bootstrapped_and_grouped(name):
    refits = ic.bootstrap(fitted(name), 3, rng=1).samples(function=answer)
    assert len(np.unique(refits, axis=0)) == 3
    table = columns().assign(site=np.arange(400) % 2)
    data = ic.IntervalData(**table[["left", "right", "cause"]], covariates=table[["z", "site"]])
    alone = ESTIMATORS[name](data.subset(table["site"] == 1))
    assert ic.fit_groups(data, ESTIMATORS[name], by="site")[1].loglik == alone.loglik


@pytest.mark.parametrize("name", CURVES)
def test_every_curve(name):
    curve, grid = fitted(name), (np.arange(12_000) + 0.5) / 10_000
    assert_allclose(curve.sf(TIMES), true_sf(TIMES), atol=0.07)
    assert_allclose([1 - curve.cdf(TIMES), np.exp(-curve.cumhazard(TIMES))], [curve.sf(TIMES)] * 2)
    assert curve.cdf(curve.median() - 1e-6) < 0.5 <= curve.cdf(curve.ppf(0.5) + 1e-6)
    assert_allclose(curve.restricted_mean(1.2), 1.2 * curve.sf(grid).mean(), atol=1e-4)
    assert abs(np.mean(curve.rvs(4000, rng=1) > 0.8) - curve.sf(0.8)) < 0.03
    assert curve.under_observation(0.8) > 0
    for function in (curve.sf, curve.cdf, curve.cumhazard, curve.ppf, curve.restricted_mean):
        assert isinstance(function(0.5), float) and np.isnan(function(np.nan))
        assert function([[0.1, 0.2]]).shape == (1, 2)


@pytest.mark.parametrize("kind", ["sf", "cdf", "cumhazard"])
@pytest.mark.parametrize("name", CURVES)
def test_every_curve_draws_its_own_values_with_the_same_options(name, kind):
    curve = fitted(name)
    ax = curve.plot(None, kind, ci=False, label="all", logx=True, at_risk=True, color="C3")
    ax.figure.draw_without_rendering()
    x, y = ax.lines[0].get_xydata()[1:-1].T
    last = np.append(np.diff(x) > 0, True)  # of several steps at one time
    assert_allclose(y[last], getattr(curve, kind)(x[last]), atol=1e-9)
    assert ax.get_xscale() == "log" and len(ax.artists) == 1 and ax.lines[0].get_color() == "C3"
    assert [text.get_text() for text in ax.get_legend().texts] == ["all"]
    with pytest.raises(ValueError, match="`kind` must be one of"):
        curve.plot(kind="survival")


@pytest.mark.parametrize("name", CURVES)
def test_limits_are_shaded_or_refused(name):
    curve = fitted(name)
    assert hasattr(curve, "confint") == (name in HAVE_LIMITS)
    if name in HAVE_LIMITS:
        assert len(curve.plot(ci=True).collections) > len(curve.plot().collections)
    else:
        with pytest.raises(ValueError, match="limits"):
            curve.plot(ci=True)


def test_the_shading_of_a_cumulative_hazard_is_that_of_survival():
    shading = fitted("fit_npmle").plot(kind="cumhazard", ci=True).collections[-1].get_paths()[0].vertices
    limits = -np.log(fitted("fit_npmle").confint(0.5).iloc[0])
    at_visit = shading[np.isclose(shading[:, 0], 0.4), 1]
    assert all(abs(at_visit - limits[side]).min() < 0.005 for side in ("lower", "upper"))


def test_predicted_curves_are_told_apart():
    first, second = fitted("fit_regression").predict({"z": [0, 1]})
    ax = second.plot(first.plot(at_risk=True), at_risk=True)
    assert [text.get_text() for text in ax.get_legend().texts] == ["z = 0", "z = 1"]
    assert len(ax.artists[0].rows) == 1


@pytest.mark.parametrize("name", [name for name in ic.__all__ if isinstance(getattr(ic, name), type)])
def test_a_public_class_is_flat(name):
    assert sum(kind.__module__.startswith("icnpmle") for kind in getattr(ic, name).__mro__) <= 4


def test_a_wrong_argument_names_the_public_class():
    with pytest.raises(TypeError, match=r"IntervalData\.__init__"):
        ic.IntervalData([1], [2], weight=[3])
