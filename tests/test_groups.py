"""Subsets, groups and their order."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

import icnpmle as ic
from icnpmle.cli._commands import main

STUDY = ic.simulate.regression(200, rng=2)
TREATED = STUDY.covariates["z1"].to_numpy() == 1
ORDER = ["placebo", "drug"]
ARM = pd.Categorical(np.where(TREATED, "drug", "placebo"), ["unused", *ORDER])
TABLE = pd.DataFrame({"left": STUDY.left, "right": STUDY.right, "arm": ARM})
FULL = ic.IntervalData(
    [0, 1, 2, 3],
    [2, 2, 4, 5],
    entry=[0, 0, 1, 2],
    cutoff=[5, 6, 7, 8],
    cause=list("abab"),
    weights=[1, 2, 0, 4],
    group=pd.Categorical(list("yxyx"), ["y", "x"]),
    closed=["right", "right", "both", "right"],
    covariates={"age": [50.0, 60, np.nan, 80]},
)


@pytest.mark.parametrize(
    "rows",
    [
        [False, True, False, True],
        pd.Series([False, True, False, True], index=list("dcba"), dtype="boolean"),
        pl.Series([False, True, False, True]),
        [1, 3],
        np.array([1, -1]),
        slice(1, None, 2),
    ],
)
def test_a_subset_keeps_every_column(rows):
    part, whole = FULL.subset(rows).to_frame(), FULL.to_frame().iloc[[1, 3]]
    for name in whole.columns.drop("closed"):
        assert part[name].tolist() == whole[name].tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([True, False], "4 rows and `rows` has 2"),
        ([0, 1, 0, 1], "rows == 1"),
        ([True, None, False, True], "missing in row 1"),
        ([0, 4], "not the position"),
        ([0.5, 1], "float64"),
        (["x"], "True or False"),
        ([], "no subject"),
        ([2], "no subject"),
        (pd.Series([True, True, False, False], index=[3, 2, 1, 0]), "another order"),
    ],
)
def test_bad_rows_are_named(rows, message):
    with pytest.raises(ic.DataError, match=message):
        FULL.subset(rows)


def test_split_by_a_covariate():
    data = ic.IntervalData(STUDY.left, STUDY.right, covariates={"arm": ARM, "dose": 2.0 * ~TREATED})
    assert list(data.split("arm")) == ORDER and repr(list(data.split("dose"))) == "[0, 2]"
    assert_array_equal(data.split("arm")["drug"].left, STUDY.left[TREATED])
    assert list(FULL.split("group")) == ["y", "x"]


@pytest.mark.parametrize(
    ("data", "by", "message"),
    [(FULL, "age", "`age` is missing in row 2"), (FULL, "sex", "covariates are age"), (STUDY, None, "by=")],
)
def test_a_bad_split_is_named(data, by, message):
    with pytest.raises(ic.DataError, match=message):
        data.split(by)


def from_file(suffix, write):
    def read(folder):
        write(path := folder / f"trial.{suffix}")
        return ic.read_data(path, group="arm")

    return read


CODED = TABLE.assign(arm=1.0 + TREATED, right=TABLE["right"].replace(np.inf, np.nan))
LABELS = {"arm": {1: "placebo", 2: "drug"}}
FACTOR = ic.IntervalData(STUDY.left, STUDY.right, group=ARM)
WAYS = {
    "Categorical": lambda _: FACTOR,
    "Series": lambda _: ic.IntervalData(STUDY.left, STUDY.right, group=TABLE["arm"]),
    "Enum": lambda _: ic.IntervalData(
        STUDY.left, STUDY.right, group=pl.Series(list(ARM), dtype=pl.Enum(ORDER))
    ),
    "frame": lambda _: ic.IntervalData.from_frame(TABLE, group="arm"),
    "frame again": lambda _: ic.IntervalData.from_frame(FACTOR.to_frame()),
    "pickle": lambda _: pickle.loads(pickle.dumps(FACTOR)),
    "subset": lambda _: FACTOR.subset(np.arange(200)[::-1]),
    "parquet": from_file("parquet", TABLE.to_parquet),
    "rds": from_file("rds", lambda path: rdata.write_rds(path, TABLE)),
    "sav": from_file("sav", lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_factor_keeps_its_order_as_the_group(way, tmp_path):
    data = WAYS[way](tmp_path)
    assert list(data.split()) == list(ic.fit_groups(data)) == ORDER
    assert list(ic.logrank_test(data).to_frame().index) == ORDER
    assert data.summary().index("placebo") < data.summary().index("drug")
    fit = ic.fit_regression(data, "group")
    assert_allclose(fit.coef["group[T.drug]"], ic.fit_regression(STUDY, "z1").coef["z1"], atol=1e-6)


@pytest.mark.parametrize(
    "roles",
    [
        {"time": "t", "event": "seen"},
        {"time": "t", "status": "seen"},
        {"time": "t", "status": "seen", "subject": "id"},
        {"time": "t", "positive": "seen", "total": "n"},
        {"time": "t", "cumulative": "seen", "total": "n", "subject": "id"},
    ],
    ids=str,
)
def test_every_layout_keeps_the_order(roles):
    arm = pd.Categorical(["drug", "drug", "placebo", "placebo"], ORDER)
    table = pd.DataFrame({"t": [1, 2, 1, 2], "seen": [0, 1, 0, 1], "id": [1, 1, 2, 2], "n": 5, "arm": arm})
    used = table[[*roles.values(), "arm"]]
    assert list(ic.IntervalData.from_frame(used, group="arm", **roles).split()) == ORDER


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_plain_labels_are_sorted(suffix, tmp_path):
    table = CODED.assign(arm=list(ARM)).sort_values("arm", ascending=False)
    path = tmp_path / f"trial.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    for data in (ic.read_data(path, group="arm"), ic.IntervalData.from_frame(table, group="arm")):
        assert list(data.split()) == ["drug", "placebo"]
        assert not isinstance(data.to_frame()["group"].dtype, pd.CategoricalDtype)


def test_the_command_line_keeps_the_order(tmp_path, capsys):
    TABLE.to_parquet(path := tmp_path / "trial.parquet")
    assert main(["fit", str(path), "--group", "arm", "--table", str(tmp_path / "out.csv")]) == 0
    assert list(pd.read_csv(tmp_path / "out.csv")["group"].unique()) == ORDER


def test_a_list_of_trend_scores_follows_the_sorted_labels_and_says_so():
    with pytest.warns(ic.DataWarning, match="sorted labels.*dict"):
        assert ic.logrank_test(FACTOR, trend=[1, 0]).trend == {"placebo": 0, "drug": 1}
    assert ic.logrank_test(FACTOR, trend=ORDER).z > 0


def test_tables_and_plots_of_groups():
    fits = ic.fit_groups(STUDY, by="z1", given=0.1)
    assert fits[1].given == 0.1 and fits.converged
    limits = fits.confint([0.5, 1], level=0.9)
    assert list(limits.columns) == ["group", "time", "lower", "estimate", "upper"]
    assert_allclose(limits.query("group == 1").iloc[:, 2:], fits[1].confint([0.5, 1], 0.9))
    assert len(fits.to_frame()) == len(fits[0].to_frame()) + len(fits[1].to_frame())
    assert [text.get_text() for text in fits.plot(kind="cdf").get_legend().texts] == ["z1 0", "z1 1"]
    assert f"z1 = 1: {fits[1].summary()}" in repr(fits)
    with pytest.raises(KeyError, match="There are 0, 1"):
        fits["1"]


def test_regressions_by_group():
    fits = ic.fit_groups(STUDY, ic.fit_regression, by="z1", formula="z3")
    assert fits.to_frame()[["group", "term"]].to_numpy().tolist() == [[0, "z3"], [1, "z3"]]
    with pytest.raises(ValueError, match="not curves"):
        fits.plot()
    with pytest.raises(ValueError, match="no `confint`"):
        fits.confint(1)


def test_trouble_names_its_group():
    with pytest.warns(ic.ConvergenceWarning) as caught:
        assert not ic.fit_groups(FACTOR, max_iter=1).converged
    assert [str(warning.message).partition(":")[0] for warning in caught] == [
        f"In group {g!r}" for g in ORDER
    ]
    with pytest.raises(ic.DataError, match=r"In group 'y'.*right truncation"):
        ic.fit_groups(FULL, ic.fit_logspline)
    with pytest.raises(ValueError, match="by='z1'"):
        ic.fit_groups(STUDY, "z1")


def test_the_bootstrap_resamples_within_groups():
    """The difference of two shares, 0.6 of 100 and 0.3 of 50, has a known standard error."""
    data = ic.IntervalData([0, 1] * 2, [1, np.inf] * 2, weights=[40, 60, 35, 15], group=list("aabb"))
    refits = ic.bootstrap(ic.fit_groups(data), 400, rng=1)
    shares = refits.samples(function=lambda fits: [fits["a"].sf(1), fits["b"].sf(1)])
    assert_allclose(shares * [100, 50], np.round(shares * [100, 50]))
    assert_allclose(np.diff(shares).std(), np.sqrt(0.24 / 100 + 0.21 / 50), rtol=0.1)
    assert pickle.loads(pickle.dumps(refits)).n_failed == 0 and "each group" in refits.summary()
