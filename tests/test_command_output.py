"""Output that cannot be written ends in one line, which names what the user named."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

from icnpmle.cli._commands import main


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "study.csv"
    path.write_text("left,right\n0,1\n1,3\n2,\n")
    return str(path)


@pytest.mark.parametrize("asks_for_help", [False, True])
def test_a_full_standard_output(study, tmp_path, asks_for_help):
    resource = pytest.importorskip("resource")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open(tmp_path / "out.txt", "w") as out:
        done = subprocess.run(
            [sys.executable, "-B", "-m", "icnpmle", *(["--help"] if asks_for_help else ["fit", study])],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env=environment,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40, 40)),
        )
    assert done.returncode == 1
    assert done.stderr == f"icnpmle: error: Cannot write to standard output: {os.strerror(errno.EFBIG)}.\n"


def test_a_closed_standard_output(study, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["fit", study]) == 1
    assert "Cannot write to standard output" in capsys.readouterr().err


def test_a_locked_file_is_reported_by_its_own_name(study, tmp_path, capsys, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied", str(draft), None, str(target))

    table = tmp_path / "table.csv"
    table.write_text("old")
    with monkeypatch.context() as locked:
        locked.setattr(Path, "replace", refuse)
        assert main(["fit", study, "--table", str(table)]) == 1
    advice = "If it is open in another program, close it."
    assert capsys.readouterr().err == f"icnpmle: error: {table}: Access is denied. {advice}\n"
    assert table.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["study.csv", "table.csv"]
    assert main(["fit", study, "--table", str(table)]) == 0
