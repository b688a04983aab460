"""Which GPUs can be trusted with the work."""

import sys
import threading
from functools import cache
from types import ModuleType
from typing import Any

from gpukrige.engine.cuda.guard import disagreement
from gpukrige.engine.cuda.solver import CudaSolver
from gpukrige.engine.solver import Solver
from gpukrige.errors import KrigingError, notice
from gpukrige.resources import size_text

_INSTALL = "pip install 'gpukrige[cuda12]', or 'gpukrige[cuda13]' with a driver for CUDA 13"
_first_use = threading.Lock()


def cuda_solver(arithmetic: str) -> Solver:
    """The solver on every GPU of this process that passes the check against the CPU."""
    with _first_use:
        return _checked_solver(arithmetic)


def describe_devices() -> list[str]:
    """A line on CuPy and one on each GPU with the outcome of its check, or why there is none."""
    try:
        cupy = _cupy()
        lines = [f"CuPy {cupy.__version__}"]
        for gpu in _gpus(cupy):
            fault = _fault(gpu, "float64")
            verdict = "agrees with the CPU" if fault is None else f"not usable: {fault}"
            lines.append(f"GPU {gpu}: {_summary(cupy.cuda.runtime.getDeviceProperties(gpu))}; {verdict}")
    except KrigingError as error:
        return [str(error)]
    except Exception as error:  # a broken installation can raise anything
        return [f"The GPUs cannot be listed ({_cause(error)})."]
    return lines


@cache
def _checked_solver(arithmetic: str) -> Solver:
    faults = {gpu: _fault(gpu, arithmetic) for gpu in _gpus(_cupy())}
    sound = [gpu for gpu, fault in faults.items() if fault is None]
    complaints = [f"GPU {gpu} failed its first-use check: {fault}." for gpu, fault in faults.items() if fault]
    if not sound:
        raise KrigingError(
            f"{' '.join(complaints)} Install the CUDA libraries that suit the driver ({_INSTALL}), "
            "or set device to 'cpu'."
        )
    for complaint in complaints:
        notice(f"{complaint} It is left out.")
    return CudaSolver(sound, arithmetic)


def _fault(gpu: int, arithmetic: str) -> str | None:
    try:
        return disagreement(CudaSolver([gpu], arithmetic), arithmetic)
    except Exception as error:  # NVRTC, the driver, cuSOLVER and the loader each have their own
        return _cause(error)


def _cupy() -> ModuleType:
    try:
        import cupy
    except Exception as error:  # not always an ImportError where CUDA's libraries are mismatched
        raise KrigingError(f"A GPU needs CuPy ({_cause(error)}). Install it with: {_INSTALL}.") from error
    return cupy


def _gpus(cupy: ModuleType) -> list[int]:
    remedy = (
        "Check the card and its driver with nvidia-smi, and CUDA_VISIBLE_DEVICES, or set device to 'cpu'."
    )
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        raise KrigingError(f"CuPy finds no usable GPU ({_cause(error)}). {remedy}") from error
    if count == 0:
        raise KrigingError(f"CuPy finds no GPU. {remedy}")
    # A dask-cuda worker sees every GPU, with its own listed first.
    return [0] if "dask_cuda" in sys.modules else list(range(count))


def _summary(card: dict[str, Any]) -> str:
    capability = f"compute capability {card['major']}.{card['minor']}"
    return f"{card['name'].decode()}, {size_text(card['totalGlobalMem'])}, {capability}"


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"
