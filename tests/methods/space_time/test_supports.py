"""Blocks, polygons, spans of time, strata and realizations, against a direct solve."""

import numpy as np
import pytest
import shapely

import gpukrige as gk
from tests.methods.space_time import networks as truth
from tests.methods.space_time.networks import FAMILIES, family, listed, network

COORDS, VALUES = network()
RECORDS = listed(COORDS, VALUES)
SAMPLES = gk.Samples(COORDS, VALUES)
SHARES = (np.arange(4) + 0.5) / 4 - 0.5
NODES = 12 * np.stack(np.meshgrid(SHARES, SHARES), axis=2).reshape(-1, 2)


def direct(covariance, places, days, *, areal=False):
    """The predictions, and the covariances of their errors. An area has no nugget in space."""
    known, times, values = RECORDS
    system = np.pad(truth.covariances(covariance, known, times, known, times), (0, 1), constant_values=1.0)
    system[-1, -1] = 0
    sides = np.vstack([truth.covariances(covariance, known, times, places, days), np.ones(len(days))])
    weights = np.linalg.solve(system, sides)
    return values @ weights[:-1], truth.covariances(
        covariance, places + 1e-9 * areal, days, places, days
    ) - weights.T @ sides


@pytest.mark.parametrize("neighborhood", [None, 200, gk.Neighborhood(90, seamless=True)])
@pytest.mark.parametrize("name", FAMILIES)
def test_blocks(device, name, neighborhood):
    model, covariance = family(name)
    centres, tolerance = (
        np.array([[40, 60], COORDS[0] - NODES[5] + [0, 1e-3]]),
        1e-6 if neighborhood in (None, 200) else 0.05,
    )
    result = gk.SpaceTimeKriging(SAMPLES, model, neighborhood=neighborhood, device=device).predict(
        centres, [3, 4.5], block=12
    )
    for row, day in zip(result.compute().to_array().values[:2].transpose(1, 2, 0), [3, 4.5], strict=True):
        solved = [direct(covariance, centre + NODES, np.full(16, day), areal=True) for centre in centres]
        np.testing.assert_allclose(
            row, [[mean.mean(), errors.mean()] for mean, errors in solved], atol=tolerance
        )


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_square_polygon_is_a_block(transform):
    samples = gk.Samples(COORDS, np.exp(VALUES / 2))
    kriging = gk.SpaceTimeKriging(samples, family("product-sum")[0], transform=transform)
    table = kriging.predict(shapely.box(34, 54, 46, 66), [3, 4.5], block_nodes=4)
    block = kriging.predict([[40, 60]], [3, 4.5], block=12)
    for name in ("prediction", "variance"):
        np.testing.assert_allclose(table[name], block[name].values.ravel(), rtol=1e-5)


def test_blocks_on_lon_lat_are_the_mean_of_their_nodes(device):
    kriging = gk.SpaceTimeKriging(
        gk.Samples(COORDS / 10, VALUES, crs=4326), family("sum-metric", 1e4)[0], device=device
    )
    centres = np.array([[4, 6], [7, 2]])
    nodes = kriging.predict((centres[:, None] + NODES / 10).reshape(-1, 2), [3, 4.5]).prediction.values
    blocks = kriging.predict(centres, [3, 4.5], block=1.2).prediction
    np.testing.assert_allclose(blocks, nodes.reshape(2, 2, -1).mean(axis=2), atol=1e-6)


@pytest.mark.parametrize("block", [None, 12])
@pytest.mark.parametrize("name", FAMILIES)
def test_means_over_spans(name, block):
    model, covariance = family(name)
    targets = np.array([[40.0, 60], [75, 30], [20, 20]])
    result = gk.SpaceTimeKriging(SAMPLES, model).predict(targets, span=6, block=block, chunks=2).compute()
    assert result.time.values.tolist() == [0, 6]
    for row, days in enumerate([np.arange(6), np.arange(6, 9)]):
        nodes = [truth.cube(each + NODES if block else each[None], days) for each in targets]
        solved = [direct(covariance, *each, areal=bool(block)) for each in nodes]
        np.testing.assert_allclose(result.prediction[row], [mean.mean() for mean, _ in solved], atol=1e-6)
        np.testing.assert_allclose(
            result.variance[row] ** 0.5, [errors.mean() ** 0.5 for _, errors in solved], rtol=0.1
        )


def test_a_mean_over_a_span_keeps_its_transform_and_is_stored(tmp_path):
    kriging = gk.SpaceTimeKriging(gk.Samples(COORDS, np.exp(VALUES)), family("metric")[0], transform="log")
    grid = gk.Grid((0, 0, 100, 100), 20)
    means = kriging.predict(grid, span="all")
    np.testing.assert_allclose(means.prediction[0], kriging.predict(grid).prediction.mean("time"))
    assert (gk.quantile(means, 0.01) > 0).all()
    assert not gk.to_zarr(kriging.predict(grid, span=3, chunks=3), tmp_path / "a.zarr", part=(1, 2)).complete
    with pytest.raises(gk.KrigingError):
        gk.to_zarr(kriging.predict(grid, [0, 3, 6], chunks=3), tmp_path / "a.zarr", resume=True)
    assert gk.to_zarr(kriging.predict(grid, span=3, chunks=3), tmp_path / "a.zarr", resume=True).complete


def test_each_stratum_is_kriged_from_its_own_records(device):
    west, model = COORDS[:, 0] < 50, family("separable")[0]
    both = gk.SpaceTimeKriging(gk.Samples(COORDS, VALUES, strata=west), model, device=device)
    found = both.predict([[49, 50], [51, 50]], [2.5], strata=[True, False]).prediction.values[0]
    for own, rows, x in zip(found, (west, ~west), (49, 51), strict=True):
        alone = gk.SpaceTimeKriging(gk.Samples(COORDS[rows], VALUES[rows]), model)
        assert own == pytest.approx(alone.predict([[x, 50]], [2.5]).prediction.values.item())


@pytest.mark.parametrize("name", FAMILIES)
def test_realizations_have_the_distribution_of_a_direct_solve(name):
    model, covariance = family(name)
    gap = np.argwhere(np.isnan(VALUES[:, 3:5]))[0]
    places, days, count = np.array([[40, 60], [44, 63], COORDS[gap[0]]]), [3, 4, 6.5], 300
    drawn = gk.SpaceTimeKriging(SAMPLES, model).simulate(places, days, realizations=count).simulation
    assert drawn.dims == ("time", "realization", "point")
    mean, errors = direct(covariance, *truth.cube(places, days))
    found, sizes = drawn.values.transpose(0, 2, 1).reshape(-1, count), np.sqrt(np.diag(errors).clip(0)) + 1e-5
    np.testing.assert_allclose((found.mean(axis=1) - mean) / sizes, 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(
        (np.cov(found) - errors) / np.outer(sizes, sizes), 0, atol=4 * np.sqrt(2 / count)
    )


def test_realizations_depend_on_neither_chunks_nor_device(device):
    model, grid = family("sum-metric")[0], gk.Grid((30, 30, 60, 50), 5)
    whole = (
        gk.SpaceTimeKriging(SAMPLES, model, device="numpy")
        .simulate(grid, [2, 3.5], realizations=3)
        .simulation
    )
    some = gk.SpaceTimeKriging(SAMPLES, model, device=device).simulate(grid, [3.5], realizations=2, chunks=3)
    np.testing.assert_allclose(some.simulation, whole[1:, :2], atol=1e-4)


def test_simulated_blocks_vary_as_their_kriging_variance():
    kriging, count = gk.SpaceTimeKriging(SAMPLES, family("product-sum")[0]), 200
    drawn = kriging.simulate([[40, 60]], [3], block=12, block_nodes=2, realizations=count).simulation
    expected = kriging.predict([[40, 60]], [3], block=12, block_nodes=2).variance.values.item()
    assert drawn.values.var() == pytest.approx(expected, rel=4 * np.sqrt(2 / count))
