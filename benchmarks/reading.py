"""Time a clean CSV through `read_samples` beside `pandas.read_csv`. The target is twice pandas.

python benchmarks/reading.py [--rows 10000000] [--repeats 8]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import gpukrige as gk


def write_table(path: Path, rows: int) -> None:
    """Distinct places in a 1,000 km square, to the millimetre, in random order."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1e6, (2, rows)).round(3)
    frame = pd.DataFrame({"x": x, "y": y + 5e6, "value": random.normal(50, 10, rows)})
    frame.to_csv(path, index=False, float_format="%.3f")


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=8)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.csv")
        write_table(path, arguments.rows)
        table = pd.read_csv(path).to_numpy()
        samples = gk.read_samples(path)
        np.testing.assert_array_equal(np.column_stack([samples.coords, samples.values]), table)
        del samples
        jobs = {
            "pandas.read_csv": lambda: pd.read_csv(path),
            "read_samples": lambda: gk.read_samples(path),
            "  of which Samples": lambda: gk.Samples(table[:, :2], table[:, 2]),
        }
        rounds = [[seconds(work) for work in jobs.values()] for _ in range(arguments.repeats)]
    best = np.min(rounds, axis=0)
    print(f"{arguments.rows:,} rows, pandas {pd.__version__}, best of {arguments.repeats}")
    for name, taken in zip(jobs, best, strict=True):
        print(f"{name:<20}{taken:8.2f} s{taken / best[0]:8.2f} × pandas")


if __name__ == "__main__":
    main()
