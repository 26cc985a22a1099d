"""The log-rank test with strata, for trend, and for one cause."""

import pickle
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from logrank_oracle import oracle_scores, oracle_test
from pytest import approx
from scipy import stats

import icnpmle as ic

SCORES = ["sun", "finkelstein", "wilcoxon"]
inf = np.inf


def study(seed, n=None, late=False):
    """Rows full of ties, in strata that often lack a group, an event or a cause."""
    rng = np.random.default_rng(seed)
    n = n or rng.integers(4, 40)
    left, right = np.sort(rng.integers(0, 7, (2, n)), axis=0).astype(float)
    left[rng.random(n) < 0.1], right[rng.random(n) < 0.3] = -inf, inf
    weights = np.append([1, 1], rng.choice([0, 1, 1, 1, 2, 5], n - 2))
    words = ["right", "left", "both", "neither"]
    return ic.IntervalData(
        left,
        right,
        entry=np.minimum(rng.integers(-3, 3, n), right - 1) if late else None,
        weights=weights,
        closed=rng.choice(words, n) if seed % 5 == 0 else words[seed % 5 - 1],
        cause=np.where(np.isfinite(right), rng.choice([1, 1, 2, 3], n), 0),
        group=np.append([0, 1], rng.integers(0, 4, n - 2)),
        covariates={"site": rng.choice(list("xyz"), n, p=[0.6, 0.3, 0.1]), "sex": rng.integers(0, 2, n)},
    )


def check(data, scores_of, doses, **options):
    """Compare the test with the oracle's, given a function that scores one stratum."""
    kept = data._with(data.weights > 0)
    stratum = kept.covariates["site"].to_numpy() if options["strata"] else np.zeros(len(kept))
    a, group = np.zeros(len(kept)), kept.group.astype(int)
    for b in np.unique(stratum):
        a[stratum == b] = scores_of(kept._with(stratum == b))
    for trend in (None, doses[np.unique(group)]):
        totals, statistic, df = oracle_test(a, kept.weights, group, stratum, trend)
        if not df:
            with pytest.raises(ValueError, match=r"nothing to compare|data's causes"):
                ic.logrank_test(data, trend=trend, **options)
            continue
        result = ic.logrank_test(data, trend=trend, **options)
        assert result.to_frame()["score"].to_numpy() == approx(totals, abs=1e-4)
        assert (result.statistic, result.df) == approx((statistic, df), rel=1e-4, abs=1e-4)
        assert result.pvalue == approx(stats.chi2.sf(result.statistic, df))
        if trend is not None:
            assert result.z == approx(np.sign(totals @ trend) * statistic**0.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_against_the_dense_oracle(seed):
    data, scores, doses = study(seed), SCORES[seed % 3], np.array([0, 3, 1, 7.5])
    for cause, strata in product([None, 1], [None, "site"]):

        def scores_of(part, cause=cause):
            return oracle_scores(part, scores, cause)

        check(data, scores_of, doses, scores=scores, cause=cause, strata=strata)


@pytest.mark.parametrize("seed", range(20))
def test_strata_and_trend_with_delayed_entry(seed):
    """Sun's score for a time is its event, less the hazards of the times at which it was at risk."""
    rng, n = np.random.default_rng(seed), 30
    time, event = rng.integers(1, 7, n), rng.random(n) < 0.7
    more = {"weights": rng.integers(1, 4, n), "group": np.arange(n) % 3, "entry": rng.integers(0, time)}
    data = ic.IntervalData.from_right_censored(time, event, **more)
    data = data._with(covariates={"site": rng.integers(0, 3, n)})

    def scores_of(part):
        t = np.arange(1, 7)[:, None]
        events, at_risk = part.right == t, (part.entry < t) & (part.left >= t)
        hazards = events @ part.weights / np.maximum(at_risk @ part.weights, 1)
        return events.sum(axis=0) - hazards @ at_risk

    check(data, scores_of, np.array([2, 0, 1]), strata="site")


@pytest.mark.parametrize("scores", SCORES)
def test_totals_add_over_strata_with_entry_and_intervals(scores):
    data = study(1, 300, late=True)
    site = data.covariates["site"].to_numpy()
    parts = [ic.logrank_test(data._with(site == b), scores).to_frame() for b in "xyz"]
    whole = ic.logrank_test(data, scores, strata="site").to_frame()
    assert whole.to_numpy() == approx(sum(parts).to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"trend": [0, 1, 4]}, {"cause": 1}, {"cause": 1, "trend": True}])
@pytest.mark.parametrize("scores", ["sun", "wilcoxon"])
def test_permutations_stay_within_strata(options, scores):
    left, right, cause = [0, 1, 1, 2, 0, 1, 2], [1, 2, 3, inf, 2, 1, 4], [1, 1, 2, 0, 1, 2, 1]
    data = ic.IntervalData(left, right, cause=cause, covariates={"site": list("xxxxyyy")})

    def test(group, **more):
        return ic.logrank_test(data._with(group=group), scores, strata="site", **options, **more)

    deals = product(set(permutations([0, 0, 1, 2])), set(permutations([0, 2, 2])))
    null = np.array([test([*x, *y]).statistic for x, y in deals])
    result = test([0, 0, 1, 2, 0, 2, 2], n_permutations=3000, rng=1)
    assert result.pvalue == approx((null >= result.statistic - 1e-9).mean(), abs=0.03)


def test_permutations_of_large_and_small_strata_in_any_number_of_workers():
    data = study(2, 400)
    assert data.weights[data.covariates["site"] == "x"].sum() > 300
    options = {"strata": "site", "cause": 2, "trend": True}
    shuffled = ic.logrank_test(data, **options, n_permutations=2000, rng=1)
    assert shuffled.pvalue == approx(ic.logrank_test(data, **options).pvalue, abs=0.03)
    few = [ic.logrank_test(data, **options, n_permutations=50, rng=1, n_jobs=n).pvalue for n in (1, 2)]
    assert few[0] == few[1]


def test_a_perfect_balance_ties_with_every_deal():
    weights, site = [72, 18, 8, 2, 2, 8, 18, 72], {"site": list("xxxxyyyy")}
    data = ic.IntervalData([0, 1] * 4, [1, inf] * 4, weights=weights, group=list("aabbaabb"), covariates=site)
    assert ic.logrank_test(data).pvalue < 1e-6
    assert ic.logrank_test(data, strata="site", n_permutations=200, rng=1).pvalue == 1


def test_several_covariates_make_a_stratum_of_each_combination():
    data = study(3, 100)
    both = data._with(covariates={"both": data.covariates["site"] + data.covariates["sex"].astype(str)})
    result = ic.logrank_test(data, strata=["site", "sex"])
    assert result.statistic == approx(ic.logrank_test(both, strata="both").statistic)
    assert result.strata == ("site", "sex") and "6, by site and sex" in result.summary()


def test_idle_strata_and_unlinked_groups_are_reported():
    left, right = [0, 1, 0, 1, 0, 1, 1, 2, 0], [1, 2, 1, 2, 1, 2, inf, inf, 1]
    site, weights = {"site": [*"wwxxyyzz", None]}, [1] * 8 + [0]
    data = ic.IntervalData(left, right, weights=weights, group=list("abcdaaaca"), covariates=site)
    result = ic.logrank_test(data, strata="site")
    text = " ".join(result.summary().split())
    assert (result.statistic, result.df) == approx((2, 2))
    assert "2 of the 4 strata (4 subjects)" in text and "do not link" in text
    with pytest.raises(ic.DataError, match="differ in `trend`"):
        ic.logrank_test(data, strata="site", trend=[0, 0, 1, 1])


def test_every_way_to_write_a_trend():
    numbered = study(4, 60)
    named = numbered._with(group=np.array(["none", "low", "mid", "high"])[numbered.group.astype(int)])
    expected, doses = ic.logrank_test(numbered, trend=True), {"none": 0, "low": 1, "mid": 2, "high": 3}
    huge = 1e12 + np.array([3, 1, 2, 0])
    for trend in (
        doses,
        doses | {"unused": 9},
        pd.Series(doses),
        list(doses),
        (3, 1, 2, 0),
        huge,
        huge * 2.0**900,
    ):
        assert ic.logrank_test(named, trend=trend).z == approx(expected.z)
    assert ic.logrank_test(numbered, trend=range(4, 0, -1)).z == approx(-expected.z)
    assert ic.logrank_test(named, trend=doses).to_frame()["trend"].to_dict() == doses
    assert ic.logrank_test(named, trend=False).df == 3
    emptied = numbered._with(weights=numbered.weights * (numbered.group != 1))
    assert ic.logrank_test(emptied, trend=[0, 9, 2, 3]).z == ic.logrank_test(emptied, trend=[0, 2, 3]).z


@pytest.mark.parametrize("scores", SCORES)
def test_a_lone_cause_gives_the_ordinary_test(scores):
    data = study(6, 100, late=True)
    data = data._with(cause=np.isfinite(data.right) * 1)
    assert ic.logrank_test(data, scores, cause=1).statistic == ic.logrank_test(data, scores).statistic


def test_equal_incidences_balance_whatever_the_other_cause_does():
    """Expected counts: half leave after the first of two visits, and only the deaths' timing differs."""
    left, right, cause = [0, 1, 0, 1, 1, 2] * 2, [1, 2, 1, 2, inf, inf] * 2, [1, 1, 2, 2, 0, 0] * 2
    weights = [400, 200, 1000, 0, 300, 100, 400, 200, 100, 300, 750, 250]
    data = ic.IntervalData(left, right, cause=cause, weights=weights, group=np.repeat([0, 1], 6))
    for scores in SCORES:
        assert ic.logrank_test(data, scores, cause=1).statistic == approx(0, abs=1e-10)
        assert ic.logrank_test(data, scores, cause=2).pvalue < 1e-10


@pytest.mark.parametrize("scores", SCORES)
def test_at_one_inspection_another_cause_is_a_no(scores):
    rng = np.random.default_rng(1)
    time, cause, group = rng.integers(1, 9, 80), rng.integers(0, 3, 80), np.arange(80) % 3
    data = ic.IntervalData.from_current_status(time, cause > 0, cause=cause, group=group)
    naive = ic.logrank_test(ic.IntervalData.from_current_status(time, cause == 2, group=group), scores)
    assert ic.logrank_test(data, scores, cause=2).statistic == approx(naive.statistic)


def test_entry_that_truncates_nothing_is_accepted():
    data = ic.simulate.competing(100, rng=1)._with(group=np.arange(100) % 2)
    entered = data._with(entry=np.zeros(100))
    assert ic.logrank_test(entered, cause=1).statistic == approx(ic.logrank_test(data, cause=1).statistic)


def test_a_large_study_of_exact_times_and_intervals():
    data, rng = ic.simulate.mixed(20_000, rng=1), np.random.default_rng(2)
    cause = np.where(np.isfinite(data.right), rng.integers(1, 3, 20_000), 0)
    data = data._with(cause=cause, group=(cause == 1) & (rng.random(20_000) < 0.02))
    assert (
        ic.logrank_test(data, cause=1, trend=True).z > 5 > -5 > ic.logrank_test(data, cause=2, trend=True).z
    )


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize(("rate", "stay", "noted"), [(1, 1, False), (4, 1, False), (1, 0.3, True)])
def test_the_summary_notes_a_short_follow_up_and_not_early_events(once, rate, stay, noted):
    rng, arm = np.random.default_rng(2), np.repeat(["a", "b"], 300)
    time = rng.exponential(np.where(arm == "b", 1 / rate, 1))
    end = rng.uniform(0, 3, 600) * np.where(arm == "b", stay, 1)
    make = ic.IntervalData.from_current_status if once else ic.IntervalData.from_right_censored
    summary = ic.logrank_test(make(end if once else np.minimum(time, end), time <= end, group=arm)).summary()
    assert ("Follow-up clearly ends sooner in group 'b'" in summary) == ("Follow-up" in summary) == noted


def test_follow_up_is_compared_within_strata():
    rng, site = np.random.default_rng(3), np.arange(1000) % 2
    arm = (rng.random(1000) < 0.2 + 0.6 * site).astype(int)
    time, end = rng.exponential(size=1000), rng.uniform(0, 4 - 3.5 * site)
    data = ic.IntervalData.from_right_censored(
        np.minimum(time, end), time <= end, group=arm, covariates={"site": site}
    )
    assert "Follow-up" in ic.logrank_test(data).summary()
    assert "Follow-up" not in ic.logrank_test(data, strata="site").summary()


def test_the_result_plots_its_cause_and_pickles():
    left, right, cause = [0, 1, 2, 0, 2], [1, 2, inf, 1, 3], ["a", "b", None, "b", "b"]
    data = ic.IntervalData(left, right, cause=cause, group=list("xxxyy"), covariates={"site": [1] * 5})
    result = ic.logrank_test(data, cause="a", strata="site", trend=[1, 2])
    ax = result.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["group x", "group y"]
    assert ax.get_ylabel() == "cumulative incidence" and len({line.get_color() for line in ax.lines}) == 2
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert "cause 'a'" in result.summary() and "pools" not in result.summary()


SMALL = ic.IntervalData(
    [0, 1, 2, 1],
    [1, 2, 3, inf],
    cause=["a", "b", "a", None],
    group=list("xyxy"),
    covariates={"site": [1, 1, 2, 2], "id": range(4), "gap": [1, None, 2, 2], "blank": ["u", "u", " ", "v"]},
)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"strata": "age"}, "'age' is not one. The data have 'site'"),
        ({}, {"strata": [1, 1, 2, 2]}, "must name"),
        ({"covariates": None}, {"strata": "site"}, "covariates="),
        ({}, {"strata": "gap"}, "`gap` is missing in row 1"),
        ({}, {"strata": ["site", "blank"]}, "`blank` is missing in row 2"),
        ({}, {"strata": "id"}, "in no stratum"),
        ({"weights": [0.4, 0.4, 1, 1]}, {"strata": "site"}, "stratum site=1: .* add up to 0.8"),
        ({"weights": [1.5, 1, 1, 1]}, {"strata": "site", "n_permutations": 9}, "whole"),
        ({"entry": [0, 1, 0, 0]}, {"strata": "site", "scores": "wilcoxon"}, "stratum site=1: .* collapses"),
        ({}, {"trend": [1, 2, 3]}, "3 values for 2 groups"),
        ({}, {"trend": {"x": 1, "Y": 2}}, "no score for the group 'y'"),
        ({}, {"trend": ["x", "z"]}, "no score for the group 'y'"),
        ({}, {"trend": [1, 1]}, "same score"),
        ({}, {"trend": [1, np.nan]}, "finite number"),
        ({}, {"trend": {"x": 1, "y": "2"}}, "finite number"),
        ({}, {"trend": True}, "not numbers"),
        ({}, {"trend": {1, 2}}, "cannot be"),
        ({}, {"trend": "dose"}, "cannot be"),
        ({}, {"trend": 2}, "cannot be"),
        ({}, {"cause": "c"}, r"causes \('a', 'b'\)"),
        ({}, {"cause": ["a"]}, "causes"),
        ({"weights": [1, 0, 1, 1]}, {"cause": "b"}, r"causes \('a'\)"),
        ({"cause": None}, {"cause": "a"}, "`cause` column"),
        ({"entry": [0, 0, 1, 0]}, {"cause": "a"}, "delayed `entry`"),
        *(
            ({"cutoff": [inf, inf, inf, 99]}, one, "cutoff")
            for one in ({"cause": "a"}, {"strata": "site"}, {"trend": [1, 2]})
        ),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ValueError, match=message):
        ic.logrank_test(SMALL._with(**changes), **options)


def test_an_event_of_unknown_cause_is_refused():
    with pytest.raises(ic.DataError, match="`cause` is missing for an event in row 1"):
        ic.logrank_test(SMALL._with(cause=["a", None, "b", None]), cause="a")
