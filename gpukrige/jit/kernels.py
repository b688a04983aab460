"""Kernels, which are the compiled functions that Python calls."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any
from weakref import WeakSet

from gpukrige.errors import logger
from gpukrige.jit.cache import KernelCache
from gpukrige.jit.fallback import first_time
from gpukrige.jit.kinds import kind_of
from gpukrige.jit.sources import sources_of
from gpukrige.jit.toolchain import (
    CPU_FEATURES,
    OPTIONS,
    KernelError,
    NotRunError,
    description,
    numba,
    require_numba,
    summary,
)
from gpukrige.startup import building

_only_building = False
_every: WeakSet["Kernel"] = WeakSet()


def build_ahead(call_those_with_arrays: Callable[[], None]) -> list["Kernel"]:
    """Build every imported kernel of the package, and run none, since it may be for another CPU.

    A kernel that takes arrays learns their types from a call, which then goes on without it.
    """
    global _only_building
    _only_building = True
    try:
        call_those_with_arrays()
    finally:
        _only_building = False
    ours = [each for each in _every if each.__module__.startswith("gpukrige.")]
    for each in ours:
        each.build()
    return ours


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
        _every.add(self)
        self._failure: Exception | None = None
        self._lock = threading.Lock()
        self._has_digest = False
        self._cache: KernelCache | None = None
        # The digest is taken now, while the files are those that were imported. Without one, stale code
        # could be loaded, so a kernel whose sources cannot be read is not cached.
        if numba:
            with suppress(OSError):
                name, module = function.__qualname__, function.__module__
                function.__qualname__ = f"{name}_{_digest(module)}"
                self._identity_of_kind = f"{name}_{_digest(module, kind_of(CPU_FEATURES))}"
                self._has_digest = True

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            self._build_once(arguments)
        if _only_building:
            raise NotRunError("The kernel is being built ahead.")
        return self.dispatcher(*arguments)

    def build(self) -> None:
        """Build a kernel that takes only addresses, unless it is built already."""
        parameters = inspect.signature(self._function).parameters.values()
        assert self.dispatcher or self._failure or all(one.annotation is int for one in parameters), self
        self._build_once((0,) * len(parameters))

    def _build_once(self, arguments: tuple[Any, ...]) -> None:
        require_numba()
        with building(self.__module__), self._lock:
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
        self._cache = KernelCache.install(dispatcher, self._identity_of_kind) if self._has_digest else None
        if self._cache is not None:
            with self._cache.alone(signature):
                dispatcher.compile(signature)
            return dispatcher
        if first_time("preparing"):
            logger.warning("Preparing kernels for this CPU.")
        if self._has_digest:
            with suppress(Exception):
                return self._build_with_numbas_cache(signature)
        dispatcher.compile(signature)
        return dispatcher

    def folder(self) -> Path | None:
        """Where a kernel that is built is cached, if it is."""
        return None if self._cache is None else self._cache.holder(self.dispatcher.signatures[0])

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
def _digest(module: str, kind: str | None = None) -> str:
    """Hash the machine, the settings, and every source that the module's kernels can be built from."""
    digest = hashlib.sha256(description(kind).encode())
    for name, source in sorted(sources_of(module).items()):
        digest.update(f"{name} {len(source)} ".encode() + source)
    return digest.hexdigest()[:12]
