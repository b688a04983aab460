"""Blocks on rotated, curvilinear and uneven grids are those grids' own cells."""

import itertools

import numpy as np
import pyproj
import pytest
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, assert_matches, gamma, krige, pair, scattered

COORDS, VALUES = scattered(60)
TURN = np.array([[0.5, -(0.75**0.5)], [0.75**0.5, 0.5]])  # from the grid's own axes to x and y


def template(x, y, dims=("j", "i"), names=("xc", "yc")):
    return xr.Dataset(coords=dict(zip(names, [(dims, x), (dims, y)], strict=True)))


def rotated(sides, counts=(4, 3)):
    """The template, and its centres along its own axes."""
    own = np.stack(np.meshgrid(*(side * np.arange(n) for side, n in zip(sides, counts, strict=True))), -1)
    own = own + np.array([45, -35])
    return template(*np.moveaxis(own @ TURN.T, -1, 0)), own.reshape(-1, 2)


@pytest.mark.parametrize("most", [None, 12])
@pytest.mark.parametrize(("block", "size"), [("cell", (14, 5)), ((6, 9), (6, 9))], ids=["cell", "size"])
def test_a_rotated_grid_has_the_blocks_of_turned_samples(device, most, block, size):
    cells, own = rotated((14, 5))
    kriging = gk.Kriging(gk.Samples(COORDS, VALUES), MODEL, neighborhood=gk.Neighborhood(most), device=device)
    expected = krige(COORDS @ TURN, VALUES, own, most=most, block=size)
    assert_matches(kriging.predict(cells, block=block, chunks=(2, 3)), expected)


@pytest.mark.parametrize("rules", [{}, {"seamless": True}], ids=str)
def test_many_turned_cells_under_a_smooth_model(rules):
    coords, values = scattered(1200)
    cells, own = rotated((0.3, 0.2), (70, 70))
    model = "0.1 Nug(0) + 0.9 Gau(40)"
    kriging = gk.Kriging(gk.Samples(coords, values), model, neighborhood=gk.Neighborhood(**rules))
    found = kriging.predict(cells, block="cell", block_nodes=2).prediction.values.ravel()
    nodes = own[::97, None] + np.array(list(itertools.product([-0.075, 0.075], [-0.05, 0.05])))
    at_nodes = kriging.predict(nodes.reshape(-1, 2) @ TURN.T).prediction.values
    np.testing.assert_allclose(found[::97], at_nodes.reshape(-1, 4).mean(axis=1), atol=1e-3)


def test_dimensions_that_are_named_take_their_own_sizes():
    x, y = np.meshgrid([20.0, 30, 40], [50.0, 55], indexing="ij")
    kriging = gk.Kriging(gk.Samples(COORDS, VALUES), MODEL)
    result = kriging.predict(template(x, y, ("x", "y")), block=(8, 2))
    assert_matches(result, krige(COORDS, VALUES, np.column_stack([x.ravel(), y.ravel()]), block=(8, 2)))


def test_uneven_cells_reach_halfway_to_their_neighbours():
    cells = xr.Dataset(coords={"y": [40.0, 50], "x": [10.0, 14, 30]})
    result = gk.Kriging(gk.Samples(COORDS, VALUES), MODEL).predict(cells, block="cell", chunks=1)
    spans = [(y, *ends) for y in (40, 50) for ends in ((8, 12), (12, 22), (22, 38))]
    each = [krige(COORDS, VALUES, np.array([[(a + b) / 2, y]]), block=(b - a, 10)) for y, a, b in spans]
    assert_matches(result, np.hstack(each))


def test_polar_cells_in_degrees_are_those_of_their_projection():
    lon_lat = pyproj.Transformer.from_crs(
        "+proj=aeqd +lat_0=90 +R=6371009", "+proj=longlat +R=6371009"
    ).transform
    samples = gk.Samples(np.column_stack(lon_lat(*(1000 * (COORDS - 50)).T)), VALUES, crs=4326)
    x, y = np.meshgrid([-20.0, -5, 10], [-9.0, 1, 11])
    cells = template(*lon_lat(1000 * x, 1000 * y), names=("lon", "lat"))
    result = gk.Kriging(samples, "0.1 Nug(0) + 0.9 Exp(15000)").predict(cells, block="cell")
    centres = np.column_stack([x.ravel(), y.ravel()])
    assert_matches(result, krige(COORDS - 50, VALUES, centres, gamma("Exp(15)"), block=(15, 10)), 1e-4)


def test_realizations_of_turned_cells_are_means_over_their_nodes():
    cells, own = rotated((14, 5))
    kriging = gk.Kriging(gk.Samples(COORDS, VALUES), "1 Exp(30)")
    nodes = own[:, None] + np.array([[-3.5, 0], [3.5, 0]])
    at_nodes = kriging.simulate(nodes.reshape(-1, 2) @ TURN.T, seed=2).simulation.values
    found = kriging.simulate(cells, block="cell", block_nodes=(2, 1), seed=2).simulation.values
    np.testing.assert_allclose(found.ravel(), at_nodes.reshape(-1, 2).mean(axis=1), atol=1e-3)


def test_the_nodes_may_differ_by_axis():
    kriging = gk.Kriging(gk.Samples(COORDS, VALUES), MODEL)
    result = kriging.predict([[40, 60]], block=(12, 4), block_nodes=(3, 1))
    assert result.prediction.values[0] == pytest.approx(
        pair(kriging.predict([[36, 60], [40, 60], [44, 60]]))[0].mean()
    )
    assert result.attrs["block"] == "12 × 4, 3 × 1 nodes an axis"
    with pytest.raises(gk.KrigingError, match="3 numbers for 2 axes"):
        kriging.predict([[40, 60]], block=4, block_nodes=(3, 1, 2))


def test_a_single_row_has_no_cells():
    with pytest.raises(gk.KrigingError, match="Give its size"):
        gk.Kriging(gk.Samples(COORDS, VALUES), MODEL).predict(rotated((14, 5), (4, 1))[0], block="cell")
