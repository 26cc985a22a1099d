"""Time `fit_regression` beside icenReg's `ic_sp`, if Rscript can load it, and print a table.

Each fit runs in a process of its own, from rows in memory, after a small fit that loads its code. Ours
includes standard errors, and ic_sp's does not. Peak memory is the whole process's.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

import icnpmle as ic

FORMULA = "z1 + z2 + z3 + z4 + z5"
PEER = f"""
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(icenReg))
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
rows <- setNames(as.data.frame(matrix(values, ncol = 7)), c("left", "right", paste0("z", 1:5)))
fit <- function(rows) ic_sp(cbind(left, right) ~ {FORMULA}, rows, model = arguments[2])$llk
loglik <- fit(rows[1:100, ])
seconds <- c()
for (k in seq_len(arguments[3])) seconds[k] <- system.time(loglik <- fit(rows))[["elapsed"]]
cat(sprintf('{{"seconds": %.6f, "loglik": %.12f}}', median(seconds), loglik))
"""


def ours(n: int, model: str, repeats: int) -> dict[str, float]:
    """The median time, the log-likelihood and the peak memory of this process."""
    ic.fit_regression(ic.simulate.regression(100, rng=1), FORMULA, model)
    data, seconds = ic.simulate.regression(n, model=model, rng=1), []
    for _ in range(repeats):
        began = perf_counter()
        loglik = ic.fit_regression(data, FORMULA, model).loglik
        seconds.append(perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": median(seconds), "loglik": loglik, "megabytes": peak}


def printed_by(*command: object) -> dict[str, float]:
    return json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)


def peer(n: int, model: str, repeats: int) -> dict[str, float]:
    """ic_sp on the same rows."""
    data = ic.simulate.regression(n, model=model, rng=1)
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder, "peer.R"), Path(folder, "rows")
        script.write_text(PEER, encoding="utf-8")
        np.column_stack([data.left, data.right, data.covariates]).T.tofile(rows)
        return printed_by("Rscript", script, rows, {"hazards": "ph", "odds": "po"}[model], repeats)


def has_peer() -> bool:
    command = ["Rscript", "-e", "library(icenReg)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000, 10_000, 100_000, 1_000_000])
    parser.add_argument("--models", nargs="+", choices=["hazards", "odds"], default=["hazards", "odds"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peer-rows", type=int, default=100_000, help="the most rows to give to ic_sp")
    parser.add_argument("--alone", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.alone:
        print(json.dumps(ours(args.rows[0], args.models[0], args.repeats)))
        sys.exit()
    with_peer = has_peer()
    print(
        "| model | rows | seconds | peak MB | `ic_sp`, seconds | ratio | our log-likelihood less `ic_sp`'s |"
    )
    print("|---" * 7 + "|")
    for model in args.models:
        for n in args.rows:
            options = ["--alone", "--rows", n, "--models", model, "--repeats", args.repeats]
            here, cells = printed_by(sys.executable, __file__, *options), ["", "", ""]
            if with_peer and n <= args.peer_rows:
                there = peer(n, model, args.repeats)
                cells = [f"{there['seconds']:.3g}", f"{there['seconds'] / here['seconds']:.1f}"]
                cells.append(f"{here['loglik'] - there['loglik']:+.1e}")
            cells = [model, f"{n:,}", f"{here['seconds']:.3g}", f"{here['megabytes']:.0f}", *cells]
            print(f"| {' | '.join(cells)} |", flush=True)
