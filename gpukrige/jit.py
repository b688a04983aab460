"""Numba compilation with a cache that survives upgrades, read-only installs and crowds of workers."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import codegen, event, types

from gpukrige.errors import logger

CPU_FEATURES: str = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
if CPU_FEATURES is None:
    CPU_FEATURES = codegen.get_host_cpu_features()

# Numba's own annotations describe the compiler's view of these, not a kernel's.
_njit: Any = numba.njit
intrinsic: Any = extending.intrinsic


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that Python calls: serial, without the GIL, cached on disk."""
    # Numba names its cache files after the function, and notices changes to that one file alone. With
    # the digest in the name, no stale code is loaded, and unlike machines never write to the same file.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    try:
        return _njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return _njit(nogil=True, error_model="numpy")(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    dispatcher = _njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    # Numba would compile the function again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(types.unliteral, kinds)), named)
    return dispatcher


@cache
def _digest(folder: Path) -> str:
    package = Path(__file__).parent
    shared = [package / name for name in ("variogram/shapes.py", "engine/lookup.py", "engine/system.py")]
    sources = [path.read_bytes() for path in (*sorted(folder.glob("*.py")), *shared) if path.exists()]
    machine = f"{numba.config.CPU_NAME} {CPU_FEATURES}".encode()  # type: ignore[attr-defined]
    return hashlib.sha256(b"".join([machine, *sources])).hexdigest()[:12]


class _Announcer(event.Listener):
    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("gpukrige."):
            self.announced = True
            logger.warning("Compiling kernels for this CPU. It is done once; later runs start at once.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
