"""The log-rank test."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import icnpmle as ic

SCORES = ["sun", "finkelstein", "wilcoxon"]
COSMESIS = ic.datasets.load_cosmesis()


def test_suns_total_is_observed_less_expected():
    data = ic.datasets.load_channing()
    men, times = data.group == "male", np.unique(data.right[np.isfinite(data.right)])[:, None]
    deaths, at_risk = data.right == times, (data.entry < times) & (data.left >= times)
    expected = (deaths.sum(axis=1) * at_risk[:, men].sum(axis=1) / at_risk.sum(axis=1)).sum()
    assert ic.logrank_test(data).to_frame().loc["male", "score"] == approx(deaths[:, men].sum() - expected)


def test_wilcoxon_on_exact_times_is_kruskal_wallis():
    rng = np.random.default_rng(1)
    time, group = rng.integers(0, 12, 60), rng.integers(0, 3, 60)
    result = ic.logrank_test(ic.IntervalData(time, time, group=group), "wilcoxon")
    expected = stats.kruskal(*(time[group == g] for g in range(3)))
    assert (result.statistic, result.pvalue, result.df) == approx((expected.statistic, expected.pvalue, 2))


@pytest.mark.parametrize("scores", SCORES)
def test_weights_are_repeated_rows(scores):
    weights = np.arange(len(COSMESIS)) % 3
    table = COSMESIS.to_frame()
    weighted = ic.logrank_test(ic.IntervalData.from_frame(table.assign(weights=weights)), scores)
    repeated = ic.logrank_test(ic.IntervalData.from_frame(table.loc[table.index.repeat(weights)]), scores)
    assert weighted.statistic == approx(repeated.statistic)


def test_monte_carlo_approaches_the_full_enumeration():
    left, right = [0, 0, 1, 2, 2, 3, 4], [2, 1, 3, 2, 5, None, 6]

    def test(members, **options):
        return ic.logrank_test(ic.IntervalData(left, right, group=np.isin(range(7), members)), **options)

    null = np.array([test(members).statistic for members in combinations(range(7), 3)])
    result = test([0, 1, 4], n_permutations=4000, rng=1)
    assert result.pvalue == approx((null >= result.statistic - 1e-9).mean(), abs=0.02)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ic.IntervalData([0, 1], [1, 2]), {}, "`group`"),
        (ic.IntervalData([0, 1], [1, 2], group=["a", "b"], weights=[1, 0]), {}, "two groups"),
        (ic.IntervalData([1, 2], [None, None], group=["a", "b"]), {}, "nothing to compare"),
        (ic.IntervalData([0, 1], [1, 2], group=[1, 2], weights=[1.5, 1]), {"n_permutations": 9}, "whole"),
        (
            ic.IntervalData([1, 5, 7], [2, 6, 8], entry=[0, 3, 3], group=[1, 1, 2]),
            {"scores": "wilcoxon"},
            "collapses",
        ),
        (COSMESIS, {"scores": "peto"}, "`scores`"),
        (COSMESIS, {"rng": 1}, "n_permutations"),
        (COSMESIS, {"n_permutations": 0}, "n_permutations"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        ic.logrank_test(data, **options)


def test_groups_share_one_axes_and_keep_their_labels():
    table = pd.DataFrame({"left": [0, 1, 0, 2], "right": [1, 2, 2, 3], "group": ["$5", "$5", "_b", "_b"]})
    ax = ic.logrank_test(ic.IntervalData.from_frame(table)).plot(ci=True)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$5", " _b"]
    assert len({line.get_color() for line in ax.lines}) == 2
