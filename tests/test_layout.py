"""The subpackages stand one on another, and the book is what the package runs."""

import ast
import json
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from conftest import ROOT

import icnpmle as ic

FAMILIES = ["competing_risks", "logconcave", "local_em", "logspline", "regression"]
LAYERS = [
    "stored",
    "base",
    "numerics",
    "data",
    "datasets",
    "simulate",
    "reading",
    "estimates",
    "npmle",
    "smooth",
]
LAYERS += [*FAMILIES, "inference", "__init__", "teaching", "cli", "__main__"]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in (ROOT / "icnpmle").rglob("*.py")
    if path.name != "_modidx.py"
}
CHAPTERS = sorted((ROOT / "nbs/book").glob("[0-9]*.ipynb"))
GUIDES = sorted((ROOT / "nbs/guide").glob("*.ipynb"))


def imports(module):
    """The package's modules that `module` imports, anywhere in its text."""
    found = set()
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.Import):
            found |= {f"{alias.name}.__init__" for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return found & SOURCES.keys()


IMPORTS = {module: imports(module) for module in SOURCES}
IMPORTS["icnpmle.data._intervals"].remove("icnpmle.reading._frames")  # when `from_frame` is called


def layer(module):
    return module.split(".")[1]


def test_imports_make_no_circle():
    assert "icnpmle.npmle._result" in IMPORTS["icnpmle.npmle._fit"]
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(SOURCES)


def test_imports_run_down_the_layers():
    edges = [(module, used) for module in IMPORTS for used in IMPORTS[module]]
    assert [(a, b) for a, b in edges if LAYERS.index(layer(a)) < LAYERS.index(layer(b))] == []
    across = [(a, b) for a, b in edges if layer(a) != layer(b) and {layer(a), layer(b)} <= set(FAMILIES)]
    assert across == [], "what families share belongs in a layer below them"
    from_npmle = {b for a, b in edges if layer(b) == "npmle" and layer(a) in ["smooth", *FAMILIES]}
    assert from_npmle == {"icnpmle.npmle._fit"}


def test_no_two_classes_share_a_name():
    names = [name for source in SOURCES.values() for name in re.findall(r"^class (\w+)", source, re.M)]
    assert sorted({name for name in names if names.count(name) > 1}) == []


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_chapter(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    bare = [node for text in code for node in ast.parse(text).body if isinstance(node, ast.Assert)]
    assert not bare, "an assertion outside `claim` would stop Run All before the widget"

    if exported := re.search(r"default_exp (\S+)", "\n".join(code)):
        package = "\n".join(re.sub(r"__all__ = \[.*?\]", "", text, flags=re.S) for text in SOURCES.values())
        names = re.findall(r"^def (\w+)", SOURCES[f"icnpmle.{exported[1]}"], re.M)
        assert [name for name in names if len(re.findall(rf"\b{name}\b", package)) < 2] == []

    following = CHAPTERS[CHAPTERS.index(path) + 1 :]
    assert not following or following[0].name in "".join(cells[-1]["source"])
    assert f"book/{path.name}" in (ROOT / "nbs/index.ipynb").read_text(encoding="utf-8")


def private_names(code):
    """What `code` imports or touches that is not public: `teaching`, `cli`, a subpackage, or `_a_name`."""
    nodes, paths, aliases = list(ast.walk(ast.parse(code))), [], set()
    for node in nodes:
        if isinstance(node, ast.Import):
            paths += [alias.name for alias in node.names]
            aliases |= {alias.asname or alias.name for alias in node.names if alias.name == "icnpmle"}
        elif isinstance(node, ast.ImportFrom):
            paths += [f"{node.module}.{alias.name}" for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.Attribute):
            paths.append(f"{'icnpmle' if ast.unparse(node.value) in aliases else ''}.{node.attr}")
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            paths += [f".{name.value}" for name in node.args[1:2] if isinstance(name, ast.Constant)]
    outside = rf"^icnpmle\.(?!({'|'.join(ic.__all__)})\b|__version__)"
    return [path for path in paths if re.search(rf"{outside}|\._(?!_\w+__$)", path)]


@pytest.mark.parametrize(
    "code",
    [
        "from icnpmle.teaching._widgets import explore",
        "from icnpmle import teaching",
        "import icnpmle.numerics",
        "import icnpmle as ic; ic.npmle",
        "from icnpmle.datasets import _read",
        "fit._masses",
        "getattr(fit, '_masses')",
    ],
)
def test_a_private_name_is_noticed(code):
    assert private_names(code)


@pytest.mark.parametrize("path", GUIDES, ids=lambda path: path.stem)
def test_guide_uses_public_names_and_exports_nothing(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert private_names(code) == []
    assert not re.search(r"^#\| *(export|default_exp)", code, re.M)
