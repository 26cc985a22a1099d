"""Time a whole analysis, beside what a peer's user does for limits; and fits that share a machine.

Usage: python benchmarks/analysis.py [--peer-python PYTHON] [--no-peers]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from calibration import row
from matplotlib.figure import Figure
from speed import HERE, measure, rows

import icnpmle as ic

# A peer is left out where it cannot fit the design, or needs many minutes.
PEERS = {
    ("visits", 1_000): ["icenReg", "surpyval"],
    ("mixed", 1_000): ["icenReg", "surpyval"],
    ("truncated", 1_000): ["surpyval"],
    ("visits", 100_000): ["icenReg", "surpyval"],
    ("mixed", 100_000): [],
    ("truncated", 100_000): [],
}


def steps(data: ic.IntervalData) -> np.ndarray:
    """Seconds for the fit, limits at ten times, the median's limits and the shaded plot."""
    ax, clock = Figure().subplots(), [time.perf_counter()]
    fit = ic.fit_npmle(data)
    for step in (
        tuple,
        lambda: fit.confint(np.linspace(0.2, 2, 10)),
        fit.ppf_confint,
        lambda: fit.plot(ax, ci=True),
    ):
        step()
        clock.append(time.perf_counter())
    return np.diff(clock)


def file_to_plot(path: Path) -> float:
    """Seconds for `icnpmle fit`, from starting Python to the finished picture."""
    command = [sys.executable, "-m", "icnpmle", "fit", path, "--plot", path.with_suffix(".png")]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def whole_analysis(options: argparse.Namespace) -> None:
    names = "fit", "ten times", "median", "plot", "all four", "file to plot", "icenReg", "SurPyval"
    row("design", "rows", *names)
    print("|---" + "|--:" * 9 + "|")
    for (design, n), peers in PEERS.items():
        table = rows(design, n, None)
        ours = min((steps(ic.IntervalData(**table)) for _ in range(3)), key=sum)
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder) / "study.csv", index=False)
            command = min(file_to_plot(path) for _ in range(2))
        theirs = {who: measure(who, "limits", table, options) for who in peers if not options.no_peers}
        cells = [theirs.get(who, {"note": "-"}) for who in ("icenReg", "surpyval")]
        shown = [f"{cell['seconds']:.3g}" if "seconds" in cell else cell["note"] for cell in cells]
        row(design, f"{n:,}", *(f"{seconds:.2g}" for seconds in (*ours, sum(ours), command)), *shown)


def two_at_once(estimator: str, path: Path, **variables: str) -> float:
    """The mean of two processes' seconds for the same fit, run together."""
    command = [sys.executable, HERE / "contenders.py", "icnpmle", estimator, path, "left,right"]
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")} | variables
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, env=env) for _ in range(2)]
    return float(np.mean([json.loads(process.communicate()[0])["seconds"] for process in both]))


def shared_machine() -> None:
    row("fit", "by default", "with OPENBLAS_NUM_THREADS=1")
    print("|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        rows("visits", 100_000, None).to_numpy().T.tofile(path := Path(folder) / "rows.bin")
        for estimator in ("npmle", "local_em"):
            settings = {}, {"OPENBLAS_NUM_THREADS": "1"}
            turns = [[two_at_once(estimator, path, **setting) for setting in settings] for _ in range(2)]
            row(estimator, *(f"{seconds:.2g}" for seconds in np.min(turns, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python with SurPyval")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for one peer on one case")
    whole_analysis(parser.parse_args())
    print()
    shared_machine()
