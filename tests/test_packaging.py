"""The package installs and works outside the checkout, without the development tools."""

import os
import re
import sys
from pathlib import Path

import pytest
from conftest import ROOT, copy_project, run

from icnpmle.cli._course import course_files

USE = """
import importlib.util, pathlib, sys
import icnpmle as ic
assert pathlib.Path(ic.__file__).is_relative_to(sys.prefix)
assert importlib.util.find_spec("nbdev") is None and importlib.util.find_spec("ipywidgets") is None
loaded = {name: getattr(ic.datasets, name)() for name in ic.datasets.__all__}
fit = ic.fit_npmle(loaded["load_heart"])
assert "matplotlib" not in sys.modules
fit.plot().figure.savefig("curve.png")
print(fit.sf(365))
"""


@pytest.mark.slow
def test_wheel_and_git_url_install_and_fit(tmp_path):
    source, away = copy_project(tmp_path / "source"), tmp_path / "away"
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-qm",
        "Copy",
        cwd=source,
    )
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=source)  # the wheel, from the sdist
    run(sys.executable, "-m", "venv", away)
    python = away / ("Scripts" if os.name == "nt" else "bin") / "python"
    for target in (next((tmp_path / "dist").glob("*.whl")), f"git+{source.as_uri()}"):
        run(python, "-m", "pip", "install", "-q", "--no-compile", target, cwd=away, PYTHONPATH="")
        printed = run(python, "-c", USE, cwd=away, PYTHONPATH="", MPLBACKEND="Agg")
        assert float(printed) == pytest.approx(0.321224, abs=1e-6)  # Kaplan-Meier, from R's survival
        course = away / f"course from {'git' if isinstance(target, str) else 'wheel'}"
        run(python.with_name("icnpmle"), "course", course, cwd=away, PYTHONPATH="")
        assert {p.relative_to(course) for p in course.rglob("*") if p.is_file()} == set(course_files())
        run(python, "-m", "pip", "uninstall", "-qy", "icnpmle", cwd=away, PYTHONPATH="")
    lesson = course / "nbs/guide/simulation_study.ipynb"  # it reads the files beside it
    run(Path(sys.executable).with_name("jupyter"), "execute", lesson, cwd=tmp_path)


@pytest.mark.slow
def test_readme_example_runs(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[
        1
    ]
    old_names = r"'\w+' (argument is )?deprecated"  # Matplotlib 3.9's calls to pyparsing
    example = f"import warnings; warnings.filterwarnings('ignore', {old_names!r})\n{example}"
    printed = run(sys.executable, "-W", "error", "-c", example, cwd=tmp_path, MPLBACKEND="Agg")
    assert "p-value" in printed and "upper" in printed
    assert (tmp_path / "cosmesis.png").stat().st_size > 5000


def test_import_loads_nothing_that_only_some_calls_need():
    modules = run(sys.executable, "-c", "import sys, icnpmle; print(*sys.modules)").split()
    slow = {"matplotlib", "ipywidgets", "nbdev", "joblib", "tqdm", "openpyxl", "scipy.stats", "scipy.signal"}
    slow |= {"pyreadstat", "rdata", "python_calamine", "xlrd"}
    assert "icnpmle" in modules and not slow.intersection(modules)
