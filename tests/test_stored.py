"""What an earlier release pickled still opens whole. The files in stored/ are never regenerated."""

import copy
import io
import pickle
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import icnpmle as ic
from icnpmle import stored as storage

STORED = sorted((Path(__file__).parent / "stored").glob("*.pickle"))
needs_pandas_3 = pytest.mark.skipif(
    pd.__version__.startswith("2."), reason="format 0.2 holds pandas' own Categorical, here one of pandas 3"
)
each_file = pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=needs_pandas_3) if p.stem == "0.2_regression_factor" else p for p in STORED],
    ids=lambda path: path.stem,
)


class Cohort(ic.IntervalData):
    """A user's own subclass."""


def names_in(blob):
    """The modules and names that a pickle needs."""
    names = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Reader(io.BytesIO(blob)).load()
    return names


def check(stored, method, arguments, expected):
    answer = getattr(stored, method)(*arguments)
    answer = answer.select_dtypes("number").to_numpy() if isinstance(answer, pd.DataFrame) else answer
    assert answer == approx(expected, nan_ok=True)
    assert stored._repr_html_()
    if hasattr(stored, "plot") and not isinstance(stored, ic.Bootstrap):
        assert stored.plot().has_data() and len(stored.to_frame())
    if hasattr(stored, "history"):
        assert stored.summary() and not stored.data.left.flags.writeable


@each_file
def test_pickle_opens_and_gives_what_it_gave(path):
    """Each file holds an object, a method's name, its arguments, and the numbers that it gave."""
    check(*pickle.loads(path.read_bytes()))


@each_file
def test_stored_again_it_names_one_function_and_plain_arrays(path):
    stored, *question = pickle.loads(path.read_bytes())
    blob = pickle.dumps(stored)
    others = {(module, name) for module, name in names_in(blob) if not module.startswith("numpy")}
    assert others == {("icnpmle.stored", "restore")}
    check(pickle.loads(blob), *question)
    if not isinstance(stored, pd.DataFrame):  # pandas copies a table in its own way
        check(copy.deepcopy(stored), *question)


def layout(value, path=""):
    """The names at every level of a result's state."""
    if type(value).__module__.startswith("icnpmle"):
        kind, _, state = value.__reduce__()[1]
        return layout(state, kind)
    if type(value) is tuple:
        return set().union(*(layout(item, path) for item in value))
    if type(value) is not dict:
        return {path}
    return set().union(*(layout(item, f"{path}.{name}") for name, item in value.items()))


@pytest.mark.parametrize("path", [p for p in STORED if p.stem.startswith("0.3")], ids=lambda path: path.stem)
def test_the_format_has_not_changed_without_its_number(path, monkeypatch):
    """A renamed field would take its default in silence, and a new one be dropped by an earlier release."""
    restore, states = storage.restore, []

    def spy(kind, version, state):
        states.append((version, layout(state, kind), restore(kind, version, state)))
        return states[-1][-1]

    with monkeypatch.context() as patch:
        patch.setattr(storage, "restore", spy)
        pickle.loads(path.read_bytes())
    assert states
    for version, names, result in states:
        assert version < storage._FORMAT or layout(result) == names


def test_every_kind_of_result_is_stored_in_the_present_format():
    public = [getattr(ic, name) for name in ic.__all__]
    kinds = {kind.__name__ for kind in public if isinstance(kind, type) and not issubclass(kind, Exception)}
    present = [path for path in STORED if path.stem.startswith(f"0.{storage._FORMAT}")]
    assert {type(pickle.loads(p.read_bytes())[0]).__name__ for p in present} == kinds | set(storage._HOMES)


@pytest.mark.parametrize("kind", ["NPMLEFit", "SomeLaterFit"])
def test_a_newer_release_is_named(kind):
    class Later:
        def __reduce__(self):
            return storage.restore, (kind, storage._FORMAT + 1, {"anything": 1})

    with pytest.raises(pickle.UnpicklingError, match=f"{kind} was stored by a newer release.*Upgrade"):
        pickle.loads(pickle.dumps(Later()))


@pytest.mark.parametrize("module", ["data._columns", "base._errors"])
def test_an_error_of_an_earlier_release_finds_its_complaint(module):
    assert isinstance(pickle.loads(f"cicnpmle.{module}\nComplaint\n.".encode()), type)


def test_an_error_names_only_its_own_class():
    with pytest.raises(ic.DataError) as caught:
        ic.IntervalData([5], [3])
    blob = pickle.dumps(caught.value.__reduce__())  # Dask, once imported, pickles errors in its own way
    kind, arguments, _ = pickle.loads(blob)
    assert names_in(blob) == {("icnpmle", "DataError")} and str(kind(*arguments)) == str(caught.value)


def test_a_subclass_comes_back_as_itself():
    assert type(pickle.loads(pickle.dumps(Cohort([1], [2])))) is Cohort
