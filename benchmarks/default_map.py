"""The map that users get by default, beside the fastest peer: a table, and a line of the README."""

import tempfile
import warnings
from functools import partial

import numpy as np
from scipy.stats import gmean

import gpukrige as gk
from benchmarks.common import ROOT, figure, grid_over, print_table, put_between_marks, terrain, timed
from benchmarks.rounds import alternately, ratios, spread

CELLS = 4096**2
ROUNDS = 3
PEER_ROWS = 16  # in each of four bands


def made(places: np.ndarray, model: str, skew: float = 0.0, crs: int | None = None) -> gk.Samples:
    points = gk.Samples(places, crs=crs)
    field = gk.simulate(model, points, seed=1).simulation.values[0]
    return gk.Samples(places, np.exp(skew * field) if skew else field, crs=crs)


def data_sets() -> dict[str, gk.Samples]:
    random = np.random.default_rng(0)
    towns = random.uniform((0, 40), (20, 55), (40, 2))
    stations = towns[random.integers(40, size=2000)] + random.normal(0, 0.8, (2000, 2))
    along, across = np.meshgrid(np.arange(0, 50_000, 125), np.arange(0, 50_000, 1000))
    lines = np.column_stack([along.ravel(), across.ravel() + random.normal(0, 20, along.size)])
    return {
        "Wells, skewed": made(random.uniform(0, 1000, (80, 2)), "0.1 Nug(0) + 1 Sph(400)", 0.8),
        "Clustered stations in lon/lat, skewed": made(stations, "0.2 Nug(0) + 1 Exp(100000)", 1.0, 4326),
        "`examples/terrain.csv`": terrain(),
        "Survey lines, smooth": made(lines, "1 Mat(900, 1.5) + 0.1 Exp(8000)"),
    }


def our_rate(samples: gk.Samples, choices: dict[str, object], grid: gk.Grid) -> float:
    """Each run has a new method, which has remembered nothing."""
    auto = gk.AutoKriging(samples, choices=choices, device="cpu")
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = timed(lambda: gk.to_zarr(auto.predict(grid, dtype="float32"), f"{folder}/map.zarr"))
    return grid.size / seconds


def peer_rate(samples: gk.Samples, grid: gk.Grid) -> float:
    import krigekit

    x, y = grid.coords.values()
    firsts = np.linspace(0, len(y) - PEER_ROWS, 6)[1:-1].astype(int)
    rows = np.concatenate([y[first : first + PEER_ROWS] for first in firsts])
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(x, rows)])
    model = {"vtype": "sph", "nugget": 0.1, "sill": 0.9, "a_major": np.ptp(samples.coords, axis=0).max() / 10}
    coords, values = np.array(samples.coords), np.array(samples.values)
    return len(cells) / timed(lambda: krigekit.ordinary_kriging(coords, values, cells, model, nmax=32))[0]


def main() -> None:
    warnings.simplefilter("ignore", gk.KrigingWarning)
    rows, leads = [], []
    for name, samples in data_sets().items():
        grid = grid_over(samples, CELLS)
        gk.AutoKriging(samples, device="cpu")  # which compiles or loads the kernels
        seconds, auto = timed(partial(gk.AutoKriging, samples, device="cpu"))
        result = auto.predict(grid)
        result.isel(x=0, y=0).compute()
        ours, theirs = partial(our_rate, samples, result.attrs, grid), partial(peer_rate, samples, grid)
        rates = alternately({"ours": ours, "theirs": theirs}, ROUNDS)
        own = ratios(rates["ours"], rates["theirs"])
        leads.append(np.median(own))
        speed = figure(np.median(rates["ours"]))
        rows.append([name, f"{len(samples):,}", f"{seconds:.1f} s", speed, spread(own, "×")])
    print_table(["Data", "Samples", "Choice", "Cells a second", "Against krigekit"], rows)
    usual, least, most = map(figure, (gmean(leads), min(leads), max(leads)))
    line = (
        "The default map is `AutoKriging`, with its transform and local model. It is written to Zarr\n"
        f"{usual} times as fast as krigekit makes a plain one in memory ({least} to {most} on four sets)."
    )
    put_between_marks(ROOT / "README.md", "default", line)


if __name__ == "__main__":
    main()
