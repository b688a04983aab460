"""Whole commands, with the kernels cached and without, beside the import of the libraries that they need."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gpukrige as gk
from benchmarks.common import figure, print_table, timed
from benchmarks.rounds import alternately, ratios, spread

LIBRARIES = ["-c", "import xarray, dask.array, zarr, pyproj, scipy.spatial"]
KRIGE = [
    "-m",
    "gpukrige",
    "krige",
    "a.csv",
    "--crs",
    "EPSG:28992",
    "--resolution",
    "20",
    "--max-samples",
    "16",
    "-o",
    "a.zarr",
    "--overwrite",
]
GIVEN = [*KRIGE, "--model", "0.05 Nug(0) + 0.6 Sph(900)"]
COMMANDS = {  # with the name of the cache
    "Importing xarray, dask.array, zarr, pyproj and scipy.spatial": (LIBRARIES, "full"),
    "`gpukrige --help`": (["-m", "gpukrige", "--help"], "full"),
    "`krige` with a given model": (GIVEN, "full"),
    "the same with an empty cache": (GIVEN, "empty"),
    "`krige` with every choice automatic": (KRIGE, "full"),
    "that with an empty cache": (KRIGE, "empty"),
}


def seconds(folder: str, arguments: list[str], cache: str) -> float:
    variables = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{cache}", "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True))[
        0
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        coords = np.random.default_rng(0).uniform(0, [2800, 3900], (155, 2))
        values = np.exp(gk.simulate(GIVEN[-1], coords).simulation.values[0])
        table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "zinc": values})
        table.to_csv(f"{folder}/a.csv", index=False)
        compiling = seconds(folder, ["-m", "gpukrige", "compile"], "full")
        measures = {name: partial(seconds, folder, *command) for name, command in COMMANDS.items()}
        times = list(alternately(measures).values())
        assert not list(Path(folder).glob("empty/*/*.nbc")), "A small job has compiled a kernel."
    rows = [
        [name, spread(own, "s"), spread(ratios(own, times[0]), "×") if own is not times[0] else ""]
        for name, own in zip(COMMANDS, times, strict=True)
    ]
    rows.append(["`gpukrige compile`, once", f"{figure(compiling)} s", ""])
    print_table(["Command", "Time", "Against the imports"], rows)


if __name__ == "__main__":
    main()
