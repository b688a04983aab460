"""Awkward layouts of samples, and values on them that follow a model exactly."""

from functools import cache

import numpy as np

import gpukrige as gk


def clusters(random):
    return (random.uniform(0, 100, (20, 1, 2)) + random.normal(size=(20, 30, 2))).reshape(-1, 2)


def lines(random):
    x, y = np.meshgrid(np.arange(10, 100, 16.0), np.arange(0, 100, 0.8))
    return np.column_stack([x.ravel() + 0.1 * random.normal(size=x.size), y.ravel()])


def contours(random):
    turn = np.linspace(0, 2 * np.pi, 150, endpoint=False)
    radius = np.array([[8], [18], [30], [42]]) * (1 + 0.15 * np.sin(3 * turn + random.uniform(0, 1, (4, 1))))
    return 50 + np.column_stack([(radius * np.cos(turn)).ravel(), (radius * np.sin(turn)).ravel()])


def drill_holes(random):
    return np.array(
        [[*collar, z] for collar in random.uniform(0, 100, (12, 2)) for z in np.arange(0, 30, 0.6)]
    )


def network(random):
    """Lon/lat stations that crowd around a few cities, and thin out over a continent."""
    cities = random.uniform([-10, 38], [30, 60], (8, 2))
    near = cities[random.integers(8, size=500)] + random.normal(size=(500, 2)) * random.uniform(
        0.1, 2, (500, 1)
    )
    return np.vstack([near, random.uniform([-12, 35], [60, 70], (100, 2))])


LAYOUTS = {
    "clusters": (clusters, "0.1 Nug(0) + 0.9 Sph(30)"),
    "lines": (lines, "0.01 Nug(0) + 1 Mat(15, 1.5)"),
    "contours": (contours, "0.001 Nug(0) + 1 Mat(15, 2.5)"),
    "drill holes": (drill_holes, "0.1 Nug(0) + 0.9 Exp(25)"),
    "network": (network, "0.05 Nug(0) + 1 Exp(800000)"),
}


@cache
def survey(name, layers=None):
    """Samples on a layout, drawn from its model, and that model."""
    layout, text = LAYOUTS[name]
    random = np.random.default_rng(0)
    crs = "EPSG:4326" if name == "network" else None
    places = gk.Samples(layout(random), crs=crs)
    points, model = places.frame.place(places.coords), gk.Variogram.parse(text)
    covariance = model.sill - model(np.linalg.norm(points[:, None] - points, axis=2))
    noise = random.normal(size=len(points) if layers is None else (len(points), layers))
    return gk.Samples(places.coords, np.linalg.cholesky(covariance) @ noise, crs=crs), model


def among(samples, count, seed=1):
    """Random places in the samples' bounding box."""
    low, high = samples.coords.min(axis=0), samples.coords.max(axis=0)
    return np.random.default_rng(seed).uniform(low, high, (count, samples.ndim))
