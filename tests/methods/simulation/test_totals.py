"""Totals, against sums that are written out."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, centres, scattered

GRID = gk.Grid((0, 0, 60, 40), 2, crs=32632)
LAZY = gk.simulate(MODEL, GRID, mean=5, realizations=19, chunks=(7, 9, 11), mask=np.tri(20, 30, 22))
CELLS = LAZY.simulation.values


def test_each_realization_has_its_own_sums():
    table = gk.totals(LAZY, [6, 4.5], level=None)
    for limit, rows in table.fillna({"limit": -np.inf}).groupby("limit"):
        above = np.where(limit < CELLS, CELLS, np.nan)
        counts = np.isfinite(above).sum(axis=(1, 2))
        np.testing.assert_allclose(rows["area"], 4 * counts)
        np.testing.assert_allclose(rows["share"], counts / np.isfinite(CELLS[0]).sum())
        np.testing.assert_allclose(rows["total"], 4 * np.nansum(above, axis=(1, 2)))
        np.testing.assert_allclose(rows["mean"], np.nanmean(above, axis=(1, 2)))


def test_the_range_of_19_realizations_is_the_interval_of_90_percent():
    row, means = gk.totals(LAZY.compute()).iloc[0], np.nanmean(CELLS, axis=(1, 2))
    np.testing.assert_allclose(
        row[["mean_lower", "mean", "mean_upper"]].astype(float), [means.min(), means.mean(), means.max()]
    )


def test_a_limit_that_nothing_exceeds_has_no_mean():
    row = gk.totals(LAZY, 99).iloc[1]
    assert row["area_upper"] == row["total"] == 0
    assert np.isnan(row["mean"])


def test_polygons_may_overlap_share_a_border_and_have_another_crs():
    shapes = [
        shapely.box(0, 0, 21, 40),
        shapely.box(21, 0, 60, 40),
        shapely.box(0, 0, 60, 40),
        shapely.box(90, 90, 91, 91),
    ]
    layer = geopandas.GeoDataFrame({"mean": list("abcd")}, geometry=shapes, index=list("wewx"), crs=32632)
    with pytest.warns(gk.KrigingWarning, match="1 of the polygons"):
        table = gk.totals(LAZY, over=layer)
    assert table["polygon"].tolist() == list("wewx")
    assert table["mean_of_polygon"].tolist() == list("abcd")
    assert table["total"][:2].sum() == pytest.approx(table["total"][2])
    inner = geopandas.GeoSeries([shapely.box(10, 10, 30, 20)], crs=32632).to_crs(4326)
    assert gk.totals(LAZY, over=inner)["mean"].item() == pytest.approx(CELLS[:, 10:15, 5:15].mean())


@pytest.mark.parametrize(
    ("target", "measure", "size"),
    [
        (gk.Grid((-180, -90, 180, 90), 3, crs=4326), "area", 4 * np.pi * 6_371_008.8**2),
        (gk.Grid((0, 0, 0, 10, 8, 6), 2), "volume", 480),
        (gk.Grid((0, 50), 5), "length", 50),
        (centres(GRID)[:7], "count", 7),
    ],
)
def test_the_size_of_each_kind_of_target(target, measure, size):
    table = gk.totals(gk.simulate(MODEL, target), level=None)
    assert table[measure].item() == pytest.approx(size, rel=2e-4)


def test_the_cells_of_a_rotated_grid_have_their_own_area():
    row, column = np.indices((6, 9))
    places = {"xc": (("j", "i"), 2.4 * column - 1.2 * row), "yc": (("j", "i"), 1.8 * column + 1.6 * row)}
    drawn = gk.simulate(MODEL, xr.DataArray(0 * row, places, ("j", "i")), chunks=4)
    assert gk.totals(drawn, level=None)["area"].item() == pytest.approx(54 * 3 * 2)


@pytest.mark.parametrize(("span", "groups"), [("MS", [0, 0, 1, 1]), ("all", [0] * 4), (3, [0, 0, 0, 1])])
def test_limits_apply_to_the_means_over_spans(span, groups):
    coords, values = scattered(30)
    days = pd.date_range("2026-01-30", periods=4)
    stack = gk.Samples(coords, values[:, None] + np.random.default_rng(0).normal(size=(30, 4)), times=days)
    drawn = gk.Kriging(stack, MODEL).simulate(gk.Grid((0, 0, 100, 100), 10), realizations=3)
    table = gk.totals(drawn, 0.5, span=span, level=None).dropna(subset="limit")
    means = [drawn.simulation.values[np.equal(groups, each)].mean(axis=0) for each in set(groups)]
    np.testing.assert_allclose(table["share"], (np.array(means) > 0.5).mean(axis=(2, 3)).ravel())
    assert table["time"].iloc[0] == pd.Timestamp("2026-01-01" if span == "MS" else "2026-01-30")


def test_the_layers_of_any_stack_get_their_rows():
    coords, values = scattered(30)
    stack = gk.Samples(coords, np.outer(values, [1, 2]), times=[10, 20], dimension="depth")
    table = gk.totals(gk.Kriging(stack, MODEL).simulate(gk.Grid((0, 0, 100, 100), 10)), level=None)
    assert table["depth"].tolist() == [10, 20]
    assert table["area"].tolist() == [1e4, 1e4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.totals(LAZY, level=0.95), "at least 39 realizations"),
        (lambda: gk.totals(LAZY, level=90), "between 0 and 1"),
        (lambda: gk.totals(LAZY, [np.nan]), "finite numbers"),
        (lambda: gk.totals(LAZY, span="MS"), "along 'time'"),
        (lambda: gk.totals(LAZY.isel(realization=0)), "what simulate returns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gk.KrigingError, match=message):
        call()
