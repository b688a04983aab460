"""Synthetic records, and their kriging written out directly. It shares no code with the package."""

import numpy as np

import gpukrige as gk

RADIUS = 6_371_008.8


def space(h, unit=1.0):
    return 0.2 * (h == 0) + 0.8 * np.exp(-h / (40 * unit))


def time(u):
    t = np.minimum(np.abs(u) / 5, 1)
    return 0.1 * (u == 0) + 0.9 * (1 - 1.5 * t + 0.5 * t**3)


def joint(h, u, unit=1.0):
    distance = np.hypot(h / unit, 12 * u)
    return 0.15 * (distance == 0) + 0.6 * np.exp(-distance / 50)


def family(name, unit=1.0):
    """A model and its covariance, with distances in this unit."""
    s, t, j = (
        f"0.2 Nug(0) + 0.8 Exp({40 * unit})",
        "0.1 Nug(0) + 0.9 Sph(5)",
        f"0.15 Nug(0) + 0.6 Exp({50 * unit})",
    )
    return {
        "separable": (gk.SpaceTime.separable(s, t, 1.7), lambda h, u: 1.7 * space(h, unit) * time(u)),
        "product-sum": (
            gk.SpaceTime(s, t, product=0.6),
            lambda h, u: space(h, unit) + time(u) + 0.6 * space(h, unit) * time(u),
        ),
        "metric": (gk.SpaceTime(joint=j, speed=12 * unit), lambda h, u: joint(h, u, unit)),
        "sum-metric": (
            gk.SpaceTime(s, t, j, speed=12 * unit),
            lambda h, u: space(h, unit) + time(u) + joint(h, u, unit),
        ),
    }[name]


FAMILIES = ["separable", "product-sum", "metric", "sum-metric"]


def on_sphere(coords):
    lon, lat = np.radians(coords[:, :2]).T
    return RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def network(stations=12, days=9, ndim=2, seed=0):
    """The places, and a stack with gaps."""
    random = np.random.default_rng(seed)
    coords, values = random.uniform(0, 100, (stations, ndim)), random.normal(size=(stations, days))
    return coords, np.where(random.random(values.shape) < 0.15, np.nan, values)


def listed(coords, values):
    """The places, days and values of a stack's records, day by day."""
    days, stations = np.nonzero(~np.isnan(values.T))
    return coords[stations], days.astype(float), values[stations, days]


def covariances(covariance, places, days, others, other_days):
    return covariance(np.linalg.norm(places[:, None] - others, axis=2), days[:, None] - other_days)


def krige(covariance, records, targets, target_days, *, pick=None, drift=None, noise=0.0):
    """(2, targets) `pick` takes a target's covariances and its number. `drift` is a pair of matrices."""
    places, days, values = records
    matrix = covariances(covariance, places, days, places, days) + noise * np.eye(len(days))
    sides = covariances(covariance, targets, target_days, places, days)
    design, rows = drift or (np.ones((len(days), 1)), np.ones((len(targets), 1)))
    results = []
    for number, (side, row) in enumerate(zip(sides, rows, strict=True)):
        used = np.arange(len(days)) if pick is None else pick(side, number)
        zeros = np.zeros((len(row), len(row)))
        whole = np.block([[matrix[np.ix_(used, used)], design[used]], [design[used].T, zeros]])
        right = np.r_[side[used], row]
        solution = np.linalg.solve(whole, right)
        variance = covariance(np.zeros(1), np.zeros(1))[0] - solution @ right
        results.append((solution[: len(used)] @ values[used], variance))
    return np.transpose(results)


def cube(places, days):
    """Every place on every day."""
    return np.tile(places, (len(days), 1)), np.repeat(np.asarray(days, dtype=float), len(places))


def assert_equal(result, expected, tolerance=1e-9):
    found = np.array([result[name].values.ravel() for name in ("prediction", "variance")])
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
