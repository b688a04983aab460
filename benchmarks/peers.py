"""The other packages, each as a function from targets to (seconds, prediction, variance).

A peer's set-up is outside its time wherever its interface allows. What remains is taken off by timing two
sizes of window.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpukrige as gk
from benchmarks.common import EXTENT, Job, timed

Solve = Callable[[np.ndarray], tuple[float, np.ndarray]]
CUTOFF, BINS = 30_000.0, 15


def _parameters(job: Job) -> tuple[str, float, float, float, float]:
    """The shape's name, nugget, psill, practical range and scale."""
    nugget, part = gk.Variogram.parse(job.model).structures
    return type(part).__name__.lower(), nugget.psill, part.psill, part.range, part.scale


def krigekit(job: Job) -> Solve:
    import krigekit

    (coords, values), (shape, nugget, psill, reach, _) = job.data(), _parameters(job)

    def solve(targets: np.ndarray) -> tuple[float, np.ndarray]:
        kriging = krigekit.Kriging(ndim=2, nvar=1)
        kriging.set_obs(ivar=1, coord=coords, value=values)
        kriging.set_grid(coord=targets)
        kriging.set_vgm(ivar=1, jvar=1, vtype=shape[:3], nugget=nugget, sill=psill, a_major=reach)
        kriging.set_search(ivar=1, nmax=job.neighbors or job.samples)
        return timed(kriging.solve)[0], np.array(kriging.get_results())

    return solve


def boitata(job: Job) -> Solve:
    import boitata

    shape, nugget, psill, reach, _ = _parameters(job)
    model = boitata.Variogram([boitata.Structure(shape, psill, reach)], nugget=nugget)
    search = boitata.Search(2 * EXTENT, max_samples=job.neighbors or job.samples)
    kriging = boitata.OrdinaryKriging(model, search).fit(*job.data())
    return lambda targets: timed(lambda: np.array(kriging.predict(targets, return_variance=True)))


def pykrige(job: Job) -> Solve | None:
    import pykrige

    if job.samples > 20_000:  # it forms all pairs
        return None
    (coords, values), (shape, nugget, psill, reach, _) = job.data(), _parameters(job)
    kriging = pykrige.OrdinaryKriging(
        *coords.T, values, shape, {"psill": psill, "range": reach, "nugget": nugget}
    )
    options = {"backend": "C", "n_closest_points": job.neighbors} if job.neighbors else {}
    return lambda targets: timed(lambda: np.array(kriging.execute("points", *targets.T.copy(), **options)))


def gstools(job: Job) -> Solve | None:
    import gstools

    if job.neighbors:  # it has no moving neighbourhood
        return None
    (coords, values), (shape, nugget, psill, _, scale) = job.data(), _parameters(job)
    model = getattr(gstools, shape.capitalize())(dim=2, var=psill, len_scale=scale, nugget=nugget)
    kriging = gstools.krige.Ordinary(model, coords.T, values, exact=True)
    return lambda targets: timed(lambda: np.array(kriging(targets.T)))


def has_gstat() -> bool:
    command = ["Rscript", "-e", "library(gstat)"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def _in_r(expression: str, columns: str, **tables: np.ndarray) -> tuple[float, np.ndarray]:
    """Time an expression on tables of x, y, v and t, and return some columns of its result."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages(library(gstat))"]
        for name, table in tables.items():
            table.tofile(Path(folder, name))
            numbers = f"matrix(readBin('{name}', 'double', {table.size}), {len(table)}, byrow=TRUE)"
            lines.append(
                f"{name} = setNames(data.frame({numbers}), c('x', 'y', 'v', 't')[1:{table.shape[1]}])"
            )
        lines.append(f"seconds = system.time(r <- {expression})[['elapsed']]")
        lines.append(f"writeBin(c(seconds, as.numeric(unlist(r[, c({columns})]))), 'out')")
        subprocess.run(["Rscript", "-e", "; ".join(lines)], cwd=folder, check=True, capture_output=True)
        numbers = np.fromfile(Path(folder, "out"))
    return numbers[0], numbers[1:].reshape(2, -1)


def gstat(job: Job) -> Solve | None:
    shape, nugget, psill, _, scale = _parameters(job)
    model = f"vgm({psill}, '{shape[:3].capitalize()}', {scale}, {nugget})"
    call = f"krige(v ~ 1, ~x + y, samples, targets, {model}, nmax={job.neighbors or 'Inf'}, debug.level=0)"
    samples = np.column_stack(job.data())
    return (
        (lambda targets: _in_r(call, "'var1.pred', 'var1.var'", samples=samples, targets=targets))
        if has_gstat()
        else None
    )


def gstat_in_time(
    records: np.ndarray, cells: np.ndarray, days: np.ndarray, model: str, most: int
) -> tuple[float, np.ndarray]:
    """`krigeST` from records (x, y, value, day), for a `vgmST` call. It gives (2, days · cells)."""
    dated = "as.POSIXct('2005-01-01', tz = 'UTC') + 86400 *"
    data = f"spacetime::STIDF(sp::SpatialPoints(records[1:2]), {dated} records$t, records['v'])"
    cube = f"spacetime::STF(sp::SpatialPoints(cells), {dated} days$x)"
    search = f"nmax = {most}, stAni = 150000 / 86400, bufferNmax = 4, computeVar = TRUE, progress = FALSE"
    call = f"krigeST(v ~ 1, {data}, {cube}, structure({model}, `temporal unit` = 'days'), {search})@data"
    return _in_r(call, "'var1.pred', 'var1.var'", records=records, cells=cells, days=days[:, None])


def boitata_variogram(coords: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    import boitata

    return timed(
        lambda: np.array(boitata.experimental_variogram(coords, values, CUTOFF / BINS, CUTOFF).gammas)
    )


def gstools_variogram(coords: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    import gstools

    return timed(lambda: gstools.vario_estimate(coords.T, values, np.linspace(0, CUTOFF, BINS + 1))[1])


def gstat_variogram(coords: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray] | None:
    if not has_gstat():
        return None
    call = f"variogram(v ~ 1, ~x + y, samples, cutoff={CUTOFF}, width={CUTOFF / BINS})"
    seconds, columns = _in_r(call, "'gamma', 'np'", samples=np.column_stack([coords, values]))
    return seconds, columns[0]


KRIGING = {"krigekit": krigekit, "boitata": boitata, "gstat": gstat, "PyKrige": pykrige, "GSTools": gstools}
# With the samples that each is given: a slow one takes fewer, and is credited with its rate of pairs.
VARIOGRAM = {
    "boitata": (boitata_variogram, 50_000),
    "gstat": (gstat_variogram, 20_000),
    "GSTools": (gstools_variogram, 10_000),
}
