"""Tables as laboratories and field studies keep them: each is read rightly, or questioned by name."""

import io
import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy import inf
from pytest import approx

import icnpmle as ic


def from_text(table, **options):
    return ic.read_data(io.StringIO(table.to_csv(index=False)), **options)


def from_workbook(table, **options):
    table.to_excel(file := io.BytesIO(), index=False)
    return ic.read_data(io.BytesIO(file.getvalue()), **options)


@pytest.fixture(params=[from_text, from_workbook, ic.IntervalData.from_frame])
def load(request):
    return request.param


def read(text, **options):
    return ic.read_data(io.StringIO(text), **options)


def rows(data):
    return list(zip(data.left, data.right, data.weights, strict=True))


def germination(dishes=6, seed=1):
    rng, edges = np.random.default_rng(seed), [0, 2, 4, 7, 10, 14, inf]
    counts = rng.multinomial(25, [0.05, 0.2, 0.3, 0.15, 0.1, 0.2], dishes)
    table = pd.DataFrame({"left": edges[:-1] * dishes, "right": edges[1:] * dishes, "k": counts.ravel()})
    return table.assign(tray=np.repeat(np.arange(dishes) + 41, 6), so_far=counts.cumsum(1).ravel())


def visits(n=60, seed=1):
    rng = np.random.default_rng(seed)
    when, kind = rng.exponential(4, n), rng.integers(1, 3, n)
    seen = [(i, t, kind[i] * (t >= when[i])) for i in range(n) for t in range(1, 7) if t < when[i] + 1]
    return pd.DataFrame(seen, columns=["id", "t", "c"])


TALLIES = {
    "by tray": germination(),
    "shuffled": germination().sample(frac=1, random_state=1),
    "by time": germination().sort_values("left"),
    "trays not named": germination().drop(columns="tray"),
    "zeros left out": germination().query("k > 0"),
    "two factors": germination().assign(tray=np.repeat([1, 2, 3] * 2, 6), salt=np.repeat(["a", "b"], 18))[
        ::-1
    ],
    "bins with gaps": pd.DataFrame({"interval": ["0-4", "5-9", "10-14", "15+"], "k": [12, 40, 31, 9]}),
    "three bins": pd.DataFrame({"interval": ["<2", "2-5", ">5"], "k": [14, 30, 21]}),
    "exact values": pd.DataFrame({"interval": range(1, 8), "k": [2, 9, 30, 41, 22, 9, 1]}),
    "life table": pd.DataFrame(
        {"l": [0, 1, 1, 2, 2, 3], "r": [1, inf, 2, inf, 3, inf], "k": [9, 2, 7, 4, 5, 30]}
    ),
}


@pytest.mark.parametrize("name", TALLIES)
def test_counts_are_noticed_by_the_table_s_shape(load, name):
    table = TALLIES[name].replace(inf, np.nan)
    with pytest.warns(ic.DataWarning, match="Column 'k' .*weights='k'") as caught:
        load(table)
    assert len(caught) == 1 and "tray" not in str(caught[0].message)
    assert load(table, weights="k").weights.sum() == table["k"].sum()
    assert load(table, weights=False).weights.sum() == len(table)
    load(table, covariates=[name for name in ("k", "so_far") if name in table])


@pytest.mark.parametrize("role", ["status", "event"])
def test_counts_are_noticed_beside_a_flag(role):
    with pytest.warns(ic.DataWarning, match="weights='girls'"):
        read("time,x,girls\n1,0,30\n1,1,2\n2,0,21\n2,1,11\n3,0,4\n3,1,25\n", **{role: "x"})


@pytest.mark.parametrize("n", [8, 20, 60, 400])
@pytest.mark.parametrize("seed", range(5))
def test_ordinary_tables_get_no_warning(n, seed):
    rng = np.random.default_rng(seed)
    when, seen = rng.exponential(4, n), rng.uniform(0, 8, n).round(1)
    others = {"id": rng.permutation(n) + 101, "age": rng.integers(20, 70, n), "arm": rng.integers(0, 2, n)}
    others |= {"cd4": rng.integers(50, 900, n), "clinic": rng.integers(1, 4, n)} if n > 8 else {}
    for ends, options in [
        ({"left": np.minimum(np.floor(when), 6), "right": np.where(when < 6, np.ceil(when), inf)}, {}),
        ({"time": seen, "x": when <= seen}, {"status": "x"}),
        ({"time": np.minimum(when, seen).round(1), "x": when <= seen}, {"event": "x"}),
    ]:
        table = pd.DataFrame(others | ends)
        for ordered in (table, table.sort_values(list(ends)), table.sort_values(["arm", *ends])):
            assert len(ic.IntervalData.from_frame(ordered, **options)) == n


def test_an_age_or_a_numbering_beside_rows_that_tile():
    assert (
        len(read("No,left,right,age,ear tag\n1,0,1,34,5012\n2,1,2,56,5007\n3,2,3,41,5031\n4,3,,29,5019\n"))
        == 4
    )


@pytest.mark.parametrize("name", ["id", "USUBJID", "nest"])
@pytest.mark.parametrize("order", [["id", "t"], ["t", "id"]])
def test_visits_are_not_counted_as_subjects(load, name, order):
    table = visits().sort_values(order).rename(columns={"id": name})
    with pytest.warns(ic.DataWarning, match=f"'{name}' repeats.*subject='{name}' and status='c'"):
        load(table, time="t", event="c", cause="c")
    assert len(load(table, time="t", status="c", cause="c", subject=name)) == 60
    assert len(load(table, time="t", event="c", cause="c", subject=False)) == len(table)
    assert len(load(table, time="t", event="c", cause="c", covariates=[name])) == len(table)
    if name != "id":
        with pytest.warns(ic.DataWarning, match=f"subject='{name}'"):
            load(table, time="t", status="c", cause="c")
    with pytest.raises(ic.DataError, match="cause='c'"):
        load(table, time="t", status="c", subject=name)


def test_ids_that_repeat_for_good_reason():
    assert len(read("id,group,time,x\n1,a,3,1\n2,a,4,0\n1,b,2,1\n2,b,5,1\n", event="x")) == 4
    assert len(read("id,entry,time,x\n1,0,3,0\n1,3,5,1\n2,0,4,0\n", event="x")) == 3


@pytest.mark.parametrize(
    ("text", "options", "message", "answer"),
    [
        ("l,r,Weight\n0,1,20\n1,1,35\n", {}, "'Weight'.*55 subjects", {"weights": False}),
        ("l,r,weight\n0,1,20\n1,1,35\n", {}, "'weight'", {"weights": "weight"}),
        ("l,r,weight\n0,1,20\n1,1,35\n", {}, "'weight'", {"covariates": ["weight"]}),
        ("l,r,Frequency\n0,1,0.2\n1,2,0.8\n", {}, "'Frequency'", {"weights": "Frequency"}),
        ("l,r,count (cells/ml)\n0,1,200\n1,1,80\n", {}, "cells/ml", {"weights": False}),
        ("l,r,cutoff\n0,1,5\n2,,5\n", {}, "'cutoff'.*not used", {"cutoff": False}),
        ("l,r,cutoff\n0,1,low\n", {}, "'cutoff'.*not used", {"cutoff": False}),
        ("l,r,right_trunc\n0,1,5\n", {}, "cutoff='right_trunc'", {"cutoff": "right_trunc"}),
        ("Cu,CuCen\n1,TRUE\n3,FALSE\n", {"interval": "Cu"}, "'CuCen'.*nondetect=", {"nondetect": False}),
        ("time,d\n0,0\n2,1\n", {"detected": "d"}, "non-detects of 0", {"missing": []}),
        ("time,c\n1,0\n2,\n3,2\n", {"event": "c", "cause": "c"}, "blank.*line 3", {"missing": []}),
        (
            "time,nCum\n1,0\n2,3\n3,7\n",
            {"positive": "nCum", "total": 9},
            "cumulative=",
            {"cumulative": False},
        ),
    ],
)
def test_each_warning_has_an_answer(text, options, message, answer):
    with pytest.warns(ic.DataWarning, match=message):
        read(text, **options)
    read(text, **options | answer)


@pytest.mark.parametrize(
    ("role", "below", "found"),
    [
        ("detected", 0, 1),
        ("nondetect", True, False),
        ("detected", "No", "Yes"),
        *(
            (role, *words)
            for role in ("detected", "nondetect")
            for words in [("<", None), ("ND", "detected")]
        ),
        ("nondetect", "negative", "positive"),
    ],
)
def test_a_non_detect_lies_strictly_below_its_value(load, role, below, found):
    table = pd.DataFrame({"conc": [2, 2, 1, 2, 8], "flag": [below] * 2 + [found] * 3})
    data = load(table, time="conc", **{role: "flag"})
    assert ic.fit_npmle(data).cdf([1, 2, 8]) == approx([0.6, 0.8, 1])
    assert ic.fit_npmle(from_text(data.to_frame())).cdf(1) == approx(0.6)


def test_values_with_signs_and_samples_not_analysed():
    with pytest.warns(ic.DataWarning, match="Left out 1 row.*line 4"):
        data = read("x;nd\n<0,5;1\n1,5;0\nNA;NA\n", time="x", nondetect="nd")
    assert rows(data) == [(-inf, 0.5, 1), (1.5, 1.5, 1)]
    assert rows(read("interval\nND (<0.5)\nnd<2\n")) == [(-inf, 0.5, 1), (-inf, 2, 1)]


@pytest.mark.parametrize("cell", ["ND", "n.d.", "BDL", "<LOD", "< loq", "Not Detected", ">ULOQ"])
@pytest.mark.parametrize(
    "options",
    [{"interval": "Zinc"}, {"left": "Zinc", "right": "Zinc"}, {"time": "Zinc", "nondetect": "x"}],
)
def test_a_non_detect_without_its_limit(cell, options):
    with pytest.raises(ic.DataError, match=r"`Zinc` .* limit is missing in line 3") as caught:
        read(f"Zinc,x\n4,0\n{cell},1\n", **options)
    assert not re.search("missing=|leave these|Delete", str(caught.value))


def test_positives_out_of_a_total(load):
    table = pd.DataFrame({"age": [1, 2, 3, 4], "pos": [0, 3, 1, 4], "n": [5, 6, 4, 4], "z": list("aabb")})
    data = load(table, time="age", positive="pos", total="n", covariates=["z"])
    assert ic.fit_npmle(data).cdf([1, 2, 3, 4]) == approx([0, 0.4, 0.4, 1], abs=1e-7)
    assert data.to_frame().groupby("z")["weights"].sum().tolist() == [11, 8]
    assert load(table, time="age", positive="pos", total=10).weights.sum() == 40


@pytest.mark.parametrize("total", [25, "25", "sown"])
def test_running_totals_are_the_counts_that_they_add_up(load, total):
    counts = germination().assign(group=np.repeat(["a", "b"], 18), sown=25)
    table = counts[counts["right"] < inf].drop(columns=["left", "k"]).sample(frac=1, random_state=1)
    table["tray"] %= 3  # numbered afresh in each group
    data = load(table, time="right", cumulative="so_far", total=total, subject="tray", covariates=["tray"])
    expected = counts.query("k > 0").replace({"left": {0: -inf}})
    assert sorted(zip(data.group, data.covariates["tray"], rows(data), strict=True)) == sorted(
        (r.group, r.tray % 3, (r.left, r.right, r.k)) for r in expected.itertuples()
    )


def test_a_day_without_a_count():
    with pytest.warns(ic.DataWarning, match="running total missing: line 3"):
        data = read("time,up,total\n1,2,9\n2,,\n3,5,\n", cumulative="up")
    assert rows(data) == [(-inf, 1, 2), (1, 3, 3), (3, inf, 4)]


def test_a_slip_in_a_dish_s_label():
    with pytest.warns(ic.DataWarning, match="only one count"):
        read("id,time,up\nA,1,2\nA,2,3\nB,1,0\nB,2,4\n8,3,5\n", cumulative="up", total=9)


RUNNING = {"cumulative": "up", "total": 9}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,up\n1,4\n2,3\n", RUNNING, "falls in line 3"),
        ("time,up\n1,4\n2,10\n", RUNNING, "above `total` in line 3"),
        ("time,up\n1,4\n1,5\n", RUNNING, "twice.*line 3.*subject="),
        ("time,up\n1,4\n", {"cumulative": "up"}, "total="),
        ("time,up\n1,4\n", RUNNING | {"total": 9.5}, "whole number"),
        ("time,up\n1,4\n", RUNNING | {"total": "sown"}, "no column 'sown'"),
        ("time,up,w\n1,4,2\n", RUNNING | {"weights": "w"}, "`weights` cannot"),
        ("time,up,total\n1,4,9\n2,5,8\n", {"cumulative": "up"}, "`total` changes.*line 3"),
        ("id,time,up,group\n1,1,4,a\n1,2,5,b\n", RUNNING, "`group` changes.*line 3"),
        ("id,time,up,z\n1,1,4,7\n1,2,5,8\n", RUNNING | {"covariates": ["z"]}, "`z` changes.*line 3"),
        ("id,time,status,cure\n1,1,0,a\n1,2,1,b\n", {"covariates": ["cure"]}, "`cure` changes.*line 3"),
        ("time,p,total\n1,0.25,8\n", {"positive": "p"}, "proportion"),
        ("time,p,total\n1,,8\n", {"positive": "p"}, "missing.*line 2"),
        ("time,p,total,entry\n1,0,8,0\n2,3,8,2\n", {"positive": "p"}, "`entry` in line 3"),
        ("time,d\n1,1\n,0\n", {"detected": "d"}, "limit is missing in line 3"),
        ("time,d\n1,1\n2,\n", {"detected": "d"}, "`d` is missing in line 3"),
        ("time,d\n<1,1\n", {"detected": "d"}, "not flagged"),
        ("time,d\n1,2\n", {"detected": "d"}, "neither 0 nor 1"),
        ("time,d\n1,1\n", {"detected": "d", "nondetect": "d"}, "cannot be named together"),
        ("id,time,d\n1,1,1\n", {"event": "d", "subject": "id"}, "status= in place of event="),
        ("x\n3\nsoon\n", {"interval": "x"}, "column 'x'"),
        ("l,r\n0,1\n", {"covariates": ["age"]}, "no column 'age'"),
        ("l,r\n0,1\n", {"covariates": {"age": [3]}}, "list of names"),
        ("l,r,z\n0,1,#N/A\n", {"covariates": ["z"]}, "`z` is a spreadsheet's error in line 2"),
        ("l,r,t\n0,1,5\n6,7,5\n", {"cutoff": "t"}, "after `cutoff` in line 3"),
        ("l,r,closed\n0,1,both\n0,1,open\n", {}, "`closed`.*line 3"),
    ],
)
def test_refused_with_the_cause(text, options, message):
    with pytest.raises(ic.DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize("days", [[1, 2, 3], ["day 1", "day 2", "day 3"]])
def test_a_wide_table_is_told_how_to_be_read(load, days):
    table = pd.DataFrame([["A", 1, 0, 2, 5], ["A", 2, 1, 1, 4]], columns=["Stage", "Dish", *days])
    for options in ({}, {"time": "Time", "cumulative": "n", "total": 9}):
        with pytest.raises(ic.DataError, match="wide table") as caught:
            load(table, **options)
    assert "wide='cumulative'" in str(caught.value)
    data = load(table, wide="cumulative", total=9)
    assert ic.fit_npmle(data).cdf([1, 2, 3]) == approx(np.array([1, 3, 9]) / 18)


@pytest.mark.parametrize("sep", ";\t ")
def test_a_wide_table_with_other_separators(sep):
    with pytest.raises(ic.DataError, match=r"holds times \(1 to 3\)"):
        read("Stage,Dish,1,2,3\nA,1,0,2,5\n".replace(",", sep))


def test_covariates_keep_their_types(load):
    known = {
        "age": [61, 47, 55],
        "dose": [0.5, None, 2],
        "arm": ["a", None, "none"],
        "code": ["007", "12", "8"],
    }
    known |= {"smokes": [True, False, True]}
    table = pd.DataFrame({"l": [0, None, 2], "r": [1, 3, None]} | known)
    found = load(table, covariates=list(known)).covariates
    assert found.isna().equals(table[list(known)].isna())
    assert found.dropna().to_dict("list") == table[list(known)].dropna().to_dict("list")
    assert [found[name].dtype.kind for name in known] == list("ifOOb")


def test_decimals_are_numbers():
    table = pd.DataFrame({"l": [0, 1], "r": [1, 2], "z": [Decimal("2.5"), None]})
    assert (
        ic.IntervalData.from_frame(table, covariates=["z"]).covariates["z"].equals(pd.Series([2.5, np.nan]))
    )


def test_covariates_follow_their_rows():
    with pytest.warns(ic.DataWarning, match="Left out"):
        assert list(read("l;r;z\n0;1;1,5\n;;2\n1;2;3\n", covariates="z").covariates["z"]) == [1.5, 3]
    data = read("id,time,status,z\nb,1,0,\na,1,1,4\nb,2,1,7\n", covariates=["z", "id"])
    assert data.covariates.to_dict("list") == {"z": [7, 4], "id": ["b", "a"]}
    with pytest.warns(ic.DataWarning, match="'z' keeps -9"):
        read("l,r,z\n0,-9,-9\n0,1,40\n", covariates=["z"], missing=-9)


def test_named_constructors_carry_cutoffs_and_covariates():
    more = {
        "cutoff": [9, 9, 8],
        "covariates": pd.DataFrame({"z": pd.Categorical(["y", "y", "x"], ["y", "x"])}),
    }
    make = ic.IntervalData
    for data, kept in [
        (make.from_visits([1, 1, 2], [1, 2, 3], [0, 1, 1], **more), [0, 2]),
        (make.from_current_status([1, 2, 3], [0, 1, 1], **more), [0, 1, 2]),
        (make.from_right_censored([1, 2, 3], [1, 1, 1], **more), [0, 1, 2]),
        (make.from_histogram([4, 5, 6], [0, 1, 2, 3], **more), [0, 1, 2]),
    ]:
        assert list(data.cutoff) == [more["cutoff"][k] for k in kept]
        assert data.covariates.equals(more["covariates"].iloc[kept].reset_index(drop=True))


def test_cutoffs_among_dates():
    text = "l,r,end\n2020-01-02,2020-01-04,2020-01-31\n2020-01-02,,Inf\n"
    assert list(read(text, cutoff="end", origin="2020-01-01", unit="days").cutoff) == [30, inf]


@pytest.mark.parametrize(
    "closed", ["right", "left", "both", "neither", ["right", "both", "neither", "right"]]
)
def test_a_table_from_to_frame_reads_back(closed):
    names = ["n", "weight", "count", "u", "entry_age", "status", "group", "closed", "id"]
    known = dict.fromkeys(names, (15, 4, 0, 1))
    data = ic.IntervalData([0, 2, 4, 6], [2, 4, 6, 8], cutoff=9, covariates=known, closed=closed)
    back = ic.IntervalData.from_frame(data.to_frame())
    assert (
        back.to_frame().equals(data.to_frame()) and np.all(back.closed == data.closed) and back.group is None
    )
    plain = data._with(covariates={"weight": [70, 80, 60, 75], "k": [15, 4, 0, 1]})
    assert (
        rows(from_text(plain.to_frame())) == rows(data)
        and list(from_text(plain.to_frame()).cutoff) == [9] * 4
    )


def test_brackets_row_by_row():
    data = read("interval\n(0,2]\n(2,4]\n[4,6]\n")
    assert list(data.closed) == ["right", "right", "both"] and "row by row" in data.summary()
    assert ic.fit_npmle(data).to_frame()["mass"].tolist() == approx([1 / 3, 2 / 3])
    for copy in (pickle.loads(pickle.dumps(data)), from_text(data.to_frame())):
        assert list(copy.closed) == list(data.closed)
    assert data._with([0, 1]).closed == "right"
    assert read("interval\n(0,2]\n(2,4]\n[4,6]\n", closed="left").closed == "left"
    limits = read("interval\n<1\n<1\n1\n100\n>100\n")
    assert ic.fit_npmle(limits).to_frame()["mass"].tolist() == approx([0.4, 0.2, 0.2, 0.2])


def test_an_end_that_is_lowered_to_the_cutoff_includes_it():
    data = ic.IntervalData([1, 3, 5, 3], [3, inf, 5, 3], cutoff=5, closed="left")
    assert list(data.closed[:2]) == ["left", "both"]
    assert ic.IntervalData([1, 3], [3, 4], cutoff=5, closed="left").closed == "left"
