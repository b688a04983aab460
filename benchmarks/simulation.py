"""The cost of a conditional realization, in maps from 32 neighbours of the same samples on the same cells."""

import warnings
from collections.abc import Iterator

import gstools
import numpy as np

import gpukrige as gk
from benchmarks.common import EXTENT, Job, best, figure, grid_over, print_table, terrain, timed

CELLS, REALIZATIONS = 2**20, 32
PEER, WINDOW = Job(1000, 1024, None, "0.1 Nug(0) + 0.9 Exp(3333)"), 32
DEGREE = 111_000


def sample_sets() -> Iterator[tuple[str, gk.Samples]]:
    yield "Terrain, lon/lat", terrain()
    for count, crs in ((100, None), (30_000, None), (30_000, 4326)):
        places = EXTENT * np.random.default_rng(0).beta(2, 2, (count, 2))
        values = np.exp(gk.simulate(PEER.model, places).simulation.values[0])
        coords = places if crs is None else (10, 45) + 10 * places / DEGREE
        yield f"Lognormal, {'planar' if crs is None else 'lon/lat'}", gk.Samples(coords, values, crs=crs)


def row(name: str, samples: gk.Samples) -> list[str]:
    grid, auto = grid_over(samples, CELLS), gk.AutoKriging(samples)
    nearest = gk.Kriging(samples, auto.variogram, neighborhood=32)
    one_map = best(lambda: nearest.predict(grid).compute())

    def each_of(method: gk.Kriging, count: int) -> str:
        seconds = best(
            method.simulate(grid, realizations=count).simulation.max().compute, 1 if count > 1 else 2
        )
        return f"{seconds / count / one_map:.1f}"

    alone = each_of(nearest, 1)
    many = [each_of(each, REALIZATIONS) for each in (nearest, gk.Kriging(samples, auto.variogram), auto)]
    weighing = timed(lambda: auto.simulate(grid))[0]
    return [name, f"{len(samples):,}", f"{one_map:.2f}", alone, *many, f"{weighing:.1f}"]


def beside_gstools() -> float:
    coords, values = PEER.data()
    kriging = gk.Kriging(gk.Samples(coords, values), PEER.model, neighborhood=gk.Neighborhood())
    ours = PEER.side**2 / timed(kriging.simulate(PEER.grid, realizations=10).compute)[0]
    model = gstools.Exponential(dim=2, var=0.9, len_scale=3333, nugget=0.1)
    fields = gstools.CondSRF(gstools.krige.Ordinary(model, coords.T, values, exact=True))
    fields.set_pos([axis[:WINDOW] for axis in PEER.grid.coords.values()], "structured")
    return ours * timed(lambda: [fields(seed=seed) for seed in range(10)])[0] / WINDOW**2


def main() -> None:
    warnings.simplefilter("ignore", gk.KrigingWarning)
    costs = ["One alone, 32 neighbours", "32 neighbours", "Default neighbourhood", "Automatic"]
    print_table(
        ["Samples", "Count", "A map, s", *costs, "Weighing, s"], [row(*each) for each in sample_sets()]
    )
    gain = figure(beside_gstools())
    print(f"Ten realizations from all of 1,000 samples are {gain} times as fast as in GSTools.")


if __name__ == "__main__":
    main()
