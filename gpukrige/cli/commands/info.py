"""`gpukrige info`."""

import platform
from importlib import metadata

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.values import refuse_unused, storage_options
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.exit_status import UNFINISHED
from gpukrige.errors import KrigingError
from gpukrige.resources import size_text, usable_cores, usable_memory

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")


def run(store: str | None, state: flags.State, storage: flags.Storage, machine: flags.Machine) -> None:
    if store is not None:
        refuse_unused(flags.given(machine), "with a store")
        info = gk.store_info(store, storage_options=storage_options(storage.storage_options) or None)
        json_lines.report("store", json_lines.fields_of(info) | {"complete": info.complete}, str(info))
        if state.check and not info.complete:
            raise SystemExit(UNFINISHED)
        return
    refuse_unused(flags.given(state) | flags.given(storage), "without a store")
    _describe_machine()
    if machine.benchmark:
        from gpukrige.cli.commands.benchmark import report

        report()


def _describe_machine() -> None:
    from gpukrige.engine.cuda.gpus import describe_devices

    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    gpu_report = describe_devices()
    fields = {
        "version": gk.__version__,
        "python": platform.python_version(),
        "libraries": libraries,
        "architecture": platform.machine(),
        "cores": usable_cores(),
        "memory": usable_memory(),
        "gpus": _gpu_count(),
        "gpu_report": gpu_report,
    }
    lines = [
        f"gpukrige {gk.__version__} on Python {platform.python_version()}",
        ", ".join(f"{name} {version}" for name, version in libraries.items()),
        f"cpu: {platform.machine()}, {usable_cores()} usable cores, {size_text(usable_memory())} of memory",
        *gpu_report,
    ]
    json_lines.report("machine", fields, "\n".join(lines))


def _gpu_count() -> int:
    from gpukrige.engine.cuda.gpus import cards

    try:
        return len(cards())
    except KrigingError:  # The report gives the cause.
        return 0
