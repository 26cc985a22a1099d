"""read_data on files as people save them: each is read rightly, or refused with its cause."""

import io
import pickle
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_array_equal

import icnpmle as ic
from icnpmle.reading import _files, _text, _workbooks

CLEAN = "left,right\n,1.5\n1.5,3\n3,\n3,3\n"
STUDY = [(-inf, 1.5), (1.5, 3), (3, inf), (3, 3)]
CELLS = [["left", "right"], [None, 1.5], [1.5, 3], [3, None], [3, 3]]
DAYS = {"origin": "2020-01-01", "unit": "days"}


def read(content, **options):
    return ic.read_data(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def ends(data):
    return list(zip(data.left, data.right, strict=True))


def workbook(merge=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file)
    return file.getvalue()


def edited(book, old, new):
    """A workbook with a change in the XML of its sheets."""
    source, file = zipfile.ZipFile(io.BytesIO(book)), io.BytesIO()
    with zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, re.sub(old, new, source.read(name)) if "sheets/" in name else source.read(name)
            )
    assert file.getvalue() != book
    return file.getvalue()


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"ends in {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{f"split by {sep!r}": CLEAN.replace(",", sep) for sep in (";", "\t", "|", ", ", " ; ")},
    "mixed line ends": "left,right\r\n,1.5\r1.5,3\n3,\r\n3,3",
    "code page": ("Étude\n" + CLEAN).encode("cp1252"),
    "foreign title": ("Исследование\n" + CLEAN).encode("cp1251"),
    "DOS": CLEAN + "\x1a",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'left,right\n,"1,5"\n"1,5",3\n3,\n3,3\n',
    "all quoted": '"left", "right"\n"", "1.5"\n"1.5" , "3"\n"3",""\n"3","3"\n',
    "title with the names in it": "Left and right ends, 2020\nRows,4\nInterval,6 months\n\n" + CLEAN,
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "rows of separators": CLEAN.replace("3,\n", "3,\n,\n , \n") + ",\n,\n",
    "separator after the rows only": "left,right\n,1.5,\n1.5,3,\n3,,\n3,3,\n",
    "header on two lines": '"Left\n(months)","Right\n(months)"' + CLEAN[10:],
    "notes with line ends": 'l,r,note\n,1.5,"a,\nb"\n1.5,3,5" nail\n3,,\n3,3,""""\n',
    "write.csv2": '"";"l";"u"\n"1";NA;1,5\n"2";1,5;3\n"3";3;NA\n"4";3;3\n',
    "write.table": '"left" "right"\n"1" NA 1.5\n"2" 1.5 3\n"5" 3 Inf\n"4" 3 3\n',
    "write.table, tabs": "left\tright\n1\tNA\t1.5\n2\t1.5\t3\n3\t3\tInf\n4\t3\t3\n",
    "printed by R": "  left right\n1   NA   1.5\n2  1.5   3.0\n3  3.0   Inf\n4  3.0   3.0\n",
    "SAS listing": "The SAS System\n\nObs  LTime  RTime\n\n 1  .  1.5\n 2  1.5  3\n 3  3  .\n 4  3  3\n",
    "aligned with blanks": "left  right\n----  -----\n        1.5\n 1.5      3\n   3\n   3      3\n",
    "two-word names": "Left end   Right end\n" + "".join(f"{a:>8}{b:>12}\n" for a, b in STUDY),
    "Markdown": "```\n| left | right |\n|---|---|\n| | 1.5 |\n| 1.5 | 3 |\n| 3 | |\n| 3 | 3 |\n```\n",
    "typography": "left,right\n\u2212∞,\uff11.5\n\xa01.5,3e0\n+3,+INF\n3.0,3.\n",
    "one column": "Interval\n<=1.5\n(1.5, 3]\n>3\n3\n",
    "one column, decimal commas": 'id;interval\n1;≤ 1,5\n2;"(1,5; 3]"\n3;3+\n4;[3, 3]\n',
    "intervals between spaces": "id interval\n1 (-Inf, 1.5]\n2 1.5\u20133\n3 (3, Inf)\n4 3\n",
    "workbook": workbook(data=CELLS),
    "workbook, text cells": workbook(data=[CELLS[0], ["NA", "1,5"], [1.5, " 3"], [3, "Inf"], [3, 3]]),
    "workbook with notes": workbook(
        notes=[["Sent in May"]], data=[["Title"], [], *([None, *r] for r in CELLS)]
    ),
    "workbook of a wrong stated size": edited(workbook(data=CELLS), rb'ref="A1:B5"', b'ref="A1:A2"'),
    "workbook, formula gives no text": edited(
        workbook(data=[*CELLS[:3], [3, '=""'], [3, 3]]), rb'<c r="B4"', b'<c r="B4" t="str"'
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form):
    assert ends(read(FORMS[form])) == STUDY


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "étude [1].XLS"
    path.write_text(CLEAN, encoding="utf-8-sig")
    with path.open("rb") as binary, path.open(encoding="utf-8") as text:
        for source in (path, str(path), binary, text):
            assert ends(ic.read_data(source)) == STUDY
        assert not binary.closed and not text.closed
    with pytest.raises(FileNotFoundError):
        ic.read_data(tmp_path / "absent.csv")
    with pytest.raises(ic.DataError, match="only local files"):
        ic.read_data(path.as_uri())
    with pytest.raises(ic.DataError, match="from_frame"):
        ic.read_data(pd.DataFrame())


@pytest.mark.parametrize("cell", ["", "NA", "na", "NaN", ".", ".a", "N/A", "Inf", "+infinity", "1.#INF", "∞"])
def test_open_ends(cell):
    assert ends(read(f"left,right\n2,{cell}\n0,5\n")) == [(2, inf), (0, 5)]


READ = [
    ("l,r\n2,9999.0\n-9,9\n", {"missing": [9999, "-9"]}, [(2, inf), (-inf, 9)]),
    ("l,r\n2, Never\n", {"missing": "never"}, [(2, inf)]),
    ("l;r\n2,5;999,9\n", {"missing": 999.9}, [(2.5, inf)]),
    ("l,r\n2,3\n2,9999\n", {"missing": []}, [(2, 3), (2, 9999)]),
    ("l;r\n0;1,234\n", {"decimal": ","}, [(0, 1.234)]),
    ("l;r\n0;1,234\n", {"decimal": "."}, [(0, 1234)]),
    ("l;r\n0;1.234\n1;2,5\n", {}, [(0, 1234), (1, 2.5)]),
    ('l,r\n0,"1,234"\n1,2.5\n', {}, [(0, 1234), (1, 2.5)]),
    ("l;r\n0,5;1,234\n", {}, [(0.5, 1.234)]),
    ("l;r\n1 000;1.234.567\n", {}, [(1000, 1234567)]),
    ("l,r\n0,1.234\n", {}, [(0, 1.234)]),
    ("l,r\n0.00000000000000000012345,1700000000.123456\n", {}, [(1.2345e-19, 1700000000.123456)]),
    ("0,1\n2,3\n", {"header": ["left", "right"]}, [(0, 1), (2, 3)]),
    ("0 1\n2   3\n", {"header": ["left", "right"]}, [(0, 1), (2, 3)]),
    ("l,r\n7,8\nl,r\n0,1\n", {"header": 3}, [(0, 1)]),
    ("l   r   group\n1   2   a b\n2   3   c d\n", {}, [(1, 2), (2, 3)]),
    ("l:r\n0:1\n", {"sep": ":"}, [(0, 1)]),
    ("Last Clear,first seen,l\n0,1,9\n", {"left": "last_clear", "right": "First Seen"}, [(0, 1)]),
    ("age\n-3--1\n1e-3-2e-3\n3 to 5\n", {"interval": "age"}, [(-3, -1), (1e-3, 2e-3), (3, 5)]),
    ("interval\n3-9999\n", {"missing": 9999}, [(3, inf)]),
    ("id,time,status\nb,4,Pos\na,1,neg\nb,2,NEG\na,3,0\n", {}, [(2, 4), (3, inf)]),
    ("time,status\n4,1\n2,0\n", {"status": "status"}, [(-inf, 4), (2, inf)]),
    ("time,status\n4,TRUE\n2,FALSE\n", {"event": "status"}, [(4, 4), (2, inf)]),
    ("time,status\n4,2\n2,0\n", {"event": "status", "cause": "status"}, [(4, 4), (2, inf)]),
    ("l,r\n2020-01-11,\n", DAYS, [(10, inf)]),
    ("l,r\n02/01/2020,13/01/2020\n", DAYS, [(1, 12)]),
    ("l,r\n02/01/2020,2/13/2020 12:00 PM\n", DAYS, [(31, 43.5)]),
    ("l,r\n02/01/2020,03/01/2020\n", DAYS | {"dayfirst": False}, [(31, 60)]),
    ("l,r\n02JAN2020,20200104\n", DAYS, [(1, 3)]),
    ("l,r\n2020-01-02,9999-12-31\n", DAYS | {"missing": "9999-12-31"}, [(1, inf)]),
    ("l,r\n1650-01-02,2020-01-01\n", {"origin": "1650-01-01", "unit": timedelta(1)}, [(1, 135139)]),
    ("l,r\n1 year,400 years\n", {"unit": "years"}, [(1, 400)]),
    ("born,l,r\n2016-03-01,2020-03-01,\n", {"origin": "born", "unit": "years"}, [(4, inf)]),
    ("l,r\n2020-01-01T02:00+01:00,\n", {"origin": "2020-01-01T00:00Z", "unit": "hours"}, [(1, inf)]),
    ("l,r\n3 days 12:00:00,2 weeks\n", {"unit": "weeks"}, [(0.5, 2)]),
    (workbook(a=[["l", "r"], [datetime(2020, 1, 3), "13/01/2020"]]), DAYS, [(2, 12)]),
    (workbook(a=CELLS[:2], b=CELLS), {"sheet": "B"}, STUDY),
    (workbook(a=CELLS[1:]), {"header": ["l", "r"]}, STUDY),
]


@pytest.mark.parametrize(("content", "options", "expected"), READ, ids=range(len(READ)))
def test_options_and_layouts(content, options, expected):
    assert ends(read(content, **options)) == expected


REFUSED = [
    ("", {}, "empty"),
    ("left,right\n\n,\n", {}, "no rows"),
    ("left,right", {}, "no rows"),
    ("left,right\nNA,NA\n", {}, "every row"),
    ("Title\nfrom;to\n0;1\n", {}, "The columns are 'from', 'to'. Pass left= and right="),
    ("0,1\n2,3\n", {}, "no header"),
    ("l,lower,r\n0,1,2\n", {}, "'l' or 'lower'. The columns are 'l', 'lower', 'r'"),
    ("l,r,r\n0,1,2\n", {}, "Rename"),
    ("l,r,count,freq\n0,1,2,3\n", {}, "`weights` could be"),
    (CLEAN, {"group": "arm"}, "no column 'arm'"),
    (CLEAN, {"left": "left", "interval": "right"}, "cannot be named together"),
    ("l (days),r (weeks)\n0,1\n", {}, "different units"),
    ("Title\n\nl,r\n0,1\n\n2,soon\n", {}, r"line 6 \(right='soon'\)"),
    ('l,r,x\n0,1,"a\nb"\n5,2,\n', {}, "`left` is after `right` in line 4"),
    ("l,r\n0,#N/A\n", {}, "#N/A"),
    ("l,r,group\n0,1,#REF!\n", {}, "`group` is a spreadsheet's error"),
    ("l,r\n0,TRUE\n0,FALSE\n", {}, "TRUE"),
    ("l,r\n0,1_0\n", {}, "1_0"),
    ("l,r\n0,10²\n", {}, "10²"),
    ("l,r\n0,>12\n", {}, ">12"),
    ("l,r\n0,9007199254740993\n1,\n", {}, "too large"),
    ("l;r\n0;1\n1;1,234\n", {}, r"line 3 \(right='1,234'\).*decimal="),
    ('l,r\n1,"1,234"\n', {}, "decimal="),
    ("l\tr\n950\t1.234\n", {}, "decimal="),
    ("l;r;count\n0.5;1;1.200\n", {}, "`weights`.*decimal="),
    ("l;r\n0;1,5\n0;2.5\n", {}, "decimal mark"),
    ("l;r\n0;2.5\n", {"decimal": ","}, "decimal mark ','"),
    ("l,r\n0,1\n3\n", {}, "Line 3 .* 1 field"),
    ("l,r\n0,1\n0,1,5\n3\n", {}, "Line 3 .* 3 fields"),
    ("l,r\n1,2,5\n2,3,5\n", {}, "Line 2 .* 3 fields"),
    ("l r\n1 234\n5\n", {}, "Line 3 .* 1 field"),
    ('l,r,x\n0,1,"a\n2,3,b\n4,5,"c\n', {}, "Line 2 cannot be split"),
    ("l,r\n0,1\nl,r\n2,3\n", {}, "line 3"),
    ("0,1\nl,r\n2,3\n", {}, "Line 1 looks like data"),
    ("id,l,r\n1,0,1\n2,2,3\nTotal,2,4\n", {}, "line 4, is marked 'Total'"),
    ("l,r\n0,1\x005\n", {}, "zero bytes"),
    ("l,r,group\n0,1,a\n0,1,NA\n", {}, "`group` is missing in line 3"),
    ("l,r,group\n0,1,Łódź\n".encode("cp1250"), {}, "line 2.*encoding="),
    (b"l,r\n0,1\xff\n", {"encoding": "utf-8"}, "Line 2 is not valid"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old .xls"),
    ("interval\n(1,5,2]\n", {}, "not an interval in line 2"),
    ("id,time,status\na,1,1\nb,1,0\na,2,0\n", {}, r"after a positive visit in line 4 \(subject='a'"),
    ("id,time,status\na,1,1\nb,2,0\n", {}, "event='status'.*status='status'"),
    ("time,status\n1,2\n", {"event": "status"}, "neither 0 nor 1 in line 2"),
    ("l,r\n2020-01-02,\n", {}, "origin= and unit="),
    ("l,r\n03/04/2020,\n", DAYS, r"line 2 \(left='03/04/2020'\).*dayfirst="),
    ("l,r\n13/04/2020,04/14/2020\n", DAYS, "one order"),
    ("l,r\n13/04/20,\n", DAYS, "year in full"),
    ("l,r\n2020-02-30,\n", DAYS, "not a date"),
    ("l,r\n2020-02-03,9999-12-31\n", DAYS, "far future in line 2.*missing="),
    ("l,r\n43831,43900\n", DAYS, "not a date"),
    ("l,r\n2020-01-02T00:00Z,\n", DAYS, "time zone"),
    ("l,r\n2020-05-02,\n", DAYS | {"origin": "03/04/2020"}, "`origin` must be"),
    (workbook(a=CELLS, b=CELLS), {}, "sheet="),
    (workbook(a=CELLS), {"sheet": "b"}, "The sheets are 'Sheet', 'a'"),
    (workbook(a=[*CELLS, [1, "soon"]]), {}, r"row 6 \(right='soon'\) of sheet 'a'"),
    (workbook(a=[*CELLS, [0, True]]), {}, "True"),
    (workbook(a=[*CELLS, [0, datetime(2020, 3, 5)]]), {}, "not a number in row 6"),
    (workbook(a=[*CELLS, [1, "=A6+1"]]), {}, "B6 has a formula"),
    (workbook(a=CELLS, merge="B3:B4"), {}, "B3:B4 is merged"),
    (workbook(a=CELLS)[:-200], {}, "damaged"),
    (workbook(), {}, "empty"),
    (workbook(a=CELLS), {"sep": ","}, "`sep`"),
    *(
        (CLEAN, {name: value}, f"`{name}`")
        for name, value in [("sheet", "a"), ("decimal", ";"), ("sep", ",,")]
    ),
    *(
        (CLEAN, {name: value}, f"`{name}`")
        for name, value in [("header", 0), ("closed", "no"), ("group", [1])]
    ),
    (CLEAN, {"encoding": "klingon"}, "`encoding`"),
    (CLEAN, {"dayfirst": True}, "`dayfirst`"),
    (CLEAN, {"unit": "days"}, "not a duration"),
    (CLEAN, {"origin": "2020-01-01"}, "unit="),
    (CLEAN, {"unit": "fortnights"}, "`unit`"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refused_with_the_cause(content, options, message):
    with pytest.raises(ic.DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message", "answer"),
    [
        ("l,r,age_at_entry\n1,2,0\n", "'age_at_entry' looks like an entry time", {"entry": False}),
        ("l,r,N\n1,2,7\n", "'N' looks like a count", {"weights": "n"}),
        ("l,r,n_patients\n1,2,7\n", "looks like a count", {"weights": False}),
        ("l,r\n1,2\n2,999\n", "missing=999", {"missing": 999}),
        ("l,r\n20200301,20200403\n", "origin=", DAYS),
        ("l,r,status\n1,2,1\n3,3,0\n", "'status' was not used", {"event": False}),
        ("l,r,group\n1,2,Aa\n1,2,AA\n", "'AA' as 'Aa'", {"exact_labels": True}),
    ],
)
def test_each_warning_has_an_answer(content, message, answer):
    with pytest.warns(ic.DataWarning, match=message) as caught:
        read(content)
    assert caught[0].filename == __file__
    read(content, **answer)


def test_rows_without_ends_are_counted_and_located():
    content = "id,l,r,count\n1,0,1,2\n2,,,\n,,,\n4,NA,Inf,1\n5,3,4,{}\n"
    with pytest.warns(ic.DataWarning, match="2 rows with both ends missing: line 3, line 5"):
        data = read(content.format(7))
    assert list(data.weights) == [2, 7] and "2 rows with both ends missing" in data.summary()
    with pytest.warns(ic.DataWarning), pytest.raises(ic.DataError, match="line 6"):
        read(content.format(-1))


def test_all_roles_and_the_summary():
    data = read("Group,FREQ,Cause,Upper,Lower,Entry,weight (kg)\n<b>,2,1,5,1,0,70\n b ,3,0,,4,2,80\n")
    expected = ic.IntervalData(
        [1, 4], [5, inf], entry=[0, 2], cause=[1, 0], weights=[2, 3], group=["<b>", "b"]
    )
    assert data.to_frame().equals(expected.to_frame())
    assert "left='Lower', right='Upper', entry='Entry', cause='Cause', weights='FREQ'" in data.summary()
    assert pickle.loads(pickle.dumps(data)).summary() == data.summary()
    assert "&lt;b&gt;: 1 row" in data._repr_html_()


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1", "2.0"], [1, 2]),
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["TRUE", "FALSE"], ["TRUE", "FALSE"]),
        (["None", "total", "total"], ["None", "total", "total"]),
        (["é", "e\u0301 "], ["é", "é"]),
    ],
)
def test_labels(cells, labels):
    assert list(read("l,r,group\n" + "".join(f"0,1,{cell}\n" for cell in cells)).group) == labels


def test_code_pages():
    assert read("l,r,group\n0,1,Contrôle".encode("cp1252")).group[0] == "Contrôle"
    assert read("l,r,group\n0,1,対照".encode("cp932"), encoding="cp932").group[0] == "対照"


@pytest.mark.parametrize(
    ("cells", "closed"), [("[0,2] (2,4]", "right"), ("[0,2) [2,4) >=4", "left"), ("[0,2] [2,4]", "both")]
)
def test_brackets_set_closed(cells, closed):
    assert read("\n".join(["interval", *cells.split()])).closed == closed


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(_files.MAX_BYTES + 1)
    with pytest.raises(ic.DataError, match="2,147,483,648 bytes"):
        ic.read_data(tmp_path / "sparse.csv")
    with pytest.raises(ic.DataError, match="20,000,000 rows"):
        read(b"l,r\n" + b"0,1\n" * 20_000_001)
    monkeypatch.setattr(_workbooks, "MAX_UNPACKED", 100_000)
    with pytest.raises(ic.DataError, match="when unpacked"):
        read(workbook(a=CELLS * 500))
    monkeypatch.setattr(_files, "MAX_BYTES", 10)
    with pytest.raises(ic.DataError, match="10 bytes"):
        read(CLEAN)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}, {"quoting": 1}]
)
def test_a_large_file_keeps_every_digit_and_line(tmp_path, monkeypatch, options):
    monkeypatch.setattr(_text, "BLOCK", 20_000)
    monkeypatch.setattr(_files, "MAPPED", 20_000)
    path, table = tmp_path / "large.csv", ic.simulate.truncated(3000, rng=1).to_frame()
    table["group"] = np.repeat(["01", "b", "1.10"], 1000)
    table.to_csv(path, **options)
    found = ic.read_data(path).to_frame()
    for name in table:
        assert_array_equal(found[name], table[name])
    table.drop(columns="weights").assign(age=50).to_csv(path, **options)
    assert len(ic.read_data(path)) == 3000
    table.loc[2500, "weights"] = -1
    table.to_csv(path, **options)
    with pytest.raises(ic.DataError, match="line 2502 "):
        ic.read_data(path)


CELL = st.sampled_from(
    ["1", "2", "3.5", "1.250", "", " ", "NA", '"2"', '"2,5"', '"', "True", " 4", "inf", "--"]
)
ROW = st.lists(CELL, min_size=3, max_size=3) | st.lists(CELL, max_size=4)


@settings(max_examples=200)
@given(st.lists(ROW, max_size=4), st.sampled_from(",;\t"), st.sampled_from(["\n", "\r\n", "\r"]))
@pytest.mark.filterwarnings("ignore::icnpmle.DataWarning")
def test_the_quick_way_agrees_with_the_slow_one(rows, sep, end):
    """An empty line after the first row makes any file irregular, and so sends it the slow way."""

    def outcome(gap):
        lines = [["l", "r", "note"], ["0", "9", "x"], *gap, *rows, ["0", "9", "x"]]
        try:
            return ends(read(end.join(sep.join(line) for line in lines)))
        except ic.DataError as error:
            return re.sub(r"ine \d+", "", str(error))

    assert outcome([]) == outcome([[]])
