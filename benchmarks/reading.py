"""Time read_data beside pandas.read_csv on clean files: python benchmarks/reading.py [ROWS]"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import icnpmle as ic

REPEATS = 31


def tables(n):
    """A name, a table and the arguments of to_csv, for each file."""
    ends = ic.simulate.visits(n, rng=1).to_frame()[["left", "right"]]
    rng = np.random.default_rng(1)
    extras = {"count": rng.integers(1, 5, n), "group": rng.choice(["treated", "control"], n)}
    days = pd.DataFrame({"left": np.floor(365 * ends["left"]), "right": np.ceil(365 * ends["right"])})
    yield "two ends, every digit", ends, {}
    yield "two ends, three decimals, CRLF", ends.round(3), {"lineterminator": "\r\n"}
    yield "whole days, open ends empty", days.replace([np.inf, -np.inf], np.nan).astype("Int64"), {}
    yield "id, two ends, count, group", ends.assign(**extras).reset_index(names="id"), {}


def best_times(readers, path):
    """The least wall-clock and CPU seconds that each reader takes, with the readers taking turns."""
    times = np.empty((REPEATS, len(readers), 2))
    for repeat in range(REPEATS):
        for k, read in enumerate(readers):
            wall, cpu = time.perf_counter(), time.process_time()
            read(path)
            times[repeat, k] = time.perf_counter() - wall, time.process_time() - cpu
    return times.min(axis=0)


def main(n):
    print(f"{n:,} rows, best of {REPEATS}, pandas {pd.__version__}\n")
    print("| file | MB | read_data (s) | pandas.read_csv (s) | ratio | ratio of CPU time |")
    print("|---|---|---|---|---|---|")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "study.csv"
        for name, table, options in tables(n):
            table.to_csv(path, index=False, **options)
            expected = table["right"].astype(float).fillna(np.inf)
            np.testing.assert_array_equal(ic.read_data(path).right, expected)
            ours, theirs = best_times([ic.read_data, pd.read_csv], path)
            wall, cpu = ours / theirs
            size = path.stat().st_size / 1e6
            print(f"| {name} | {size:.0f} | {ours[0]:.3f} | {theirs[0]:.3f} | {wall:.2f} | {cpu:.2f} |")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 1_000_000)
