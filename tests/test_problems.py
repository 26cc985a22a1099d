"""The problem sets can be handed out and graded. test_notebooks.py runs them solved."""

import json
import re
from pathlib import Path

import pytest
from conftest import ROOT

from icnpmle.cli._commands import main
from icnpmle.cli._course import without_solutions

SETS = sorted((ROOT / "nbs/problems").glob("*.ipynb"))
each_set = pytest.mark.parametrize("path", SETS, ids=lambda path: path.stem)
PARTS = ["derivation", "function", "function_checks", "analysis", "analysis_checks", "report"]

# A slip that a student might make in each set's function, as (right, wrong).
SLIPS = {
    "current_status": [
        (", weights=omega", ""),
        ("1 - b, a)", "0, 1)"),
        ("1 - b, a)", "1 - a, b)"),
        ("b <= 1", "b == 1"),
    ],
    "optimality": [
        ("w.sum() + m * a", "len(w) + m * a"),
        ("< tol", "< 1e-9"),
        ("if total * np", "if np"),
        ("a / s\n", "1 / s\n"),
    ],
    "hazards": [("q * (1 + q)", "q"), ("diagonal, 0)", "diagonal, -9)"), ("alpha - c", "alpha")],
    "limits": [
        ("- critical", "- 3.841459"),
        ("return 2 * (", "return ("),
        ("while excess(high) < 0", "while high < 10 * Y[0]"),
        ("(c + mu) / (Y", "c / (Y"),
    ],
    "regression": [("ratio @ (e[:, j]", "np.sum(e[:, j]"), ("[0, gamma]", "[gamma, 0]")],
    "truncation": [("(place, w)", "(place)"), ("/ sf(times)", "* sf(times)"), ("== 0", "< 0")],
    "competing_risks": [("clip(0, horizon)", "clip(0)"), ('"right", "left"', '"right", "right"')],
    "logconcavity": [
        ("while len", "if len"),
        ("width[block] @ (", "np.sum("),
        ("= theta * width,", "= theta,"),
    ],
    "local_em": [("change >= 1e-9", "change > 0.1"), ("K += width", "K += 0.5 * width"), ("w / (", "1 / (")],
    "logspline": [("- cross @", "- 0 * cross @"), ("(means.T * w) @ means - ", "-")],
}


def cells_of(text):
    """Each cell by its nbgrader name, with its source as one string."""
    cells = [cell | {"source": "".join(cell["source"])} for cell in json.loads(text)["cells"]]
    named = {cell["metadata"]["nbgrader"]["grade_id"]: cell for cell in cells}
    assert len(named) == len(cells)
    return named


def failures(cells):
    """Run the code cells as a grader does, going on after an error, and name those that fail."""
    namespace, failed = {}, []
    for name, cell in cells.items():
        try:
            exec(cell["source"] if cell["cell_type"] == "code" else "", namespace)
        except Exception:
            failed.append(name)
    return failed


@each_set
def test_a_set_is_marked_for_nbgrader(path):
    cells = cells_of(path.read_text(encoding="utf-8"))
    assert [name for name in cells if not name.startswith("given")] == PARTS
    marks = {name: cell["metadata"]["nbgrader"] for name, cell in cells.items()}
    for name, mark in marks.items():
        assert mark["schema_version"] == 3 and mark["grade"] == ("points" in mark)
        assert mark["solution"] == ("BEGIN SOLUTION" in cells[name]["source"]) != mark["locked"]
    stated = re.findall(r"\((\d+) points\)", "".join(cell["source"] for cell in cells.values()))
    assert sum(mark.get("points", 0) for mark in marks.values()) == sum(map(int, stated)) == 20


@each_set
def test_the_checks_fail_unsolved(path):
    cells = cells_of(without_solutions(path.read_text(encoding="utf-8")))
    assert failures(cells) == ["function_checks", "analysis", "analysis_checks"]
    assert cells["derivation"]["source"] == cells["report"]["source"] == "YOUR ANSWER HERE"
    assert not any(cell.get("outputs") or "HIDDEN" in cell["source"] for cell in cells.values())


@each_set
def test_the_checks_catch_a_slip(path):
    cells = cells_of(path.read_text(encoding="utf-8"))
    cells = dict(list(cells.items())[: list(cells).index("function_checks") + 1])
    assert failures(cells) == []
    solved = cells["function"]["source"]
    for right, wrong in SLIPS[path.stem.partition("_")[2]]:
        assert solved.count(right) == 1
        cells["function"]["source"] = solved.replace(right, wrong)
        assert failures(cells) == ["function_checks"], wrong


@pytest.mark.parametrize("flag", [[], ["--solutions"]])
def test_a_folder_has_one_kind_of_set(flag, tmp_path, capsys):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    assert main(["course", str(tmp_path), *flag]) == 0 and len(SETS) >= 8
    assert ("do not hand this folder out" in capsys.readouterr().out) == bool(flag)
    copies = [tmp_path / path.relative_to(ROOT) for path in SETS]
    for path, copy in zip(SETS, copies, strict=True):
        text = path.read_text(encoding="utf-8")
        assert copy.read_text(encoding="utf-8") == (text if flag else without_solutions(text))

    copies[0].unlink()
    copies[1].write_bytes(copies[1].read_bytes() + b"my work")
    before = files()
    assert main(["course", str(tmp_path), *([] if flag else ["--solutions"])]) == 1
    assert "Name another folder" in capsys.readouterr().err and files() == before
    assert main(["course", str(tmp_path), *flag]) == 0
    assert files().items() > before.items() and copies[0].exists()


@pytest.mark.parametrize("heading", ["Twelve weeks", "Three lectures"])
def test_no_lecture_or_set_needs_a_chapter_that_was_skipped(heading):
    page = (ROOT / "docs/teaching.md").read_text(encoding="utf-8")

    def rows(heading):
        section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| ")][1:]

    def links(text, folder):
        return {
            Path(link).name: title
            for title, link in re.findall(rf"\[([^]]+)\]\(([./\w]*{folder}/\S+?)\)", text)
        }

    titles, needs = {}, {}
    for chapter, earlier, *_ in rows("What each chapter needs"):
        ((name, title),) = links(chapter, "book").items()
        titles[title], needs[name] = name, {titles[t.strip()] for t in earlier.split(";") if t.strip()}
    taught = set()
    for _, reading, *_, homework in rows(heading):
        for name in links(reading, "book"):
            assert needs[name] <= taught, name
            taught.add(name)
        for title in re.findall(r"\[([^]]+)\]\(#", homework):
            homework += page.split(f"\n### {title}\n")[1].split("\n#")[0]
        for name in links(homework, "problems"):
            homework += (ROOT / "nbs/problems" / name).read_text(encoding="utf-8")
        assert links(homework, "book") and links(homework, "book").keys() <= taught
