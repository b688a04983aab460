"""`gpukrige info`."""

import platform
from importlib import metadata

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.values import refuse_unused, storage_options
from gpukrige.resources import size_text, usable_cores, usable_memory

_LIBRARIES = ("numpy", "scipy", "numba", "dask", "xarray", "zarr")


def run(store: str | None, storage: flags.Storage, machine: flags.Machine) -> None:
    if store is not None:
        refuse_unused(flags.given(machine), "with a store")
        print(gk.store_info(store, storage_options=storage_options(storage.storage_options) or None))
        return
    from gpukrige.engine.cuda.gpus import describe_devices

    refuse_unused(flags.given(storage), "without a store")
    print(f"gpukrige {gk.__version__} on Python {platform.python_version()}")
    print(", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES))
    print(f"cpu: {platform.machine()}, {usable_cores()} usable cores, {size_text(usable_memory())} of memory")
    print("\n".join(describe_devices()))
    if machine.benchmark:
        from gpukrige.cli.benchmark import report

        for line in report():
            print(line, flush=True)
