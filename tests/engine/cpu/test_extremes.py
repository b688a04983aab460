"""Layouts that fill the kernel's buffers, which matters most when `make test-bounds` checks their bounds."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk

LAYOUTS = {
    "uniform": lambda random, ndim: random.uniform(0, 100, (1500, ndim)),
    "few": lambda random, ndim: random.uniform(0, 100, (5, ndim)),
    # All samples are equally far from the targets, so none can be ruled out for a tile.
    "ring": lambda random, ndim: 50 + 60 * _directions(random, 1100, max(ndim, 2)),
    "lattice": lambda random, ndim: 40.0 + np.indices((round(900 ** (1 / ndim)),) * ndim).reshape(ndim, -1).T,
    "nested clusters": lambda random, ndim: (
        50 + random.normal(size=(900, ndim)) * np.geomspace(1e-3, 50, 900)[:, None]
    ),
}


def _directions(random, count, ndim):
    vectors = random.normal(size=(count, ndim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_kernel_agrees_with_numpy(layout, seed):
    random = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
    places = LAYOUTS[layout](random, random.integers(1, 4))
    count, ndim = places.shape
    layers = random.choice([1, 4, 7, 33])
    values = random.normal(size=(count, layers))
    samples = gk.Samples(places, values if layers > 1 else values[:, 0])
    search = gk.Neighborhood(
        max_samples=int(random.choice([1, 2, 7, 16, 33, 130])),
        radius=[None, None, 3, 61][random.integers(4)],
    )
    side = {1: 1100, 2: 35, 3: 11}[ndim] if search.max_samples < 100 else 5
    axis = 50 + random.choice([0.01, 1, 60]) * np.linspace(-1, 1.1, side)
    target = xr.Dataset(coords=dict.fromkeys("xyz"[:ndim], axis))
    model = random.choice(["0.1 Nug(0) + 1 Sph(40)", "0.1 Nug(0) + 0.1 Pow(1)"])

    found, expected = (
        gk.Kriging(samples, str(model), neighborhood=search, device=device).predict(target)
        for device in ("cpu", "numpy")
    )
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.prediction, expected.prediction, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.variance, expected.variance, rtol=0, atol=1e-9)
