"""Caches for what is computed from an immutable object."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_FEWEST_KEPT = 2  # however large, since they are in use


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


class Recent:
    """The same for things that are too many to keep. It forgets the oldest, and travels empty."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        self._kept: OrderedDict[Hashable, tuple[Derived, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, build: Callable[[], T], nbytes: int) -> T:
        with self._lock:
            self._bytes += nbytes * (key not in self._kept)
            slot, _ = self._kept.setdefault(key, (Derived(), nbytes))
            self._kept.move_to_end(key)
            while self._bytes > self._most_bytes and len(self._kept) > _FEWEST_KEPT * bool(self._most_bytes):
                self._bytes -= self._kept.popitem(last=False)[1][1]
        return slot.get(key, build)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._most_bytes,)
