"""Going on without a kernel, and saying so once."""

import threading
from collections.abc import Callable
from typing import Any

from gpukrige.errors import warn
from gpukrige.jit.toolchain import KernelError, NotRunError

_lock = threading.Lock()
_told: set[str] = set()


def first_time(topic: str) -> bool:
    """Whether this is the first call with this topic, from any thread of the process."""
    with _lock:
        is_new = topic not in _told
        _told.add(topic)
    return is_new


def warn_once(consequence: str, error: Exception) -> None:
    """Warn of what follows from a missing kernel, unless this process has been warned of it."""
    if isinstance(error, NotRunError) or not first_time(consequence):
        return
    try:
        warn(f"{consequence} {error}")
    except Warning:  # a filter has made it an error, which must also stop the next attempt
        _told.discard(consequence)
        raise


def with_fallback(
    compiled: Callable[..., Any], substitute: Callable[..., Any], consequence: str
) -> Callable[..., Any]:
    """Return a function that calls a kernel or, after a warning, its substitute if it cannot be built."""

    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except KernelError as error:
            warn_once(consequence, error)
        return substitute(*arguments)

    return call
