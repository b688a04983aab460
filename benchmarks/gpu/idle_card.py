"""Real CuPy on a card that runs nothing, to measure what the host does and count what it asks for.

CuPy 14.3 calls CUDA through the function tables of `cuda.bindings` and `nvmath`, and `install` fills those
from idle_card.c. CuPy's argument checks, memory pool and compiler stay real. Results are zeros.
"""

import ctypes
import importlib
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

_TABLES = (
    "cuda.bindings.cyruntime",
    "cuda.bindings.cydriver",
    "nvmath.bindings.cycublas",
    "nvmath.bindings.cycusolver",
    "nvmath.bindings.cycusolverDn",
)
# A function without an `idle_` one of its own name gets the first of these that matches.
_BY_PATTERN = {
    r"cuda(Driver|Runtime)GetVersion|getLocalRuntimeVersion": "cuda_version",
    r"cudaGetError(Name|String)": "error_name",
    r"cuda(Stream|Device|Event)Synchronize": "synchronise",
    r"cudaStreamCreate.*": "create_stream",
    r"cuModuleLoad.*": "load_module",
    r"cudaEventCreate.*|cuModuleGetFunction": "new_name",
    r"cu(blas|solverDn)Create": "create_handle",
    r"cu(blas|solver)GetProperty": "library_version",
    r"cusolverDn.potrf.*": "factorise",
    r"cu(blas|solverDn)(Set|Get|Destroy).*": "succeed",
    r"cu(blas|solver).*": "library_call",
    r"cu.*": "succeed",
}
SETTINGS = {"gpus": 1, "busy_gpu": -1, "capacity": 40 * 2**30, "flag": 0, "integer": 1}
"""`flag` is what a downloaded boolean reads as, and `integer` any downloaded number of eight bytes."""
COUNTS = (
    *("launches", "synchronisations", "bytes_up", "bytes_down", "downloads", "pageable_downloads"),
    *("library_calls", "factorisations", "widest_factorisation", "modules", "streams", "handles"),
)


class State(ctypes.Structure):
    _fields_ = [(name, ctypes.c_long) for name in (*SETTINGS, *COUNTS, "allocated", "peak", "pinned")]

    def restore_settings(self) -> None:
        for name, value in SETTINGS.items():
            setattr(self, name, value)

    def begin_counting(self) -> None:
        for name in COUNTS:
            setattr(self, name, 0)
        self.peak = self.allocated


@cache
def install() -> State:
    """Give this process the idle card. It cannot pass the first-use check, whose verdict is set aside."""
    assert "cupy" not in sys.modules, "CuPy copies the tables when it is imported."
    library = _built()
    state = State.in_dll(library, "state")
    state.restore_settings()
    set_pointer = ctypes.pythonapi.PyCapsule_SetPointer
    set_pointer.argtypes = [ctypes.py_object, ctypes.c_void_p]
    for table in _TABLES:
        for name, capsule in importlib.import_module(table).__pyx_capi__.items():
            matching = (ours for pattern, ours in _BY_PATTERN.items() if re.fullmatch(pattern, name))
            if function := getattr(library, f"idle_{name}", None) or getattr(
                library, next(matching, "-"), None
            ):
                set_pointer(capsule, ctypes.cast(function, ctypes.c_void_p))

    import cupy

    from gpukrige.engine.cuda import gpus, guard

    def run_unjudged(card: object, check: guard.Check) -> None:
        guard.disagreement(card, check)

    gpus.disagreement = run_unjudged
    cupy._core.set_routine_accelerators([])  # they are linked to a runtime of their own
    return state


def _built() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/idle_card.so"
        subprocess.run(
            ["gcc", "-O2", "-shared", "-fPIC", "-o", path, Path(__file__).with_suffix(".c")], check=True
        )
        return ctypes.CDLL(path)
