"""A polygon's nodes are the centroids and areas of its parts in each cell, as GEOS finds them by clipping."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from gpukrige.space.polygons.areas import lattice_for, nodes_of


def star(random, centre, radius):
    angles = np.linspace(0, 2 * np.pi, 9)[:-1] + random.uniform(0, 0.7, 8)
    corners = centre + radius * random.uniform(0.4, 1, (8, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    return shapely.Polygon(corners[:: random.choice([1, -1])])


def assert_as_clipped(shapes, lattice):
    nodes = nodes_of(np.array(shapes), lattice, geographic=False)
    for number, shape in enumerate(shapes):
        own = nodes.owners == number
        low, high = np.reshape(shape.bounds, (2, 2))
        size = (high - low) / lattice[number]
        corners = low + nodes.cells[own] * size
        parts = shapely.intersection(shape, shapely.box(*corners.T, *(corners + size).T))
        areas = nodes.areas[own] * size.prod()
        np.testing.assert_allclose(areas, shapely.area(parts), atol=1e-9 * shape.area)
        assert areas.sum() == pytest.approx(shape.area, rel=1e-7)
        misses = nodes.places[own] - shapely.get_coordinates(shapely.centroid(parts))
        assert np.abs(misses / size * nodes.areas[own, None]).max() < 1e-7


@given(st.integers(0, 10_000))
def test_holes_and_islands_that_turn_either_way(seed):
    random = np.random.default_rng(seed)
    holed = shapely.Polygon(star(random, [0, 0], 10).exterior, [star(random, [0, 0], 2).exterior])
    islands = shapely.MultiPolygon([holed, star(random, [40, 25], 3)])
    assert_as_clipped([islands, star(random, [5e5, 5.7e6], 100), holed], random.integers(1, 20, (3, 2)))


def test_edges_that_lie_on_the_lattice():
    frame = shapely.box(0, 0, 8, 8).difference(shapely.box(2, 2, 4, 7)).difference(shapely.box(6, 0, 8, 3))
    assert_as_clipped([frame, frame], np.array([[8, 8], [4, 16]]))


def test_a_sliver_and_far_islands_cost_only_their_outlines():
    sliver = shapely.LineString([(0, 0), (1e5, 1e5)]).buffer(1e-4)
    islands = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(1e7, 1e7, 1e7 + 1, 1e7 + 1)])
    shapes = np.array([sliver, islands])
    nodes = nodes_of(shapes, lattice_for(shapes, np.full(2, 144), geographic=False), geographic=False)
    assert np.bincount(nodes.owners)[0] < 30_000
    assert 144 <= np.bincount(nodes.owners)[1] < 250
