"""Time Dataset.read on a million rows of CSV against pandas.read_csv.

Run `python benchmarks/reading.py`. The target is a ratio of at most 2 for clean files.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import harmonic_reg as hr

ROWS = 1_000_000
REPEATS = 7
CASES = {
    "6 decimals": {"fmt": "%.6f"},
    "17 digits": {"fmt": "%.17g"},
    "6 decimals, CRLF": {"fmt": "%.6f", "newline": "\r\n"},
}


def ours(path):
    return hr.Dataset.read(path, states=["q", "v"], inputs="u", outputs="q")


def ours_without_pyarrow(path):
    with mock.patch.dict(sys.modules, {"pyarrow": None}):
        return ours(path)


def best_times(readers, path):
    """Take turns, so that a busy spell of the machine falls on every reader."""
    times = np.empty((REPEATS, len(readers)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        readers[k](path)
        times[repeat, k] = time.perf_counter() - start
    return times.min(axis=0)


def main():
    signals = np.random.default_rng(0).normal(size=(ROWS, 3))
    table = np.column_stack([np.arange(ROWS) / 1000, signals])
    print(f"{ROWS:,} rows of 4 columns, pandas {pd.__version__}, best of {REPEATS}\n")
    print("| File | pandas.read_csv | Dataset.read | Ratio | Without pyarrow | Ratio |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, options in CASES.items():
            np.savetxt(path, table, delimiter=",", header="t,q,v,u", comments="", **options)
            np.testing.assert_allclose(ours(path).x, signals[:, :2].T, atol=1e-6)
            base, *others = best_times([pd.read_csv, ours, ours_without_pyarrow], path)
            cells = " | ".join(f"{seconds:.2f} s | {seconds / base:.1f}" for seconds in others)
            print(f"| {name} | {base:.2f} s | {cells} |")


if __name__ == "__main__":
    main()
