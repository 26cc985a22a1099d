"""Long computations show progress, and leave BLAS as they found it."""

import io
import sys

import pytest
from conftest import ROOT, run
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

import icnpmle as ic
from icnpmle.base import _running

DATA = ic.simulate.visits(80, rng=1)
JOBS = {
    "NPMLE": lambda: ic.fit_npmle(DATA),
    "competing risks": lambda: ic.fit_competing_risks(ic.simulate.competing(80, rng=1)),
    "log-concave": lambda: ic.fit_logconcave(DATA),
    "local EM": lambda: ic.fit_local_em(DATA, 0.3),
    "logspline": lambda: ic.fit_logspline(DATA),
    "confidence limits": lambda: ic.fit_npmle(DATA).ppf_confint(),
    "bootstrap": lambda: ic.bootstrap(ic.fit_logconcave(DATA), 3, rng=1),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize(
    ("screen", "patience", "shown"), [(Terminal, 0, True), (Terminal, 1e9, False), (io.StringIO, 0, False)]
)
def test_a_bar_appears_on_a_terminal_once_the_wait_is_long(name, screen, patience, shown, monkeypatch):
    monkeypatch.setattr(_running.Progress, "patience", patience)
    monkeypatch.setattr(sys, "stderr", screen())
    JOBS[name]()
    assert (name in sys.stderr.getvalue()) if shown else sys.stderr.getvalue() == ""


@pytest.mark.slow
def test_a_fit_uses_one_blas_thread_and_restores_the_rest(monkeypatch):
    inside = set()
    monkeypatch.setattr(_running.Progress, "advance", lambda self, steps: inside.update(threads()))
    with threadpool_limits(2):
        before = threads()
        with parallel_config("threading"):
            ic.bootstrap(
                ic.fit_competing_risks(ic.simulate.competing(20, schedule=[1, 2], rng=1)), 4, rng=1, n_jobs=2
            )
        with pytest.raises(ValueError, match="`method`"):
            ic.fit_npmle(DATA, "none")
        assert (inside, threads()) == ({1}, before)


def test_fits_in_the_users_own_threads_leave_blas_as_it_was():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
import icnpmle as ic
before = threadpool_info()
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda n: ic.fit_npmle(ic.simulate.visits(n, rng=1)), range(50, 2000, 50)))
assert threadpool_info() == before
print(before[0]["num_threads"] if before else 0)
"""
    assert run(sys.executable, "-c", script, OPENBLAS_NUM_THREADS="2").strip().isdigit()


@pytest.mark.slow
@pytest.mark.parametrize("widgets", [True, False])
def test_a_kernel_has_a_bar_with_or_without_ipywidgets(widgets):
    script = f"""
import sys
if not {widgets}:
    sys.modules["ipywidgets"] = None
import icnpmle as ic
from icnpmle.base._running import Progress
Progress.patience = 0
fit = ic.fit_npmle(ic.simulate.visits(80, rng=1))
"""
    v4 = pytest.importorskip("nbformat.v4")
    notebook = v4.new_notebook(cells=[v4.new_code_cell(script)])
    pytest.importorskip("nbclient").NotebookClient(
        notebook, resources={"metadata": {"path": str(ROOT)}}
    ).execute()
    outputs = notebook.cells[0].outputs
    text = "".join(output.get("text", "") for output in outputs)
    assert any(output.output_type == "display_data" for output in outputs) == widgets
    assert ("NPMLE" in text) != widgets and "Warning" not in text
