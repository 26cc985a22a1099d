"""Flags, chosen rows and counts. The right values come from counting, and each remedy is followed."""

import io
import re
import shlex
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

import icnpmle as ic
from icnpmle.cli._commands import main

pytestmark = pytest.mark.filterwarnings("error::icnpmle.DataWarning")

TRIAL = "USUBJID,PARAMCD,AVAL,CNSR\na,OS,9,1\nb,OS,8,0\na,PFS,1,0\nb,PFS,2,2\nc,PFS,3,0\nd,PFS,4,1\n"
LUNG = "time,status\n1,1\n2,1\n3,1\n4,2\n5,2\n6,2\n7,1\n8,1\n"
JARS = "jar,day,n\n1,0,10\n1,2,9\n1,4,8\n1,6,6\n2,0,10\n2,2,10\n2,4,9\n2,6,8\n"
TRAYS = "Variety,Tray,Day01,Day02,Day04,Sown\nA,1,0,5,9,25\nA,2,1,4,8,24\nB,1,0,2,6,25\n"
DISHES = "shelf,dish,day,n\n" + "".join(
    f"{shelf},{dish},{day},{n}\n"
    for shelf in "xy"
    for dish, counts in (("a", (1, 6, 5, 2, 1)), ("b", (0, 7, 4, 3, 1)))
    for day, n in enumerate(counts, 1)
)


def read(text, **options):
    return ic.read_data(io.StringIO(text), **options)


@pytest.fixture(params=["text", "workbook", "frame"])
def load(request):
    """Read a table that is given as text from each kind of source."""

    def call(text, **options):
        if request.param == "text":
            return read(text, **options)
        table = pd.read_csv(io.StringIO(text))
        if request.param == "frame":
            return ic.IntervalData.from_frame(table, **options)
        file = io.BytesIO()
        table.to_excel(file, index=False)
        return ic.read_data(io.BytesIO(file.getvalue()), **options)

    return call


def sf(data, t):
    return ic.fit_npmle(data).sf(t)


def advised(message):
    """The arguments that a message gives with a name or a list."""
    return {key: literal_eval(value) for key, value in re.findall(r"(\w+)=('[^']*'|\[.*?\])", str(message))}


def nests(event, survivor):
    rows = [f"5,10,{event}", f"10,15,{event}", f"15,20,{event}", *[f"30,30,{survivor}"] * 7]
    return "\n".join(["seen,checked,Fate", *rows])


def test_a_censoring_flag_for_one_endpoint(load):
    data = load(TRIAL, time="AVAL", censored="CNSR", where={"paramcd": "pfs"})
    assert sf(data, 3) == approx(3 / 8)
    assert "paramcd is 'pfs'" in data.summary()


@pytest.mark.parametrize(("event", "censored"), [("no", "yes"), ("event", "censored"), (False, True), (0, 3)])
def test_words_for_censored(load, event, censored):
    assert_array_equal(load(f"t,c\n1,{event}\n2,{censored}\n", time="t", censored="c").right, [1, np.inf])


@pytest.mark.parametrize("name", ["CNSR", "Censored", "is_censored", "pfsCensor"])
def test_an_event_flag_that_is_named_for_censoring(load, name):
    text = f"t,{name}\n1,0\n2,1\n3,0\n"
    with pytest.warns(ic.DataWarning, match="censored=") as caught:
        load(text, time="t", event=name)
    assert_array_equal(load(text, time="t", **advised(caught[0].message)).right, [1, np.inf, 3])
    assert_array_equal(load(text, time="t", event=name, censored=False).right, [np.inf, 2, np.inf])


def test_reasons_for_censoring_are_not_offered_as_causes():
    options = {"time": "AVAL", "where": {"PARAMCD": "PFS"}}
    with pytest.raises(ic.DataError) as caught:
        read(TRIAL, event="CNSR", **options)
    assert "cause=" not in str(caught.value)
    assert sf(read(TRIAL, **options, **advised(str(caught.value).split("Its values")[1])), 3) == approx(3 / 8)


def test_several_endpoints_are_pointed_out():
    with pytest.warns(ic.DataWarning, match="where="):
        read(TRIAL, time="AVAL", censored="CNSR")


def test_visits_with_a_censoring_flag():
    text = "id,t,c\n1,1,1\n1,3,0\n2,1,1\n2,5,1\n"
    with pytest.warns(ic.DataWarning, match="repeats") as caught:
        read(text, time="t", censored="c")
    assert sf(read(text, time="t", **advised(caught[0].message)), 4) == approx(0.5)


def test_a_status_of_one_and_two(load):
    with pytest.raises(ic.DataError, match="event_values=") as caught:
        load(LUNG, event="status")
    assert "cause=" not in str(caught.value)
    with pytest.warns(ic.DataWarning, match="event_values="):
        load(LUNG, censored="status")
    for values in (2, [2], ["2.0"]):
        assert sf(load(LUNG, event="status", event_values=values), 6) == approx(0.4)


def test_event_values_as_causes(load):
    data = load("t,s\n1,1\n2,2\n3,3\n", time="t", event="s", cause="s", event_values=[2, 3])
    assert list(data.cause) == [None, 2, 3]


def test_scans_of_subjects_who_are_numbered_afresh(load):
    text = "site,id,week,response\nA,1,8,SD\nA,1,16,PD\nB,1,8,PR\nB,1,16,CR\n"
    options = {"subject": ["site", "id"], "time": "week", "status": "response"}
    assert sf(load(text, event_values="PD", **options), 16) == approx(0.5)
    with pytest.warns(ic.DataWarning, match="No row has 'daeth'"):
        load(text, event_values=["PD", "daeth"], **options)


@pytest.mark.parametrize(("event", "survivor"), [(1, 0), (0, 1), (2, 1), ("eaten", "fledged"), ("no", "yes")])
def test_an_unused_flag_explains_the_exact_rows(load, event, survivor):
    ends = {"left": "seen", "right": "checked"}
    with pytest.warns(ic.DataWarning, match="Fate") as caught:
        load(nests(event, survivor), **ends)
    assert sf(load(nests(event, survivor), **ends, **advised(caught[0].message)), 30) == approx(0.7)
    assert np.isfinite(load(nests(event, survivor), **ends, event=False).right).all()


def test_a_flag_may_repeat_what_the_ends_say():
    data = read("left,right,d\n1,2,1\n3,,0\n4,4,0\n5,5,1\n", event="d")
    assert_array_equal(data.right, [2, np.inf, np.inf, 5])


def test_new_events_and_survivors(load):
    assert sf(load(JARS, time="day", remaining="n", subject="jar"), 6) == approx(0.7)
    assert sf(load(JARS, time="day", remaining="n", subject="jar", total=20), 6) == approx(0.35)
    header, *rows = DISHES.splitlines()
    for text in (DISHES, "\n".join([header, *rows[::-1]])):
        data = load(text, time="day", new="n", total=20, subject=["shelf", "dish"])
        assert sf(data, [2, 5]) == approx([0.65, 0.25])


def test_a_batch_that_is_first_counted_later_enters_then():
    data = read("jar,day,n\n1,0,10\n1,2,5\n1,4,4\n2,2,15\n2,4,6\n", time="day", remaining="n", subject="jar")
    assert sf(data, [2, 4]) == approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("text", "total", "t", "expected"),
    [
        (JARS, 10, 6, 0.7),
        (DISHES, 20, 5, 0.25),
        ("day,n,risk\n1,2,20\n2,3,18\n3,5,15\n", "risk", 3, 0.5),
        ("day,n\n1,30\n2,21\n3,6\n", 30, 3, 0.2),
    ],
)
def test_counts_of_one_batch_are_not_samples(load, text, total, t, expected):
    with pytest.warns(ic.DataWarning, match="new=|remaining=") as caught:
        load(text, time="day", positive="n", total=total)
    assert sf(load(text, time="day", total=total, **advised(caught[0].message)), t) == approx(expected)
    load(text, time="day", positive="n", total=total, new=False)


def test_ordinary_surveys_are_samples():
    rng = np.random.default_rng(0)
    age = np.tile(np.arange(1, 9), 2)
    for _ in range(50):
        table = pd.DataFrame({"site": np.repeat([1, 2], 8), "age": age, "k": rng.binomial(30, age / 9)})
        ic.IntervalData.from_frame(table, time="age", positive="k", total=30)


def test_a_column_for_each_time(load):
    data = load(TRAYS, wide="new", total="Sown", group="Variety")
    assert sf(data.split()["A"], [2, 4]) == approx([39 / 49, 22 / 49])
    chosen = load(TRAYS, wide="new", total="Sown", where={"Variety": "A"}, covariates=["Tray"])
    assert sf(chosen, 4) == approx(22 / 49)
    assert chosen.weights[chosen.covariates["Tray"] == 2].sum() == 24


@pytest.mark.parametrize(
    "header", ["0,10,20", "0 h,10 h,20 hours", "X0,X10,X20", "t0,t10,t20", "alive_d0,alive_d10,alive_d20"]
)
def test_ways_to_write_the_times(load, header):
    text = f"jar,{header}\n1,20,15,10\n2,20,17,6\n"
    for total in (None, 20):  # which is not the column called 20
        assert sf(load(text, wide="remaining", total=total), [10, 20]) == approx([0.8, 0.4])


@pytest.mark.parametrize("sep", ";\t ")
def test_a_wide_table_with_another_separator_and_a_label_spelt_twice(sep):
    text = TRAYS.replace("A,2", "a.,2").replace(",", sep)
    assert sf(read(text, wide="new", total="Sown", where={"Variety": "A"}), 4) == approx(22 / 49)


def test_dates_in_the_header():
    text = "Trial 3\n\ndish,2020-04-01,2020-04-03,2020-04-08\na,0,2,5\n"
    data = read(text, wide="cumulative", total=10, origin="2020-04-01", unit="days")
    assert sf(data, [2, 7]) == approx([0.8, 0.5])


def test_a_total_that_sums_the_events():
    with pytest.warns(ic.DataWarning, match="equals the events"):
        read("dish,d1,d2,Total\na,1,2,3\nb,0,4,4\n", wide="new")


def test_treatments_are_not_times(load):
    text = "day,T1,T2,T3,T4,T5\n1,2,3,4,5,6\n2,3,4,5,6,7\n"
    with pytest.raises(ic.DataError) as caught:
        load(text)
    assert "wide" not in str(caught.value)
    with pytest.raises(ic.DataError, match="not taken for times"):
        load(text, wide="new", total=50)


def test_a_time_with_only_a_cutoff_is_exact(load):
    data = load("delay,limit\n1,5\n2,3\n", time="delay", cutoff="limit")
    assert_array_equal([data.left, data.right, data.cutoff], [[1, 2], [1, 2], [5, 3]])


def test_the_subject_can_be_the_cluster(load):
    text = "dish,x,d1,d2\n" + "".join(f"p{k},{k % 2},{2 + k % 3},{3 + k % 4}\n" for k in range(40))
    wide = load(text, wide="new", total=20, covariates=["x", "dish"])
    table = pd.read_csv(io.StringIO(text)).rename(columns={"d1": 1, "d2": 2})
    rows = table.melt(["dish", "x"], var_name="day", value_name="up").to_csv(index=False)
    long = load(rows, time="day", new="up", total=20, subject="dish", covariates=["x", "dish"])
    errors = [ic.fit_regression(data, "x", cluster="dish").se["x"] for data in (wide, long)]
    assert errors[0] == approx(errors[1])
    assert errors[0] < ic.fit_regression(long, "x").se["x"]  # these dishes vary less than by chance


def test_a_serial_number_and_a_signed_change_are_not_counts(load):
    text = "Num,left,right,wt.loss\n1,0,2,4\n2,2,5,-3\n3,2,5,0\n4,5,,11\n5,5,9,-1\n6,9,,2\n"
    assert len(load(text)) == 6
    assert len(load(text, where={"left": [0, 5, 9]})) == 4
    with pytest.warns(ic.DataWarning, match="'Num' looks like a count"):
        load(text.replace("\n3,", "\n30,"))


ENDS = "left,right,d\n1,2,1\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ENDS + "3,4,0\n", {"event": "d"}, "ends differ in line 3"),
        (ENDS + ",4,0\n", {"event": "d"}, "ends differ in line 3"),
        (ENDS + "3,,1\n", {"event": "d"}, "no right end in line 3"),
        (ENDS, {"event": "d", "censored": "d"}, "cannot be named together"),
        (ENDS, {"event_values": [1]}, "needs the column"),
        (ENDS, {"event": "d", "event_values": [2]}, "No row has 2"),
        (ENDS, {"event": "d", "event_values": []}, "needs a value"),
        (ENDS + "3,3,\n", {"event": "d", "event_values": 1}, "missing in line 3"),
        (ENDS + "3,3,-1\n", {"censored": "d"}, "positive code in line 3"),
        (ENDS, {"where": {"d": [1, 5]}}, "No row has 5 in column 'd'"),
        (ENDS, {"where": {"e": 1}}, "no column 'e'"),
        (ENDS, {"where": "d=1"}, "must map columns"),
        (ENDS + "3,4,0\n", {"where": {"d": 1, "left": 3}}, "together"),
        (ENDS + "x,4,1\n\n3,4,0\n6,5,0\n", {"where": {"d": 0}}, "line 6"),
        (ENDS, {"entry_closed": "yes"}, "True or False"),
        (TRAYS, {"wide": True}, "must be 'new'"),
        (TRAYS, {"wide": "new"}, "needs a total"),
        (TRAYS, {"wide": "new", "total": 13}, "more than `total` in line 2"),
        (TRAYS, {"wide": "remaining"}, "rises in line 2.*wide='new'"),
        (TRAYS.replace(",6,", ",x,"), {"wide": "new", "total": 25}, "not a number in line 4"),
        (TRAYS.replace("Day01", "12 h"), {"wide": "new", "total": 25}, "not written alike"),
        (TRAYS.replace("Sown", ">Day04"), {"wide": "new", "total": 25}, "not written alike"),
        (JARS, {"time": "day", "cumulative": "n", "total": 10, "subject": "jar"}, "falls.*remaining="),
        (JARS, {"time": "day", "remaining": "n"}, "occurs twice"),
        (JARS, {"time": "day", "remaining": "n", "subject": ["jar", "shelf"]}, "no column 'shelf'"),
    ],
)
def test_refused_with_the_cause(text, options, message):
    with pytest.raises(ic.DataError, match=message):
        read(text, **options)


@pytest.fixture
def fit(tmp_path, capsys):
    """Run icnpmle fit on a text, and return the last survival and what went to standard error."""

    def call(text, line):
        (tmp_path / "in.csv").write_text(text)
        table = tmp_path / "out.csv"
        status = main(["fit", str(tmp_path / "in.csv"), *shlex.split(line), "--table", str(table)])
        return None if status else pd.read_csv(table).iloc[-1], capsys.readouterr().err

    return call


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        (TRIAL, "--time AVAL --censored CNSR --where PARAMCD=PFS --times 3", 3 / 8),
        (LUNG, "--event status --event-values 2 --times 6", 0.4),
        (JARS, "--time day --remaining n --subject jar --times 6", 0.7),
        (DISHES, "--time day --new n --total 20 --subject shelf dish --times 5", 0.25),
        (TRAYS, "--wide new --total Sown --where Tray=1 --where Tray=2 Variety=A --times 4", 22 / 49),
    ],
)
def test_on_the_command_line(fit, text, line, expected):
    row, errors = fit(text, line)
    assert (row["survival"], errors) == (approx(expected), "")


def test_advice_on_the_command_line_names_options(fit):
    errors = fit(DISHES, "--time day --positive n --total 20")[1]
    assert "--new 'n'" in errors and "--subject 'shelf' 'dish'" in errors and "--no-new" in errors
    errors += fit(nests(2, 1), "--left seen --right checked")[1]
    assert "--event 'Fate' and --event-values '2'" in errors
    errors += fit(TRAYS, "")[1] + fit(LUNG, "--event status")[1]
    errors += fit(TRIAL, "--time AVAL --censored CNSR")[1] + fit(TRAYS, "--wide remaining")[1]
    assert "--wide 'new'" in errors and "--where" in errors
    assert not re.search(r"\w=", re.sub(r"\(.*?\)", "", errors))


def test_the_subject_as_the_cluster_on_the_command_line(fit):
    text = "id,x,day,up\n" + "".join(f"{k},{k % 2},{d},{d + k % 5}\n" for k in range(40) for d in (1, 2))
    options = {"time": "day", "new": "up", "total": 20, "subject": "id"}
    expected = ic.fit_regression(read(text, covariates=["x", "id"], **options), "x", cluster="id")
    row = fit(text, "--time day --new up --total 20 --subject id --formula x --cluster id")[0]
    assert row["se"] == approx(expected.se["x"])


def test_value_labels_serve_flags_and_chosen_rows(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = pd.DataFrame({"days": [1.0, 2, 3, 4], "cnsr": [0.0, 1, 0, 0], "endpoint": [1.0, 1, 1, 2]})
    labels = {"cnsr": {0: "event", 1: "censored"}, "endpoint": {1: "PFS", 2: "OS"}}
    pyreadstat.write_sav(table, tmp_path / "trial.sav", variable_value_labels=labels)
    for endpoint in ("PFS", 1):
        data = ic.read_data(
            tmp_path / "trial.sav", time="days", censored="cnsr", where={"endpoint": endpoint}
        )
        assert list(data.right) == [1, np.inf, 3]


def test_a_closed_entry_survives_a_table():
    data = ic.IntervalData([1, 2, 3], [1, 2, 3], entry=[1, 1, 2], entry_closed=True)
    assert ic.IntervalData.from_frame(data.to_frame()).entry_closed


def test_the_missing_value_of_r_is_an_open_end():
    missing = np.array([0x7FF00000000007A2], np.uint64).view(float)[0]  # a signalling NaN
    assert list(ic.IntervalData([1, 2, 3], np.array([2, 3, missing])).right) == [2, 3, np.inf]
