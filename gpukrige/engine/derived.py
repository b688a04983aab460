"""A cache for what is computed from an immutable object."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Derived:
    """Things computed from an object once, whichever thread asks first."""

    def __init__(self, portable: dict[Hashable, Any] | None = None) -> None:
        self._portable = portable or {}
        self._local: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, build: Callable[[], T], *, portable: bool = False) -> T:
        """Portable things travel with the object to other workers; device memory does not."""
        store = self._portable if portable else self._local
        if key not in store:
            with self._lock:
                if key not in store:
                    store[key] = build()
        return store[key]

    def peek(self, key: Hashable) -> Any:
        """A portable thing, if it has been built."""
        return self._portable.get(key)

    def keep(self, key: Hashable, thing: Any) -> None:
        self._portable[key] = thing

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (dict(self._portable),)
