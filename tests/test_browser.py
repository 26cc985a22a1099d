"""A lesson's widget works in a real JupyterLab."""

import shutil

import pytest
from browser import CHROMIUM, chromium_page, jupyter_lab, run_notebook
from conftest import ROOT
from playwright.sync_api import expect


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on the PATH")
def test_moving_a_slider_changes_the_figure(tmp_path):
    (tmp_path / "lessons").mkdir()
    shutil.copy(ROOT / "nbs/3_npmle/06_turnbull.ipynb", tmp_path / "lessons")
    with jupyter_lab(tmp_path / "lessons", tmp_path) as server, chromium_page() as page:
        run_notebook(page, *server, "06_turnbull.ipynb")
        picture, track = page.locator("img.widget-image"), page.locator(".noUi-base")
        before, source = picture.screenshot(), picture.get_attribute("src")
        track.click()  # its middle
        expect(page.locator(".widget-readout")).to_have_text("100")
        expect(picture).not_to_have_attribute("src", source, timeout=60_000)
        picture.evaluate("image => image.decode()")
        assert picture.screenshot() != before
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
