"""Sphinx builds the site from the notebooks' stored outputs and the pages of docs/. Run `make docs`."""

import json
import re
from importlib.metadata import version as installed_version
from pathlib import Path, PurePath
from typing import Any

from sphinx.application import Sphinx

from icnpmle.cli._course import is_problem_set, without_solutions

project, release = "icnpmle", installed_version("icnpmle")
extensions = ["myst_nb", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "docs/*.md",
    "docs/api/*.rst",
    "nbs/*.ipynb",
    "nbs/*/*.ipynb",
    "nbs/engine/*/*.ipynb",
]
exclude_patterns = ["**/.ipynb_checkpoints"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: a docstring's "quoted" values are code, to be copied
default_role = "py:obj"
autosummary_generate = ["docs/api.md"]  # it writes a page for each name in docs/api/
autosummary_filename_map = {"icnpmle.Bootstrap": "icnpmle.Bootstrap-class"}  # where case is ignored
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseException,object"}
napoleon_google_docstring = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names on a line

html_theme, html_title = "furo", "icnpmle"
html_show_copyright = html_copy_source = False
html_additional_pages = {"index": "to_contents.html"}
templates_path = [str(Path(__file__).parent / "templates")]  # autosummary looks from the source folder
html_static_path, html_css_files, html_js_files = ["static"], ["site.css"], ["site.js"]


def without_directives(app: Sphinx, name: str, source: list[str]) -> None:
    """Drop nbdev's `#|` lines, and the cells that hold nothing else."""
    if not name.startswith("nbs/"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        cell["source"] = re.sub(r"^#\|.*\n?", "", "".join(cell["source"]), flags=re.MULTILINE)
    notebook["cells"] = [cell for cell in notebook["cells"] if cell["source"].strip()]
    source[0] = json.dumps(notebook)


def numbered_chapters(app: Sphinx, name: str, source: list[str]) -> None:
    """Put the number in a chapter's file name before its title."""
    if number := re.match(r"nbs/book/0?(\d+)_", name):
        notebook = json.loads(source[0])
        first = notebook["cells"][0]
        first["source"] = "".join(first["source"]).replace("# ", f"# {number[1]}. ", 1)
        source[0] = json.dumps(notebook)


def unsolved_sets(app: Sphinx, name: str, source: list[str]) -> None:
    """Publish the problem sets as students get them."""
    if is_problem_set(PurePath(f"{name}.ipynb")):
        source[0] = without_solutions(source[0])


def without_private_arguments(*event: Any) -> tuple[str, None] | None:
    """Show no signature for a result class, which only the package itself constructs."""
    signature = event[-2] or ""
    return ("", None) if re.search(r"[( ]_\w", signature) else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", without_directives)
    app.connect("source-read", numbered_chapters)
    app.connect("source-read", unsolved_sets)
    app.connect("autodoc-process-signature", without_private_arguments)
