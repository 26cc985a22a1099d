"""A chapter's widget works in a real JupyterLab, even after a student has broken the chapter's function."""

import re

import pytest
from browser import CHROMIUM, chromium_page, jupyter_lab, run_notebook
from conftest import ROOT
from playwright.sync_api import expect

pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on the PATH")]
STDERR = "[data-mime-type='application/vnd.jupyter.stderr']"


def test_widget_follows_its_slider_and_the_students_edit(tmp_path):
    chapter = (ROOT / "nbs/book/12_turnbull_truncated.ipynb").read_text(encoding="utf-8")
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
