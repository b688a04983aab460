"""The standard jobs beside the peers: tables, and the chart docs/images/speed.png."""

import platform
import sys
import tempfile
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import xarray as xr

import gpukrige as gk
from benchmarks import peers
from benchmarks.common import EXTENT, JOBS, Job, apart, best, figure, print_table, timed
from gpukrige.engine.devices import Device
from gpukrige.resources import usable_cores

AGREEMENT = 1e-4  # with a peer, at 99% of cells: krigekit works in single precision
EXACTNESS = 1e-9  # with a direct solve
EXPANSION = 1e-5  # of seamless maps with the plain blend; the values have a standard deviation of 1
PEER_SECONDS = 2.0
CHART = Path(__file__).parents[1] / "docs" / "images" / "speed.png"


def centres(cells: xr.Dataset) -> np.ndarray:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(cells.x, cells.y)])


def answers(cells: xr.Dataset) -> np.ndarray:
    return cells[["prediction", "variance"]].to_array().values.reshape(2, -1)


def ours(job: Job) -> float:
    data = job.data()
    spots = (
        job.lazy(data)
        .compute()
        .isel(time=0, x=slice(7, None, 251), y=slice(3, None, job.side // 3), missing_dims="ignore")
    )
    if job.seamless:
        plain = job.kriging(data, device="numpy").predict(centres(spots)).isel(time=0, missing_dims="ignore")
        error = np.abs(answers(spots) - answers(plain)).max()
        assert error < EXPANSION, f"{job} is off the plain blend by {error:.1e}"
    else:
        error = np.abs(answers(spots) - job.direct(centres(spots))).max()
        assert error < EXACTNESS, f"{job} is off a direct solve by {error:.1e}"
    return best(lambda: job.lazy(data).compute())


def theirs(job: Job, name: str) -> tuple[float, float] | None:
    """A peer's cells a second on a growing window in the middle of the grid, and how far it is from us."""
    solve = peers.KRIGING[name](job)
    if solve is None:
        return None
    result, side = job.lazy(job.data()), 1

    def window() -> xr.Dataset:
        middle = slice((job.side - side) // 2, (job.side + side) // 2)
        return result.isel(x=middle, y=middle)

    fixed, spent = solve(centres(window()))[0], 0.0
    fixed = min(fixed, solve(centres(window()))[0]) if fixed < 1 else fixed
    side = 32 if job.neighbors else 1
    while spent < max(PEER_SECONDS, fixed / 2) and side < job.side:
        side = min(side * (4 if spent < max(0.3, fixed / 8) and side > 1 else 2), job.side)
        seconds, found = solve(centres(window()))
        spent = seconds - fixed
    return (side**2 - 1) / spent, np.quantile(np.abs(found - answers(window())).max(axis=0), 0.99)


def our_variogram(count: int) -> tuple[float, np.ndarray]:
    coords, values = Job(count, 1).data()

    def estimate() -> np.ndarray:
        return gk.empirical_variogram(
            gk.Samples(coords, values), cutoff=peers.CUTOFF, bins=peers.BINS
        ).semivariance.values

    return best(estimate), estimate()


def their_variogram(name: str) -> tuple[float, float] | None:
    estimate, count = peers.VARIOGRAM[name]
    found = estimate(*Job(count, 1).data())
    return found and (count**2 / 2 / found[0], np.abs(found[1] - our_variogram(count)[1]).max())


def raster_variants() -> dict[str, float]:
    job = JOBS["raster"]
    data = job.data()

    def to_zarr() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return timed(lambda: gk.to_zarr(job.lazy(data, dtype="float32"), f"{folder}/map.zarr"))[0]

    rounds = [
        [
            timed(lambda: job.lazy(data).compute())[0],
            to_zarr(),
            timed(lambda: job.lazy(data, trend=1).compute())[0],
        ]
        for _ in range(4)
    ]
    memory, stored, trend = np.min(rounds, axis=0)
    return {"stored": stored / memory, "trend": trend / memory}


def distances_from_all_samples() -> list[float]:
    """Of `raster` from 32 neighbours and from patches: the RMS at random places, in standard errors."""
    job = JOBS["raster"]
    places = np.random.default_rng(1).uniform(0, EXTENT, (1000, 2))
    exact, *others = (
        answers(each.kriging(job.data()).predict(places))
        for each in (replace(job, neighbors=None), job, JOBS["seamless raster"])
    )
    return [float(np.sqrt(np.mean((found[0] - exact[0]) ** 2 / exact[1]))) for found in others]


def layers_one_by_one() -> float:
    job = JOBS["stack"]
    coords, values = job.data()
    job.lazy((coords, values[:, 0])).compute()
    return sum(timed(lambda layer=layer: job.lazy((coords, layer)).compute())[0] for layer in values.T)


def dgemm_rate() -> float:
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    return 2 * 3000**3 / best(lambda: matrix @ matrix, 4)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor()
    )
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numba", "krigekit", "boitata", "PyKrige", "GSTools")
    )
    solver = type(Device().solver()).__name__
    hardware = f"{usable_cores()} cores of an {name}, with the `{solver}`"
    return f"Measured on {hardware}; Python {platform.python_version()}, {versions}."


def draw(rates: dict[str, dict[str, float]]) -> None:
    from matplotlib.figure import Figure

    chart = Figure(figsize=(10, 4.6), layout="constrained")
    for ax, (job, found) in zip(chart.subplots(2, 2).flat, rates.items(), strict=False):
        names = sorted(found, key=found.__getitem__)
        bars = ax.barh(
            names,
            [found[name] for name in names],
            color=["#1f6fb2" if name == "gpukrige" else "#a8a8a8" for name in names],
        )
        ax.bar_label(bars, [figure(found[name]) for name in names], padding=3)
        ax.set(xticks=[], xlim=(0, 1.3 * max(found.values())))
        ax.set_title(f"{job}: {'pairs' if job == 'variogram' else 'cells'} a second", loc="left")
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    chart.savefig(CHART, dpi=100)


def main() -> None:
    seconds = {name: apart(ours, job) for name, job in JOBS.items()} | {
        "variogram": apart(our_variogram, 50_000)[0]
    }
    rates, rows, leads = {}, [], {}
    for job in ("raster", "dense", "global", "variogram"):
        if job == "variogram":
            size, found = 50_000**2 / 2, {name: apart(their_variogram, name) for name in peers.VARIOGRAM}
        else:
            size, found = (
                JOBS[job].side ** 2,
                {name: apart(theirs, JOBS[job], name) for name in peers.KRIGING},
            )
        print(job, seconds[job], found, file=sys.stderr)
        agreeing = {name: each[0] for name, each in found.items() if each and each[1] < AGREEMENT}
        rates[job] = agreeing | {"gpukrige": size / seconds[job]}
        fastest = max(agreeing, key=agreeing.__getitem__)
        leads[job] = f"{figure(rates[job]['gpukrige'] / agreeing[fastest])} × {fastest}"
        cells = [
            "–"
            if not each
            else figure(each[0]) + ("" if name in agreeing else f" (differs by {each[1]:.0e})")
            for name, each in ((name, found.get(name)) for name in peers.KRIGING)
        ]
        rows.append([f"`{job}`", figure(rates[job]["gpukrige"]), *cells])

    variants, singly, dgemm = apart(raster_variants), apart(layers_one_by_one), apart(dgemm_rate)
    share = rates["global"]["gpukrige"] * JOBS["global"].samples ** 2 / dgemm
    peer_rate, peer = max((rate, name) for name, rate in rates["raster"].items() if name != "gpukrige")
    lead = JOBS["raster"].side ** 2 / seconds["seamless raster"] / peer_rate
    nearest, blend = apart(distances_from_all_samples)
    results = [
        ["`raster`", f"{figure(seconds['raster'])} s", leads["raster"]],
        ["`raster` to Zarr as float32", "", f"{variants['stored']:.2f} × the time in memory"],
        ["`raster` with a linear trend", "", f"{variants['trend']:.2f} × the time without"],
        ["`dense`", f"{figure(seconds['dense'])} s", leads["dense"]],
        [
            "`global`",
            f"{figure(seconds['global'])} s",
            f"{leads['global']}; {share:.0%} of the limit of n² a cell at `dgemm`'s {dgemm / 1e9:.0f} "
            "GFLOP/s",
        ],
        [
            "`stack`",
            f"{figure(seconds['stack'])} s",
            f"{figure(singly / seconds['stack'])} × its layers one by one",
        ],
        ["`variogram`", f"{figure(seconds['variogram'])} s", leads["variogram"]],
        [
            "`raster`, seamless",
            f"{figure(seconds['seamless raster'])} s",
            f"{figure(lead)} × {peer} with its 32 neighbours, since no peer has patches. From all samples "
            f"that map is {nearest:.2f} standard errors away (RMS), and this one {blend:.2f}.",
        ],
    ]
    for name in ("dense", "stack"):
        own = seconds[f"seamless {name}"]
        ratio = f"{own / seconds[name]:.2f} × the time with 32 neighbours"
        results.append([f"`{name}`, seamless", f"{figure(own)} s", ratio])
    print(machine(), end="\n\n")
    print_table(["Job", "Time", "Result"], results)
    print("Cells a second; for `variogram`, pairs of samples a second, whether within the cutoff or not:\n")
    print_table(["Job", "gpukrige", *peers.KRIGING], rows)
    draw(rates)


if __name__ == "__main__":
    main()
