"""Whole commands: the first run ever, which compiles, and later ones."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import gpukrige as gk
from benchmarks.common import best, figure, print_table


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str, repeats: int = 3) -> str:
            options = {
                "cwd": folder,
                "env": os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""},
                "capture_output": True,
            }
            least = best(lambda: subprocess.run([sys.executable, *arguments], check=True, **options), repeats)
            return f"{figure(least)} s"

        coords = np.random.default_rng(0).uniform(0, [2800, 3900], (155, 2))
        values = gk.simulate("0.05 Nug(0) + 0.6 Sph(900)", coords).simulation.values[0]
        pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "zinc": values}).to_csv(
            f"{folder}/a.csv", index=False
        )
        krige = [
            "-m",
            "gpukrige",
            "krige",
            "a.csv",
            "--crs",
            "EPSG:28992",
            "--resolution",
            "5",
            "-o",
            "a.zarr",
            "--overwrite",
        ]
        nearest = [*krige, "--max-samples", "32"]
        rows = [
            ["`import gpukrige`", seconds("-c", "import gpukrige")],
            ["the same, and `gpukrige.Kriging`", seconds("-c", "import gpukrige; gpukrige.Kriging")],
            ["`gpukrige --help`", seconds("-m", "gpukrige", "--help")],
            ["the first `krige` ever, with 32 neighbours", seconds(*nearest, repeats=1)],
            ["the same again", seconds(*nearest)],
            [
                "once more, with a model not seen before",
                seconds(*nearest, "--model", "0.1 Nug(0) + 1 Mat(300, 0.8, 30, 0.5)", repeats=1),
            ],
            ["with everything chosen automatically", seconds(*krige)],
            ["the first seamless one after that", seconds(*krige, "--seamless", repeats=1)],
            ["the same again", seconds(*krige, "--seamless")],
        ]
    print_table(["Command", "Time"], rows)


if __name__ == "__main__":
    main()
