"""Faults, spits and islands: correlation goes round them."""

import pickle

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.predictors.local.lattice import Refinement
from gpukrige.space.barriers import outline
from tests.truth import MODEL, assert_matches, centres, krige, scattered

pytestmark = pytest.mark.filterwarnings("ignore:Found", "ignore:The variogram still rises")

FAULT = shapely.LineString([(50, -900), (50, 60)])
CUT = shapely.LineString([(40, -900), (60, 1000)])
SPIT = shapely.box(48, -900, 52, 70)
GRID = gk.Grid((0, 0, 100, 100), 2)
PLACES = np.random.default_rng(0).uniform(0, 100, (200, 2))
CORNERS = [[0, 0], [100, 100]]


def waves(places):
    return np.sin(places[:, 0] / 17) * np.cos(places[:, 1] / 23)


def faulted(places):
    x, y = places.T
    return waves(places) + np.sign(x - 50) * np.maximum(60 - y, 0) / 30


def round_the_spit(places):
    x, y = (places - (50, 70)).T
    return waves(places) + np.arctan2(x, y) * np.tanh(np.hypot(x, y) / 30) / 2


def outside(barrier, places):
    return places[~shapely.intersects_xy(barrier, *places.T)]


def distance(barriers, first, second):
    """As the covariance has it, from the weight of one sample where all others say nothing."""
    samples = gk.Samples([first, *CORNERS], [1.0, 0, 0], error_variance=[0, 1e12, 1e12])
    weight = gk.Kriging(samples, "1 Exp(100)", mean=0, barriers=barriers).predict([second]).prediction
    return -100 * np.log(weight.values[0])


def islands(count):
    random = np.random.default_rng(1)
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    outlines = random.uniform(0, 100, (count, 2)) @ [[1], [1j]] + turns * random.uniform(0.3, 2, (count, 12))
    return shapely.polygons(np.stack([outlines.real, outlines.imag], axis=-1))


@pytest.mark.parametrize(("barrier", "truth", "most"), [(FAULT, faulted, 0.25), (SPIT, round_the_spit, 0.7)])
def test_the_error_beside_a_barrier_falls(barrier, truth, most):
    places, cells = outside(barrier, PLACES), outside(barrier, centres(GRID))
    samples, near = gk.Samples(places, truth(places)), shapely.dwithin(barrier, shapely.points(cells), 8)
    plain, ours = (
        gk.AutoKriging(samples, barriers=each).predict(cells).prediction.values - truth(cells)
        for each in (None, barrier)
    )
    assert np.linalg.norm(ours[near]) < most * np.linalg.norm(plain[near])
    assert np.linalg.norm(ours[~near]) < np.linalg.norm(plain[~near])


@pytest.mark.parametrize("y", [30, 45, 55])
@pytest.mark.parametrize("barrier", [FAULT, shapely.box(49.5, -900, 50.5, 60)], ids=["line", "polygon"])
def test_the_distance_across_is_about_the_way_round(barrier, y):
    assert distance(barrier, (49, y), (51, y)) == pytest.approx(2 * np.hypot(1, 60 - y), rel=0.2)


def test_a_line_of_sight_keeps_about_its_length():
    assert 20 <= distance(FAULT, (40, 80), (60, 80)) < 23
    assert 20 <= distance(FAULT, (10, 30), (10, 50)) < 23


def test_every_sector_between_crossing_faults_is_apart_from_the_others():
    cross = [shapely.LineString([(20, 50), (80, 50)]), shapely.LineString([(50, 20), (50, 80)])]
    for other in [(49, 51), (49, 49), (51, 49)]:
        assert distance(cross, (51, 51), other) > 20


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(3, 8))
def test_nothing_leaks_into_a_closed_line(seed, corners):
    random = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * (np.arange(corners) + random.uniform(0, 0.4, corners)) / corners)
    tips = turns * random.uniform(3, 45, corners)
    ring = shapely.LinearRing(50 + np.column_stack([tips.real, tips.imag]))
    places = np.vstack([outside(ring.buffer(1e-3), PLACES), [(50, 50)]])
    inside = shapely.contains_xy(shapely.Polygon(ring), *places.T)
    near = shapely.get_coordinates(ring.buffer(0.01).boundary.segmentize(1))
    found = gk.Kriging(gk.Samples(places, 1.0 * inside), "1 Sph(60)", mean=0, barriers=ring).predict(near)
    within = shapely.contains_xy(shapely.Polygon(ring), *near.T)
    assert (found.prediction.values[~within] == 0).all()
    assert (found.prediction.values[within] > 0).all()


@pytest.mark.parametrize("most", [None, 12])
def test_a_barrier_that_cuts_the_map_leaves_each_side_to_itself(device, most):
    coords, values = scattered(120)

    def is_east(places):
        return places[:, 0] > 40 + (places[:, 1] + 900) * 20 / 1900

    search = gk.Neighborhood(most)
    method = gk.Kriging(
        gk.Samples(coords, values), MODEL, mean=0, neighborhood=search, barriers=CUT, device=device
    )
    for side in (True, False):
        own, cells = is_east(coords) == side, centres(GRID)[is_east(centres(GRID)) == side][::7]
        expected = krige(coords[own], values[own], cells, most=most, mean=0, sill=1)
        assert_matches(method.predict(cells), expected, 1e-6)


@pytest.mark.parametrize(
    "search", [gk.Neighborhood(), gk.Neighborhood(16), gk.Neighborhood(40, seamless=True)], ids=str
)
@pytest.mark.parametrize("block", [None, 3])
def test_the_map_is_the_same_for_any_chunks_and_device(device, search, block):
    places, grid = outside(SPIT, PLACES), gk.Grid((40, 55, 60, 75), 1)
    samples = gk.Samples(places, round_the_spit(places))
    found, expected = (
        gk.Kriging(samples, MODEL, neighborhood=search, barriers=SPIT, device=each).predict(
            grid, block=block, chunks=size
        )
        for each, size in ((device, 7), ("numpy", -1))
    )
    xr.testing.assert_allclose(found, expected, atol=1e-9)
    masked = expected.status.values.ravel() == gk.Status.MASKED
    np.testing.assert_array_equal(masked, shapely.intersects_xy(SPIT, *centres(grid).T))


def test_the_map_jumps_at_a_fault_and_is_smooth_beyond_its_tip():
    method = gk.Kriging(gk.Samples(PLACES, faulted(PLACES)), "1 Mat(30, 1.5)", barriers=FAULT)
    west, east = (method.predict([(x, y) for y in (20, 61, 80)]).prediction.values for x in (49.999, 50.001))
    assert east[0] - west[0] == pytest.approx(8 / 3, rel=0.1)
    assert_allclose(east[1:], west[1:], atol=1e-3)
    assert_allclose(method.predict(PLACES).prediction, faulted(PLACES), atol=1e-6)


def test_a_block_or_a_polygon_across_a_fault_is_the_mean_of_its_points():
    method = gk.Kriging(gk.Samples(PLACES, faulted(PLACES)), "1 Mat(30, 1.5)", barriers=FAULT)
    points = method.predict(gk.Grid((48, 16, 56, 24), 0.25)).prediction.mean()
    assert_allclose(method.predict([(52, 20)], block=8, block_nodes=8).prediction, points, atol=0.01)
    zones = geopandas.GeoSeries([shapely.box(48, 16, 56, 24)])
    assert_allclose(method.predict(zones).prediction, points, atol=0.05)


def test_validation_and_simulation_respect_a_fault():
    samples = gk.Samples(PLACES, faulted(PLACES))
    plain, ours = (gk.Kriging(samples, "1 Exp(60)", barriers=each) for each in (None, FAULT))
    assert ours.cross_validate().rmse < plain.cross_validate().rmse / 2

    places = [(49.9, 20), (50.1, 20), (50.3, 20), PLACES[0]]
    free = ours.simulate(places, realizations=200, conditional=False).simulation.values
    across, beside = np.var(np.diff(free[:, :3]), axis=0) / 2
    assert across == pytest.approx(1 - np.exp(-distance(FAULT, *places[:2]) / 60), rel=0.3)
    assert beside < 0.01
    assert_allclose(ours.simulate(places, realizations=2).simulation[:, 3], samples.values[0], atol=1e-6)


@pytest.mark.parametrize("west", [5.0, 179.5])
def test_lon_lat_agree_with_a_projection(west):
    def in_degrees(places):
        return places / 100 + (west, 0)

    degrees = in_degrees(PLACES)
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    fault = geopandas.GeoSeries([shapely.transform(FAULT, in_degrees)], crs=4326)
    samples, plane = gk.Samples(degrees, faulted(PLACES), crs=4326), f"+proj=tmerc +lon_0={west + 0.5}"
    method, cells = gk.Kriging(samples, "1 Exp(90000)", barriers=fault), centres(GRID)
    targets = gk.Samples(in_degrees(cells), crs=4326)
    found = method.predict(targets).prediction
    assert np.abs(found - faulted(cells)).mean() < 0.03
    assert_allclose(method.predict(targets.to_crs(plane)).prediction, found, atol=0.02)


def test_planar_polygons_in_geojson_do_not_repeat_as_longitudes_do():
    land = geopandas.GeoSeries([shapely.box(480, -900, 520, 700)], crs=4326)
    places = outside(land[0], 10 * PLACES)
    method = gk.Kriging(gk.Samples(places, waves(places)), "1 Exp(300)", barriers=land)
    assert method.predict([(500, 100), (860, 100)]).status.values.tolist() == [
        gk.Status.MASKED,
        gk.Status.SOLVED,
    ]


def test_a_fault_stands_upright_in_three_dimensions():
    coords = np.column_stack([PLACES, np.random.default_rng(2).uniform(0, 10, len(PLACES))])
    method = gk.Kriging(
        gk.Samples(coords, faulted(PLACES)), "1 Mat(30, 1.5)", neighborhood=24, barriers=FAULT
    )
    assert np.diff(method.predict([(49.9, 20, 5), (50.1, 20, 5)]).prediction) == pytest.approx(
        8 / 3, rel=0.15
    )
    drawn = method.simulate([(49.9, 20, 5), (50.1, 20, 5)]).simulation[0]
    assert np.diff(drawn) == pytest.approx(8 / 3, rel=0.3)


@pytest.mark.parametrize("most_corners", [outline.MOST_CORNERS, 1500])
def test_among_hundreds_of_islands_a_fine_grid_is_its_points(monkeypatch, most_corners):
    monkeypatch.setattr(outline, "MOST_CORNERS", most_corners)
    land = shapely.union_all([SPIT, *islands(300)])
    places, grid = outside(land, PLACES), gk.Grid((40, 60, 60, 80), 0.1)
    values = round_the_spit(places) + np.random.default_rng(0).normal(0, 0.03, len(places))
    method = pickle.loads(pickle.dumps(gk.AutoKriging(gk.Samples(places, values), barriers=land)))
    solved, solve = [], Refinement._solved
    monkeypatch.setattr(Refinement, "_solved", lambda *given: solved.append(given[-1].sum()) or solve(*given))
    found, exact = method.predict(grid).compute(), method.predict(centres(grid)).compute()
    assert 0 < sum(solved) < found.prediction.size
    error = np.sqrt(exact.variance.values)
    assert np.nanmax(np.abs(found.prediction.values.ravel() - exact.prediction.values) / error) < 0.005
    assert_allclose(np.sqrt(found.variance.values.ravel()), error, rtol=0.005)
    assert np.nanmean(np.abs(exact.prediction - round_the_spit(centres(grid)))) < 0.1
    xr.testing.assert_allclose(method.predict(grid, chunks=77), found, atol=1e-9)


def test_a_sample_just_ashore_belongs_to_its_side():
    places = np.vstack([outside(SPIT, PLACES), [(48.2, 20)]])
    values = np.r_[round_the_spit(places[:-1]), 9]
    with pytest.warns(gk.KrigingWarning, match="1 of .* inside the barriers"):
        method = gk.Kriging(gk.Samples(places, values), "1 Exp(30)", barriers=SPIT)
    west, east = method.predict([(47.9, 20), (52.1, 20)]).prediction.values
    assert west > 8
    assert east < 3
    assert np.isfinite(method.cross_validate(test=method.samples).prediction).all()


def test_a_methods_samples_do_not_carry_its_barriers():
    samples = gk.Samples(PLACES, faulted(PLACES))
    again = gk.Kriging(samples, MODEL, barriers=FAULT).samples
    xr.testing.assert_identical(*(gk.Kriging(each, MODEL).predict(GRID) for each in (samples, again)))


def test_a_store_is_not_resumed_with_other_barriers(tmp_path):
    first, second = (
        gk.Kriging(gk.Samples(PLACES, faulted(PLACES)), MODEL, barriers=each) for each in (FAULT, CUT)
    )
    gk.to_zarr(first.predict(GRID, chunks=25), tmp_path / "map.zarr", part=(1, 2))
    with pytest.raises(gk.KrigingError, match="barriers"):
        gk.to_zarr(second.predict(GRID, chunks=25), tmp_path / "map.zarr", resume=True)


def test_barriers_far_from_the_samples_change_nothing():
    samples = gk.Samples(PLACES, faulted(PLACES))
    with pytest.warns(gk.KrigingWarning, match="No barrier lies near"):
        method = gk.Kriging(samples, MODEL, barriers=shapely.box(1e5, 0, 2e5, 1))
    xr.testing.assert_equal(method.predict(GRID), gk.Kriging(samples, MODEL).predict(GRID))


@pytest.mark.parametrize(
    ("coords", "crs", "model", "barriers", "message"),
    [
        (PLACES, None, MODEL, np.ones((3, 2)), "lines or polygons, not ndarray"),
        (PLACES, None, MODEL, [FAULT, shapely.Point(1, 2)], "nothing else"),
        (PLACES, None, MODEL, shapely.LineString(), "nothing else"),
        (PLACES, None, MODEL, shapely.LineString([(0, 0), (1, np.inf)]), "not finite"),
        (PLACES, None, MODEL, shapely.box(0, 0, 100, 90), "land about a sea"),
        (PLACES, None, MODEL, "missing.gpkg", "Check the path"),
        (PLACES, None, "1 Cir(30)", FAULT, "among barriers"),
        (PLACES[:, 0], None, MODEL, FAULT, "use strata"),
        (PLACES - (0, 50), 4326, MODEL, FAULT, "at most 90°"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(coords, crs, model, barriers, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Kriging(gk.Samples(coords, waves(PLACES), crs=crs), model, barriers=barriers)
