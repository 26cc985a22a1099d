"""Right truncation, alone and with delayed entry, against a dense oracle on small studies full of ties."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cutoff_oracle import ATOMS, Study
from pytest import approx
from scipy import stats

import icnpmle as ic
from icnpmle.cli._commands import main

inf = np.inf
doubtful = pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
PUBLISHED = ["turnbull", "yu", "shen", "breslow", "quasi_newton", "product_limit", "icm", "em_icm"]
BETWEEN = ATOMS[:-1] + 0.25
ADULTS = ic.datasets.load_aids().split()["adult"]
BOTH = ic.simulate.right_truncated(200, width=2.5, exact=1, rng=1)


def fitted(data, *arguments, **options):
    """The fit, and the message of its IdentifiabilityWarning if it gave one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ic.IdentifiabilityWarning)
        fit = ic.fit_npmle(data, *arguments, **options)
    return fit, "".join(str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.parametrize("with_entry", [False, True])
@pytest.mark.parametrize("seed", [*range(40, 80), 81, 92])
def test_agrees_with_the_oracle(seed, with_entry):
    study = Study(seed, with_entry)
    (fit, doubt), maxima = fitted(study.data), study.maxima(3)
    best = max(maxima, key=study.loglik)
    assert fit.converged and fit.kkt < 1e-7 and fit.intervals["mass"].sum() == approx(1)
    assert study.loglik(best) - 1e-7 < fit.loglik < study.loglik(best) + 1e-3
    assert fit.gap < 1e-8 or (with_entry and fit.gap == inf)
    if "Pass" in doubt:
        remedy = {name: float(time) for name, time in re.findall(r"(given\w*)=([^\s,]+)", doubt)}
        cured, left_over = fitted(study.data, **remedy)
        assert remedy and "Pass" not in left_over and cured.loglik == approx(fit.loglik)
    if study.loglik(best) > fit.loglik - 1e-6 and "sf_bounds does not" not in doubt:
        inside = BETWEEN[:, None] + [-0.5, 0.5]  # brackets that change no likelihood may have been dropped
        survival = 1 - best.cumsum()[:-1]
        assert (fit.sf_bounds(inside[:, 1])[0] < survival + 5e-3).all()
        assert (fit.sf_bounds(inside[:, 0])[1] > survival - 5e-3).all()
    assert fit.summary() and (fit.sf_bounds(BETWEEN)[0] <= fit.sf(BETWEEN) + 1e-12).all()


@pytest.mark.parametrize("seed", range(40))
def test_limits_are_where_the_oracles_profile_crosses_the_line(seed):
    study, drop = (
        Study(seed, False, most=25, words=[["right"], ["both"]][seed % 5 == 0]),
        stats.chi2.ppf(0.95, 1) / 2,
    )
    fit, last = fitted(study.data)[0], study.data.cutoff[study.data.weights > 0].max()
    t = float(seed % 6)
    lower, estimate, upper = fit.confint(t, critical="chi2").iloc[0]
    assert -1e-9 <= lower <= estimate + 1e-9 and estimate - 1e-9 <= upper <= 1
    if t >= last:
        assert upper == 0
    else:
        for limit in (lower, upper):
            fall = fit.loglik - study.profile(t, np.clip(limit, 1e-4, 1 - 1e-4))
            assert fall == approx(drop, abs=0.02) if 1e-4 < limit < 1 - 1e-4 else fall < drop + 0.02


@pytest.mark.slow
@doubtful
@pytest.mark.parametrize("with_entry", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_conditioning_divides_the_curve_and_the_bounds_agree(seed, with_entry):
    data, (given, by) = Study(seed, with_entry, most=30).data, [(1, 4), (2.5, 6), (0, 3.5)][seed % 3]
    fit, t, q = ic.fit_npmle(data), np.arange(0.005, 7, 0.01), np.array([0.113, 0.507, 0.871])
    if fit.sf(given) > 1e-6:
        assert ic.fit_npmle(data, given=given).sf(t) == approx(np.minimum(fit.sf(t) / fit.sf(given), 1))
    if fit.sf(given) - fit.sf(by) < 1e-6:
        return
    part = ic.fit_npmle(data, given=given, given_by=by)
    share = np.clip((fit.sf(t) - fit.sf(by)) / (fit.sf(given) - fit.sf(by)), 0, 1)
    lower, upper = part.sf_bounds(t)
    assert (lower <= share + 1e-7).all() and (share <= upper + 1e-7).all()
    for curve, mean, quantiles in zip(
        (lower, upper), part.restricted_mean_bounds(7), part.ppf_bounds(q), strict=True
    ):
        assert mean == approx(curve.sum() / 100, abs=1e-6)
        assert quantiles == approx(np.searchsorted(1 - curve, q) / 100)


@pytest.mark.parametrize(("weight", "flat"), [(1, True), (2, False)])
def test_a_flat_top_is_reported(weight, flat):
    """With equal weights, F(4) cancels between the first row and the last."""
    data = ic.IntervalData([0, 3, 1], [4, 9, 2], cutoff=[9, 9, 5], weights=[weight, 1, 1])
    assert ("not unique" in fitted(data)[1]) == flat


def test_exact_times_give_the_product_of_lynden_bell():
    times, events = np.unique(ADULTS.right, return_counts=True)
    at_risk = ((ADULTS.right[:, None] <= times) & (ADULTS.cutoff[:, None] >= times)).sum(axis=0)
    fit = ic.fit_npmle(ADULTS)
    assert fit.cdf(times[:-1]) == approx((1 - events / at_risk)[:0:-1].cumprod()[::-1])
    assert list(fit.under_observation(times)) == list(at_risk)
    assert "an event by 8, the last cutoff" in fit.summary() and "given_by=6.5" in fit.summary()


@pytest.mark.parametrize("critical", ["auto", "chi2"])
def test_limits_are_those_of_the_mirrored_study(critical):
    data, t = ic.simulate.right_truncated(300, exact=0.1, rng=2), np.array([0.3, 1, 2, 3.5])
    fit = ic.fit_npmle(data)
    mirror = ic.fit_npmle(ic.IntervalData(-data.right, -data.left, entry=-data.cutoff - 1e-9, closed="left"))
    theirs = 1 - mirror.confint(-t, critical=critical)[["upper", "lower"]].to_numpy()
    assert fit.confint(t, critical=critical)[["lower", "upper"]].to_numpy() == approx(theirs, abs=1e-4)
    low, _, high = fit.ppf_confint(0.5, critical=critical).iloc[0]
    around = fit.confint([low - 1e-7, low + 1e-7, high - 1e-7, high + 1e-7], critical=critical).to_numpy()
    assert around[0, 0] > 0.5 > around[1, 0] and around[2, 2] > 0.5 > around[3, 2]
    assert fit.confint([-inf, np.nan, 4, inf])["upper"].tolist() == approx([1, np.nan, 0, 0], nan_ok=True)


@pytest.mark.parametrize("cutoff", [inf, 50])
@pytest.mark.parametrize("given", [None, 0.5])
def test_a_cutoff_that_all_share_changes_nothing(cutoff, given):
    data, t = ic.simulate.truncated(150, rng=1), [0.7, 1, 2]
    fit = ic.fit_npmle(ic.IntervalData(data.left, data.right, entry=data.entry, cutoff=cutoff), given=given)
    plain = ic.fit_npmle(data, given=given)
    assert fit.loglik == approx(plain.loglik) and fit.gap < 1e-8
    assert fit.confint(t).to_numpy() == approx(plain.confint(t).to_numpy(), abs=1e-4)


def test_an_entry_that_all_share_keeps_the_gap_and_the_limits():
    fit = ic.fit_npmle(ic.IntervalData(ADULTS.left, ADULTS.right, entry=0, cutoff=ADULTS.cutoff))
    assert fit.gap < 1e-8 and "survival past 0 and an event by 8" in fit.summary()
    assert fit.confint([1, 4]).to_numpy() == approx(ic.fit_npmle(ADULTS).confint([1, 4]).to_numpy())


def test_a_closed_left_end_may_equal_the_cutoff():
    assert list(ic.IntervalData([2], [5], cutoff=2, closed="left").right) == [2]
    for options in ({}, {"closed": "both", "entry": 2}):
        with pytest.raises(ic.DataError, match="after `cutoff`"):
            ic.IntervalData([2], [5], cutoff=2, **options)


@pytest.mark.parametrize("method", PUBLISHED)
def test_published_methods_honour_or_refuse(method):
    data = ic.simulate.right_truncated(100, schedule=[0.5, 1, 2], rng=1)  # mild, or Yu's step would oscillate
    fit, best = ic.fit_npmle(data, method), ic.fit_npmle(data)
    assert fit.loglik == approx(best.loglik, abs=0.01) and fit.gap >= best.loglik - fit.loglik - 1e-9
    assert fit.confint(1)["upper"].item() == approx(best.confint(1)["upper"].item(), abs=1e-3)
    if method in ("turnbull", "shen", "yu"):
        assert ic.fit_npmle(BOTH, method).loglik == approx(ic.fit_npmle(BOTH).loglik, abs=1e-3)
    else:
        with pytest.raises(ic.DataError, match="both `entry` and `cutoff`"):
            ic.fit_npmle(BOTH, method)


@pytest.mark.parametrize("data", [ADULTS, BOTH])
def test_start_runs_forwards(data):
    fit = ic.fit_npmle(data)
    for start in (fit, fit.intervals["mass"]):
        assert ic.fit_npmle(data, "turnbull", start=start).n_iter == 1
    assert ic.fit_npmle(data, start=stats.expon()).loglik == approx(fit.loglik)
    with pytest.warns(ic.ConvergenceWarning, match="max_iter"):
        assert not ic.fit_npmle(data, start=stats.expon(), max_iter=1).converged


@pytest.mark.parametrize("exact", [0, 0.3, 1])
def test_both_sides_take_few_steps(exact):
    fit = ic.fit_npmle(ic.simulate.right_truncated(3000, width=2.5, exact=exact, rng=1))
    assert fit.kkt < 1e-10 and fit.n_iter < 20 and fit.history["kkt"].iloc[-1] == fit.kkt
    assert fit.sf(1) == approx(stats.gamma(2, scale=0.5).sf(1), abs=0.04)


def test_what_has_no_limits_says_so():
    for fit in (ic.fit_npmle(BOTH), ic.fit_npmle(ADULTS, given=2)):
        for ask in (lambda f: f.confint(1), lambda f: f.ppf_confint(), lambda f: f.plot(ci=True)):
            with pytest.raises(ic.DataError, match="no likelihood confidence limits"):
                ask(fit)
        assert "no likelihood confidence limits" in fit.summary(limits=True) and fit.plot(at_risk=True).lines
    assert "none is proven" in ic.fit_npmle(BOTH).summary()


@pytest.mark.parametrize(
    "options", [{"given": 7.5}, {"given_by": 0.1}, {"given": 3, "given_by": 3}, {"given": "a"}]
)
def test_a_span_without_events_is_refused(options):
    with pytest.raises(ValueError, match="`given`"):
        ic.fit_npmle(ADULTS, **options)


@pytest.mark.parametrize(("data", "options"), [(ADULTS, {"given_by": 5}), (BOTH, {"given": 0.5})])
def test_bootstrap_and_pickles_keep_the_conditions(data, options):
    fit = pickle.loads(pickle.dumps(ic.fit_npmle(data, **options)))
    boot = pickle.loads(pickle.dumps(ic.bootstrap(fit, 60, rng=1)))
    lower, estimate, upper = boot.confint(2, 0.9).iloc[0]
    assert boot.n_failed == 0 and lower < estimate < upper < lower + 0.25
    assert boot.samples([0, 0.5, 5])[:, [int("given" in options), 2]] == approx(np.tile([1, 0], (60, 1)))


def test_every_other_method_refuses():
    known = {"group": ["a", "b"] * 129, "cause": [1, 1, 2] * 86, "covariates": {"z": np.arange(258) % 5}}
    data = ic.IntervalData(ADULTS.left, ADULTS.right, cutoff=ADULTS.cutoff, **known)
    names = [name for name in ic.__all__ if re.match(r"fit_(?!npmle|groups)|.*_test$", name)]
    assert len(names) >= 7
    for name in names:
        with pytest.raises(ic.DataError, match=r"cutoff.*fit_npmle"):
            getattr(ic, name)(data, *["z"] * (name == "fit_regression"))
    assert len(ic.plot_groups(data, ci=True, at_risk=True).lines) == 2 and data.plot().collections


@pytest.mark.parametrize(
    ("data", "flags", "limits"),
    [
        (ic.datasets.load_aids(), ["--given-by", "4"], True),
        (ADULTS, ["--given", "2"], False),
        (BOTH, [], False),
    ],
)
def test_command_line(data, flags, limits, tmp_path, capsys):
    rows, table, plot = (str(tmp_path / name) for name in ("rows.csv", "table.csv", "plot.png"))
    data.to_frame().to_csv(rows, index=False)
    assert (
        main(["fit", rows, *flags, "--table", table, "--plot", plot, "--at-risk", "--restricted-mean", "3"])
        == 0
    )
    out, err = capsys.readouterr()
    assert "an event by" in out and "\nSurvival" in out and not err
    assert ("lower" in pd.read_csv(table)) == limits == ("no likelihood confidence limits" not in out)
