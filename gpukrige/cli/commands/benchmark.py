"""`gpukrige info --benchmark`: check every kernel on each GPU, and time some jobs on both devices."""

import time
from typing import Any, NamedTuple

import numpy as np

import gpukrige as gk
from gpukrige.cli.output import json_lines
from gpukrige.engine.cuda.gpus import cards, fault_in
from gpukrige.engine.cuda.guard import EVERY_CHECK, EXPANSION_TOLERANCE
from gpukrige.errors import KrigingError, quietly
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs
from gpukrige.methods.fitted import SLACK

EXTENT = 100_000.0
SPHERICAL = "0.1 Nug(0) + 0.9 Sph(10000)"
SECONDS = 2.0  # for each job on each device
COMPARED = 24  # cells along a side


class TimedJob(NamedTuple):
    samples: int
    side: int
    neighborhood: gk.Neighborhood | None
    """None for the default map."""
    model: str = SPHERICAL
    layers: int = 1


JOBS = {
    "default map": TimedJob(3000, 4096, None),
    "raster": TimedJob(10_000, 4096, gk.Neighborhood(32)),
    "raster, 100 neighbours": TimedJob(10_000, 4096, gk.Neighborhood(100)),
    "seamless raster": TimedJob(10_000, 4096, gk.Neighborhood(seamless=True)),
    "dense": TimedJob(1_000_000, 1024, gk.Neighborhood(32)),
    "global": TimedJob(2000, 512, gk.Neighborhood(None), "0.1 Nug(0) + 0.9 Exp(3333)"),
    "stack": TimedJob(500, 512, gk.Neighborhood(32), layers=365),
}


def report() -> None:
    """Print tables in Markdown, or an event for each row. It ends with an error if a GPU fails."""
    kernels_agree = _check_kernels()
    jobs_agree = _time_jobs()
    if not (kernels_agree and jobs_agree):
        raise KrigingError("A GPU has failed. Please report the text above, and use --device cpu meanwhile.")


def _check_kernels() -> bool:
    agree = True
    json_lines.show("\n| GPU | Kernels | Check |\n|---|---|---|")
    for card in cards():
        for check in EVERY_CHECK:
            fault = fault_in(card, check)
            agree &= fault is None
            row = f"| {card.number} | {check} | {_cell(fault) if fault else 'agrees with the CPU'} |"
            json_lines.report("gpu_check", {"gpu": card.number, "kernels": str(check), "fault": fault}, row)
    return agree


def _time_jobs() -> bool:
    agree = True
    json_lines.show("\n| Job | CPU, cells a second | GPU | GPU / CPU | Largest difference |")
    json_lines.show("|---|---|---|---|---|")
    for name, job in JOBS.items():
        cpu, expected = _measure(job, "cpu")
        fields: dict[str, object] = {"job": name, "cpu": cpu, "gpu": None, "difference": None, "fault": None}
        try:
            gpu, found = _measure(job, "cuda")
        except Exception as error:  # whatever it is belongs in the report
            agree = False
            fault = f"{type(error).__name__}: {error}"
            fields["fault"] = fault
            row = f"| {name} | {cpu:,.0f} | {_cell(fault)} | | |"
        else:
            difference = float(np.abs(found - expected).max())
            agree &= difference <= 2 * (SLACK if job.neighborhood is None else EXPANSION_TOLERANCE)
            fields |= {"gpu": gpu, "difference": difference}
            row = f"| {name} | {cpu:,.0f} | {gpu:,.0f} | {gpu / cpu:.2f} | {difference:.0e} |"
        json_lines.report("benchmark", fields, row)
    return agree


def _cell(text: str) -> str:
    """As code, so that nothing in it is read as Markdown."""
    return "`" + " ".join(text.replace("`", "'").replace("|", "/").split()) + "`"


def _method(job: TimedJob, device: Any) -> "gk.Kriging":
    random = np.random.default_rng(0)
    coords = random.uniform(0, EXTENT, (job.samples, 2))
    values = random.normal(size=(job.samples, job.layers))
    if job.neighborhood is None:  # Skewed values, which are rougher in the east, need all of its parts.
        x, y = coords.T / EXTENT
        skewed = np.exp(np.sin(20 * x) * np.cos(15 * y) + 0.3 * x * values[:, 0])
        return gk.AutoKriging(gk.Samples(coords, skewed), device=device)
    samples = gk.Samples(coords, values if job.layers > 1 else values[:, 0])
    return gk.Kriging(samples, job.model, neighborhood=job.neighborhood, device=device)


def _measure(job: TimedJob, device: Any) -> tuple[float, np.ndarray]:
    """The cells a second on all threads, without the set-up, and the results in a window."""
    with quietly():
        result = _method(job, device).predict(gk.Grid((0, 0, EXTENT, EXTENT), EXTENT / job.side))
    corner = result.isel(x=slice(COMPARED), y=slice(COMPARED))
    window = corner[["prediction", "variance"]].to_dataarray().values  # this also compiles the kernels

    slabs = Slabs(result)
    runner = runner_for(slabs)
    runner.try_out()
    done, start = 0, time.perf_counter()
    while time.perf_counter() - start < SECONDS or not done:
        runner.run(range(len(slabs)), lambda slab: None, lambda nothing: None)
        done += job.side**2
    return done / (time.perf_counter() - start), window
