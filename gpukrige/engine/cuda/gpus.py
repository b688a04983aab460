"""Which GPUs there are, and which can be trusted with some work."""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from types import ModuleType
from typing import Any

from gpukrige.engine.cuda.guard import NEIGHBORS, TRANSFORMS, Check, disagreement
from gpukrige.engine.cuda.runtime.card import Card, worker
from gpukrige.engine.cuda.solver import CudaSolver
from gpukrige.engine.derived import Derived
from gpukrige.engine.system import System
from gpukrige.errors import KrigingError, MissingPackageError, notice, warn
from gpukrige.resources import size_text

_INSTALL = "pip install 'gpukrige[cuda12]', or 'gpukrige[cuda13]' with a driver for CUDA 13"
_first_use = threading.Lock()


class NoGpuError(KrigingError):
    """There is no CuPy, no driver or no card, as opposed to a card that fails."""


class NoCupyError(NoGpuError, MissingPackageError):
    """CuPy is not installed."""


class CheckedSolver(CudaSolver):
    """Gives work only to the cards that have passed a check of the kernels that it needs."""

    def __init__(self, cards: Sequence[Card], arithmetic: str) -> None:
        super().__init__(cards, arithmetic)
        self._trusted = Derived()

    def cards_for(self, system: System | None, gridded: bool | None = None) -> Sequence[Card]:
        return self._passing(Check.of(system, gridded, self.arithmetic))

    def cards_for_transforms(self) -> Sequence[Card]:
        return self._passing(Check(TRANSFORMS))

    def _passing(self, check: Check) -> Sequence[Card]:
        def run() -> dict[Card, str | None]:
            notice(
                f"Compiling and checking the GPU's kernels for {check.path}. "
                "CuPy keeps them on disk, so only the first run waits for the compiler."
            )
            return _reported({card: fault_in(card, check) for card in self.cards})

        return _sound(self._trusted.get(check.key, run))


def cuda_solver(arithmetic: str) -> CudaSolver:
    """The solver on every GPU that this process can open."""
    with _first_use:
        return _solver(arithmetic)


def float64_rate() -> float:
    """That of those GPUs together."""
    return sum(card.submit(lambda: worker().float64_rate()).result() for card in cuda_solver("float64").cards)


@cache
def _solver(arithmetic: str) -> CudaSolver:
    return CheckedSolver(_sound(_reported({card: _fault_in_opening(card) for card in cards()})), arithmetic)


@cache
def cards() -> list[Card]:
    remedy = (
        "Check the card and its driver with nvidia-smi, and CUDA_VISIBLE_DEVICES, or set device to 'cpu'."
    )
    cupy = _cupy()
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        raise NoGpuError(f"CuPy finds no usable GPU ({_cause(error)}). {remedy}") from error
    if count == 0:
        raise NoGpuError(f"CuPy finds no GPU. {remedy}")
    # A dask-cuda worker sees every GPU, with its own listed first.
    return [Card(number) for number in range(1 if "dask_cuda" in sys.modules else count)]


def fault_in(card: Card, check: Check) -> str | None:
    """Why a card fails a check, if it does."""
    return _caught(partial(disagreement, card, check))


def _fault_in_opening(card: Card) -> str | None:
    def open_card() -> None:
        worker().memory()

    return _caught(lambda: card.submit(open_card).result())


def _caught(find_fault: Callable[[], str | None]) -> str | None:
    try:
        return find_fault()
    except Exception as error:  # NVRTC, the driver, cuSOLVER and the loader each have their own
        return _cause(error)


def _complaints(faults: dict[Card, str | None]) -> str:
    return " ".join(
        f"GPU {card.number} failed its first-use check: {fault}." for card, fault in faults.items() if fault
    )


def _reported(faults: dict[Card, str | None]) -> dict[Card, str | None]:
    if any(faults.values()) and not all(faults.values()):
        warn(f"{_complaints(faults)} The other GPUs do the work.")
    return faults


def _sound(faults: dict[Card, str | None]) -> list[Card]:
    if all(faults.values()):
        raise KrigingError(
            f"{_complaints(faults)} Install the CUDA libraries that suit the driver ({_INSTALL}), "
            "or set device to 'cpu'."
        )
    return [card for card, fault in faults.items() if fault is None]


def describe_devices() -> list[str]:
    """A line on CuPy and one on each GPU with the outcome of one check, or why there is none."""
    try:
        cupy = _cupy()
        lines = [f"CuPy {cupy.__version__}"]
        for card in cards():
            fault = fault_in(card, Check(NEIGHBORS, gridded=True))
            verdict = "agrees with the CPU" if fault is None else f"not usable: {fault}"
            summary = _summary(cupy.cuda.runtime.getDeviceProperties(card.number))
            lines.append(f"GPU {card.number}: {summary}; {verdict}")
    except KrigingError as error:
        return [str(error)]
    except Exception as error:  # a broken installation can raise anything
        return [f"The GPUs cannot be listed ({_cause(error)})."]
    return lines


def _cupy() -> ModuleType:
    try:
        import cupy
    except Exception as error:  # not always an ImportError where CUDA's libraries are mismatched
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        kind = NoCupyError if is_missing else KrigingError
        raise kind(f"A GPU needs CuPy ({_cause(error)}). Install it with: {_INSTALL}.") from error
    return cupy


def _summary(card: dict[str, Any]) -> str:
    capability = f"compute capability {card['major']}.{card['minor']}"
    return f"{card['name'].decode()}, {size_text(card['totalGlobalMem'])}, {capability}"


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"
