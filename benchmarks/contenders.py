"""Time one Python contender on one case, for speed.py, and print the result as a line of JSON."""

import importlib
import importlib.util
import json
import re
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]


def megabytes(field: str) -> float:
    """This process's resident memory (VmRSS) or its peak (VmHWM); NaN off Linux."""
    status = Path("/proc/self/status")
    return int(re.search(rf"{field}:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else np.nan


def loglik_of(sf: Callable[[np.ndarray], np.ndarray], rows: Columns) -> float:
    """The log-likelihood of a peer's step function, with rows read as (left, right]."""
    left, right = rows["left"], rows["right"]
    before = sf(np.where(left == right, np.nextafter(left, -np.inf), left))
    after = np.where(np.isfinite(right), sf(np.where(np.isfinite(right), right, left)), 0)
    reached = sf(rows["entry"]) if "entry" in rows else 1
    return float(np.log((before - after) / reached).sum())


def steps(times: Any, survival: Any) -> Callable[[np.ndarray], np.ndarray]:
    return lambda t: np.append(1, survival)[np.searchsorted(times, t, side="right")]


def icnpmle(ic: Any, estimator: str, rows: Columns) -> Callable[[], dict[str, Any]]:
    from icnpmle.smooth._misfit import unchecked

    data = ic.IntervalData(**rows)
    with unchecked() if len(data) <= 10_000 else nullcontext():  # the peers make no such check
        if estimator.startswith("local_em_mesh"):
            mesh = np.linspace(data.left.min() - 4, data.right.max() + 4, int(estimator.split("_")[-1]))
            fit = ic.fit_local_em(data, bandwidth=1, mesh=mesh, support=(-np.inf, np.inf))
        else:
            fit = getattr(ic, f"fit_{estimator}")(data)
    return lambda: {"loglik": fit.loglik, "note": "" if fit.converged else "not converged"}


def surpyval(peer: Any, estimator: str, rows: Columns) -> Callable[[], dict[str, Any]]:
    fit = peer.Turnbull.fit(
        xl=rows["left"], xr=rows["right"], tl=rows.get("entry"), turnbull_estimator="Kaplan-Meier"
    )
    if estimator == "limits":
        fit.bootstrap_cb(np.linspace(0.2, 2, 10), n_boot=200, random_state=1)
    return lambda: {
        "loglik": loglik_of(steps(fit.x, fit.R), rows),
        "note": "" if fit.converged else "not converged",
    }


def lifelines(peer: Any, estimator: str, rows: Columns) -> Callable[[], dict[str, Any]]:
    # The solver behind fit_interval_censoring, at that method's tolerance: its table hides the masses.
    masses, intervals = peer.fitters.npmle.npmle(rows["left"], rows["right"], tol=1e-5)
    ends = [interval.right for interval in intervals]
    return lambda: {"loglik": loglik_of(steps(ends, 1 - masses.cumsum()), rows)}


def main(who: str, estimator: str, path: str, names: str) -> dict[str, Any]:
    if importlib.util.find_spec(who) is None:
        return {"note": "missing"}
    module, contender = importlib.import_module(who), globals()[who]
    rows = dict(zip(names.split(","), np.fromfile(path).reshape(names.count(",") + 1, -1), strict=True))
    idle, seconds = megabytes("VmRSS"), []
    while len(seconds) < 101 and sum(seconds) < (0.5 if len(seconds) >= 3 else 2):
        report, began = None, time.perf_counter()  # the last fit is freed before the next is made
        report = contender(module, estimator, rows)
        seconds.append(time.perf_counter() - began)
    peak = megabytes("VmHWM")
    return {
        "seconds": float(np.median(seconds)),
        "runs": len(seconds),
        "peak_mb": peak,
        "fit_mb": peak - idle,
    } | report()


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
