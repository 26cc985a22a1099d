"""Run a notebook in a process of its own, see that it runs its own functions, and try its widgets."""

import ast
import json
import multiprocessing
import os
import re
import sys

LOADED_ONCE = ["execnb.shell", "icnpmle.teaching._widgets", "scipy.stats", "notebook_runner"]


def in_new_process(path):
    """The exit code. Where it can, the process is forked from one that has done the slow imports."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(LOADED_ONCE)
    else:
        context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=report, args=(path, sender))
    process.start()
    sender.close()
    try:
        print(receiver.recv())
    finally:
        process.join()
        receiver.close()
    return process.exitcode


def report(path, sender):
    import traceback

    try:
        run_notebook(path)
    except BaseException:
        sender.send(traceback.format_exc())
        sys.exit(1)
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()  # or the exit would wait five minutes for joblib's idle workers
    sender.send("")


def run_notebook(path):
    from execnb.shell import CaptureShell
    from fastcore.nbio import read_nb

    from icnpmle.teaching import _widgets

    widgets, control_panel = [], _widgets.control_panel

    def recorded(draw, **controls):
        panel = control_panel(draw, **controls)
        settings = {name: control.value for name, control in zip(controls, panel.children, strict=False)}
        widgets.append((draw, settings))
        return panel

    _widgets.control_panel = recorded
    os.chdir(path.parent)
    shell = CaptureShell(path)
    notebook, unrun = read_nb(path), set()
    for cell in notebook.cells:
        if cell.cell_type == "code" and re.search(r"^#\| *export", cell.source, re.M):
            cell["source"] = reporting_calls(cell.source, unrun)
    shell.user_ns["_has_run"] = unrun.discard
    shell.run_all(notebook, exc_stop=True)
    assert not unrun, f"never run by this notebook's own checks: {', '.join(sorted(unrun))}"
    if path.parent.name == "book" and path.name[0].isdigit():
        try_widgets(widgets, shell.user_ns, functions_on_show(path), _widgets.attempted)


def reporting_calls(source, names):
    """The cell, in which each function and method reports that it has run. Their names go into `names`.

    A check that calls the package would try the last export, and pass whatever the cell now says.
    """
    tree = ast.parse(source)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for owner in [tree, *classes]:
        for node in owner.body:
            if isinstance(node, ast.FunctionDef):
                start = int(ast.get_docstring(node) is not None)
                if all(ast.unparse(line) == "..." for line in node.body[start:]):
                    continue  # abstract
                names.add(name := node.name if owner is tree else f"{owner.name}.{node.name}")
                node.body.insert(start, ast.parse(f"_has_run({name!r})").body[0])
    return ast.unparse(tree)


def functions_on_show(path):
    """The functions that a student sees, and so might edit."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    shown = ["".join(c["source"]) for c in cells if c["cell_type"] == "code" and not c["metadata"]]
    return [node.name for code in shown for node in ast.parse(code).body if isinstance(node, ast.FunctionDef)]


def try_widgets(widgets, namespace, names, attempted):
    def broken(*args, **kwargs):
        raise NotImplementedError

    for draw, settings in widgets:
        assert attempted(draw, settings)[1] is None, f"{draw.__name__} fails once the later cells have run"
    namespace.update(dict.fromkeys(names, broken))
    results = {draw.__name__: attempted(draw, settings) for draw, settings in widgets}
    assert all(picture for picture, _ in results.values()), "a broken function leaves a widget blank"
    assert any(error for _, error in results.values()), "no widget runs the chapter's own functions"
