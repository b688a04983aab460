"""Samples in holes and on lines: their groups in the search, the variogram and the folds, and diagnostics."""

import io

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.simulation.variables import _led_by
from tests.truth import MODEL, assert_matches, block_nodes, bordered, gamma, krige, pair, scattered, stretched

RANDOM = np.random.default_rng(0)
COLLARS = np.stack(np.meshgrid(*[np.arange(0, 100, 20.0)] * 2), -1).reshape(-1, 2) + RANDOM.normal(
    0, 2, (25, 2)
)
COORDS = np.array([(x, y, z) for x, y in COLLARS for z in np.arange(12.0)])
HOLE = np.repeat(np.arange(25), 12)
VALUES = np.linalg.cholesky(1 - gamma("Exp(15)")(COORDS[:, None] - COORDS)) @ RANDOM.normal(size=300)
HOLES = gk.Samples(COORDS, VALUES, groups=[f"DH{number}" for number in HOLE])
TARGETS = RANDOM.uniform(0, (80, 80, 11), (9, 3))


def picked(target, most, per_group=None, radius=np.inf):
    distances, taken = np.linalg.norm(COORDS - target, axis=1), []
    for sample in np.argsort(distances):
        if distances[sample] <= radius and np.count_nonzero(HOLE[taken] == HOLE[sample]) != per_group:
            taken.append(sample)
    return np.array(taken[:most])


@pytest.mark.parametrize(("most", "radius"), [(10, None), (None, 45), (300, None)])
def test_the_search_takes_few_from_each_hole(device, most, radius):
    search = gk.Neighborhood(most, radius=radius, max_per_group=3)
    result = gk.Kriging(HOLES, MODEL, neighborhood=search, device=device).predict(TARGETS)
    used = [picked(target, most, 3, radius or np.inf) for target in TARGETS]
    assert_matches(result, krige(COORDS, VALUES, TARGETS, pick=used.__getitem__))


@pytest.mark.parametrize("block", [None, (10, 10, 4)])
@pytest.mark.parametrize("rules", [(None, None), (30, None), (10, 3)], ids=str)
def test_diagnostics_are_those_of_the_weights(device, rules, block):
    search = gk.Neighborhood(rules[0], max_per_group=rules[1])
    kriging = gk.Kriging(HOLES, MODEL, neighborhood=search, device=device)
    result, model = kriging.predict(TARGETS, block=block, diagnostics=True).compute(), gamma()
    nodes = np.zeros((1, 3)) if block is None else block_nodes(block)
    own = 1 - model(nodes[:, None] - nodes, block is not None).mean()
    for number, target in enumerate(TARGETS):
        used = picked(target, *rules)
        near = COORDS[used] - target
        matrix, right = 1 - model(near[:, None] - near), 1 - model(near[:, None] - nodes).mean(axis=1)
        weights = bordered(matrix, np.ones((len(used), 1)), right, np.ones(1))[0]
        covariance, spread = weights @ right, weights @ matrix @ weights
        expected = {
            "slope": covariance / spread,
            "efficiency": (2 * covariance - spread) / own,
            "samples": len(used),
            "groups": len(set(HOLE[used])),
            "distance": np.linalg.norm(near, axis=1).min(),
        }
        assert {name: result[name].values[number] for name in expected} == pytest.approx(expected)


def test_diagnostics_of_patches_are_near_those_of_all_samples(device):
    def diagnosed(search):
        return gk.Kriging(HOLES, MODEL, neighborhood=search, device=device).predict(TARGETS, diagnostics=True)

    patches, whole = diagnosed(gk.Neighborhood(120, seamless=True)), diagnosed(gk.Neighborhood())
    for name in ("slope", "efficiency", "distance"):
        np.testing.assert_allclose(patches[name], whole[name], atol=0.05)
    assert (patches["samples"] == 120).all()


def test_diagnostics_follow_strata_gaps_and_masks():
    values = np.column_stack([VALUES, np.where(HOLE < 5, np.nan, VALUES)])
    kriging = gk.Kriging(gk.Samples(COORDS, values, groups=HOLE, strata=COORDS[:, 2] < 4), MODEL, mean=0)
    result = kriging.predict(TARGETS[:3], strata=[True, False, True], mask=[1, 1, 0], diagnostics=True)
    np.testing.assert_array_equal(result["samples"], [[100, 200, np.nan], [80, 160, np.nan]])
    np.testing.assert_array_equal(result["groups"], [[25, 25, np.nan], [20, 20, np.nan]])
    np.testing.assert_array_equal(result["slope"], [[1, 1, np.nan]] * 2)


def test_diagnostics_leave_the_automatic_map_as_it_is_and_are_stored(tmp_path):
    coords, scores = scattered(200)
    auto, grid = gk.AutoKriging(gk.Samples(coords, np.exp(scores))), gk.Grid((0, 0, 100, 100), 10)
    result = auto.predict(grid, diagnostics=True, chunks=6)
    assert_matches(result, pair(auto.predict(grid, chunks=6)))
    gk.to_zarr(result, tmp_path / "map.zarr")
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "map.zarr")["efficiency"], result["efficiency"])


def test_a_model_without_a_sill_has_no_slope():
    result = gk.Kriging(HOLES, "1 Lin(0)").predict(TARGETS, diagnostics=True).compute()
    assert result[["slope", "efficiency"]].to_array().isnull().all()
    assert (result["groups"] == 25).all()


def test_the_downhole_variogram_pairs_only_samples_of_one_hole():
    found = gk.empirical_variogram(HOLES, within_groups=True, cutoff=40, width=1)
    by_hole = VALUES.reshape(25, 12)
    halves = [(by_hole[:, lag:] - by_hole[:, :-lag]) ** 2 / 2 for lag in range(1, 12)]
    np.testing.assert_allclose(found.semivariance, [each.mean() for each in halves])
    np.testing.assert_array_equal(found.pairs, [each.size for each in halves])
    assert gk.empirical_variogram(HOLES, within_groups=True).cutoff == pytest.approx(11 * 0.33333)


def test_groups_are_held_out_whole():
    kriging = gk.Kriging(HOLES, MODEL)
    expected = krige(COORDS, VALUES, COORDS[::29], pick=lambda k: np.flatnonzero(HOLE[29 * k] != HOLE))
    for folds in (None, "groups"):
        assert_matches(kriging.cross_validate(folds=folds).isel(sample=slice(None, None, 29)), expected)
    named = gk.Kriging(gk.Samples(COORDS, VALUES, covariates={"hole": HOLE}), MODEL)
    assert_matches(named.cross_validate(folds="hole"), pair(kriging.cross_validate()))
    assert (pair(kriging.cross_validate(folds=5))[1] >= pair(kriging.cross_validate())[1] - 1e-9).all()


def test_the_automatic_map_finds_the_holes_by_itself():
    found, told = (
        gk.AutoKriging(each).cross_validate(folds=3) for each in (gk.Samples(COORDS, VALUES), HOLES)
    )
    assert_matches(found, pair(told))


def test_lines_are_held_out_in_pieces_as_far_from_the_rest_as_the_map_is():
    lines = np.array([(x, y) for y in range(0, 101, 20) for x in np.arange(0, 100, 1.5)])
    values = gk.simulate("1 Exp(30)", lines, seed=1).simulation.values[0]
    auto = gk.AutoKriging(gk.Samples(lines, values))
    of_the_map = auto.predict(gk.Grid((0, 0, 100, 100), 2))["variance"].values.mean()
    assert 0.7 < auto.cross_validate()["variance"].values.mean() / of_the_map < 2


def test_samples_keep_their_holes_when_another_variable_is_simulated():
    other = gk.Samples(COORDS[:40] + 1, VALUES[:40], groups=np.arange(40) // 5)
    led = _led_by(SampleArrays.of([HOLES, other]), np.array([1, 0]), True)
    np.testing.assert_array_equal(led.groups, np.r_[np.arange(40) // 5, HOLE])


def test_a_table_names_its_holes_and_keeps_samples_that_have_none():
    text = "hole,x,y,cu\n007,0,0,1\n007,0,1,2\n7,5,0,3\n,9,0,4\n,9,5,5\n"
    samples = gk.read_samples(io.StringIO(text), groups="hole")
    assert samples.name == "cu"
    assert gk.Kriging(samples, MODEL).predict([[1, 1]], diagnostics=True)["groups"].values == [4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.Neighborhood(max_per_group=2), "Give max_samples or a radius"),
        (
            lambda: gk.Kriging(
                gk.Samples(COORDS, VALUES), MODEL, neighborhood=gk.Neighborhood(9, max_per_group=2)
            ).predict(TARGETS),
            "have groups",
        ),
        (lambda: gk.empirical_variogram(gk.Samples(COORDS, VALUES), within_groups=True), "have groups"),
        (lambda: gk.Kriging(HOLES, MODEL).cross_validate(folds="hole"), "no column 'hole'"),
        (lambda: gk.IndicatorKriging(HOLES, [0], MODEL).predict(TARGETS, diagnostics=True), "Leave them out"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(gk.KrigingError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The variogram still rises")
@pytest.mark.parametrize(("dip", "azimuth", "thickness"), [(35, 200, 0.1), (20, 310, 0.07), (0, 0, 1)])
def test_the_automatic_variogram_finds_a_dipping_bed_beside_a_short_structure(dip, azimuth, thickness):
    random = np.random.default_rng(7)
    collars = np.stack(np.meshgrid(*[np.arange(0, 400, 50.0)] * 2), -1).reshape(-1, 2) + random.normal(
        0, 6, (64, 2)
    )
    places = np.array([(x, y, z) for x, y in collars for z in np.arange(0, 140, 5.0)])
    both, count = np.vstack([places, random.uniform((20, 20, 10), (330, 330, 130), (500, 3))]), len(places)
    lags = both[:, None] - both
    along_the_bed = np.linalg.norm(stretched(lags, azimuth, 1.0, dip, thickness), axis=-1)
    matrix = np.exp(-np.linalg.norm(lags, axis=2) / 7) + np.exp(-along_the_bed / 300)
    field = np.linalg.cholesky(matrix) @ random.normal(size=len(both))
    ideal = matrix[count:, :count] @ np.linalg.solve(matrix[:count, :count], field[:count])
    found = gk.Kriging(gk.Samples(places, field[:count])).predict(both[count:]).prediction.values
    assert np.mean((found - field[count:]) ** 2) < 1.05 * np.mean((ideal - field[count:]) ** 2)
