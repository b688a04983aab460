"""The device `auto`: a large job runs on the GPUs if they are far stronger in float64 than the cores."""

import threading
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import TypeVar

from gpukrige.engine.devices import auto_on_gpu
from gpukrige.errors import notice, warn
from gpukrige.resources import usable_cores

WORK_FOR_A_CORE = 2**23  # It takes a core about a second, and less does not repay a card's start.
SHARED = 16  # times less work for a further layer, or for a large system on a grid, than its size suggests
RATE_FOR_A_CORE = 1e11  # float64 operations a second, which is about twice a core's own peak

T = TypeVar("T")


@cache
def has_cupy() -> bool:
    return find_spec("cupy") is not None


def work_of(cells: int, cost: float, layers: int, *, gridded: bool) -> float:
    """In cells of ordinary kriging from 32 neighbours."""
    return cells * max(cost / SHARED if gridded else cost, layers / SHARED, 1)


class AutoDevice:
    """Runs the chunks of one job in one process. If the GPU fails, the CPU finishes the job."""

    def __init__(self, work: float) -> None:
        self._lock = threading.Lock()
        self._on_gpu: bool | None = None if work >= WORK_FOR_A_CORE * usable_cores() else False

    def run(self, chunk: Callable[[], T]) -> T:
        try:
            with self._lock:
                if self._on_gpu is None:
                    self._on_gpu = True  # so that a failure to ask is reported as any other
                    self._on_gpu = _gpus_are_stronger()
            if self._on_gpu:
                with auto_on_gpu():
                    return chunk()
        except Exception as error:
            result = chunk()  # If the fault is the job's own, the CPU raises it again.
            with self._lock:
                is_first, self._on_gpu = self._on_gpu, False
            if is_first:
                warn(f"The job runs on the CPU, because the GPU has failed. {error}")
            return result
        return chunk()


def _gpus_are_stronger() -> bool:
    from gpukrige.engine.cuda.gpus import NoGpuError, float64_rate

    try:
        rate = float64_rate()
    except NoGpuError as error:
        notice(f"The job stays on the CPU. {error}")
        return False
    needed = RATE_FOR_A_CORE * usable_cores()
    if rate < needed:
        notice(
            f"The job stays on the CPU. The GPUs have {rate / 1e12:.2g} TFLOP/s in float64, and would need "
            f"{needed / 1e12:.2g} to beat its cores. Set device to 'cuda' to use them anyway."
        )
    return rate >= needed
