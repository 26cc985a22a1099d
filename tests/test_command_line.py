"""icnpmle fit and icnpmle course, as a user runs them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT, copy_project, run
from numpy.testing import assert_allclose

import icnpmle as ic
from icnpmle.cli._commands import main
from icnpmle.cli._course import course_files

COSMESIS = str(ROOT / "icnpmle/data/csv/cosmesis.csv")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, on a file with this content if one is given."""
    monkeypatch.chdir(tmp_path)

    def call(line, content=None):
        if content is not None:
            Path("data.csv").write_text(content, encoding="utf-8")
        status = main([COSMESIS if word == "COSMESIS" else word for word in line.split()])
        return status, *capsys.readouterr()

    return call


def test_groups_are_fitted_compared_tabulated_and_drawn(command):
    line = "fit COSMESIS --group treatment --times 12 24 --level 0.9 --table out.csv --plot out.png"
    status, out, err = command(line)
    assert (status, err) == (0, "") and "90% confidence" in out and "group='treatment'" in out
    data, table = ic.datasets.load_cosmesis(), pd.read_csv("out.csv")
    assert str(ic.logrank_test(data).summary()) in out
    for label, part in data.split().items():
        expected = ic.fit_npmle(part).confint([12, 24], 0.9)[["estimate", "lower", "upper"]]
        assert_allclose(table.loc[table["group"] == label, ["survival", "lower", "upper"]], expected)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG") and len(os.listdir()) == 2


def test_several_causes_are_competing_risks(command):
    content = "l,r,cause,group\n0,1,a,x\n0,2,b,x\n1,3,a,x\n2,,,x\n0,2,b,y\n1,,,y\n"
    status, out, _ = command("fit data.csv --times 3 --table out.csv --plot out.pdf", content)
    assert status == 0 and "not a confidence interval" in out
    fit, table = ic.fit_competing_risks(ic.read_data("data.csv").split()["x"]), pd.read_csv("out.csv")
    assert_allclose(table["incidence"][:2], [fit.cif(3, "a"), fit.cif(3, "b")])
    assert "pools 2 causes" in command("fit data.csv --estimator npmle --no-group")[1]


@pytest.mark.parametrize("kind", ["cif", "stacked", "sf", "cdf", "cumhazard"])
def test_competing_risks_are_drawn_in_every_kind(command, kind):
    content = "l,r,cause\n0,1,a\n0,2,b\n1,3,a\n3,,\n"
    status, _, err = command(f"fit data.csv --plot out.png --kind {kind}", content)
    assert (status, err) == (0, "") and Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "options", "settings"),
    [
        ("logconcave", "--support 0 inf", {}),
        ("local-em", "--bandwidth 6 --degree 0", {"bandwidth": 6}),
        ("logspline", "--penalty 2", {"penalty": 2}),
    ],
)
def test_smooth_estimators(command, name, options, settings):
    line = (
        f"fit COSMESIS --estimator {name} {options} --times 12 --table out.csv --plot out.svg --kind hazard"
    )
    assert command(line)[0] == 0
    fit = getattr(ic, f"fit_{name.replace('-', '_')}")(ic.datasets.load_cosmesis(), **settings)
    watched = ((fit.data.left >= 12) | ((fit.data.right >= 12) & (fit.data.right < 1e9))).sum()
    assert_allclose(pd.read_csv("out.csv").iloc[0], [12, fit.sf(12), fit.pdf(12), fit.hazard(12), watched])


@pytest.mark.parametrize(
    ("options", "content", "status", "message"),
    [
        ("", None, 1, "data.csv: No such file"),
        ("", "", 1, "empty"),
        ("", "l,r\n0,1\n2,soon\n", 1, "line 3 (right='soon')"),
        ("", "l;r\n0;1,234\n", 1, "Pass --decimal '.' or --decimal ','"),
        ("--origin 2020-01-01 --unit days", "l,r\n03/04/2020,\n", 1, "or --no-dayfirst"),
        ("--method guess", "l,r\n0,1\n", 1, "`method`"),
        ("--kind pdf", "l,r\n0,1\n", 1, "`kind`"),
        ("", "l,r,group,count\n0,1,a,1\n0,1,b,0\n", 1, "'b'"),
        ("--bandwidth 2", "l,r\n0,1\n", 2, "--bandwidth is not an option"),
        ("--level 95", "l,r\n0,1\n", 2, "between 0 and 1"),
        ("--times nan", "l,r\n0,1\n", 2, "--times"),
        ("--colour red", "l,r\n0,1\n", 2, "--colour"),
        ("--plot out.doc", "l,r\n0,1\n", 2, ".png"),
        ("--plot absent/out.png", "l,r\n0,1\n", 2, "absent"),
        ("--table ./data.csv", "l,r\n0,1\n", 2, "is the data file"),
    ],
)
def test_bad_input_gives_one_line_and_no_files(command, options, content, status, message):
    Path("out.csv").write_text("old")
    found, out, err = command(f"fit data.csv --table out.csv --plot out.png {options}", content)
    assert (found, out, err.count("\n")) == (status, "", 1) and message in err
    assert set(os.listdir()) <= {"data.csv", "out.csv"} and Path("out.csv").read_text() == "old"


def test_a_full_disk_leaves_nothing_half_written(command, monkeypatch):
    write = Path.write_bytes

    def fill_up(path, content):
        write(path, content[:10])
        if path.suffix == ".png":
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    status, _, err = command("fit data.csv --table out.csv --plot out.png", "l,r\n0,1\n")
    assert status == 1 and "out.png: No space" in err and os.listdir() == ["data.csv"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_replaced_keeps_its_mode(command, mode):
    for name in ("out.csv", "out.png"):
        Path(name).touch()
        Path(name).chmod(mode)
    assert command("fit data.csv --table out.csv --plot out.png", "l,r\n0,1\n")[0] == 0
    assert [Path(name).stat().st_mode & 0o777 for name in ("out.csv", "out.png")] == [mode, mode]
    assert command("fit data.csv --table new.csv")[0] == 0
    assert Path("new.csv").stat().st_mode == Path("data.csv").stat().st_mode


@pytest.mark.parametrize(
    ("options", "survival"),
    [
        ("--cumulative k --total 10 --subject dish --covariates dish", 0.5),
        ("--positive k --total sown", 0.5),
        ("--nondetect below", 0),
    ],
)
def test_layouts_of_the_laboratory(command, options, survival):
    content = "dish,day,k,sown,below\na,1,1,10,1\na,2,4,10,0\nb,1,3,10,0\nb,2,6,10,0\n"
    status, _, err = command(f"fit data.csv --time day {options} --times 2 --table out.csv", content)
    assert (status, err) == (0, "")
    assert pd.read_csv("out.csv")["survival"][0] == pytest.approx(survival)


def test_warnings_are_lines_and_no_convergence_is_a_status(command):
    status, out, err = command("fit data.csv", "l,r,n\n0,1,4\n1,2,5\n")
    assert status == 0 and err.startswith("icnpmle: warning: Column 'n'") and "--no-weights" in err
    status, out, err = command("fit COSMESIS --group treatment --method turnbull --max-iter 2")
    assert status == 3 and "NO, stopped" in out and "In group 'radiotherapy': The NPMLE has not" in err


@pytest.mark.parametrize("rows", ["3,3", "3,", ",3", "-5,-2\n-3,1", "1e-12,3e-12", "1700000000,1700000007"])
def test_odd_data(command, rows):
    assert command("fit data.csv --table out.csv", f"l,r\n{rows}\n")[0] == 0
    table = pd.read_csv("out.csv")
    assert 1 <= len(table) <= 11 and table["time"].is_unique and table["survival"].between(0, 1).all()


@pytest.mark.slow
def test_labels_stay_text(command):
    labels = ["=1+1", "@x", "-a", "+b", r"$\nosuch$", "_hidden", "<b>", "\x1b[31m"]
    content = "l,r,group\n" + "".join(f"{k},{k + 1},{label}\n" for k, label in enumerate(labels))
    status, out, _ = command("fit data.csv --times 1 --table out.csv --plot out.png", content)
    assert status == 0 and "\x1b" not in out
    assert set(pd.read_csv("out.csv")["group"]) == {f"'{label}" for label in labels[:4]} | set(labels[4:])


def test_python_m_reads_standard_input_in_an_ascii_terminal():
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    line, content = [sys.executable, "-m", "icnpmle", "fit", "-"], "l,r,group\n0,1,é\n".encode()
    done = subprocess.run(line, input=content, capture_output=True, env=env, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, b"") and rb"Group \xe9" in done.stdout


def test_the_demo_is_a_command_that_works(command):
    line = re.search(r"^demo:.*\n\t\S*icnpmle (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    status, out, _ = command(line.replace("icnpmle/data/csv/cosmesis.csv", "COSMESIS"))
    assert status == 0 and "log-likelihood" in out and os.listdir() == ["demo.png"]


def test_course_keeps_a_student_s_work(command):
    assert command("course class")[0] == 0
    edited, deleted = Path("class/nbs/book/01_censoring.ipynb"), Path("class/docs/data-formats.md")
    edited.write_text("my work")
    deleted.unlink()
    status, out, _ = command("course class")
    assert status == 0 and "Copied 1 file " in out and "nbs/book/01_censoring.ipynb" in out
    assert edited.read_text() == "my work" and deleted.exists()
    assert command("course class/README.md")[0] == 1


@pytest.fixture
def checkout(tmp_path):
    """A copy of the project in which nbdev's commands have left their files."""
    project = copy_project(tmp_path / "checkout")
    for name in ("_quarto.yml", "nbdev.yml", "sidebar.yml"):
        (project / "nbs" / name).write_text("left by nbdev")
    return project


def test_the_course_leaves_out_nbdev_s_files(checkout, tmp_path):
    run(sys.executable, "-m", "icnpmle", "course", tmp_path / "class", cwd=checkout, PYTHONPATH=str(checkout))
    assert (tmp_path / "class/nbs/index.ipynb").is_file()
    assert not list(tmp_path.glob("class/nbs/*.yml"))


def test_a_built_package_leaves_out_nbdev_s_files(checkout, tmp_path):
    pytest.importorskip("setuptools")
    (checkout / "pyproject.toml").unlink()  # it needs a newer setuptools than a test environment may have
    run(sys.executable, "setup.py", "build_py", "--build-lib", tmp_path / "built", cwd=checkout)
    notebooks = tmp_path / "built/icnpmle/_course_files/nbs"
    assert (notebooks / "index.ipynb").is_file()
    assert not list(notebooks.glob("*.yml"))


def test_the_course_has_all_that_it_links_to():
    files = course_files()
    inside = {path.resolve() for path in files.values()}
    for path in files.values():
        if path.suffix in (".ipynb", ".md"):
            text = path.read_text(encoding="utf-8")
            if path.suffix == ".ipynb":
                cells = json.loads(text)["cells"]
                text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
            targets = {(path.parent / link).resolve() for link in re.findall(r"\]\(([\w./-]+)[#)]", text)}
            assert not {target for target in targets if target.is_file()} - inside, path
