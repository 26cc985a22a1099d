"""The notebooks run, and icnpmle/ is exactly what they export."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from conftest import ROOT, copy_project, run
from notebook_runner import in_new_process

BIN = Path(sys.executable).parent
NOTEBOOKS = sorted(path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT).as_posix())


@pytest.mark.slow
@each_notebook
def test_notebook_runs(path):
    assert in_new_process(path) == 0


@pytest.mark.slow
def test_a_false_claim_fails_its_notebook(tmp_path):
    notebook = (ROOT / "nbs/engine/teaching/claims.ipynb").read_text(encoding="utf-8")
    assert "1 / 2 + 1 / 2 == 1" in notebook
    (path := tmp_path / "false.ipynb").write_text(notebook.replace("1 / 2 + 1 / 2 == 1", "1 == 2"), "utf-8")
    assert in_new_process(path) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("stairs = self._stairs", "stairs = 1 / 0"),
        ("= recast(ic.fit_npmle(", "= (lambda fit, _: fit)(ic.fit_npmle("),
    ],
    ids=["a fault in a cell", "checks of the last export"],
)
def test_a_notebook_checks_its_own_cells(old, new, tmp_path):
    notebook = (ROOT / "nbs/engine/npmle/result.ipynb").read_text(encoding="utf-8")
    assert old in notebook
    (path := tmp_path / "changed.ipynb").write_text(notebook.replace(old, new), "utf-8")
    assert in_new_process(path) == 1


@each_notebook
def test_stored_outputs_are_fit_to_read(path):
    text = path.read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]
    for cell in cells:
        if re.search(r"^explore\(", "".join(cell["source"]), re.MULTILINE):
            assert any("image/png" in o.get("data", {}) for o in cell["outputs"]), "run `make outputs`"
    assert len(text) < 1_000_000


@pytest.mark.slow
def test_package_is_what_the_notebooks_export(tmp_path):
    def modules(root):
        package = root / "icnpmle"
        return {path.relative_to(package): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}

    fresh = copy_project(tmp_path / "project")
    shutil.rmtree(fresh / "icnpmle")
    run(BIN / "nbdev-export", cwd=fresh)
    exported, committed = modules(fresh), modules(ROOT)
    assert committed.keys() == exported.keys(), "a module has no notebook, or a notebook was not exported"
    assert [name for name in exported if exported[name] != committed[name]] == [], "run `make export`"
