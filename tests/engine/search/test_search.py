"""Which samples each solver takes."""

import numpy as np
import pytest

import gpukrige as gk
from tests.truth import MODEL, assert_matches, centres, clustered, krige, nearest, pair, scattered, statuses

GRID = gk.Grid((-10, 30, 50, 60), 4)


def kriging(coords, values, device, **rules):
    return gk.Kriging(gk.Samples(coords, values), MODEL, neighborhood=gk.Neighborhood(**rules), device=device)


@pytest.mark.parametrize(("most", "radius"), [(8, 9.0), (None, 9.0), (None, 45.0)])
def test_radius(device, most, radius):
    coords, values = scattered(300)
    result = kriging(coords, values, device, max_samples=most, radius=radius).predict(GRID)
    assert_matches(result, krige(coords, values, centres(GRID), most=most, radius=radius))


def test_too_few_samples_are_nan_with_their_status(device):
    coords, values = scattered(300)
    result = kriging(coords, values, device, max_samples=8, min_samples=4, radius=8).predict(GRID).compute()
    few = np.array([len(nearest(coords, target, radius=8)) < 4 for target in centres(GRID)])
    assert 0 < few.sum() < len(few)
    np.testing.assert_array_equal(statuses(result).ravel(), np.where(few, "too_few_samples", "solved"))
    np.testing.assert_array_equal(np.isnan(pair(result)).reshape(2, -1), [few, few])


def test_a_tiny_radius_and_more_neighbours_than_samples(device):
    coords, values, target = np.array([[0, 0], [1, 0], [0, 1]]), np.array([1.0, 2, 4]), np.array([[5, 0]])
    assert statuses(kriging(coords, values, device, radius=0.1).predict(target)) == ["too_few_samples"]
    assert statuses(kriging(coords, values, device, min_samples=4).predict(target)) == ["too_few_samples"]
    assert_matches(
        kriging(coords, values, device, max_samples=16).predict(target), krige(coords, values, target)
    )


def test_a_sample_exactly_at_the_radius_counts(device):
    result = kriging([[0, 0], [20, 0]], [7.0, 1.0], device, radius=5).predict([[3, 4]])
    assert pair(result)[0] == pytest.approx(7)


@pytest.mark.parametrize("chunks", [3, 7, 64])
@pytest.mark.parametrize("most", [2, 8])
def test_ties_on_a_lattice_go_to_the_first_samples(device, most, chunks):
    random = np.random.default_rng(1)
    coords = random.permutation(np.indices((9, 9)).reshape(2, -1).T * 4)
    values, grid = random.normal(size=81), gk.Grid((7.5, 7.5, 20.5, 18.5), 1)
    result = kriging(coords, values, device, max_samples=most).predict(grid, chunks=chunks)
    assert_matches(result, krige(coords, values, centres(grid), most=most))


def turned(coords, azimuth, ratio=1.0):
    angle = np.radians(azimuth)
    return coords @ np.array(
        [[np.sin(angle), -np.cos(angle) / ratio], [np.cos(angle), np.sin(angle) / ratio]]
    )


def test_ellipse_at_azimuth_30(device):
    coords, values = scattered(300)
    targets = centres(GRID)
    result = kriging(coords, values, device, max_samples=8, radius=30, azimuth=30, ratio=0.25).predict(GRID)

    def pick(number):
        return nearest(turned(coords, 30, 0.25), turned(targets, 30, 0.25)[number], 8, 30)

    assert_matches(result, krige(coords, values, targets, pick=pick))


def test_ellipsoid_dips_upward(device):
    coords = np.array([[0, 10, 10], [0, 10, -10], [5, 0, 0]])
    rules = {"max_samples": 1, "dip": 45, "ratio": 0.1, "vertical_ratio": 0.1}
    assert pair(kriging(coords, [1, 2, 3], device, **rules).predict([[0, 0, 0]]))[0] == pytest.approx(1)


@pytest.mark.parametrize(("sectors", "each", "most"), [(2, 5, None), (4, 3, None), (8, 2, 11), (4, None, 12)])
def test_sectors(device, sectors, each, most):
    coords, values = clustered(400)
    targets = centres(GRID)
    result = kriging(coords, values, device, sectors=sectors, max_per_sector=each, max_samples=most).predict(
        GRID
    )

    def pick(number):
        east, north = (coords - targets[number]).T
        sector = np.arctan2(east, north) % (2 * np.pi) // (2 * np.pi / sectors)
        if sectors == 2:
            sector = north >= 0
        kept = np.concatenate(
            [nearest(coords, targets[number], each or 3, allowed=sector == s) for s in range(sectors)]
        )
        return kept[nearest(coords[kept], targets[number], most)]

    assert_matches(result, krige(coords, values, targets, pick=pick))


def test_octants(device):
    (coords, values), targets = scattered(300, 3), scattered(20, 3, seed=1)[0]

    def pick(number):
        octant = (coords >= targets[number]) @ [1, 2, 4]
        return np.concatenate([nearest(coords, targets[number], 2, allowed=octant == s) for s in range(8)])

    result = kriging(coords, values, device, sectors=8, max_per_sector=2).predict(targets)
    assert_matches(result, krige(coords, values, targets, pick=pick))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"max_samples": 0}, "whole number"),
        ({"max_samples": 2.5}, "whole number"),
        ({"max_samples": 10**6}, "at most 4,096"),
        ({"max_samples": 3, "min_samples": 4}, "min_samples"),
        ({"radius": -1}, "positive"),
        ({"sectors": 3, "max_samples": 9}, "sectors"),
        ({"sectors": 4}, "max_per_sector"),
        ({"max_per_sector": 4}, "needs sectors"),
        ({"max_samples": 4, "azimuth": 30}, "turn nothing"),
        ({"max_samples": 4, "ratio": 2}, "at most 1"),
        ({"ratio": 0.5}, "limits nothing"),
        ({"max_samples": 4, "dip": 10, "ratio": 0.5}, "3-D"),
    ],
)
def test_bad_neighbourhoods(rules, message):
    with pytest.raises(gk.KrigingError, match=message):
        kriging(*scattered(10), "numpy", **rules)


def test_neighbourhoods_that_cannot_fit_are_refused_at_once():
    with pytest.raises(gk.KrigingError, match=r"all 500,000 samples needs 6 TB.*max_samples=32"):
        kriging(*scattered(500_000), "auto")
    with pytest.raises(gk.KrigingError, match="radius of 60 holds"):
        kriging(*scattered(20_000), "auto", radius=60)


@pytest.mark.parametrize("layout", ["scattered", "lattice", "solid"])
@pytest.mark.parametrize(
    "rules",
    [
        {"sectors": 2, "max_per_sector": 5},
        {"sectors": 4, "max_samples": 16},
        {"sectors": 4, "max_samples": 14, "radius": 22},
        {"sectors": 4, "max_per_sector": 15, "max_samples": 20, "azimuth": 30, "ratio": 0.5},
        {"sectors": 8, "max_per_sector": 2},
        {"sectors": 8, "max_per_sector": 3, "max_samples": 13},
    ],
    ids=str,
)
def test_a_tile_takes_the_sectors_that_each_of_its_cells_would(device, layout, rules):
    """Fine cells share their candidates. Some lie on the borders of sectors, and some beyond the data."""
    coords, values = scattered(300, 3 if layout == "solid" else 2)
    grid = gk.Grid((79.75, 39.75, 111.75, 55.75), 0.5)
    if layout == "lattice":
        coords = np.random.default_rng(1).permutation(np.indices((20, 15)).reshape(2, -1).T * 5)
    if layout == "solid":
        grid = gk.Grid((90, 40, 40, 106, 48, 44), 0.5)
    expected = kriging(coords, values, "numpy", **rules).predict(grid)
    result = kriging(coords, values, device, **rules).predict(grid)
    np.testing.assert_allclose(pair(result), pair(expected), atol=1e-9)
