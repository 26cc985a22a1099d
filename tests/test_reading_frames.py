"""from_frame follows the rules of read_data, and takes pandas' own types."""

import pandas as pd
import pytest
from numpy import inf

import icnpmle as ic

STAMPS = pd.to_datetime(["2020-01-08", "2020-01-15", None])
WEEKS = {"origin": "2020-01-01", "unit": "weeks"}


def ends(columns, **options):
    data = ic.IntervalData.from_frame(pd.DataFrame(columns), **options)
    return list(zip(data.left, data.right, strict=True))


@pytest.mark.parametrize("dtype", ["Int64", "UInt8", "Float64", "float32", "string", "category", object])
def test_nullable_types(dtype):
    table = pd.DataFrame({"Lower": [1, 2], "UPPER ": pd.array([2, None], "Int64")}).astype(dtype)
    assert ends(table) == [(1, 2), (2, inf)]


@pytest.mark.parametrize(
    ("column", "options"),
    [
        (STAMPS, WEEKS),
        (STAMPS.as_unit("s"), WEEKS | {"origin": pd.Timestamp("2020-01-01").date()}),
        (STAMPS.date, WEEKS),
        (STAMPS.tz_localize("UTC").tz_convert("Asia/Tokyo"), WEEKS | {"origin": "2020-01-01 00:00Z"}),
        (STAMPS.fillna("2099-01-01"), WEEKS | {"missing": pd.Timestamp("2099-01-01")}),
        (STAMPS - pd.Timestamp("2020-01-01"), {"unit": "weeks"}),
        (STAMPS - pd.Timestamp("2020-01-01"), {"unit": pd.Timedelta(days=7)}),
    ],
)
def test_dates_and_durations(column, options):
    table = {"left": column[:2], "right": column[1:]}
    assert ends(table, **options) == [(1, 2), (2, inf)]
    with pytest.raises(ic.DataError, match="unit="):
        ends(table)


def test_a_column_with_no_dates_in_it():
    assert ends({"left": STAMPS[:1], "right": [float("nan")]}, **WEEKS) == [(1, inf)]
    assert ends({"left": STAMPS[:1], "right": STAMPS[2:]}, **WEEKS) == [(1, inf)]


@pytest.mark.parametrize("closed", ["right", "left", "both"])
def test_pandas_intervals(closed):
    bins = pd.IntervalIndex.from_breaks([0, 2, inf], closed=closed)
    for table in ({"age": bins}, {"age": pd.Categorical(bins)}, {"interval": bins.astype(object)}):
        assert ends(table) == [(0, 2), (2, inf)]
        assert ic.IntervalData.from_frame(pd.DataFrame(table)).closed == closed
    assert ends(pd.DataFrame({"count": [3, 4]}, bins)) == [(0, 2), (2, inf)]


def test_intervals_of_dates():
    assert ends({"seen": pd.IntervalIndex.from_breaks(STAMPS[:2])}, **WEEKS) == [(1, 2)]


def test_visits_with_a_nullable_flag_and_a_group():
    table = {
        "id": [7, 7, 8],
        "time": [1, 3, 2],
        "status": pd.array([False, True, False]),
        "group": ["a", None, "b"],
    }
    assert ends(table) == [(1, 3), (2, inf)]
    assert list(ic.IntervalData.from_frame(pd.DataFrame(table)).group) == ["a", "b"]


def test_messages_count_the_frame_s_own_rows():
    with (
        pytest.warns(ic.DataWarning, match="row 0"),
        pytest.raises(ic.DataError, match=r"row 2 .*counting from 0"),
    ):
        ends({"left": [None, 1, 5], "right": [None, 2, 4]})
    with pytest.raises(ic.DataError, match="decimal="):
        ends({"left": [0], "right": ["1,234"]})
    with pytest.raises(ic.DataError, match="not a number"):
        ends({"left": [0, 0], "right": [True, False]})


def test_columns_named_by_numbers_and_the_frame_is_untouched():
    table = pd.DataFrame([[1.0, 9999.0]])
    assert ends(table, left=0, right=1, missing=9999) == [(1, inf)]
    assert table.to_numpy().tolist() == [[1, 9999]]
