"""Every public function and class has a page, a readable signature and an example that runs."""

import doctest
import inspect
import re

import pytest
from conftest import ROOT

import icnpmle as ic

PUBLIC = {name: getattr(ic, name) for name in ic.__all__}
for module in ("datasets", "simulate"):
    PUBLIC |= {f"{module}.{name}": getattr(PUBLIC[module], name) for name in PUBLIC[module].__all__}
    del PUBLIC[module]
CLASSES = {name: kind for name, kind in PUBLIC.items() if isinstance(kind, type)}
CALLABLES = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)} | {
    f"{name}.{member}": method
    for name, kind in CLASSES.items()
    for member, method in inspect.getmembers(kind, inspect.isfunction)
    if not member.startswith("_") or (name, member) == ("IntervalData", "__init__")
}


def test_the_api_page_lists_every_name_once():
    listed = re.findall(r"^   (\w[\w.]*)$", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, _, examples = inspect.getdoc(PUBLIC[name]).partition("Examples\n--------\n")
    test = doctest.DocTestParser().get_doctest(examples, {"ic": ic}, name, None, 0)
    assert any(example.want for example in test.examples)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def test_signatures_are_readable():
    shown = {name: str(inspect.signature(thing)) for name, thing in CALLABLES.items()}
    assert [name for name, text in shown.items() if re.search(r"\._[a-z]|Union\[|\b_[A-Z]", text)] == []


def test_the_named_constructors_say_that_they_return_data():
    makers = [thing for name, thing in CALLABLES.items() if name.startswith("IntervalData.from_")]
    assert {inspect.signature(maker).return_annotation for maker in makers} == {"IntervalData"}
