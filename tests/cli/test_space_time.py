"""Space and time from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from tests.methods.space_time.networks import family, listed, network

MODEL = family("separable")[0]
READ = "days.csv --time date --value pm --space-time"


@pytest.fixture
def kriging(table):
    places, days, values = listed(*network())
    dates = pd.Timestamp("2005-01-01") + pd.to_timedelta(days, "D")
    frame = pd.DataFrame(
        {"x": places[:, 0], "y": places[:, 1], "date": dates, "pm": values + np.sin(days / 2)}
    )
    frame.to_csv("days.csv", index=False)
    return gk.SpaceTimeKriging(
        gk.read_samples("days.csv", time="date"), MODEL, neighborhood=gk.Neighborhood(20)
    )


def stored(path):
    return xr.open_zarr(path, consolidated=False, chunks=None)


def test_a_cube_at_a_range_of_times(run, kriging):
    times = "--times 2005-01-02/2005-01-03/12h --times 2005-01-20"
    grid = "--bounds 0 0 100 100 --resolution 20"
    run(f"krige {READ} --model '{MODEL}' --max-samples 20 {times} {grid} -o a.zarr")
    wanted = ["2005-01-02", "2005-01-02T12", "2005-01-03", "2005-01-20"]
    expected = kriging.predict(gk.Grid((0, 0, 100, 100), 20), wanted)
    np.testing.assert_array_equal(stored("a.zarr").time, expected.time)
    np.testing.assert_allclose(stored("a.zarr").prediction, expected.prediction, atol=1e-6)


def test_points_with_times_of_their_own(run, kriging):
    Path("at.csv").write_text("x,y,when\n10,20,13/01/2005\n50,60,02/01/2005\n")
    run(f"krige {READ} --model '{MODEL}' --max-samples 20 --at at.csv --times when -o out.csv")
    expected = kriging.predict([[10, 20], [50, 60]], ["2005-01-13", "2005-01-02"]).prediction
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction, np.diag(expected), atol=1e-6)


def test_a_fitted_model_is_saved_drawn_and_validated(run, kriging):
    assert (
        "Model: joint:" in run(f"variogram {READ} --shapes metric --time-lags 3 -o m.json --plot m.png").out
    )
    assert Path("m.png").stat().st_size
    expected = gk.SpaceTimeKriging(kriging.samples, "m.json").cross_validate(span=3)
    assert (
        f"{float(expected.rmse):.6g}"
        in run(f"validate {READ} --model m.json --span 3 -o v.csv --plot v.png").out
    )


def test_an_automatic_job_goes_on_with_the_stores_model(run, kriging):
    job = f"krige {READ} --resolution 20 --chunks 3 -o a.zarr"
    run(f"{job} --part 1/2")
    assert "The stored choices are used" in run(f"{job} --resume").err
    assert stored("a.zarr").prediction.notnull().all()
    assert stored("a.zarr").sizes["time"] == 9


def test_a_radar_file_with_a_layer_for_each_day(run, kriging):
    axis, days = np.arange(-5.0, 110, 10), kriging.samples.times
    radar = xr.DataArray(np.random.default_rng(0).random((9, 12, 12)), {"time": days, "y": axis, "x": axis})
    radar.to_dataset(name="radar").to_zarr("radar.zarr", consolidated=False)
    flags = "days.csv --time date --value pm --model '1 Exp(30)' --drift radar=radar.zarr --like radar.zarr"
    run(f"krige {flags} -o a.zarr")
    expected = gk.Kriging(kriging.samples, "1 Exp(30)", drift={"radar": radar}).predict(radar)
    np.testing.assert_allclose(stored("a.zarr").prediction, expected.prediction, atol=1e-5)
    run(f"krige {flags} --thresholds 0 1 -o b.zarr")
    assert stored("b.zarr").probability.shape == (9, 2, 12, 12)
    run(f"simulate {flags} --realizations 3 -o c.zarr")
    assert stored("c.zarr").simulation.shape == (9, 3, 12, 12)


def test_means_over_spans_and_realizations(run, kriging):
    grid = gk.Grid((0, 0, 100, 100), 25)
    flags = f"{READ} --model '{MODEL}' --max-samples 20 --bounds 0 0 100 100 --resolution 25 --dtype float64"
    run(f"krige {flags} --span 3D -o means.zarr")
    np.testing.assert_allclose(stored("means.zarr").variance, kriging.predict(grid, span="3D").variance)
    run(f"simulate {flags} --times 2005-01-03 --realizations 2 -o drawn.zarr")
    expected = kriging.simulate(grid, ["2005-01-03"], realizations=2).simulation
    np.testing.assert_allclose(stored("drawn.zarr").simulation, expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("krige days.csv --time date --times 2005-01-02 -o a.zarr", "without --space-time"),
        (f"krige days.csv --time date --model '{MODEL}' -o a.zarr", "Add --space-time"),
        (f"krige {READ} --keep-suspects -o a.zarr", "with --space-time"),
        (f"krige {READ} --times 2005-01-02/2005-01-01/1d -o a.zarr", "has no end"),
        (f"krige {READ} --times 2005-01-02/2005-01-05 -o a.zarr", "a range such as"),
        ("simulate days.csv --time date --method nearest -o a.zarr", "in a simulation"),
        ("krige days.csv --time date --span MS -o a.zarr", "without --space-time"),
        (f"krige {READ} --span fortnight -o a.zarr", "'MS' for months"),
        ("validate days.csv --time date --by records", "without --space-time"),
        ("variogram days.csv --time date --time-lags 3", "without --space-time"),
        ("krige soil.csv --value zinc --space-time -o a.zarr", "have no times"),
    ],
)
def test_refusals(run, kriging, line, message):
    assert message in run(line, 1).err
