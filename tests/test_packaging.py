"""The package installs and works outside the checkout, without the development tools."""

import os
import sys

import pytest
from conftest import copy_project, run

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
        run(python, "-m", "pip", "uninstall", "-qy", "icnpmle", cwd=away, PYTHONPATH="")


def test_import_loads_nothing_that_only_some_calls_need():
    modules = run(sys.executable, "-c", "import sys, icnpmle; print(*sys.modules)").split()
    slow = {"matplotlib", "ipywidgets", "nbdev", "joblib", "tqdm", "openpyxl", "scipy.stats", "scipy.signal"}
    assert "icnpmle" in modules and not slow.intersection(modules)
