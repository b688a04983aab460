"""A job that costs nothing and keeps a log, so that tests can tell what was solved, where and how often."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gpukrige as gk
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.job import Job, Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.lazy.target import Target

GRID = gk.Grid(bounds=(180_000, 330_000, 180_500, 330_600), resolution=(10, 20), crs="EPSG:28992")


def height(x, y):
    return (x - 180_000) + 1000 * (y - 330_000) / 7


class Slope(Job):
    """Cells west of 180,030 are masked. `fault` is (event, how many before it, what happens)."""

    first_layer = 0

    def __init__(self, log=None, *, scale=1, layers=None, status=1, fault=None):
        self.log, self.scale, self.layers, self.status, self.fault = log, scale, layers, status, fault
        self.attrs = {"method": "slope", "samples_digest": f"scale {scale}", "search": {"radius": None}}
        self.outputs = {
            "prediction": Output("float32"),
            "variance": Output("float32"),
            "status": Output("uint8", STATUS_ATTRS),
        }

    def note(self, event, detail=""):
        if self.log is None:
            return
        with open(self.log, "a") as log:
            log.write(f"{event} {os.getpid()} {detail}\n")
        if self.fault and self.fault[0] == event and len(events(self.log, event)) > self.fault[1]:
            self.fault[2](self)

    def __setstate__(self, state):
        self.__dict__.update(state)
        if state.get("prepared"):
            self.note("arrive")

    def inputs(self, layer):
        return f"scale {self.scale} of layer {self.first_layer + (layer or 0)}"

    def prepare(self):
        self.prepared = True
        self.note("prepare")

    def compute(self, locations, layers):
        self.note("solve", f"{layers.start}:{[span.start for span in locations.window]}".replace(" ", ""))
        x, y, *_ = *locations.points().T, 330_000
        masked = x < 180_030
        value = np.where(masked, np.nan, self.scale * height(x, y))
        return {
            "prediction": value + self.first_layer + np.arange(layers.start, layers.stop)[:, None],
            "variance": value / 2,
            "status": np.where(masked, 2, self.status),
        }


def die_once(job):
    try:
        Path(f"{job.log}.died").touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), signal.SIGKILL)


def fail(job):
    raise gk.KrigingError("The device is unusable.")


def on_grid(job, grid, chunks):
    job.target = Target.of(grid, None, None)
    return lazy_dataset(job, chunks)


def on_points(job, coords, crs, chunks):
    job.target = Target(None, coords, crs)
    return lazy_dataset(job, chunks)


def surface(log=None, *, grid=GRID, chunks=16, **options):
    """By default 30 × 50 cells in 8 chunks."""
    return on_grid(Slope(log, **options), grid, chunks)


def days(start, stop, log=None, **options):
    """Some layers of a cube that begins on 1 January 2026, each one higher than the last."""
    labels = pd.date_range("2026-01-01", periods=stop)[start:].to_numpy()
    job = Slope(log, layers=Layers("time", labels), **options)
    job.first_layer = start
    job.attrs["first_layer"] = start
    return on_grid(job, GRID, 16)


def events(log, event):
    """(process, detail) for each time that the event happened."""
    lines = Path(log).read_text().splitlines() if Path(log).exists() else []
    return [tuple(line.split(" ")[1:]) for line in lines if line.startswith(event)]


def contents(store):
    return {str(f.relative_to(store)): f.read_bytes() for f in Path(store).rglob("*") if f.is_file()}


def assert_levels_are_means(store, **options):
    """Each overview is the stored raster, coarsened by xarray. Returns how many there are."""
    raster = xr.open_zarr(store, chunks=None, **options).load()
    levels = raster.attrs["multiscales"]["layout"][1:]
    for depth, entry in enumerate(levels, 1):
        level = xr.open_zarr(store, group=entry["asset"], chunks=None, **options)
        assert set(level) == set(raster)
        for name, array in raster.items():
            expected = array.isel(x=slice(None, None, 2**depth), y=slice(None, None, 2**depth))
            if array.dtype.kind == "f":
                expected = array.astype(float).coarsen(x=2**depth, y=2**depth, boundary="pad").mean()
            assert level[name].dtype == array.dtype
            np.testing.assert_allclose(level[name], expected, rtol=5e-7 if array.dtype == "f4" else 1e-13)
    return len(levels)


def assert_holds(store, expected, **options):
    """The store has the values, types and coordinates of a Dataset."""
    stored = xr.open_zarr(store, chunks=None, **options).load()
    xr.testing.assert_equal(stored, expected.compute(scheduler="synchronous"))
    assert all(stored[name].dtype == array.dtype for name, array in expected.data_vars.items())


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
