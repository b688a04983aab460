"""The time of polygons, of blocks under a transform, and of disjunctive kriging."""

from collections.abc import Callable

import numpy as np
import shapely

import gpukrige as gk
from benchmarks.common import best, figure, print_table

SIDE = 100_000
MODEL = "0.1 Nug(0) + 0.9 Exp(5000)"


def samples(count: int) -> gk.Samples:
    coords = np.random.default_rng(0).uniform(0, SIDE, (count, 2))
    return gk.Samples(coords, np.exp(np.sin(coords / 9000).sum(axis=1)))


def fields(count: int) -> list[shapely.Polygon]:
    """They tile the square, in no order."""
    seeds = shapely.multipoints(np.random.default_rng(1).uniform(0, SIDE, (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds))
    return list(
        np.random.default_rng(2).permutation(shapely.intersection(cells, shapely.box(0, 0, SIDE, SIDE)))
    )


def main() -> None:
    polygons, grid = fields(10_000), gk.Grid((0, 0, SIDE, SIDE), SIDE / 256)
    few, many, crowd = samples(200), samples(10_000), samples(100_000)
    nearest = gk.Neighborhood(32)
    jobs: dict[str, Callable[[], object]] = {
        "10,000 polygons, all of 200 samples": lambda: gk.Kriging(few, MODEL).predict(polygons),
        "10,000 polygons, 10,000 samples": lambda: gk.Kriging(many, MODEL).predict(polygons),
        "The same, with 32 neighbours": lambda: gk.Kriging(many, MODEL, neighborhood=nearest).predict(
            polygons
        ),
        "The same, lognormal": lambda: gk.Kriging(many, MODEL, transform="log").predict(polygons),
        "100 polygons, 100,000 samples": lambda: gk.Kriging(crowd, MODEL).predict(fields(100)),
        "256² blocks, 10,000 samples": lambda: gk.Kriging(many, MODEL).predict(grid, block="cell").compute(),
        "The same blocks, lognormal": lambda: (
            gk.Kriging(many, MODEL, transform="log").predict(grid, block="cell").compute()
        ),
        "Disjunctive kriging of 256² cells, all of 200 samples": lambda: (
            gk.DisjunctiveKriging(few, MODEL).predict(grid).compute()
        ),
        "The same, 10,000 samples": lambda: gk.DisjunctiveKriging(many, MODEL).predict(grid).compute(),
    }
    print_table(["Job", "Seconds"], [[name, figure(best(job, 3))] for name, job in jobs.items()])


if __name__ == "__main__":
    main()
