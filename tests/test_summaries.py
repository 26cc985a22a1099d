"""Summaries, tables and plots say no more than the data do. Values are by counting, or from R's survival."""

import pickle
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import icnpmle as ic
from icnpmle.cli._commands import main

inf = np.inf
SMOOTH = [ic.fit_logconcave, ic.fit_local_em, ic.fit_logspline]
WIDE = ic.IntervalData([0, 10, 100], [10, 100, inf], weights=[30, 40, 30])
NONDETECTS = ic.IntervalData([None, 2, 8], [1, 2, 8], weights=[6, 3, 1])
SKEWED = ic.IntervalData(np.geomspace(0.01, 1000, 100), np.geomspace(0.01, 1000, 100))
LONE = ic.IntervalData(  # cause 2 has 3 of 200 subjects, one of whom outlasts all the others
    [*np.linspace(1, 50, 197), 2, 3, 60],
    [*np.where(np.arange(197) % 3, inf, np.linspace(1, 50, 197)), 2, 3, 60],
    cause=[*np.where(np.arange(197) % 3, 0, 1), 2, 2, 2],
)


def fact(summary, name):
    return re.search(rf"^  {name}  +(.*)", summary, re.M)[1]


def notes(fit):
    return " ".join(line for line in repr(fit).splitlines()[1:] if not line.startswith("  "))


def beneath(ax):
    ax.figure.draw_without_rendering()
    (table,) = ax.artists
    return [text.get_text() for text in table.texts()[1:]]


def test_bounds_of_quantiles_and_means():
    fit = ic.fit_npmle(WIDE)
    assert_allclose(fit.ppf_bounds([0.3, 0.5, 0.71, np.nan]), [[0, 10, 100, np.nan], [10, 100, inf, np.nan]])
    until = [-1, 0, 5, 100, 200, inf]
    assert_allclose(fit.restricted_mean_bounds(until), [[-1, 0, 3.5, 34, 34, 34], [-1, 0, 5, 73, 103, inf]])
    assert (fit.median(), fit.restricted_mean(100)) == pytest.approx((100, 73))
    assert fit.restricted_mean([[1, 2]]).shape == (1, 2) and fit.restricted_mean([]).shape == (0,)
    with pytest.raises(ValueError, match="probability"):
        fit.ppf_bounds(50)
    with pytest.raises(ic.DataError, match="`until`"):
        fit.restricted_mean("soon")


def test_a_non_detect_is_not_negative_unless_others_are():
    assert_allclose(ic.fit_npmle(NONDETECTS).restricted_mean_bounds(inf), [1.4, 2])
    assert_allclose(
        ic.fit_npmle(ic.IntervalData([None, 2], [-1, 2])).restricted_mean_bounds(inf), [-inf, 0.5]
    )
    assert_allclose(ic.fit_npmle(ic.IntervalData([-4, 2], [-2, 6])).restricted_mean_bounds(3), [-1, 0.5])


def test_conditional_bounds():
    """The first interval's mass may all lie before 5, or all just after it."""
    fit = ic.fit_npmle(WIDE, given=5)
    assert_allclose(fit.restricted_mean_bounds(100), [1.5 + 4 + 30, 100])
    assert fit.ppf_bounds(0.2) == (5, 100)
    late = ic.fit_npmle(ic.IntervalData([70, 80], [70, 80], entry=[60, 65]))
    assert late.restricted_mean([50, inf]) == pytest.approx([50, 75])


@pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
@pytest.mark.parametrize(("seed", "given"), list(product(range(6), [None, 0.55])))
def test_bounds_agree_with_those_of_the_curve(seed, given):
    fit, step = ic.fit_npmle(ic.simulate.truncated(25, from_start=0, rng=seed), given=given), 1e-4
    t, q = np.arange(step / 2, 4, step), np.linspace(0.0131, 0.9713, 9)
    for curve, mean, quantiles in zip(
        fit.sf_bounds(t), fit.restricted_mean_bounds(4), fit.ppf_bounds(q), strict=True
    ):
        assert mean == pytest.approx(curve.sum() * step, abs=step)
        assert_allclose(np.minimum(quantiles, 4), np.searchsorted(1 - curve, q) * step, atol=step)


def test_the_restricted_mean_of_kaplan_and_meier():
    fit = ic.fit_npmle(ic.datasets.load_heart())
    t = np.unique(np.clip([0, *fit.data.left, 365], 0, 365))
    assert fit.restricted_mean_bounds(365) == pytest.approx([np.diff(t) @ fit.sf(t[:-1])] * 2)


@pytest.mark.parametrize(("estimator", "shift"), list(product(SMOOTH, [0, -3])))
def test_the_restricted_mean_of_a_density(estimator, shift):
    data = ic.simulate.mixed(150, rng=2)
    fit = estimator(ic.IntervalData(data.left + shift, data.right + shift))
    t = np.linspace(-30, 1 + shift, 400_001)
    assert fit.restricted_mean(t[-1]) == pytest.approx(t[0] + integrate.trapezoid(fit.sf(t), t), abs=1e-7)
    assert_allclose(fit.restricted_mean([-1e3, 1e9, inf]), [-1e3, fit.mean(), fit.mean()], atol=1e-7)


@pytest.mark.parametrize(
    ("data", "median", "mean"),
    [
        (WIDE, "10 to 100 (not unique)", "34 to 73 if restricted to 100, the end of follow-up"),
        (NONDETECTS, "at most 1 (not unique)", "1.4 to 2"),
        (ic.IntervalData([1, 2, 6], [1, 2, 6]), "2", "3"),
        (
            ic.IntervalData([1, 57], [1, inf], weights=[1, 3]),
            "not reached by 57, the end of follow-up",
            "43 if restricted to 57, the end of follow-up",
        ),
    ],
)
def test_the_summary_gives_ranges(data, median, mean):
    summary = ic.fit_npmle(data).summary()
    assert (fact(summary, "median"), fact(summary, "mean")) == (median, mean)


def test_the_summary_has_the_limits_of_the_median():
    fit = ic.fit_npmle(ic.datasets.load_cosmesis())
    for level, critical in [(0.95, "auto"), (0.5, "chi2")]:
        low, _, high = fit.ppf_confint(0.5, level, critical=critical).iloc[0]
        summary = fit.summary(level=level, critical=critical)
        assert fact(summary, f"its {level:.0%} limits") == f"{low:g} to {high:g}"
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit) and "limits" not in fit.summary(limits=False)
    large = ic.fit_npmle(ic.simulate.visits(20_001, schedule=[0.5, 1], rng=1))
    assert "ppf_confint()" in repr(large) and fact(large.summary(limits=True), "its 95% limits") == "0.5 to 1"


def test_the_number_under_observation_is_the_number_at_risk():
    data, t = ic.datasets.load_channing(), np.arange(740.0, 1220)
    at_risk = ((data.entry[:, None] < t) & (data.left[:, None] >= t)).sum(axis=0)
    assert_allclose(ic.fit_npmle(data).under_observation(t), at_risk)


def test_an_early_handful_is_noted_and_given_cures_it():
    data = ic.datasets.load_channing()
    assert "handful" in notes(ic.fit_npmle(data)) and "given=781 " in notes(ic.fit_npmle(data))
    assert "given=" not in notes(ic.fit_npmle(data, given=781))


def test_ordinary_data_have_no_note():
    makers = [ic.simulate.current_status, ic.simulate.visits, ic.simulate.mixed, ic.simulate.truncated]
    studies = [make(200, rng=seed) for make in makers for seed in range(3)]
    studies += [ic.datasets.load_cosmesis(), ic.datasets.load_heart(), ic.IntervalData([1, 2], [1, 2]), WIDE]
    assert not [data for data in studies if "handful" in ic.fit_npmle(data).summary(limits=False)]


def test_competing_risks_are_not_quoted_at_their_last_step():
    fit = ic.fit_competing_risks(LONE)
    quoted = [float(share) for share in re.findall(r"cause 2: ([\d.]+)", repr(fit))]
    assert fit.cif(60, 2) > 0.15 and quoted == pytest.approx([0.01] * 3, abs=1e-3)
    assert "From 60 on, the incidence of cause 2 rests on a handful" in notes(fit)


def test_an_incidence_that_doubles_on_the_last_eight_is_noted():
    left, right = [1, 1, 2, 9, 10], [1, 1, inf, 9, inf]
    fit = ic.fit_competing_risks(
        ic.IntervalData(left, right, cause=[1, 2, 0, 2, 0], weights=[900, 150, 1942, 1, 7])
    )
    assert "From 9 on, the incidence of cause 2 rests on a handful at risk (8 under" in notes(fit)
    assert "from 0.05 to 0.13" in notes(fit)


def test_a_late_handful_is_noted():
    data = ic.IntervalData([1, 1, 2, 9], [1, 1, inf, 9], cause=[1, 2, 0, 2], weights=[109, 2, 88, 1])
    fit = ic.fit_competing_risks(data)
    assert fit.cif(9, 2) == pytest.approx(0.455) and "0.455" not in repr(fit)
    assert "From 9 on" in notes(fit) and "From 9 on" in notes(ic.fit_npmle(data))


@pytest.mark.parametrize("estimator", [ic.fit_npmle, ic.fit_competing_risks, *SMOOTH])
def test_log_axis_and_numbers_beneath_it(estimator):
    data = ic.simulate.competing(100, rng=1)
    ax = estimator(data).plot(logx=True, at_risk=True)
    ax.set_xticks([0.5, 1])
    seen = np.where(np.isfinite(data.right), data.right, data.left)
    assert ax.get_xscale() == "log" and 1e-3 < ax.get_xlim()[0] < 0.5
    assert beneath(ax) == [str((seen >= 0.5).sum()), str((seen >= 1).sum())]
    with pytest.raises(ValueError, match="positive times"):
        estimator(ic.IntervalData(data.left - 1, data.right - 1, cause=data.cause)).plot(logx=True)


def test_a_band_on_a_log_axis():
    ax = ic.fit_npmle(NONDETECTS).plot(logx=True, ci=True)
    assert 0.3 < ax.get_xlim()[0] <= 0.5


def test_legends_name_the_group_and_the_cause():
    data = ic.IntervalData([0, 1, 0, 1], [1, 2, 1, 2], cause=[1, 2, 1, 2], group=[0, 0, 1, 1])
    ax = ic.plot_groups(data, estimator=ic.fit_competing_risks, at_risk=True)
    assert [text.get_text() for text in ax.get_legend().texts][1:3] == [
        "group 0: cause 2",
        "group 1: cause 1",
    ]
    ax.set_xticks([2])
    assert beneath(ax) == ["1", "group 0", "1", "group 1"]
    assert [text.get_text() for text in ic.plot_groups(data).get_legend().texts] == ["group 0", "group 1"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `icnpmle fit` on these data; give the status, what was printed, and the table."""
    monkeypatch.chdir(tmp_path)

    def call(data, options=""):
        data.to_frame().to_csv("data.csv", index=False)
        status = main(["fit", "data.csv", "--table", "out.csv", *options.split()])
        return status, "".join(capsys.readouterr()), pd.read_csv("out.csv") if status == 0 else None

    return call


def test_the_table_has_ranges_and_numbers_under_observation(command):
    _, out, table = command(WIDE, "--times 10 50 --restricted-mean 100 inf")
    assert list(table) == ["time", "survival", "lower", "upper", "least", "most", "under_observation"]
    assert_allclose(table.iloc[:, 4:], [[0.7, 0.7, 100], [0.3, 0.7, 70]])
    assert re.search(r"50 +0.7000 .* 0.3000 +0.7000 +70", out) and re.search(r"100 +73 +34 +73", out)
    assert re.search(r"inf +inf +34 +inf +extrapolated beyond 100", out)
    assert "least" not in command(WIDE)[1]


def test_default_times_follow_the_curve(command):
    early = ic.IntervalData([0, 1, 1, 2, 3, 4, 90, 90], [1, 2, 2, 3, 4, 4.5, inf, inf])
    assert list(command(early)[2]["time"]) == [1, 2, 3, 4, 4.5, 90]
    assert list(command(early, "--given 2")[2]["time"]) == [3, 4, 4.5, 90]
    times = np.linspace(1, 5, 60)
    crowded = ic.IntervalData([*times, 900], [*times, inf])
    for data, options in [(SKEWED, ""), (crowded, ""), (crowded, "--estimator logconcave")]:
        survival = command(data, options)[2]["survival"]
        assert 5 <= len(survival) <= 12 and -np.diff([1, *survival]).min() < 1 / 3
        assert survival.round(3).nunique() >= len(survival) - 1


def test_limits_follow_the_flags(command):
    data = ic.simulate.current_status(60, rng=1)
    _, out, table = command(data, "--critical chi2 --level 0.8 --times 1")
    fit = ic.fit_npmle(data)
    assert_allclose(table["lower"], fit.confint(1, 0.8, critical="chi2")["lower"])
    assert fact(out, "its 80% limits") == fact(fit.summary(level=0.8, critical="chi2"), "its 80% limits")


def test_notes_name_flags(command):
    data = ic.datasets.load_channing()
    assert re.search(r"Pass\s--given 781", command(data, "--no-group")[1])


def test_the_plot_has_a_log_axis_and_numbers(command):
    assert command(SKEWED, "--plot out.svg --logx --at-risk")[0] == 0
    picture = Path("out.svg").read_text()
    assert all(f"<!-- {text} -->" in picture for text in ("0.01", "1000", "number under observation"))


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--logx", 2, "--logx is for the plot"),
        ("--restricted-mean 5", 2, "single cause"),
        ("--critical chi2", 2, "--critical is for"),
        ("--estimator npmle --cure", 2, "--cure is not an option"),
        ("--plot out.png --logx", 1, "Pass --no-logx"),
    ],
)
def test_flags_that_do_not_apply(command, options, status, message):
    found, out, _ = command(ic.IntervalData([-2, 1], [-1, 2], cause=["a", "b"]), options)
    assert found == status and message in out


def test_a_misfit_names_flags_that_cure_it(command):
    seeds = ic.IntervalData([1, 2, 3, 30], [2, 3, 4, inf], weights=[20, 35, 15, 30])
    out = " ".join(command(seeds, "--estimator logconcave")[1].split())
    assert out.count("use --cure") == 2 and "cure=" not in out and "check()" not in out
    _, out, table = command(seeds, "--estimator logconcave --cure --restricted-mean inf")
    assert "contradict" not in out and table["survival"].iloc[-1] == pytest.approx(0.3, abs=0.01)
    assert table["time"].iloc[-2] <= 5
    assert "use --scale log" in command(SKEWED, "--estimator logconcave")[1]


@pytest.mark.parametrize(("flag", "logarithmic"), [("", True), ("--no-logx", False)])
def test_the_log_scale_has_a_log_axis(command, flag, logarithmic):
    _, out, table = command(SKEWED, f"--estimator logconcave --scale log --plot out.svg {flag}")
    assert_allclose(table["survival"], ic.fit_logconcave(SKEWED, scale="log").sf(table["time"]), atol=1e-6)
    assert "contradict" not in out and ("<!-- 0.01 -->" in Path("out.svg").read_text()) == logarithmic


@pytest.mark.filterwarnings("ignore::icnpmle.MisfitWarning")
@pytest.mark.parametrize("estimator", [ic.fit_npmle, *SMOOTH])
def test_every_estimator_marks_the_tail_alike(estimator):
    times = np.arange(2.0, 50, 4)
    summary = estimator(ic.IntervalData([*times, 57], [*times, inf], weights=[1] * 12 + [60])).summary()
    assert fact(summary, "median").startswith("not reached by 57, the end of follow-up")
    assert "if restricted to 57, the end of follow-up" in fact(summary, "mean")
