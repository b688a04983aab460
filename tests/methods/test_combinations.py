"""Seeded random combinations of options, on every device, against the textbook's kriging.

The grids are far finer than the samples' spacing. Neighbouring cells then have nearly the same samples, so
the solvers take their fast paths: tiles that share a factorisation in a moving neighbourhood, and from all
samples a series for the far ones or the zeros beyond the model's range. A few cells of each are checked.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import gpukrige as gk
from tests import truth

NUGGET, PSILL = 0.1, 0.9
UNBOUNDED = ["Lin(0)", "Pow(0.4)", "Pow(1.7)", "Log(3)"]
# The shapes, the number of samples and the dimensions of each kind of case.
KINDS = {
    "moving": (list(truth.SHAPES), 200, [1, 2, 2, 2, 3, 3]),
    "all": (list(truth.SHAPES), 60, [1, 2, 2, 3]),
    "short reach": (["Sph(40)", "Cir(40)", "Pen(40)", "Cub(40)"], 320, [1, 2, 2, 3]),
    "far field": (["Exp(15)", "Exc(15, 1.4)", "Rqd(12)", "Hol(5)", "Pow(0.4)"], 780, [2]),
}
COUNTS = {"moving": 60, "all": 12, "short reach": 8, "far field": 5}
CASES = [(kind, seed) for kind, count in COUNTS.items() for seed in range(count)]
CELLS = {1: 256, 2: 24, 3: 6}  # along each axis of a grid 6 wide
FAR_FIELD_CELLS = 64  # a series repays its cost only over thousands of cells
RADII = {1: 8.0, 2: 22.0, 3: 36.0}  # each holds about 30 of 200 samples


@dataclass
class Case:
    """One draw. Its repr, which a failure shows, names the options and leaves the arrays out."""

    ndim: int
    shape: str
    axes: dict
    trend: int
    mean: float | None
    block: tuple | None
    search: dict
    ellipse: dict
    chunks: int | None
    grid: gk.Grid
    coords: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    """(samples, layers), with NaN in the gaps."""
    noise: np.ndarray | None = field(repr=False)
    drift: tuple | None = field(repr=False)
    """At the samples and at the cells."""
    mask: np.ndarray | None = field(repr=False)
    checked: np.ndarray = field(repr=False)
    """The cells that are compared with the truth."""


@cache
def draw(kind, seed):
    random = np.random.default_rng([list(KINDS).index(kind), seed])

    def one_of(choices):
        return choices[random.integers(len(choices))]

    def chance(probability):
        return random.random() < probability

    def draw_axes():
        if ndim == 1 or chance(0.5):
            return {}
        axes = {"azimuth": round(random.uniform(0, 180), 1), "ratio": round(random.uniform(0.5, 0.9), 2)}
        if ndim == 3:
            axes["dip"] = round(random.uniform(-40, 40), 1)
            axes["vertical_ratio"] = round(random.uniform(0.5, 0.9), 2)
        return axes

    shapes, count, dimensions = KINDS[kind]
    shape = shapes[seed % len(shapes)]
    ndim = min(one_of(dimensions), 2 if shape == "Cir(40)" else 3)

    # From a corner of the samples most of them are out of reach, and in the middle a radius is full.
    low = random.uniform(*((0, 8) if kind == "short reach" else (25, 65)), ndim).round()
    grid = gk.Grid((*low, *(low + 6)), 6 / (FAR_FIELD_CELLS if kind == "far field" else CELLS[ndim]))
    cells = truth.centres(grid)
    mask = random.random(grid.shape) < 0.8 if chance(0.3) else None
    open_cells = np.arange(len(cells)) if mask is None else np.flatnonzero(mask)
    checked = random.choice(open_cells, 4 if kind == "far field" else 12, replace=False)

    coords, values = truth.scattered(count, ndim, seed)
    coords[0] = cells[checked[0]]
    values = values[:, None]
    if chance(0.3):
        values = values + random.normal(size=(count, 2))
        values[random.random(count) < 0.05, 1] = np.nan

    mean, trend, drift = None, 0, None
    if shape not in UNBOUNDED and chance(0.25):
        mean = 0.7
    else:
        trend = one_of([0, 0, 1, 2])
        if chance(0.3):
            drift = (random.normal(size=count), random.normal(size=len(cells)))
            drift[0][0] = drift[1][checked[0]]

    search, ellipse = {}, {}
    if kind == "moving":
        terms = truth.monomials(coords, trend).shape[1] + (drift is not None)
        limit = one_of(["max_samples", "max_samples", "radius", "both"])
        if limit != "radius":
            search["max_samples"] = 2 * terms + one_of([3, 14, 30])
        ellipse = draw_axes()
        if limit != "max_samples":
            volume = ellipse.get("ratio", 1) * ellipse.get("vertical_ratio", 1)
            search |= {"radius": round(RADII[ndim] / volume ** (1 / ndim), 1), "min_samples": 2 * terms}

    return Case(
        ndim=ndim,
        shape=shape,
        axes=draw_axes(),
        trend=trend,
        mean=mean,
        block=tuple(random.uniform(0.2, 1.5, ndim).round(2).tolist()) if chance(0.25) else None,
        search=search,
        ellipse=ellipse,
        chunks=one_of([None, grid.shape[0] * 3 // 4]),
        grid=grid,
        coords=coords,
        values=values,
        noise=random.uniform(0, 0.3, count) if chance(0.3) else None,
        drift=drift,
        mask=mask,
        checked=checked,
    )


def model_of(case):
    axes = []
    if case.axes and case.ndim == 2:
        axes = [case.axes["azimuth"], case.axes["ratio"]]
    elif case.axes:
        axes = [case.axes["azimuth"], case.axes["dip"], 0, case.axes["ratio"], case.axes["vertical_ratio"]]
    term = ", ".join([case.shape.removesuffix(")"), *map(str, axes)]) + ")"
    return gk.Variogram.parse(f"{NUGGET} Nug(0) + {PSILL} {term}")


def predict(case, device, chunks):
    """Prediction and variance, as (2, layers, cells)."""
    layers = case.values.shape[1]
    at_samples, at_cells = {}, {}
    if case.drift is not None:
        at_samples["height"] = case.drift[0]
        at_cells["height"] = case.drift[1].reshape(case.grid.shape)
    values = case.values if layers > 1 else case.values[:, 0]
    kriging = gk.Kriging(
        gk.Samples(case.coords, values, covariates=at_samples, error_variance=case.noise),
        model_of(case),
        mean=case.mean,
        trend=case.trend,
        drift=list(at_samples),
        neighborhood=gk.Neighborhood(**case.search, **case.ellipse),
        device=device,
    )
    result = kriging.predict(case.grid, block=case.block, covariates=at_cells, mask=case.mask, chunks=chunks)
    return np.reshape(truth.pair(result), (2, layers, -1))


@cache
def expected(kind, seed):
    """The truth at the checked cells, as (2, layers, cells)."""
    case = draw(kind, seed)
    return np.stack([true_layer(case, values) for values in case.values.T], axis=1)


def true_layer(case, values):
    targets = truth.centres(case.grid)[case.checked]
    isotropic = truth.gamma(case.shape, NUGGET, PSILL)

    def model(lags, smeared=False):
        semivariance = isotropic(truth.stretched(lags, **case.axes) if case.axes else lags, smeared)
        if smeared and case.shape == "Log(3)":  # its jump at the origin is a nugget too
            semivariance += PSILL * np.log(3) * ~lags.any(axis=-1)
        return semivariance

    def pick(number):
        lags = truth.stretched(case.coords - targets[number], **case.ellipse)
        most, radius = case.search.get("max_samples"), case.search.get("radius", np.inf)
        used = truth.nearest(lags, 0, most, radius, allowed=~np.isnan(values))
        return used if len(used) >= case.search.get("min_samples", 1) else used[:0]

    options = {}
    if case.mean is not None:
        options |= {"mean": case.mean, "sill": NUGGET + PSILL}
    if case.noise is not None:
        options["noise"] = case.noise
    if case.block is not None:
        options["block"] = case.block
    if case.drift is not None:
        options["drift"] = (case.drift[0], case.drift[1][case.checked])
    return truth.krige(case.coords, values, targets, model, pick=pick, trend=case.trend, **options)


def assert_true(found, kind, seed):
    case = draw(kind, seed)
    for ours, wanted in zip(found, expected(kind, seed), strict=True):
        assert np.isfinite(wanted).any(), case
        tolerance = 1e-9 * np.nanmax(np.abs(wanted))
        np.testing.assert_allclose(ours[:, case.checked], wanted, rtol=0, atol=tolerance, err_msg=repr(case))
    if case.mask is not None:
        assert np.isnan(found[..., ~case.mask.ravel()]).all(), case


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_a_combination_gives_the_textbook_answer(device, kind, seed):
    case = draw(kind, seed)
    assert_true(predict(case, device, case.chunks), kind, seed)


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in ("short reach", "far field") for seed in range(3)]
)
def test_the_fast_paths_for_all_samples_switch_on(monkeypatch, kind, seed):
    """Without them the formula is evaluated for every sample at every node of every cell."""
    case = draw(kind, seed)
    shape = type(model_of(case).structures[-1])
    formula, sizes = shape.formula, []

    def counting(lags, *others):
        sizes.append(np.size(lags))
        return formula(lags, *others)

    monkeypatch.setattr(shape, "formula", staticmethod(counting))
    found = predict(case, "numpy", None)
    assert_true(found, kind, seed)

    nodes = 1 if case.block is None else 4**case.ndim
    count, layers = case.values.shape
    for_matrices = layers * count**2
    for_cells = count * np.isfinite(found[0]).sum() * nodes
    assert 0 < sum(sizes) - for_matrices < for_cells / 2, case
