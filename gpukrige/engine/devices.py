"""Which solver runs a task. The choice is made where the task runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Literal, get_args

from gpukrige.checks import one_of
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.solver import Solver
from gpukrige.errors import KrigingError, notice

DeviceName = Literal["auto", "cuda", "cpu", "numpy"]
Arithmetic = Literal["float64", "float32"]

_auto_is_gpu = ContextVar("auto is the GPU", default=False)
_noted: ContextVar[tuple[set[str], ...]] = ContextVar("noted devices", default=())


@contextmanager
def auto_on_gpu() -> Iterator[None]:
    """Within this, the device `auto` is the GPU for this thread. Elsewhere it is the CPU."""
    token = _auto_is_gpu.set(True)
    try:
        yield
    finally:
        _auto_is_gpu.reset(token)


@contextmanager
def noting_devices() -> Iterator[set[str]]:
    """Collect the names of the devices to which this thread gives work."""
    names: set[str] = set()
    token = _noted.set((*_noted.get(), names))
    try:
        yield names
    finally:
        _noted.reset(token)


def _note(name: str) -> None:
    for names in _noted.get():
        names.add(name)


@dataclass(frozen=True)
class Device:
    name: str = "auto"
    arithmetic: str = "float64"

    def __post_init__(self) -> None:
        one_of(self.name, get_args(DeviceName), "device")
        one_of(self.arithmetic, get_args(Arithmetic), "arithmetic")
        if self.arithmetic == "float32" and self.name != "cuda":
            raise KrigingError("float32 arithmetic is for GPUs alone. Set device to 'cuda', or leave it out.")

    @property
    def is_gpu(self) -> bool:
        return self.name == "cuda" or (self.name == "auto" and _auto_is_gpu.get())

    def solver(self, is_small: Callable[[], bool] = lambda: False) -> Solver:
        """Under `auto`, small work is left to NumPy."""
        if self.is_gpu:
            solver = _cuda_solver(self.arithmetic)
        elif self.name == "numpy" or (self.name == "auto" and is_small()):
            solver = ReferenceSolver()
        else:
            solver = _cpu_solver(_refuse) if self.name == "cpu" else _host_solver()
        _note(solver.name)
        return solver

    def arrays(self) -> Solver:
        """A solver for array code that needs no kernel of the CPU."""
        if self.is_gpu or self.name == "numpy":
            return self.solver()
        _note("cpu")
        return ReferenceSolver()

    def on_host(self) -> "Device":
        """The device for work that is done before any task runs, in a process that may have no GPU."""
        return self if self.name in ("cpu", "numpy") else _Host()


class _Host(Device):
    @property
    def is_gpu(self) -> bool:
        return False


def _cuda_solver(arithmetic: str) -> Solver:
    from gpukrige.engine.cuda.gpus import cuda_solver

    solver = cuda_solver(arithmetic)
    solver.picker = _host_picker()
    return solver


@cache
def _host_picker() -> Picker:
    """The CPU's kernels pick the samples of patches for a GPU too."""

    def pick_with_numpy(error: KrigingError) -> Solver:
        notice(f"Any patches are picked with NumPy, which is slower. {error}")
        return ReferenceSolver()

    return _cpu_solver(cache(pick_with_numpy)).picker


def _cpu_solver(fallback: Callable[[KrigingError], Solver]) -> Solver:
    """Return the CPU solver. It builds each kernel when a job first needs it, and none here.

    If it cannot be loaded, or a kernel later cannot be built, `fallback` gives the solver that takes over.
    """
    from gpukrige.jit.toolchain import KernelError, require_numba, summary

    try:
        require_numba()
        from gpukrige.engine.cpu.solver import CpuSolver
    except KernelError as error:
        return fallback(error)
    except Exception as error:  # the kernels extend Numba on import, which another version may refuse
        cause = f"The CPU kernels cannot be loaded ({summary(error)}). Try another version of Numba."
        return fallback(KernelError(cause))
    return CpuSolver(fallback)


def _refuse(error: KrigingError) -> Solver:
    raise KrigingError(f"The 'cpu' device cannot run. {error} The device 'numpy' needs no Numba.") from error


def _use_numpy(error: KrigingError) -> Solver:
    from gpukrige.jit import warn_once

    warn_once("Kriging runs on the NumPy solver, which is much slower.", error)
    return ReferenceSolver()


@cache
def _host_solver() -> Solver:
    return _cpu_solver(_use_numpy)
