"""A card rounds a chunk and averages its overviews before the download, to the very bytes of the host."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr import writing
from tests.engine.cuda.predictors import METHODS, SIDES, SKEWED, STACK
from tests.truth import MODEL

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

GRID = gk.Grid((20, 20, 81, 69), 1)  # Its last chunks have odd sizes.
MAKERS = {
    "plain": lambda **more: gk.Kriging(SKEWED, MODEL, neighborhood=8, **more),
    "plain stack": lambda **more: gk.Kriging(STACK, MODEL, neighborhood=8, **more),
    "scores": METHODS["scores"],
    "thresholds": METHODS["thresholds"],
}


@pytest.fixture
def derived_there(monkeypatch):
    """For each slab, whether its device had rounded it."""
    outcomes, write_slab = [], writing._write_slab

    def noted(stored, completion, slab):
        outcomes.append(slab.derived is not None)
        return write_slab(stored, completion, slab)

    monkeypatch.setattr(writing, "_write_slab", noted)
    return outcomes


def chunks_in(store):
    files = (path for path in store.rglob("*") if {"c", "counts"} & set(path.parts) and path.is_file())
    return {path.relative_to(store): path.read_bytes() for path in files}


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize(
    "options", [{"precision": 0.01}, {"overviews": True}, {"precision": 0.01, "overviews": True}], ids=str
)
def test_the_store_is_that_of_the_host(derived_there, tmp_path, name, options):
    result = MAKERS[name](device="cuda").predict(GRID, mask=SIDES - 1, chunks=32, dtype="float32")
    gk.to_zarr(result, tmp_path / "card.zarr", **options)
    assert sum(derived_there) >= len(derived_there) / 2  # the others are masked

    derived_there.clear()
    gk.to_zarr(result.persist(), tmp_path / "host.zarr", **options)
    assert not any(derived_there)
    assert chunks_in(tmp_path / "card.zarr") == chunks_in(tmp_path / "host.zarr")


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result + 0.003,
        lambda result: result.rename(prediction="variance", variance="prediction"),
    ],
    ids=["arithmetic", "names"],
)
def test_a_result_that_was_changed_is_rounded_after_the_change(derived_there, tmp_path, change):
    result = change(MAKERS["scores"](device="cuda").predict(GRID, chunks=32)[["prediction", "variance"]])
    gk.to_zarr(result, tmp_path / "map.zarr", precision=0.25)
    assert not any(derived_there)
    assert not np.any(xr.open_zarr(tmp_path / "map.zarr").prediction % 0.5)
