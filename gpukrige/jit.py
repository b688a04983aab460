"""Numba compilation with a cache that survives upgrades, read-only installs and crowds of workers."""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import extending
from numba.core import codegen, compiler, event, types

from gpukrige.errors import logger
from gpukrige.sources import sources_of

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
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return _njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return _njit(nogil=True, error_model="numpy")(function)


class _StepLibrary(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel, and is optimised and turned into instructions there.

    Numba would do both for each step, and again for each step that calls it, which doubles the wait.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a whole copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _StepCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _StepCompiler}
    dispatcher = _njit(error_model="numpy", **options)(function)
    # Numba would compile the function again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(types.unliteral, kinds)), named)
    return dispatcher


@cache
def _digest(module: str) -> str:
    """Changes with the machine, and with any source that the module's kernels can be built from."""
    digest = hashlib.sha256(f"{numba.config.CPU_NAME} {CPU_FEATURES}".encode())  # type: ignore[attr-defined]
    for name, source in sorted(sources_of(module).items()):
        digest.update(f"{name} {len(source)} ".encode() + source)
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("gpukrige."):
            self.announced = True
            logger.warning("Compiling kernels for this CPU. It is done once; later runs start at once.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
