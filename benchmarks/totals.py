"""How often the automatic 90% intervals of totals hold the truth, on made sites of many kinds."""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import dask
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

import gpukrige as gk
from benchmarks.common import print_table

GRID = gk.Grid((0, 0, 400, 400), 10)
CELLS = np.stack(np.meshgrid(GRID.coords["x"], GRID.coords["y"]), -1).reshape(-1, 2)
PARCEL = shapely.box(60, 100, 220, 260)
COUNTS = (30, 60, 120, 300)
SITES, REALIZATIONS = 24, 39

CORRELATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "rough": lambda h: np.exp(-h / 60),
    "smooth": lambda h: (1 + h / 25) * np.exp(-h / 25),
    "spherical": lambda h: 1 - 1.5 * np.minimum(h / 130, 1) + 0.5 * np.minimum(h / 130, 1) ** 3,
    "nested": lambda h: 0.5 * np.exp(-h / 12) + 0.5 * np.exp(-((h / 120) ** 2)),
}


@cache
def _root(shape: str, nugget: float, ratio: float) -> np.ndarray:
    places = CELLS @ np.array([[0.8, 0.6 / ratio], [0.6, -0.8 / ratio]])
    return np.linalg.cholesky(
        (1 - nugget) * CORRELATIONS[shape](cdist(places, places)) + nugget * np.eye(len(CELLS))
    )


def field(random: np.random.Generator, shape: str, nugget: float, ratio: float = 1.0) -> np.ndarray:
    return _root(shape, nugget, ratio) @ random.standard_normal(len(CELLS))


def plumes(random: np.random.Generator) -> np.ndarray:
    distances = cdist(random.uniform(0, 400, (6, 2)), CELLS)
    peaks = random.lognormal(4, 0.5, (6, 1)) * np.exp(-distances / random.uniform(20, 50, (6, 1)))
    return (5 + peaks.sum(axis=0)) * np.exp(0.3 * field(random, "nested", 0.4))


KINDS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "Gaussian and smooth": lambda r: 50 + 8 * field(r, "smooth", 0.02),
    "Gaussian with a trend": lambda r: CELLS[:, 0] / 150 + field(r, "nested", 0.2),
    "Lognormal with a large nugget": lambda r: np.exp(0.8 * field(r, "spherical", 0.4)),
    "Lognormal and drawn out": lambda r: np.exp(1.2 * field(r, "smooth", 0.05, 0.4)),
    "Gamma": lambda r: special.gammaincinv(1.5, special.ndtr(field(r, "nested", 0.1))),
    "Half zeros": lambda r: np.maximum(field(r, "spherical", 0.05), 0) ** 1.5,
    "Percentages": lambda r: 100 * special.expit(1.3 * field(r, "rough", 0.1)),
    "Two populations": lambda r: np.where(field(r, "smooth", 0.01) > 0.3, 20, 8) + 2 * field(r, "rough", 0.3),
    "Plumes": plumes,
    "Lognormal, sampled in clusters": lambda r: np.exp(0.9 * field(r, "rough", 0.15)),
}
TOTALS = ("Mean", "Area above", "Total above", "Mean of a parcel")


def site(kind: str, number: int) -> list[float]:
    """For each total: −1 if the truth is under its interval, 1 if it is over, and else 0."""
    random, count = np.random.default_rng([number, list(KINDS).index(kind)]), COUNTS[number % len(COUNTS)]
    truth, chances = KINDS[kind](random), np.ones(len(CELLS))
    if "clusters" in kind:
        chances += 8 * (cdist(random.uniform(0, 400, (4, 2)), CELLS).min(axis=0) < 45)
    taken = random.choice(len(CELLS), count, replace=False, p=chances / chances.sum())
    limit = np.quantile(truth, 0.8)
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        auto = gk.AutoKriging(gk.Samples(CELLS[taken], truth[taken]))
        drawn = auto.simulate(GRID, realizations=REALIZATIONS, seed=number).simulation.compute()
    real = drawn[:1].copy(data=truth.reshape(1, *GRID.shape))
    (lower, upper), true = (
        (_totals(drawn, limit, 0.9, end) for end in ("_lower", "_upper")),
        _totals(real, limit, None, ""),
    )
    return (1.0 * (true > upper) - (true < lower)).tolist()


def _totals(drawn: xr.DataArray, limit: float, level: float | None, end: str) -> np.ndarray:
    whole, parcel = gk.totals(drawn, limit, level=level), gk.totals(drawn, over=PARCEL, level=level)
    return np.array(
        [whole[f"mean{end}"][0], whole[f"area{end}"][1], whole[f"total{end}"][1], parcel[f"mean{end}"][0]]
    )


def main(first: int = 0) -> None:
    sites = pd.MultiIndex.from_product([list(KINDS), range(first, first + SITES)])
    with ProcessPoolExecutor() as pool:
        misses = pd.DataFrame(list(pool.map(site, *zip(*sites, strict=True))), sites, TOTALS)
    counts = [f"{COUNTS[number % len(COUNTS)]} samples" for _, number in sites]
    groups = [
        *misses.groupby(level=0, sort=False),
        *misses.groupby(np.array(counts), sort=False),
        ("All", misses),
    ]
    rows = [
        [
            name,
            len(own),
            *(
                f"{each:.0%}"
                for each in (*(own == 0).mean(), (own < 0).mean(axis=None), (own > 0).mean(axis=None))
            ),
        ]
        for name, own in groups
    ]
    print_table(["Sites", "Count", *TOTALS, "Truth under", "Truth over"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
