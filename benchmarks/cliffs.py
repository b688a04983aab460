"""The `raster` job, at its own cell size on a quarter of its area, with one thing changed at a time."""

import statistics
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import gpukrige as gk
from benchmarks.common import EXTENT, JOBS, SPHERICAL, figure, print_table, timed
from benchmarks.rounds import alternately, ratios, spread
from gpukrige.engine.system import Query
from gpukrige.engine.z_order import z_order

COORDS, VALUES = JOBS["raster"].data()
GRID = gk.Grid((25_000, 25_000, 75_000, 75_000), EXTENT / 4096)
DEGREE = 111_195.0
ROUNDS = 5
SORTED = "as many points, sorted by place"
SHUFFLED = "as many points, in random order"


@dataclass(frozen=True)
class Case:
    model: str = SPHERICAL
    search: dict[str, Any] = field(default_factory=lambda: {"max_samples": 32})
    coords: Any = None
    crs: Any = None
    target: Any = GRID
    options: dict[str, Any] = field(default_factory=dict)

    def rate(self) -> float:
        samples = gk.Samples(COORDS if self.coords is None else self.coords, VALUES, crs=self.crs)
        kriging = gk.Kriging(samples, self.model, neighborhood=gk.Neighborhood(**self.search), device="cpu")
        cells = self.target.size if isinstance(self.target, gk.Grid) else len(self.target)
        return cells / timed(lambda: kriging.predict(self.target, **self.options).compute())[0]


def cases() -> dict[str, Case]:
    random = np.random.default_rng(1)
    clusters = random.uniform(0, EXTENT, (40, 2))[random.integers(40, size=len(COORDS))]
    lonlat = gk.Grid(np.array(GRID.bounds) / DEGREE, GRID.resolution[0] / DEGREE, crs=4326)
    points = random.uniform(25_000, 75_000, (GRID.size, 2))
    nearest = {
        "32 neighbours, spherical": Case(),
        **{f"{k} neighbours": Case(search={"max_samples": k}) for k in (8, 16, 64, 128)},
        "exponential": Case("0.1 Nug(0) + 0.9 Exp(3333)"),
        "Gaussian": Case("0.1 Nug(0) + 0.9 Gau(5773)"),
        "Matérn 0.8": Case("0.1 Nug(0) + 0.9 Mat(2500, 0.8)"),
        "Matérn 2.5": Case("0.1 Nug(0) + 0.9 Mat(1700, 2.5)"),
        "nested and anisotropic": Case("0.1 Nug(0) + 0.4 Sph(4000, 30, 0.5) + 0.5 Exp(5000, 100, 0.25)"),
        "Gaussian with no nugget, regularised": Case("1 Gau(20000)"),
        "a radius alone, of 32 neighbours on average": Case(search={"radius": 3190}),
        "a search ellipse": Case(search={"max_samples": 32, "azimuth": 30, "ratio": 0.25}),
        "4 sectors": Case(search={"max_samples": 32, "sectors": 4}),
        "blocks of 16 nodes": Case(options={"block": "cell"}),
        "40 tight clusters": Case(coords=clusters + random.normal(scale=500, size=COORDS.shape)),
        "samples in 1% of the grid's area": Case(coords=47_500 + COORDS / 20),
        "lon/lat": Case(coords=COORDS / DEGREE, crs=4326, target=lonlat),
        SORTED: Case(target=points[z_order(Query(points.T))[0]]),
        SHUFFLED: Case(target=points),
        "100,000 points, in random order": Case(target=random.uniform(0, EXTENT, (100_000, 2))),
    }
    also = (
        "exponential",
        "Matérn 2.5",
        "nested and anisotropic",
        "40 tight clusters",
        "lon/lat",
        SHUFFLED,
    )
    patches = {"seamless": True}
    seamless = {f"seamless: {name}": replace(nearest[name], search=patches) for name in also}
    return nearest | {"seamless": Case(search=patches)} | seamless


def main() -> None:
    chosen = {
        name: case for name, case in cases().items() if any(word in name for word in sys.argv[1:] or [""])
    }
    for search in ({"max_samples": 32}, {"seamless": True}):  # which loads the kernels
        Case(search=search).rate()
    rates = alternately({name: case.rate for name, case in chosen.items()}, ROUNDS)
    first = next(iter(rates.values()))
    rows = [
        [
            name,
            figure(statistics.median(own) / 1e6),
            spread(ratios(first, own), "×") if own is not first else "",
        ]
        for name, own in rates.items()
    ]
    print_table(["Case", "Million cells a second", "Time, relative to the first"], rows)
    if SORTED in rates and SHUFFLED in rates:
        slowdown = spread(ratios(rates[SORTED], rates[SHUFFLED]), "×")
        print(f"Points in random order take {slowdown} the time of the same points sorted by place.")


if __name__ == "__main__":
    main()
