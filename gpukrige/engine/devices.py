"""Which solver runs a task. The choice is made where the task runs."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

from gpukrige.checks import one_of
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.solver import Solver
from gpukrige.errors import KrigingError, notice


@dataclass(frozen=True)
class Device:
    name: str = "auto"
    arithmetic: str = "float64"

    def __post_init__(self) -> None:
        one_of(self.name, ("auto", "cuda", "cpu", "numpy"), "device")
        one_of(self.arithmetic, ("float64", "float32"), "arithmetic")
        if self.arithmetic == "float32" and self.name != "cuda":
            raise KrigingError("float32 arithmetic is for GPUs alone. Set device to 'cuda', or leave it out.")

    def solver(self) -> Solver:
        if self.name == "numpy":
            return ReferenceSolver()
        if self.name == "cpu":
            return _cpu_solver()
        return _cuda_solver(self.arithmetic) if self.name == "cuda" else _best_solver()


def _cuda_solver(arithmetic: str) -> Solver:
    from gpukrige.engine.cuda.gpus import cuda_solver

    return cuda_solver(arithmetic)


def _cpu_solver() -> Solver:
    try:
        from gpukrige.engine.cpu.solver import CpuSolver
    except ImportError as error:
        raise KrigingError(f"The 'cpu' device needs Numba ({error}). Install it, or use 'numpy'.") from error
    return CpuSolver()


@cache
def _best_solver() -> Solver:
    if find_spec("cupy"):
        try:
            return _cuda_solver("float64")
        except KrigingError as error:
            notice(f"Running on the CPU. {error}")
    try:
        return _cpu_solver()
    except KrigingError as error:
        notice(f"Running on the slow NumPy solver. {error}")
        return ReferenceSolver()
