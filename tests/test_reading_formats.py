"""Other programs' files, written here by their libraries, mean what the same table means as text."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlwt
from conftest import ROOT
from numpy import inf
from rdata.conversion.to_r import build_r_object

import icnpmle as ic
from icnpmle.reading import _files

STUDY = pd.DataFrame(
    {"left": [np.nan, 1.1, 3], "right": [1.1, 3, np.nan], "group": list("aab"), "age": [61, np.nan, 47.5]}
)
ENDS = [(-inf, 1.1), (1.1, 3), (3, inf)]
DAYS = {"origin": "2020-01-01", "unit": "days"}


def ends(data):
    return list(zip(data.left, data.right, strict=True))


def write_xls(table, path, change=lambda sheet: None):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("a", cell_overwrite_ok=True), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([list(table), *table.to_numpy(object).tolist()]):
        for k, cell in enumerate(row):
            if not pd.isna(cell):
                sheet.write(i, k, cell, *[dated] * isinstance(cell, date))
    change(sheet)
    book.save(path)


class RVector:
    """A vector with attributes, for rdata to write."""

    def __init__(self, values, **attributes):
        self.values, self.attributes = values, attributes

    def convert(self, converter):
        attributes = {
            name: v if isinstance(v, RVector) else np.atleast_1d(v) for name, v in self.attributes.items()
        }
        plain = converter.convert_to_r_object(self.values)
        pairs = converter.convert_to_r_attributes(attributes)
        return build_r_object(
            plain.info.type, value=plain.value, is_object="class" in attributes, attributes=pairs
        )


def r_frame(columns, kind=("data.frame",)):
    size = len(getattr(first := next(iter(columns.values())), "values", first))
    about = {"names": list(columns), "class": list(kind), "row.names": np.arange(size, dtype=np.int32)}
    return RVector(list(columns.values()), **about)


def write_r(thing, path, write=rdata.write_rds, **options):
    write(path, thing, constructor_dict={RVector: RVector.convert}, **options)


def as_r(table):
    def vector(column):
        if isinstance(column.dropna().iloc[0], date):
            days = (pd.to_datetime(column) - pd.Timestamp("1970-01-01")).dt.days
            return RVector(days.to_numpy(float), **{"class": "Date"})
        return np.array(column.tolist())

    return r_frame({name: vector(table[name]) for name in table}, ["tbl_df", "tbl", "data.frame"])


WRITERS = {
    "dta": pyreadstat.write_dta,
    "old.dta": lambda table, path: pyreadstat.write_dta(table, path, version=10),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
    "rds": lambda table, path: write_r(as_r(table), path),
    "ascii.rds": lambda table, path: write_r(as_r(table), path, file_format="ascii", compression=None),
    "rda": lambda table, path: write_r(
        {"study": as_r(table), "n": 3}, path, rdata.write_rda, compression="xz"
    ),
    "parquet": lambda table, path: table.to_parquet(path),
    "xls": write_xls,
    "ods": lambda table, path: table.to_excel(path, engine="odf", index=False),
    "csv": lambda table, path: table.to_csv(path, index=False),
}


@pytest.fixture
def saved(tmp_path):
    def save(kind, table=STUDY, **options):
        WRITERS[kind](table, str(path := tmp_path / f"study.{kind}"), **options)
        return path

    return save


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_rows(saved, kind):
    content = saved(kind).read_bytes()
    for pack in (bytes, gzip.compress, bz2.compress, lzma.compress):
        data = ic.read_data(io.BytesIO(pack(content)), covariates=["age"])
        assert ends(data) == ENDS and list(data.group) == list("aab")
        assert data.covariates.equals(STUDY[["age"]])


@pytest.mark.parametrize("kind", WRITERS)
def test_dates_in_every_format(saved, kind):
    table = pd.DataFrame({"left": [date(2020, 1, 3), date(2020, 2, 1)], "right": [date(2020, 1, 11), None]})
    assert ends(ic.read_data(saved(kind, table), **DAYS)) == [(2, 10), (31, inf)]
    with pytest.raises(ic.DataError, match="origin="):
        ic.read_data(saved(kind, table))


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "csv"])
def test_a_file_cut_short_is_refused(saved, kind):
    content = saved(kind, pd.concat([STUDY] * 30, ignore_index=True)).read_bytes()
    with pytest.raises(ic.DataError, match="damaged"):
        ic.read_data(io.BytesIO(content[: len(content) * 3 // 4 + 1]))


@pytest.mark.parametrize("kind", ["dta", "sav", "xpt", "rds", "parquet", "xls", "ods"])
def test_warnings_errors_and_the_extra(saved, kind, monkeypatch):
    with pytest.warns(ic.DataWarning, match="weights='k'"):
        ic.read_data(
            saved(kind, pd.DataFrame({"left": [0, 1, 2.0], "right": [1, 2, 3.0], "k": [9, 30, 4.0]}))
        )
    path = saved(kind, STUDY.assign(left=[0, 5, 3.0]))
    with pytest.raises(ic.DataError, match="row 3" if kind in ("xls", "ods") else r"row 2 \("):
        ic.read_data(path)
    with pytest.raises(ic.DataError, match="`sep`"):
        ic.read_data(path, sep=",")
    for name in ("pyreadstat", "rdata", "pyarrow.parquet", "xlrd", "python_calamine"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ic.DataError, match=r'pip install "icnpmle\[files\]"'):
        ic.read_data(path)


@pytest.mark.parametrize("kind", ["dta", "sav", "xpt", "rds", "parquet"])
def test_the_limit_on_rows(saved, kind, monkeypatch):
    monkeypatch.setattr(_files, "MAX_ROWS", 2)
    with pytest.raises(ic.DataError, match="more than 2 rows"):
        ic.read_data(saved(kind))


def test_the_limit_holds_for_what_is_unpacked(monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 10_000)
    with pytest.raises(ic.DataError, match="10,000 bytes"):
        ic.read_data(io.BytesIO(gzip.compress(b"l,r\n" + b"0,1\n" * 5000)))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(saved, kind):
    table = pd.DataFrame(
        {"time": [1, 2, 60], "c": [2, 0, 1], "died": [1, 2, 1], "group": [1, 0, 7], "z": [2, 1, 2]}
    )
    labels = {"c": {0: "well", 1: "relapse", 2: "death"}, "died": {1: "Yes", 2: "No"}}
    labels |= {"group": {0: "placebo", 1: "drug"}, "z": {1: "low", 2: "high"}}
    path = saved(kind, table, variable_value_labels=labels)
    for flag in ("c", "died"):
        data = ic.read_data(path, event=flag, cause="c", covariates=["z"])
        assert list(data.cause) == ["death", None, "relapse"] and list(data.group) == ["drug", "placebo", "7"]
    assert list(data.covariates["z"].cat.categories) == ["low", "high"]
    table = pd.DataFrame({"left": [1, 2], "right": [3, 60], "vital": [0, 1]})
    path = saved(
        kind, table, variable_value_labels={"right": {60: "never"}, "vital": {0: "dead", 1: "alive"}}
    )
    with pytest.warns(ic.DataWarning, match="60 is labelled 'never'"):
        ic.read_data(path)
    assert (
        ends(ic.read_data(path, missing="never"))
        == ends(ic.read_data(path, missing=60))
        == [(1, 3), (2, inf)]
    )
    with pytest.raises(ic.DataError, match="0 for 'dead'"):
        ic.read_data(path, time="left", event="vital")


@pytest.mark.parametrize("none", [None, "none"])
def test_a_cause_may_have_the_code_0(tmp_path, none):
    table = pd.DataFrame(
        {"left": [1, 2, 3], "right": [1, 2, None], "c": pd.Categorical(["death", "relapse", none])}
    )
    table.to_stata(path := tmp_path / "a.dta", write_index=False)
    for options in ({}, {"time": "left", "event": "c"}):
        assert list(ic.read_data(path, cause="c", **options).cause) == ["death", "relapse", None]


def test_special_missing_values_and_single_precision(saved, tmp_path):
    coded = STUDY.assign(right=[1.1, 3, 99])
    assert ends(ic.read_data(saved("sav", coded, missing_ranges={"right": [{"lo": 90, "hi": 99}]}))) == ENDS
    lettered = STUDY.assign(right=[1.1, 3.0, "a"])
    assert ends(ic.read_data(saved("dta", lettered, missing_user_values={"right": ["a"]}))) == ENDS
    single = STUDY.astype({"left": "float32"})
    single.to_stata(tmp_path / "a.dta", write_index=False)
    assert ends(ic.read_data(tmp_path / "a.dta")) == ends(ic.read_data(saved("parquet", single))) == ENDS


@pytest.mark.parametrize(
    ("kind", "form", "value", "days"),
    [
        ("dta", "%tdDD/NN/CCYY", 21925, 10),
        ("dta", "%tcCCYY.NN.DD_HH:MM", 21925.5 * 86_400_000, 10.5),
        ("dta", "%tm", 721, 31),
        ("dta", "%tq", 241, 91),
        ("dta", "%tw", 3122, 14),
        ("xpt", "WORDDATE18.", 21925, 10),
        ("xpt", "DATETIME20.", 21925.5 * 86_400, 10.5),
        ("sav", "MOYR8", (date(2020, 2, 1) - date(1582, 10, 14)).days * 86_400, 31),
        ("sav", "TIME8", 129_600, 1.5),
    ],
)
def test_display_formats(saved, kind, form, value, days):
    path = saved(kind, pd.DataFrame({"time": [float(value)], "x": [1]}), variable_format={"time": form})
    options = {"unit": "days"} if form == "TIME8" else DAYS
    assert ends(ic.read_data(path, event="x", **options)) == [(days, days)]


def test_r_s_own_types(tmp_path):
    def classed(values, kind, **more):
        return RVector(np.array(values), **{"class": kind}, **more)

    columns = {
        "wait": classed([1.0, 2], "difftime", units="weeks"),
        "at": classed([1577923200.0, 1577966400], ["POSIXct", "POSIXt"], tzone="UTC"),
        "died": np.array([True, False]),
        "group": classed(np.int32([2, 1]), "factor", levels=["a", "b"]),
        "z": classed(
            [2.0, 1], ["haven_labelled", "vctrs_vctr"], labels=RVector(np.array([1.0, 2]), names=["x", "y"])
        ),
        "y": classed([1.0, 2, 1, 0], "Surv", dim=np.int32([2, 2])),
    }
    write_r(r_frame(columns), path := tmp_path / "a.rds")
    data = ic.read_data(path, time="wait", event="died", unit="days", covariates=["z"])
    assert ends(data) == [(7, 7), (14, inf)] and list(data.group) == ["b", "a"]
    assert list(data.covariates["z"]) == ["y", "x"]
    assert ends(ic.read_data(path, time="at", event="died", **DAYS)) == [(1, 1), (1.5, inf)]
    write_r({"men": as_r(STUDY), "women": as_r(STUDY[:2])}, path, rdata.write_rda)
    with pytest.raises(ic.DataError, match="'men' and 'women'"):
        ic.read_data(path)
    assert ends(ic.read_data(path, sheet="women")) == ENDS[:2]
    write_r(np.arange(3.0), path)
    with pytest.raises(ic.DataError, match="no data frame"):
        ic.read_data(path)


def test_cells_of_an_xls_file_that_only_look_filled(saved):
    with pytest.raises(ic.DataError, match="#DIV/0!"):
        ic.read_data(saved("xls", change=lambda sheet: sheet.row(3).set_cell_error(1, "#DIV/0!")))
    with pytest.raises(ic.DataError, match="B3:B4 is merged"):
        ic.read_data(saved("xls", change=lambda sheet: sheet.merge(2, 3, 1, 1)))


SHOWING = "><text:p>{}</text:p></table:table-cell>".format
FORMULA = '<table:table-cell table:formula="of:=A1/2"'


@pytest.mark.parametrize(
    ("cell", "outcome"),
    [
        (f'{FORMULA} office:value-type="float" office:value="7"><text:p>7</text:p></table:table-cell>', 7),
        (f"{FORMULA}><text:p/></table:table-cell>", inf),
        (f"{FORMULA}/>", "B5 has a formula"),
        ("<table:covered-table-cell/>", "B5 is merged"),
        (
            f'{FORMULA} office:value-type="string" office:string-value=""' + SHOWING("#N/A"),
            "#N/A",
        ),
        (
            f'{FORMULA} office:value-type="float" office:value="0"' + SHOWING("Err:502"),
            "Err:502",
        ),
    ],
)
def test_cells_of_an_ods_file_that_only_look_filled(saved, cell, outcome):
    first = '<table:table-cell office:value-type="float" office:value="0"/>'
    row = f"<table:table-row>{first}{cell}</table:table-row>"
    file = io.BytesIO()
    with zipfile.ZipFile(saved("ods")) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"</table:table>", f"{row}</table:table>".encode())
            )
    file.seek(0)
    if isinstance(outcome, str):
        with pytest.raises(ic.DataError, match=outcome):
            ic.read_data(file, group=False)
    else:
        assert ends(ic.read_data(file, group=False)) == [*ENDS, (0, outcome)]


def arrow_backed(columns):
    return pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch, arrow_backed])
def test_polars_and_arrow(make):
    table = make(
        {"left": [None, 1.1, 3.0], "right": [1.1, 3.0, None], "group": list("aab"), "z": [1, None, 3]}
    )
    data = ic.IntervalData.from_frame(table, covariates=["z"])
    assert ends(data) == ENDS and list(data.group) == list("aab") and data.covariates["z"].sum() == 4
    for start, end, options in [
        (date(2020, 1, 3), date(2020, 1, 11), DAYS),
        (datetime(2020, 1, 3), datetime(2020, 1, 11), DAYS),
        (timedelta(2), timedelta(10), {"unit": "days"}),
    ]:
        table = make({"left": [start, end], "right": [end, None]})
        assert ends(ic.IntervalData.from_frame(table, **options)) == [(2, 10), (10, inf)]


def test_a_lazy_table_is_refused():
    with pytest.raises(ic.DataError, match="collect"):
        ic.IntervalData.from_frame(pl.LazyFrame({"left": [1], "right": [2]}))


@pytest.mark.parametrize("form", ["DTHCAUS", "DTYPE", "DTHFL.", "YYQUE", "MMYYF"])
def test_a_user_s_sas_format_is_no_date(saved, form):
    table = pd.DataFrame({"time": [1.0, 2], "why": [1.0, 0]})
    path = saved("xpt", table, variable_format={"time": form, "why": form})
    assert ends(ic.read_data(path, time="time", event="why")) == [(1, 1), (2, inf)]


@pytest.mark.parametrize(
    ("form", "unit"),
    [("DTDATE9.", 86_400), ("DTMONYY7.", 86_400), ("YYMMDDN8.", 1), ("YYQRC", 1), ("WEEKDATX", 1)],
)
def test_sas_s_own_formats_are_dates(saved, form, unit):
    path = saved("xpt", pd.DataFrame({"time": [21925.0 * unit], "x": [1]}), variable_format={"time": form})
    assert ends(ic.read_data(path, event="x", **DAYS)) == [(10, 10)]


WORKSPACE = ROOT / "tests" / "samples" / "workspace.RData"


def test_a_table_among_functions_and_other_objects():
    assert ends(ic.read_data(WORKSPACE)) == [(1, 2), (2, 4), (3, inf)]
    with pytest.raises(ic.DataError, match="two columns of one name"):
        ic.read_data(WORKSPACE, sheet="twice")


def test_r_columns_that_are_matrices():
    found = ic.read_data(WORKSPACE, covariates=["z", "named", "holes", "means"]).covariates
    np.testing.assert_array_equal(found.T, [[-1, 0, 1], [-1, 0, 1], [1, np.nan, 2], [40, 50, 60]])
    with pytest.raises(ic.DataError, match="'pair' is a list, or a matrix"):
        ic.read_data(WORKSPACE, covariates=["pair"])


def test_an_r_matrix_with_named_columns():
    assert ends(ic.read_data(WORKSPACE, left="lo", right="hi")) == [(1, 3), (2, inf)]


@pytest.mark.parametrize("form", ["[h]:mm", "[h]:mm:ss", "[hh]", "[mm]:ss"])
def test_xls_durations_past_a_day(saved, form):
    def durations(sheet):
        for k, hours in enumerate([6, 30]):
            sheet.write(1, k, hours / 24, xlwt.easyxf(num_format_str=form))

    path = saved("xls", pd.DataFrame({"left": [0], "right": [0]}), change=durations)
    assert ends(ic.read_data(path, unit="hours")) == [(6, 30)]


@pytest.mark.parametrize("line_end", [b"\r\n", b"\n"])
def test_an_spss_portable_file(tmp_path, line_end):
    pyreadstat.write_por(STUDY.rename(columns=str.upper), str(path := tmp_path / "a.por"))
    content = path.read_bytes().replace(b"\r\n", line_end)
    data = ic.read_data(io.BytesIO(content), covariates=["AGE"])
    assert ends(data) == ENDS and list(data.group) == list("aab")
    np.testing.assert_array_equal(data.covariates["AGE"], STUDY["age"])
    with pytest.raises(ic.DataError, match="cut short"):
        ic.read_data(io.BytesIO(content.rstrip(b"Z\r\n")[:-3]))
    with pytest.raises(ic.DataError, match="encoding"):
        ic.read_data(path, encoding="cp1250")


def test_dates_in_a_portable_file(tmp_path):
    table = pd.DataFrame({"LEFT": [date(2020, 1, 3)], "RIGHT": [date(2020, 1, 11)]})
    pyreadstat.write_por(table, str(path := tmp_path / "a.por"))
    assert ends(ic.read_data(path, **DAYS)) == [(2, 10)]
