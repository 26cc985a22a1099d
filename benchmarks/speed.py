"""Time each estimator beside whichever peers are installed, on the same rows.

Every contender runs in a process of its own, from arrays in memory to a finished fit. R packages are
looked for by `Rscript`, and Python peers by the interpreter given as --peer-python.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from report import draw, markdown

import icnpmle as ic

HERE = Path(__file__).parent
R_PEERS = {"icenReg", "ltic", "npsurv", "MLEcens", "logconPH", "ICE", "logspline"}
PLAIN = ("current_status", "visits", "mixed")

# estimator, design, rows, peers. A peer is left out of the sizes at which it needs many minutes.
CASES = [
    *(("npmle", design, 1_000, "icenReg npsurv surpyval lifelines") for design in PLAIN),
    *(("npmle", design, 10_000, "icenReg surpyval") for design in PLAIN),
    *(("npmle", design, 100_000, "icenReg surpyval") for design in PLAIN),
    *(("npmle", design, 1_000_000, "icenReg surpyval") for design in PLAIN[:2]),
    ("npmle", "mixed", 1_000_000, ""),
    ("npmle", "truncated", 1_000, "ltic surpyval"),
    ("npmle", "truncated", 5_000, "ltic surpyval"),
    ("npmle", "truncated", 100_000, "surpyval"),
    ("npmle", "truncated", 1_000_000, ""),
    ("npmle", "right_truncated", 100_000, ""),
    ("npmle", "doubly_truncated", 100_000, ""),
    ("npmle", "tied", 1_000_000, "surpyval"),
    ("competing_risks", "competing", 5_000, "MLEcens"),
    *(("competing_risks", "competing", n, "") for n in (100_000, 1_000_000)),
    *(("logconcave", design, n, "logconPH") for n in (1_000, 5_000) for design in PLAIN[:2]),
    *(("logconcave", design, n, "") for design in PLAIN[:2] for n in (100_000, 1_000_000)),
    *((f"local_em_mesh_{mesh}", "file", 0, "ICE") for mesh in (200, 1000)),
    *(("local_em", "visits", n, "") for n in (100_000, 1_000_000)),
    *(("logspline", "mixed", n, "logspline") for n in (1_000, 10_000)),
    *(("logspline", "mixed", n, "") for n in (100_000, 1_000_000)),
]


def rows(design: str, n: int, file: Path | None) -> pd.DataFrame:
    """The rows of a case. "file" is the user's table, or else the cosmesis events in units of 4 months."""
    if design == "file":
        table = pd.read_csv(file) if file else ic.datasets.load_cosmesis().to_frame()[["left", "right"]] / 4
        return table.loc[np.isfinite(table["right"]), ["left", "right"]]
    if design == "tied":
        data = ic.simulate.visits(n, schedule=np.arange(0.25, 3, 0.25), rng=1)
    elif design == "doubly_truncated":
        data = ic.simulate.right_truncated(n, width=2.5, rng=1)
    else:
        data = getattr(ic.simulate, design)(n, rng=1)
    table = data.to_frame().drop(columns="weights")
    return table.assign(cause=table["cause"].astype(float).fillna(0)) if "cause" in table else table


def measure(who: str, estimator: str, table: pd.DataFrame, options: argparse.Namespace) -> dict[str, object]:
    """One contender's result, or a `note` that says why there is none."""
    python = sys.executable if who == "icnpmle" else options.peer_python
    program = ["Rscript", HERE / "contenders.R"] if who in R_PEERS else [python, HERE / "contenders.py"]
    if shutil.which(program[0]) is None:
        return {"note": "missing"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.bin"
        table.to_numpy(float).T.tofile(path)  # binary, so that every contender sees the very same numbers
        command = [*program, who, estimator, path, ",".join(table.columns)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=options.timeout)
        except subprocess.TimeoutExpired:
            return {"note": f"no answer in {options.timeout:g} s"}
    if done.returncode:
        print(done.stderr[-500:], file=sys.stderr)
        return {"note": "failed"}
    return json.loads(done.stdout.splitlines()[-1])


def contest(options: argparse.Namespace) -> pd.DataFrame:
    """Each contender's best round on each case.

    A round passes over all the cases, so that one slow spell of the machine cannot spoil every turn.
    """
    best: dict[tuple[object, ...], dict[str, object]] = {}
    cases = [case for case in CASES if set(options.only) <= set(map(str, case[:3]))]
    for estimator, design, n, peers in options.rounds * cases:
        table = rows(design, n, options.local_em_data)
        for who in ["icnpmle", *([] if options.no_peers else peers.split())]:
            key = estimator, design, n, who
            if key in best and best[key].get("seconds", np.inf) > options.slow:
                continue
            result = {"estimator": estimator, "design": design, "rows": len(table), "who": who}
            result |= measure(who, estimator, table, options)
            print(json.dumps(result), file=sys.stderr)
            best[key] = min(best.get(key, result), result, key=lambda r: r.get("seconds", np.inf))
    return pd.DataFrame(best.values())


def import_times() -> str:
    """How long the package takes to import, beside the parts of NumPy, SciPy and pandas that it uses."""
    parts = "numpy, pandas, scipy.fft, scipy.linalg, scipy.optimize, scipy.sparse, scipy.special"
    script = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    commands = [[sys.executable, "-c", script.format(names)] for names in ("icnpmle", parts)]
    ours, theirs = np.median(
        [[float(subprocess.check_output(c)) for c in commands] for _ in range(21)], axis=0
    )
    return f"import icnpmle: {ours:.3f} s; its parts: {theirs:.3f} s; ratio {ours / theirs:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="*", help="run the cases whose 'estimator design rows' has all these words"
    )
    parser.add_argument("--peer-python", default=sys.executable, help="a Python with SurPyval and lifelines")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--timeout", type=float, default=120, help="seconds for one contender on one case")
    parser.add_argument("--rounds", type=int, default=4, help="how often each contender takes its turn")
    parser.add_argument("--slow", type=float, default=15, help="a fit of more seconds gets one turn only")
    parser.add_argument("--local-em-data", type=Path, help="a CSV of left and right for the cases beside ICE")
    parser.add_argument("--plot", type=Path, help="draw the NPMLE's times in this file")
    options = parser.parse_args()
    results = contest(options)
    if len(results):
        print("", markdown(results), sep="\n")
    if options.plot:
        draw(results).savefig(options.plot, dpi=90)
    if set(options.only) <= {"import"}:
        print("", import_times(), sep="\n")


if __name__ == "__main__":
    main()
