"""The site builds without a warning, which shows too that every link in it leads somewhere."""

import sys

from conftest import run


def test_site_builds_without_warnings(tmp_path):
    run(sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", "-c", "docs", ".", tmp_path)
    lesson = (tmp_path / "nbs/3_npmle/04_certificate.html").read_text(encoding="utf-8")
    assert 'class="math' in lesson and "default_exp" not in lesson
    assert 'id="icnpmle.NPMLEFit.confint"' in (tmp_path / "docs/api.html").read_text(encoding="utf-8")
