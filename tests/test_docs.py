"""The site builds without a warning, so every link in it leads somewhere; and it fits the screen."""

import re
import sys

import pytest
from browser import CHROMIUM, chromium_page
from conftest import ROOT, copy_project, run

TOO_WIDE = """() => [...document.querySelectorAll("article :is(.cell_input pre, div.math), html")]
    .filter(box => box.scrollWidth > box.clientWidth + 2).map(box => box.innerText.slice(0, 60))"""


@pytest.mark.slow
def test_site(tmp_path):
    options, site = (
        re.search(r"sphinx-build (.*) -d ", (ROOT / "Makefile").read_text())[1].split(),
        tmp_path / "site",
    )
    assert "-W" in options
    run(sys.executable, "-m", "sphinx", *options, ".", site, cwd=copy_project(tmp_path / "project"))
    lesson = (site / "nbs/book/06_hazards.html").read_text(encoding="utf-8")
    assert 'class="math' in lesson and "default_exp" not in lesson
    problems = (site / "nbs/problems/01_current_status.html").read_text(encoding="utf-8")
    assert "YOUR ANSWER HERE" in problems and "SOLUTION" not in problems and "cell_output" not in problems
    assert not list(site.glob("_*/**/01_current_status.*")), "the solved file is there to download"
    page = (site / "docs/api/icnpmle.NPMLEFit.html").read_text(encoding="utf-8")
    assert 'id="icnpmle.NPMLEFit.confint"' in page and "Examples" in page
    if CHROMIUM is None:
        return
    with chromium_page() as page:
        for path in sorted(site.glob("nbs/book/[0-9]*.html"))[::8]:
            for width in (1366, 390):
                page.set_viewport_size({"width": width, "height": 800})
                page.goto(path.as_uri())
                page.wait_for_selector("body[data-fitted] mjx-math")
                assert page.evaluate(TOO_WIDE) == [], f"{path.name} at {width} pixels"
