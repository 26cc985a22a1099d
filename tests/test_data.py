"""IntervalData's rules, and the simulators' arguments."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icnpmle as ic

inf, nan = np.inf, np.nan


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"left": [], "right": []}, "`left` is empty"),
        ({"right": [2]}, "`left` has 2 values and `right` has 1"),
        ({"left": [1, 5]}, r"row 1 \(left=5, right=3\)"),
        ({"left": [1, "soon"]}, "`left` is not a number.*'soon'"),
        ({"left": [1, inf], "right": [2, inf]}, r"`left` is \+inf"),
        ({"left": [1, nan], "right": [2, -inf]}, "`right` is -inf"),
        ({"left": [[1, 2], [1, 2]]}, "`left` has shape"),
        ({"right": [True, True]}, "`right`"),
        ({"right": np.array([2, 3], complex)}, "`right`"),
        ({"right": pd.to_timedelta([2, 3], unit="D")}, "`right`"),
        ({"right": pd.Series(pd.to_datetime(["2020-01-01", "2020-01-02"], utc=True))}, "`right`"),
        ({"right": np.array([3, 2**60 + 1])}, "`right` is too large"),
        ({"weights": [1, -1]}, "`weights`.*row 1"),
        ({"weights": [1, nan]}, "`weights`.*row 1"),
        ({"weights": [0, 0]}, "`weights` is 0"),
        ({"entry": [0, 3]}, "`entry`.*row 1"),
        ({"entry": [0, None]}, "`entry` is missing"),
        ({"right": [2, inf], "cause": [1, 2]}, "`cause` is given"),
        ({"group": ["a", nan]}, "`group` is missing"),
        ({"closed": "open"}, "`closed`"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ic.DataError, match=message):
        ic.IntervalData(**{"left": [1, 2], "right": [2, 3]} | arguments)


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "float32", "object", "category"])
def test_missing_ends_are_infinite(dtype):
    data = ic.IntervalData(pd.Series([None, 2], dtype=dtype), pd.Series([3, None], dtype=dtype))
    assert (list(data.left), list(data.right), list(data.weights)) == ([-inf, 2], [3, inf], [1, 1])


def test_columns_are_read_only_copies():
    left = np.array([1.0, nan])
    data = ic.IntervalData(left, [2, 3])
    left[0] = 0
    assert data.left[0] == 1 and np.isnan(left[1])
    assert not any(column.flags.writeable for column in (data.left, data.right, data.weights))
    with pytest.raises(AttributeError):
        data.left = left


def test_split_keeps_every_column():
    data = ic.IntervalData(
        [1, 2, 3],
        [2, inf, 4],
        entry=0,
        cause=[2, 0, 1],
        weights=[4, 5, 6],
        group=["b", "a", "b"],
        closed="both",
    )
    parts = data.split()
    assert list(parts) == ["a", "b"] and parts["b"].closed == "both"
    assert parts["b"].to_frame().equals(data.to_frame().iloc[[0, 2]].reset_index(drop=True))
    with pytest.raises(ic.DataError, match="group"):
        ic.IntervalData([1], [2]).split()


def test_layouts_of_one_study_agree():
    layouts = [
        ic.IntervalData.from_current_status([1, 1], [True, False], weights=[1, 3]),
        ic.IntervalData.from_right_censored([1, 1, 1, 1], [1, 0, 0, 0]),
        ic.IntervalData.from_visits(list("abcdd"), [1, 1, 1, 0.5, 1], [1, 0, 0, 0, 0]),
        ic.IntervalData.from_histogram([1, 3], [0, 1, inf]),
        ic.IntervalData.from_scipy(stats.CensoredData(left=[1], right=[1, 1, 1])),
        ic.IntervalData.from_frame(
            pd.DataFrame({"a": [0, 1], "b": [1, nan], "n": [1, 3]}), left="a", right="b", weights="n"
        ),
    ]
    assert [ic.fit_npmle(data).sf(1) for data in layouts] == pytest.approx([0.75] * 6)


def test_visits_carry_each_subjects_cause_and_entry():
    data = ic.IntervalData.from_visits([7, 7, 8], [1, 2, 3], [0, 1, 0], cause=[0, 2, 0], entry=[0.5, 0.5, 1])
    assert (list(data.cause), list(data.entry)) == ([2, None], [0.5, 1])
    with pytest.raises(ic.DataError, match="`group` changes"):
        ic.IntervalData.from_visits([7, 7], [1, 2], [0, 1], group=["a", "b"])


def test_labels_stay_text():
    assert "<b>x" not in ic.IntervalData([1], [2], group=["<b>x"])._repr_html_()


@pytest.mark.parametrize("design", ["current_status", "visits", "mixed", "truncated", "competing"])
@pytest.mark.parametrize("dist", [stats.weibull_min(1.5), stats.norm(1, 1), stats.Normal(mu=1, sigma=1)])
def test_npmle_recovers_the_simulated_distribution(design, dist):
    simulate, t = getattr(ic.simulate, design), np.array([0.6, 1.0, 1.4])
    data = simulate(20_000, dist, rng=1)
    reached = 1 - dist.cdf(0) if design == "truncated" else 1
    assert ic.fit_npmle(data).sf(t) == pytest.approx((1 - dist.cdf(t)) / reached, abs=0.05)
    assert (
        simulate(9, dist, rng=3).to_frame().equals(simulate(9, dist, rng=np.random.default_rng(3)).to_frame())
    )


@pytest.mark.parametrize(
    ("design", "name", "value"),
    [
        ("visits", "n", 0),
        ("visits", "dist", "gamma"),
        ("visits", "schedule", [1, nan]),
        ("visits", "gaps", stats.norm(-5)),
        ("mixed", "exact", 30),
        ("truncated", "from_start", -1),
        ("competing", "causes", [0.5, 0.6]),
    ],
)
def test_bad_design_is_named(design, name, value):
    with pytest.raises(ValueError, match=f"`{name}`"):
        getattr(ic.simulate, design)(**{"n": 10, "rng": 1, name: value})
