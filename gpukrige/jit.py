"""Numba compilation with a cache that survives upgrades, read-only installs and crowds of workers."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that Python calls: serial, without the GIL, cached on disk."""
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
