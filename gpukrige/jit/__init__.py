"""Compilation with Numba, arranged so that neither Numba nor its cache can end a job.

This package can be imported without Numba. Its kernels then raise `KernelError` when they are called.
"""

from gpukrige.jit.fallback import warn_once, with_fallback
from gpukrige.jit.kernels import kernel
from gpukrige.jit.steps import step, summing_step
from gpukrige.jit.toolchain import CPU_FEATURES, KernelError, intrinsic, require_numba

__all__ = [
    "CPU_FEATURES",
    "KernelError",
    "intrinsic",
    "kernel",
    "require_numba",
    "step",
    "summing_step",
    "warn_once",
    "with_fallback",
]
