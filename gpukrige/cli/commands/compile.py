"""`gpukrige compile`."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

import gpukrige as gk
from gpukrige import startup
from gpukrige.cli.output import json_lines
from gpukrige.errors import KrigingError, quietly, suggestion
from gpukrige.jit import kernels
from gpukrige.jit.kinds import KINDS
from gpukrige.jit.toolchain import require_numba
from gpukrige.resources import usable_cores


def run(kinds: str | None) -> None:
    if kinds is None:
        _build_here()
        return
    names = list(KINDS) if kinds == "all" else [name.strip() for name in kinds.split(",")]
    for name in names:
        if name not in KINDS:
            raise KrigingError(
                f"{name!r} is no kind of CPU of this architecture. {suggestion(name, [*KINDS, 'all'])}"
            )
    command = [sys.executable, "-m", "gpukrige", "compile"]
    if json_lines.wanted():
        command.append("--json")
    for name in names:
        json_lines.show(f"For {name}:")
        target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": KINDS[name]}
        if subprocess.run(command, env=os.environ | target).returncode:
            raise KrigingError(f"The kernels for {name} could not be built. The cause is above.")


def _build_here() -> None:
    require_numba()
    start = time.monotonic()
    with _patches_on_another_core(), quietly():
        built = kernels.build_ahead(_small_jobs)
    folders = {kernel.folder() for kernel in built}
    if None in folders:
        raise KrigingError("The kernels cannot be stored. Set NUMBA_CACHE_DIR to a folder that has room.")
    place = os.path.commonpath([str(folder) for folder in folders])
    seconds = round(time.monotonic() - start, 3)
    fields = {
        "kind": os.environ.get("NUMBA_CPU_NAME"),
        "kernels": len(built),
        "folder": place,
        "seconds": seconds,
    }
    text = f"{len(built)} kernels are ready under {place}, after {seconds:.0f} s."
    json_lines.report("compiled", fields, text)


@contextmanager
def _patches_on_another_core() -> Iterator[None]:
    """They take about half of the time. Whatever that process does not finish is built here."""
    if usable_cores() < 2:
        yield
        return
    command = [sys.executable, "-c", f"from {__name__} import build_patches; build_patches()"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()


def build_patches() -> None:
    from gpukrige.engine.cpu.patches import expansion, greedy, plain

    for kernel in (plain.add_at_lists, greedy.pick_all, expansion.add_on_grid):
        kernel.build()


def _small_jobs() -> None:
    """They call each kernel that takes arrays."""
    from gpukrige.engine.cpu import broken_line, waves  # noqa: F401  No small job would import these.
    from gpukrige.variogram.fit import group_kernels  # noqa: F401

    startup.BEFORE_LOADING = startup.BEFORE_COMPILING = 0.0
    random = np.random.default_rng(0)
    samples = gk.Samples(random.random((300, 2)) ** 2, random.normal(size=300))
    gk.empirical_variogram(samples)
    gk.variogram_map(samples)
    gk.variogram_cloud(samples)
    for near in (gk.Neighborhood(8), gk.Neighborhood(24, seamless=True)):
        kriging = gk.Kriging(samples, "0.1 Nug(0) + 1 Exp(0.2)", neighborhood=near)
        kriging.predict(samples.coords[:2]).compute(scheduler="synchronous")
