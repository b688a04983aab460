"""What a job asks of real CuPy: launches, synchronisations, bytes and compilations."""

import logging
from pathlib import Path

import cupy
import dask
import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.engine import auto_device
from gpukrige.engine.cuda import gpus, solver
from gpukrige.engine.cuda.runtime.card import STREAMS
from tests.engine.cuda import predictors
from tests.engine.cuda.idle.jobs import EXTENT, grid, kriging, stream

CELLS = 1024**2


def counted(card, result):
    """Count a second run, when the samples are on the card."""
    stream(result)
    card.begin_counting()
    stream(result)


@pytest.mark.parametrize(
    ("near", "launches", "waits"),
    [
        (gk.Neighborhood(32), 8, 2),
        (gk.Neighborhood(100), 32, 8),
        (gk.Neighborhood(128), 32, 8),
        (gk.Neighborhood(radius=2500), 16, 4),
        (gk.Neighborhood(32, sectors=4), 8, 2),
        (gk.Neighborhood(seamless=True), 3, 1),
    ],
    ids=["32", "100", "128", "radius", "sectors", "seamless"],
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_chunk_of_a_million_cells(card, near, launches, waits, dtype):
    counted(card, kriging(10_000, near).predict(grid(1024, EXTENT / 4), chunks=-1, dtype=dtype))
    assert card.launches <= launches
    assert card.synchronisations <= waits
    assert card.bytes_up < CELLS / 3
    assert card.bytes_down == CELLS * (2 * np.dtype(dtype).itemsize + 1)
    assert card.pageable_downloads == card.library_calls == card.modules == 0


def test_the_command_without_flags_downloads_once_for_each_band(card, tmp_path, monkeypatch):
    samples, bands, split = Path(gk.__file__).parents[1] / "examples" / "terrain.csv", [], solver.split

    def noted(*given):
        bands.extend(cut := list(split(*given)))
        return cut

    monkeypatch.setattr(solver, "split", noted)
    with pytest.raises(SystemExit, match="0"):
        main(["krige", str(samples), "--device", "cuda", "-o", str(tmp_path / "map.zarr")])
    result = xr.open_zarr(tmp_path / "map.zarr")
    assert {"local", "transform"} <= set(result.attrs)
    assert card.downloads == len(bands) > 0
    assert card.pageable_downloads == 0
    assert card.bytes_down == pytest.approx(sum(each.nbytes for each in result.data_vars.values()), rel=0.01)


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("name", predictors.METHODS)
def test_each_predictor_comes_down_once(card, name):
    counted(card, predictors.METHODS[name](device="cuda").predict(predictors.GRID))
    assert card.downloads == 1


@pytest.mark.filterwarnings("ignore:.* not computed")  # an idle card leaves every status at 0
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rounded_cells_and_overviews_come_down_together(card, tmp_path, dtype):
    result = kriging(10_000, gk.Neighborhood(32)).predict(grid(1024, EXTENT / 4), chunks=-1, dtype=dtype)
    counted(card, result)
    raster = card.bytes_down
    card.begin_counting()
    gk.to_zarr(result, tmp_path / "map.zarr", precision=0.01, overviews=True)
    assert (card.downloads, card.pageable_downloads) == (1, 0)
    assert card.bytes_down == pytest.approx(raster * (1 + 1 / 4 + 1 / 16), rel=1e-4)


def test_points_go_up_once_and_are_sorted_on_the_card(card):
    points = np.random.default_rng(0).uniform(0, EXTENT, (2**18, 2))
    counted(card, kriging(10_000, gk.Neighborhood(32)).predict(points, chunks=-1))
    assert points.nbytes <= card.bytes_up < points.nbytes + 100
    assert (card.launches, card.synchronisations) == (13 + 4, 1)


def test_many_threads_and_jobs_share_a_few_lasting_streams(card):
    with dask.config.set(num_workers=32):
        for most in (16, 32):
            stream(kriging(10_000, gk.Neighborhood(most)).predict(grid(1024), chunks=128))
    assert 1 < card.streams <= STREAMS


def test_the_far_field_and_the_harmonics_run_on_the_card(card):
    whole = kriging(2000, gk.Neighborhood(None), "0.1 Nug(0) + 1 Exp(9000)")
    counted(card, whole.predict(grid(256, EXTENT / 10), chunks=-1))
    assert 0 < card.launches < 256**2 / 100  # without the far field it would be 25 for each 1,000 cells

    counted(card, gk.simulate("1 Exp(9000)", grid(512), chunks=-1, device="cuda"))
    assert card.launches > 0
    assert card.bytes_down <= (8 + 1) * 512**2 + 1  # the values and the status, once


@pytest.mark.parametrize(("near", "most"), [(gk.Neighborhood(32), 3), (gk.Neighborhood(seamless=True), 3)])
def test_first_use_loads_just_the_kernels_of_the_job_and_says_so(new_card, caplog, near, most):
    cupy.clear_memo()
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        stream(kriging(10_000, near).predict(grid(256, EXTENT / 16)))
    assert new_card.modules == most
    assert new_card.handles == 0
    assert caplog.text.count("Compiling and checking") == 1


def test_an_a100_has_its_published_float64_rate(card):
    assert gpus.float64_rate() == pytest.approx(9.7e12, rel=0.01)


def test_a_small_job_never_wakes_the_card(new_card):
    summary = stream(kriging(1000, gk.Neighborhood(16), device="auto").predict(grid(128), chunks=32))
    assert auto_device.has_cupy()
    assert summary == {"cpu"}
    assert new_card.streams == new_card.modules == new_card.bytes_up == 0
