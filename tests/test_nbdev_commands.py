"""The commands that an nbdev user types by habit do the right thing, or stop and change nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, copy_project, run

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="needs make and a POSIX shell")]

BIN = Path(sys.executable).parent
MAKE = ["make", "--old-file=.venv/has-dev", f"BIN={BIN}"]
FEW = ["nbs/index.ipynb", "nbs/problems/01_current_status.ipynb"]


class Checkout:
    """A committed copy of the project, with a home folder of its own and a Quarto that only fails."""

    def __init__(self, folder, notebooks=None):
        self.root, home = copy_project(folder / "project"), folder / "home"
        for name in (".gitignore", ".gitattributes"):
            shutil.copy(ROOT / name, self.root)
        for path in list(self.root.glob("nbs/**/*.ipynb")):
            if notebooks and path.relative_to(self.root).as_posix() not in notebooks:
                path.unlink()
        home.mkdir()
        (home / "quarto").write_text("#!/bin/sh\nexit 1\n")  # without one, nbdev would download it
        (home / "quarto").chmod(0o755)
        self.env = {"PATH": os.pathsep.join([str(home), str(BIN), os.environ["PATH"]]), "HOME": str(home)}
        self.env |= {f"XDG_{kind}_HOME": str(home) for kind in ("CONFIG", "DATA")}
        self.run("git", "init", "-q")
        self.commit()

    def run(self, *command):
        return run(*command, cwd=self.root, **self.env)

    def refusal(self, *command):
        done = subprocess.run(
            command, cwd=self.root, env=os.environ | self.env, capture_output=True, text=True
        )
        assert done.returncode != 0
        return done.stderr

    def commit(self):
        self.run("git", "add", ".")
        self.run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "Copy")

    def changes(self):
        return self.run("git", "diff", "--name-only", "HEAD").split() + (
            self.run("git", "ls-files", "--others", "--exclude-standard").split()
        )

    def edit(self, name, old, new):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new, 1), encoding="utf-8")


def notebook_of(module):
    text = (ROOT / module).read_text(encoding="utf-8")
    source = (ROOT / module).parent / text.partition("File to edit: ")[2].partition(".\n")[0]
    return source.resolve().relative_to(ROOT).as_posix()


def test_prepare_and_readme_leave_the_readme_alone(tmp_path):
    checkout = Checkout(tmp_path, FEW[:1])
    tour = checkout.root / FEW[0]  # emptied, to save running it, and now newer than the README
    tour.write_text('{"cells": [], "metadata": {}, "nbformat": 4, "nbformat_minor": 5}')
    assert "Success" in checkout.run("nbdev-prepare")
    checkout.run("nbdev-readme")
    assert checkout.changes() == [FEW[0]]


@pytest.mark.parametrize("command", ["nbdev-docs", "nbdev-preview", "nbdev-proc-nbs"])
def test_quarto_site_stops_before_it_has_a_solution(tmp_path, command):
    checkout = Checkout(tmp_path, FEW)
    said = checkout.refusal(command, "--n-workers", "0")
    assert "make docs" in said and "Traceback" not in said
    assert [path.relative_to(checkout.root).as_posix() for path in checkout.root.rglob("01_*")] == FEW[1:]
    assert checkout.changes() == []


def test_other_commands_change_nothing_in_git(tmp_path):
    checkout = Checkout(tmp_path, [*FEW, notebook_of("icnpmle/__init__.py")])
    for command in ("sidebar", "trust", "requirements", "bump-version", "install-hooks"):
        checkout.run(f"nbdev-{command}")
        assert checkout.changes() == [], command
    for command in ("migrate", "migrate-config"):
        assert "Nothing to migrate" in checkout.refusal(f"nbdev-{command}")
        assert checkout.changes() == [], command


def test_sync_carries_back_the_edits_and_nothing_else(tmp_path):
    checkout = Checkout(tmp_path)
    edited = {}
    for module, line in {
        "icnpmle/__init__.py": "from .base._errors import DataError as Edited",
        "icnpmle/datasets.py": "from .base._errors import DataError as Edited",
        "icnpmle/npmle/_yu.py": "from ..base._errors import DataError as Edited",  # from a chapter
        "icnpmle/npmle/_fit.py": "from ._yu import np as edited",
    }.items():
        edited[module] = (checkout.root / module).read_text(encoding="utf-8") + f"\n\n{line}\n"
        (checkout.root / module).write_text(edited[module], encoding="utf-8")
    checkout.run(*MAKE, "sync")
    expected = sorted([*edited, *map(notebook_of, edited)])
    assert sorted(checkout.changes()) == expected
    checkout.run(*MAKE, "sync")  # what it wrote itself is no reason to stop

    for module in edited:
        (checkout.root / module).unlink()
    checkout.run("nbdev-export")
    assert {module: (checkout.root / module).read_text(encoding="utf-8") for module in edited} == edited
    assert sorted(checkout.changes()) == expected


def test_sync_does_not_overwrite_an_edit_that_only_a_notebook_has(tmp_path):
    notebook = notebook_of("icnpmle/__init__.py")
    checkout = Checkout(tmp_path, [notebook])
    os.utime(checkout.root / "icnpmle/_modidx.py", (0, 0))  # the last export was long ago
    checkout.edit(notebook, "import metadata", "import resources")
    assert f"{notebook} has changed" in checkout.refusal(*MAKE, "sync")
    assert checkout.changes() == [notebook]
