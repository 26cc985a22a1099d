"""In a real JupyterLab, the links lead somewhere, and a widget survives a student's broken function."""

import json
import posixpath
import re
import shlex
import sys

import pytest
from browser import CHROMIUM, chromium_page, jupyter_lab, run_notebook
from conftest import ROOT, copy_project, run
from playwright.sync_api import expect

pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on the PATH")]
STDERR = "[data-mime-type='application/vnd.jupyter.stderr']"


def test_widget_follows_its_slider_and_the_students_edit(tmp_path):
    chapter = (ROOT / "nbs/book/13_turnbull_truncated.ipynb").read_text(encoding="utf-8")
    edited, count = re.subn(r'"    ghosts = [^"]*"', r'"    ghosts = 0\\n"', chapter)
    assert count == 1
    (tmp_path / "book").mkdir()
    (tmp_path / "book/whole.ipynb").write_text(chapter, encoding="utf-8")
    (tmp_path / "book/edited.ipynb").write_text(edited, encoding="utf-8")
    with jupyter_lab(tmp_path / "book", tmp_path) as server, chromium_page() as page:
        run_notebook(page, *server, "whole.ipynb")
        picture = page.locator("img.widget-image").last
        before, source = picture.screenshot(), picture.get_attribute("src")
        expect(page.locator(".jp-InputPlaceholder").first).to_be_visible()  # drawing code is folded
        page.locator(".widget-vbox").last.locator(".noUi-base").first.click(position={"x": 20, "y": 2})
        expect(picture).not_to_have_attribute("src", source, timeout=60_000)
        picture.evaluate("image => image.decode()")
        assert picture.screenshot() != before
        assert page.locator(STDERR).count() == 0

        run_notebook(page, *server, "edited.ipynb")
        expect(page.locator(STDERR).first).to_contain_text("No longer true")
        picture.evaluate("image => image.decode()")
        assert picture.screenshot() != before


def links_of(root):
    """Each relative link in the notebooks, as a path from `root`."""
    for path in root.glob("nbs/**/*.ipynb"):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
        for link in re.findall(r"\]\(([^)\s#:]+\.\w+)[)#]", prose):
            yield posixpath.normpath(posixpath.join(path.parent.relative_to(root).as_posix(), link))


@pytest.mark.parametrize("source", ["Makefile", "docs/teaching.md"])
def test_every_link_works_after_the_documented_command(source, tmp_path):
    command = re.search(r"jupyter lab (.*index\.ipynb)", (ROOT / source).read_text(encoding="utf-8"))[1]
    start = root = tmp_path / "my-course"
    if source == "Makefile":
        copy_project(root)
    else:
        start = tmp_path
        assert "--notebook-dir" in run(sys.executable, "-m", "icnpmle", "course", root)
    links = set(links_of(root))
    with jupyter_lab(start, tmp_path, shlex.split(command)) as (address, token), chromium_page() as page:
        page.goto(f"{address}/lab/tree/nbs/index.ipynb?token={token}")
        page.get_by_role("link", name="teacher's page").click()
        expect(page.locator(".lm-TabBar-tabLabel", has_text="teaching.md").first).to_be_visible(
            timeout=60_000
        )
        found = {link for link in links if page.request.get(f"{address}/api/contents/{link}?content=0").ok}
        assert len(links) > 50 and found == links
