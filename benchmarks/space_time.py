"""A space-time cube from a year of daily stations, beside gstat's `krigeST`."""

import numpy as np
import xarray as xr

import gpukrige as gk
from benchmarks import peers
from benchmarks.common import figure, print_table, timed
from benchmarks.rounds import alternately, ratios, spread

STATIONS, DAYS, NEIGHBORS = 70, 365, 50
SIDE = 700_000.0
ROUNDS = 4
MODEL = gk.SpaceTime.separable("0.14 Nug(0) + 0.86 Exp(558000)", "1 Sph(5.6)", sill=124)
IN_R = "vgmST('separable', space = vgm(0.86, 'Exp', 558000, 0.14), time = vgm(1, 'Sph', 5.6), sill = 124)"
GRID = gk.Grid((0, 0, SIDE, SIDE), 2500)
TIMES = np.arange(100.0, 110.0)
WINDOW = {"time": slice(4, 6), "x": slice(132, 148), "y": slice(132, 148)}
AGREEMENT = 1e-6


def main() -> None:
    random = np.random.default_rng(0)
    coords = random.uniform(0, SIDE, (STATIONS, 2))
    values = np.where(random.random((STATIONS, DAYS)) < 0.08, np.nan, random.normal(size=(STATIONS, DAYS)))

    def cube() -> xr.Dataset:
        search = gk.Neighborhood(NEIGHBORS)
        return gk.SpaceTimeKriging(
            gk.Samples(coords, values), MODEL, neighborhood=search, device="cpu"
        ).predict(GRID, TIMES)

    window = cube().isel(WINDOW).compute()
    measures = {"gpukrige": lambda: GRID.size * len(TIMES) / timed(cube().compute)[0]}
    if peers.has_gstat():
        days, stations = np.nonzero(~np.isnan(values.T))
        records = np.column_stack([coords[stations], values[stations, days], days])
        cells = np.column_stack([axis.ravel() for axis in np.meshgrid(window.x, window.y)])
        ours = window[["prediction", "variance"]].to_array().values.reshape(2, -1)

        def theirs() -> float:
            fixed, _ = peers.gstat_in_time(records, cells[:2], window.time.values, IN_R, NEIGHBORS)
            seconds, found = peers.gstat_in_time(records, cells, window.time.values, IN_R, NEIGHBORS)
            assert np.quantile(np.abs(found - ours).max(axis=0), 0.9) < AGREEMENT, np.abs(found - ours).max()
            return (ours.shape[1] - 2 * window.sizes["time"]) / (seconds - fixed)

        measures["gstat"] = theirs
    rates = alternately(measures, ROUNDS)
    rows = [[name, spread(own, "cells a second")] for name, own in rates.items()]
    if "gstat" in rates:
        rows.append(["Ratio", spread(ratios(*rates.values()), "×")])
    print_table([f"{figure(GRID.size * len(TIMES))} cells", "Rate"], rows)


if __name__ == "__main__":
    main()
