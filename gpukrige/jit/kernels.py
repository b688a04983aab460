"""Kernels, which are the compiled functions that Python calls."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from typing import Any

from gpukrige.errors import logger
from gpukrige.jit.cache import KernelCache
from gpukrige.jit.fallback import first_time
from gpukrige.jit.sources import sources_of
from gpukrige.jit.toolchain import OPTIONS, KernelError, description, numba, require_numba, summary


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that Python calls. It is serial, releases the GIL and is cached on disk.

    It is built or loaded at its first call, which raises a KernelError if that cannot be done.
    """
    return Kernel(function)


class Kernel:
    """A function that is built at its first call, and remembers if that failed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.dispatcher: Any = None
        self._function = function
        self._failure: Exception | None = None
        self._lock = threading.Lock()
        self._has_digest = False
        # The digest is taken now, while the files are those that were imported. Without one, stale code
        # could be loaded, so a kernel whose sources cannot be read is not cached.
        if numba:
            with suppress(OSError):
                function.__qualname__ += f"_{_digest(function.__module__)}"
                self._has_digest = True

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            self._build_once(arguments)
        return self.dispatcher(*arguments)

    def _build_once(self, arguments: tuple[Any, ...]) -> None:
        require_numba()
        with self._lock:
            if self.dispatcher is None and self._failure is None:
                signature = tuple(map(numba.typeof, arguments))
                try:
                    self.dispatcher = self._build(signature)
                except Exception as error:
                    self._failure = error
        if self._failure is not None:
            raise KernelError(
                f"Numba {numba.__version__} cannot build the kernel {self._function.__name__} "
                f"({summary(self._failure)}). Try another version of Numba."
            ) from self._failure

    def _build(self, signature: tuple[Any, ...]) -> Any:
        dispatcher = self._new_dispatcher()
        if not (self._has_digest and KernelCache.install(dispatcher)):
            if first_time("preparing"):
                logger.warning("Preparing kernels for this CPU.")
            if self._has_digest:
                with suppress(Exception):
                    return self._build_with_numbas_cache(signature)
        dispatcher.compile(signature)
        return dispatcher

    def _build_with_numbas_cache(self, signature: tuple[Any, ...]) -> Any:
        """Build with Numba's public means alone. Its files are named after the function and its digest."""
        dispatcher = self._new_dispatcher(cache=True)
        try:
            dispatcher.compile(signature)
        except Exception:
            dispatcher.recompile()  # which empties the cache, in case that is damaged
            dispatcher.compile(signature)
        return dispatcher

    def _new_dispatcher(self, **options: Any) -> Any:
        return numba.njit(nogil=True, **OPTIONS, **options)(self._function)


@cache
def _digest(module: str) -> str:
    """Hash the machine, the settings, and every source that the module's kernels can be built from."""
    digest = hashlib.sha256(description().encode())
    for name, source in sorted(sources_of(module).items()):
        digest.update(f"{name} {len(source)} ".encode() + source)
    return digest.hexdigest()[:12]
