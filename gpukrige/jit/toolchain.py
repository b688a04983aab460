"""Numba, if it works here, and the machine and settings for which kernels are built."""

import os
import sys
from typing import Any

from gpukrige.errors import KrigingError
from gpukrige.jit.kinds import KINDS


class KernelError(KrigingError):
    """A kernel cannot be built. The message gives the cause."""


class NotRunError(KernelError):
    """A kernel has been built ahead, and is not to run."""


def summary(error: BaseException) -> str:
    """Put an error on one line, since those of Numba run to pages."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {' '.join(lines[:2])[:200].rstrip('.')}"


def _import_numba() -> tuple[Any, str | None]:
    """Return Numba and None, or None and the reason why it cannot be used."""
    try:
        import numba
        import numba.extending
    except Exception as error:  # a broken install can raise anything
        return None, f"Numba cannot be imported ({summary(error)}). Install a Numba that works here."
    if getattr(numba.config, "DISABLE_JIT", False):
        return None, "Numba is switched off by NUMBA_DISABLE_JIT. Unset that variable to compile them."
    return numba, None


numba, _obstacle = _import_numba()


def require_numba() -> None:
    """Raise a KernelError if no kernel at all can be built."""
    if _obstacle:
        raise KernelError(f"The CPU kernels cannot be built. {_obstacle}")


def intrinsic(typer: Any) -> Any:
    """Define a function that emits its own instructions, as `numba.extending.intrinsic` does."""
    return numba.extending.intrinsic(typer) if numba else typer


def _cpu_features() -> str:
    """The instruction sets that Numba compiles for, in LLVM's notation."""
    if not numba:
        return ""
    chosen = getattr(numba.config, "CPU_FEATURES", None)
    if chosen is not None:
        return chosen
    try:
        from numba.core.codegen import get_host_cpu_features
    except ImportError:
        return ""  # code that asks for no particular instructions runs everywhere
    return get_host_cpu_features()


def _setting(name: str, choices: tuple[str, ...]) -> str:
    value = os.environ.get(name, "")
    if value and value not in choices:
        raise KrigingError(f"{name} must be {' or '.join(choices)}, not {value!r}. Change it or unset it.")
    return value


def _lanes() -> int:
    native, other = (16, 8) if AVX512 else (8, 16)
    forced = _setting("GPUKRIGE_LANES", ("8", "16", "other"))
    if forced == "other":
        return other
    return int(forced or native)


CPU_FEATURES = _cpu_features()
AVX512 = "+avx512f" in CPU_FEATURES.split(",")

LANES = _lanes()
"""The doubles in a vector. They fill two or more registers, whose operations hide each other's latency."""

CHECKED = _setting("GPUKRIGE_CHECK_BOUNDS", ("0", "1")) == "1"
"""Whether kernels check the bounds of every array and pointer that they read or write."""

OPTIONS: dict[str, Any] = {"error_model": "numpy", "boundscheck": CHECKED}
"""What `njit` is told for kernels and steps alike."""


def description(kind: str | None = None) -> str:
    """Everything but the sources that decides the code of a kernel, for this CPU or one of the `KINDS`."""
    import llvmlite
    from llvmlite import binding

    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
    name = getattr(numba.config, "CPU_NAME", None) or binding.get_host_cpu_name()
    machine = (binding.get_process_triple(), *((kind, KINDS[kind]) if kind else (name, CPU_FEATURES)))
    return repr((versions, getattr(sys, "abiflags", ""), machine, LANES, CHECKED))
