"""The jobs in the stores of this folder. Each folder holds what the release of its format version wrote.

`python -m tests.stored.stores VERSION` writes that folder's missing stores with the installed package. Beside
each goes what that package read from it, which every later release must read too.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import gpukrige as gk

FOLDER = Path(__file__).parent
PLACES = [[10, 10], [70, 20], [40, 50], [15, 45]]
MODEL = "0.1 Nug(0) + 0.9 Sph(80)"
DAYS = np.arange("2026-01-01", "2026-01-04", dtype="datetime64[D]")
GRID = gk.Grid(bounds=(0, 0, 80, 60), resolution=10)
LAYOUTS = {"complete": {}, "zarr2": {"zarr_format": 2}, "sharded": {"shards": (4, 8)}}


def copied(name, tmp_path):
    return shutil.copytree(FOLDER / f"{name}.zarr", tmp_path / "map.zarr")


def surface():
    samples = gk.Samples(PLACES, [1, 2, 4, 3], crs="EPSG:32632")
    kriging = gk.Kriging(samples, MODEL, neighborhood=gk.Neighborhood(max_samples=3), device="numpy")
    return kriging.predict(GRID, chunks=4)


def cube(start, stop):
    """Some days of three. Each cube.zarr holds the first two, and unfinished_cube.zarr half of the last."""
    values = np.array([[1, 2, 4], [2, 2, 1], [4, 0, 3], [3, 1, 5]])[:, start:stop]
    samples = gk.Samples(PLACES, values, times=DAYS[start:stop], name="rain")
    kriging = gk.Kriging(samples, MODEL, device="numpy")
    return kriging.predict(gk.Grid(bounds=(0, 0, 80, 40), resolution=10), chunks=4)


def skewed(days=None):
    """Samples whose values have a long tail, as one layer or as a stack of some days."""
    x, y = (np.arange(120) * np.array([[0.7548777], [0.5698403]])) % 1 * [[80], [60]]
    waves = [np.sin(x / 9 + day) + np.cos(y / 7) + 0.3 * np.cos(x * y) for day in range(len(DAYS))]
    values = np.exp(waves).T * [1, 5, 20]
    if days is None:
        return gk.Samples(np.c_[x, y], values[:, 0])
    return gk.Samples(np.c_[x, y], values[:, days], times=DAYS[days])


def readings(result):
    """What a user reads from a result, at some of its cells."""
    arrays = {
        "prediction": result.prediction,
        "variance": result.variance,
        "quantile": gk.quantile(result, 0.9),
        "exceedance": gk.exceedance(result, 2.5),
    }
    return {name: array.to_numpy().ravel()[::7].tolist() for name, array in arrays.items()}


def writes(version):
    """The results that go into each store, with their options. Version 1 had no appends and no "auto"."""
    yield from ((name, [surface()], layout) for name, layout in LAYOUTS.items())
    if version == 1:
        yield "cube", [cube(0, 2)], {}
        yield "transformed", [gk.Kriging(skewed(), MODEL, transform="box-cox(0.5)").predict(GRID)], {}
        return
    yield "cube", [cube(0, 1), cube(1, 2)], {"append": True, "overviews": True, "precision": 1e-9}
    yield "automatic", [gk.AutoKriging(skewed()).predict(GRID)], {}
    days = [gk.AutoKriging(skewed(some)).predict(GRID) for some in ([0, 1], [2])]
    yield "automatic_cube", days, {"append": True}


if __name__ == "__main__":
    folder = FOLDER / f"version{sys.argv[1]}"
    for name, results, options in writes(int(sys.argv[1])):
        store = folder / f"{name}.zarr"
        for result in [] if store.exists() else results:
            gk.to_zarr(result, store, **options)
        if not store.with_suffix(".json").exists():
            store.with_suffix(".json").write_text(json.dumps(readings(xr.open_zarr(store))) + "\n")
