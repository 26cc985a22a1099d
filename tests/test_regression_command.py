"""icnpmle fit --formula, and that it runs nothing but the listed transforms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from pytest import approx

import icnpmle as ic
from icnpmle.cli._commands import main
from icnpmle.cli._report import TRANSFORMS

TOUCH = "open('touched','w').close()"


@pytest.fixture
def table():
    table = ic.simulate.regression(150, [0.7, -0.5, 0.4], rng=1).to_frame().drop(columns="weights")
    more = {"treatment": np.where(table.z1, "new", "old"), "dose": np.exp(table.z3).round(2) + 60}
    return table.assign(**more, site=np.arange(150) % 2, family=np.arange(150) // 3)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Fit a table from a file in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(table, *words):
        table.to_csv("data.csv", index=False)
        return main(["fit", "data.csv", *words]), *capsys.readouterr()

    return call


def test_prints_and_writes_what_python_gives(command, table):
    options = "--model odds --strata site --cluster family --level 0.9 --table out.csv --plot out.svg"
    status, out, err = command(table, "--formula", "treatment + log(dose)", *options.split())
    data = ic.IntervalData(table.left, table.right, covariates=table)
    fit = ic.fit_regression(data, "treatment + log(dose)", "odds", strata="site", cluster="family")
    assert (status, err) == (0, "") and fit.summary(0.9) in out
    written = pd.read_csv("out.csv", index_col="term")
    assert list(written.index) == list(fit.coef.index) and written.to_numpy() == approx(fit.to_frame(0.9))
    assert "odds ratio, with 90% limits" in Path("out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_listed_transform_works_and_is_documented(command, table, name):
    formula = {
        "C": "C(site)",
        "poly": "poly(dose, 2)",
        "bs": "bs(dose, knots=[61], degree=1)",
        "cr": "cr(dose, df=2, constraints='center')",
        "contr.treatment": "C(treatment, contr.treatment('old'))",
        "contr.sum": "C(treatment, contr.sum)",
        "Treatment": 'C(treatment, Treatment("old"))',
    }.get(name, f"{name}(dose / 60)")
    status, out, err = command(table, "--formula", formula)
    assert (status, err) == (0, "") and "Hazard ratios" in out
    assert f"`{name}`" in (ROOT / "docs/command-line.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "formula",
    [
        TOUCH,
        f"I({TOUCH})",
        f"{{{TOUCH}}}",
        f"{TOUCH} ~ z1",
        "np.save('touched', z1)",
        "I(z1.to_csv('touched'))",
        "I(z1 . to_csv)",
        "I((z1).T)",
        "I(1.0.real)",
        "I(`z1`.T)",
        "I(z1.T)",
        "I(open ('touched', 'w'))",
        "I((open)('touched', 'w'))",
        "I(`open`('touched', 'w'))",
        "I([open][0])",
        "I(\uff4fpen('touched', 'w'))",
        "I(f'{z1}')",
        "I(lambda: 1)",
        "I([1 for z1 in z2])",
        "I([1 `for` z1 `in` z2])",
        "C(z1, levels=['\\''])",
        "scale(z1, _state=z2)",
        "log(z1)\n+ z2",
        "Q('z1')",
    ],
)
def test_anything_else_is_refused_before_it_is_evaluated(command, table, formula, monkeypatch):
    monkeypatch.setattr("formulaic.Formula.from_spec", lambda *_, **__: pytest.fail("formulaic saw it"))
    status, out, err = command(table, "--formula", formula)
    assert (status, out) == (2, "") and "--formula cannot" in err and not list(Path().glob("touched*"))


def test_names_and_cells_of_a_file_are_never_run(command, table):
    names = [TOUCH, f"`+{{{TOUCH}}}+`", "log"]
    odd = table[["left", "right"]].join(pd.DataFrame(table[["z2", "z3", "dose"]].to_numpy(), columns=names))
    odd["arm"] = np.where(table.z1, f"={TOUCH}", f"{{{TOUCH}}}")
    status, out, err = command(odd, "--formula", ".", "--covariates", *names, "arm", "--table", "out.csv")
    assert (status, err) == (0, "") and len(pd.read_csv("out.csv")) == 4 and f"arm[T.{{{TOUCH}}}]" in out
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "out.csv"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--model odds", 2, "Pass --formula as well"),
        ("--cluster family", 2, "Pass --formula as well"),
        ("--formula z1 --times 1", 2, "--times is not an option of a regression"),
        ("--formula z1 --estimator npmle", 2, "--estimator is not"),
        ("--formula z1 --group site", 2, "--strata"),
        ("--formula height", 1, "height"),
        ("--formula .", 1, "Pass --covariates"),
        ("--formula z1+treatment", 1, "collinear with `z1`"),
        ("--formula z1 --max-iter 1", 3, "has not converged"),
    ],
)
def test_mistakes(command, table, line, status, message):
    found, _, err = command(table, *line.split())
    assert found == status and message in err and err.count("\n") == 1


def test_case_is_ignored_in_names(command, table):
    typed = ["--formula", "TREATMENT + log(Dose) + `Z2`", "--strata", "SITE", "--cluster", "Family"]
    exact = ["--formula", "treatment + log(dose) + `z2`", "--strata", "site", "--cluster", "family"]
    assert command(table, *typed) == command(table, *exact) and command(table, *typed)[0] == 0
    assert command(table, "--group", "treatment", "--strata", "SITE")[0] == 0


def test_names_that_differ_only_in_case_stay_apart(command, table):
    status, out, _ = command(table.assign(Z2=table.z3), "--formula", "Z2 + z2")
    assert status == 0 and "\nZ2 " in out and "\nz2 " in out


def test_awkward_names_and_truth_values(command, table):
    odd = table.rename(columns={"z2": "class", "dose": "dose (µg)", "z3": "1", "site": "Crohn's"})
    formula = "I(`class`) + log(`Dose (µg)`) + `1` + I(z1 & `Crohn's`)"
    status, _, err = command(odd, "--formula", formula, "--table", "out.csv")
    data = ic.IntervalData(table.left, table.right, covariates=table)
    expected = ic.fit_regression(data, "z2 + log(dose) + z3 + z1:site").coef
    assert (status, err) == (0, "") and pd.read_csv("out.csv")["coef"].to_numpy() == approx(
        expected.to_numpy()
    )


@pytest.mark.parametrize(
    "line", ["--formula dose", "--formula z1 --strata dose", "--formula z1 --cluster dose"]
)
def test_a_missing_covariate_is_located_by_its_line(command, table, line):
    table = table.assign(weights=[0] + [1] * 149, dose=table.dose.mask(table.index == 5))
    status, _, err = command(table, *line.split())
    assert status == 1 and "`dose` is missing in line 7." in err
