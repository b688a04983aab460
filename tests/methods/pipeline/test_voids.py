import logging

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import gpukrige as gk
from gpukrige.targets.voids import Footprint
from tests.variogram.fields import scattered

MODEL = "0.1 Nug(0) + 1 Exp(30)"


def solved(samples, targets, **options):
    return gk.Kriging(samples, MODEL, device="numpy").predict(targets, **options).status.values == 1


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_hull_and_a_distance_mask_what_they_should(ndim):
    coords, targets = scattered(30, ndim), scattered(400, ndim, seed=1)
    samples = gk.Samples(coords, coords[:, 0])
    inside = Delaunay(coords).find_simplex(targets) >= 0
    near = cdist(targets, coords).min(axis=1) <= 12
    assert_array_equal(solved(samples, targets, mask="hull"), inside)
    assert_array_equal(solved(samples, targets, mask="hull", max_distance=12), inside & near)
    assert_array_equal(solved(samples, targets, mask=~inside, max_distance=12), ~inside & near)
    assert solved(samples, coords, mask="hull").all()


def test_the_hull_of_a_line_is_that_line():
    assert solved(gk.Samples([1, 5, 3], [1, 2, 3]), [0, 1, 4, 6], mask="hull").tolist() == [0, 1, 1, 0]
    diagonal = gk.Samples([[1, 1], [5, 5], [3, 3]], [1, 2, 3])
    assert solved(diagonal, [[0, 0], [4, 4], [4, 3]], mask="hull").tolist() == [0, 1, 0]


def test_the_hull_on_the_sphere():
    across = gk.Samples([[170, -10], [-170, -10], [-170, 10], [170, 10]], [1, 2, 3, 4], crs=4326)
    assert solved(across, [[180, 0], [-175, 5], [0, 0], [160, 0]], mask="hull").tolist() == [1, 1, 0, 0]
    globe = gk.Samples([[0, -30], [120, -30], [-120, -30], [0, 80]], [1, 2, 3, 4], crs=4326)
    assert solved(globe, [[180, 0], [10, -89], [60, 40]], mask="hull").all()


def test_masks_that_differ_are_different_jobs():
    kriging = gk.Kriging(gk.Samples(scattered(9), range(9)), MODEL)
    options = [{}, {"mask": "hull"}, {"max_distance": 5}, {"max_distance": 6}]
    assert len({kriging.predict([[1, 1]], **each).prediction.data.name for each in options}) == 4


def test_a_lake_and_the_outside_are_voids_and_the_gaps_between_lines_are_not():
    coords = scattered(1500)
    shore = Footprint.of(gk.Samples(coords[np.hypot(*(coords - 50).T) > 20]))
    assert shore.voids(np.array([[50, 50], [120, 50], [15, 15]])).tolist() == [True, True, False]
    along, across = np.meshgrid(np.arange(0, 100, 0.2), np.arange(0, 101, 20))
    lines = Footprint.of(gk.Samples(np.column_stack([along.ravel(), across.ravel()])))
    assert not lines.voids(scattered(500)).any()


def test_a_run_says_how_much_is_extrapolated_and_its_plot_veils_that(caplog):
    samples = gk.Samples(scattered(2000), np.ones(2000))
    with caplog.at_level(logging.INFO, "gpukrige"):
        result = gk.Baseline(samples, "nearest").predict(gk.Grid((0, 0, 200, 100), 5))
    assert any(f"About {share}% of the map is extrapolated" in caplog.text for share in range(46, 54))
    veiled, bare = (gk.plot.result(result, veil=veil) for veil in (True, False))
    assert len(veiled.collections) == len(bare.collections) + 1
    unrecorded = gk.plot.result(result.drop_attrs(deep=False), samples=samples)
    for ax in (veiled, unrecorded):
        veil = ax.collections[-1].get_paths()[0]
        assert veil.contains_points([[110, 50], [190, 10], [95, 50], [10, 10]]).tolist() == [1, 1, 0, 0]


def test_the_veil_of_a_model_grid_across_the_date_line():
    lon, lat = np.meshgrid(np.linspace(170, 190, 41), np.linspace(0, 20, 41))
    cells = {"lon": (("j", "i"), (lon + lat / 10 + 180) % 360 - 180), "lat": (("j", "i"), lat)}
    samples = gk.Samples(scattered(900) / [10, 5] + [170, 0], np.ones(900), crs=4326)
    result = gk.Baseline(samples, "nearest").predict(xr.Dataset(coords=cells))
    veil = gk.plot.result(result).collections[-1].get_paths()[0]
    assert veil.contains_points([[175, 10], [179, 10], [182, 10], [188, 10]]).tolist() == [0, 0, 1, 1]
