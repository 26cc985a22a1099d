"""The site builds without a warning, which shows too that every link in it leads somewhere."""

import re
import sys

import pytest
from conftest import ROOT, run


@pytest.mark.slow
def test_site_builds_without_warnings(tmp_path):
    options = re.search(r"sphinx-build (.*) -d ", (ROOT / "Makefile").read_text())[1].split()
    assert "-W" in options
    run(sys.executable, "-m", "sphinx", *options, ".", tmp_path)
    lesson = (tmp_path / "nbs/book/06_hazards.html").read_text(encoding="utf-8")
    assert 'class="math' in lesson and "default_exp" not in lesson
    assert 'id="icnpmle.NPMLEFit.confint"' in (tmp_path / "docs/api.html").read_text(encoding="utf-8")
