"""A layer is known by what was given for it, whatever else the run holds and whatever it chooses."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from tests.io.jobs import contents
from tests.truth import scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

PLACES, FIELD = scattered(40)
VALUES = 101_325 + FIELD[:, None] * [1, 2, 3] + np.random.default_rng(0).normal(size=(40, 3))
DAYS = pd.date_range("2026-03-01", periods=3)
GRID = gk.Grid((0, 0, 100, 100), 20)
HEIGHTS = xr.DataArray(
    np.random.default_rng(1).random((3, 5, 5)), {"time": DAYS, **GRID.coords}, ("time", "y", "x")
)


def stack(count, values=VALUES):
    """The last station opens on the last day, and the rows have another order each day."""
    values = values.copy()
    values[-1, :2] = np.nan
    rows = np.random.default_rng(count).permutation(40 if count == 3 else 39)
    return gk.Samples(PLACES[rows], values[rows, :count], times=DAYS[:count])


def with_products(result, level=0.9):
    return result.assign(error=gk.standard_error(result), high=gk.quantile(result, level))


MAPS = {
    "automatic": lambda samples: gk.AutoKriging(samples).predict(GRID),
    "products": lambda samples: with_products(gk.Kriging(samples).predict(GRID)),
    "daily drift": lambda samples: gk.Kriging(samples, drift={"height": HEIGHTS}).predict(GRID),
    "indicators": lambda samples: gk.IndicatorKriging(samples, [101_325]).predict(GRID),
    "realizations": lambda samples: gk.Kriging(samples).simulate(GRID, realizations=2),
    "in memory": lambda samples: gk.Kriging(samples, "9 Exp(20)").predict(GRID).compute(),
    "derived": lambda samples: gk.Kriging(samples, "9 Exp(20)").predict(GRID)[["prediction"]] / 100,
}


@pytest.mark.parametrize("name", MAPS)
def test_a_growing_table_runs_again_and_a_correction_is_never_dropped(store, name):
    for count in (1, 2, 3):
        gk.to_zarr(MAPS[name](stack(count)), store, append=True)
    before = contents(store)
    assert (
        gk.to_zarr(MAPS[name](stack(3)), store, append=True, replace=name == "automatic").chunks_written == 0
    )
    corrected = VALUES.copy()
    corrected[7, 1] += 0.5
    result = MAPS[name](stack(3, corrected))
    with pytest.raises(gk.KrigingError, match="other values at time 2026-03-02,"):
        gk.to_zarr(result, store, append=True)
    assert contents(store) == before
    gk.to_zarr(result, store, append=True, replace=True)
    xr.testing.assert_equal(xr.open_zarr(store).isel(time=1).load(), result.isel(time=1).compute())


def day(variogram="9 Exp(20)", level=0.9, mask=None, **options):
    kriging = gk.Kriging(gk.Samples(PLACES, VALUES[:, 0]), variogram, **options)
    return with_products(kriging.predict(GRID, mask=mask), level).assign_coords(time=DAYS[0])


@pytest.mark.parametrize(
    "other", [{"variogram": "9 Exp(21)"}, {"neighborhood": 8}, {"mask": "hull"}, {"level": 0.8}], ids=str
)
def test_options_are_inputs_too(store, other):
    gk.to_zarr(day(), store, append=True)
    assert gk.to_zarr(day(device="numpy"), store, append=True).chunks_written == 0
    with pytest.raises(gk.KrigingError, match="other values at time 2026-03-01"):
        gk.to_zarr(day(**other), store, append=True)


def test_a_large_raster_that_changes_is_another_input(store, monkeypatch):
    monkeypatch.setattr("gpukrige.space.rasters.identity.HASHED_BYTES", 0)
    mask = xr.ones_like(HEIGHTS[0]).drop_vars("time")
    gk.to_zarr(day(mask=mask), store, append=True)
    assert gk.to_zarr(day(mask=mask.chunk(2)), store, append=True).chunks_written == 0
    with pytest.raises(gk.KrigingError, match="other values"):
        gk.to_zarr(day(mask=mask.where(mask.x > 20)), store, append=True)


def test_the_command_fills_in_a_day_and_replaces_another(store, tmp_path):
    def run(days, values=VALUES, *flags):
        tables = [
            pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "date": DAYS[k], "p": values[:, k]})
            for k in days
        ]
        pd.concat(tables).to_csv(tmp_path / "table.csv", index=False)
        arguments = shlex.split(
            "--time date --model '9 Exp(20)' --resolution 20 --standard-error --append -q -o"
        )
        with pytest.raises(SystemExit) as stop:
            main(["krige", str(tmp_path / "table.csv"), *arguments, str(store), *flags])
        return stop.value.code

    corrected = VALUES + np.array([9, 0, 0])
    assert [run([0]), run([2]), run([1]), run([0], corrected), run([0], corrected, "--replace")] == [
        0,
        0,
        0,
        1,
        0,
    ]
    stored = xr.open_zarr(store)
    expected = gk.Kriging(gk.Samples(PLACES, corrected, times=DAYS), "9 Exp(20)").predict(
        gk.Grid.like(stored)
    )
    np.testing.assert_allclose(stored.prediction, expected.prediction, rtol=1e-7)
