"""The keys of a store in a zarr Store.

Icechunk keeps its own index, and takes only the keys that Zarr 3 defines. In such a store each key of the
job's record becomes a group, which has the content as an attribute.
"""

import base64
import json
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import PurePosixPath

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync  # The store belongs to zarr's event loop, which has no public door.
from zarr.storage import FsspecStore

from gpukrige.io.paths import RECORD_FOLDER
from gpukrige.space.rasters.files import unwrapped

_NODE = "zarr.json"
_WRITES_AT_ONCE = 8


class GivenStore:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.holds_only_nodes = not store.supports_consolidated_metadata

    def _is_wrapped(self, key: str) -> bool:
        return self.holds_only_nodes and key.startswith(f"{RECORD_FOLDER}/") and not key.endswith(_NODE)

    def read(self, key: str) -> bytes | None:
        wrapped = self._is_wrapped(key)
        content = read_key(self.store, f"{key}/{_NODE}" if wrapped else key)
        if content is None or not wrapped:
            return content
        return base64.b64decode(json.loads(content)["attributes"]["content"])

    def forget_listings(self) -> None:
        """Other processes write too, and fsspec would answer from what it has listed before."""
        if isinstance(store := unwrapped(self.store), FsspecStore):
            store.fs.invalidate_cache()

    def names(self, folder: str) -> list[str]:
        async def listed() -> list[str]:
            return [name async for name in self.store.list_dir(folder) if name]

        self.forget_listings()
        return sync(listed())

    def write(self, key: str, content: bytes, guard: Callable[[], None], *, once: bool = False) -> None:
        guard()
        if self._is_wrapped(key):
            for parent in reversed(PurePosixPath(key).parents):  # Only what lies in a group is listed.
                self.put(str(parent / _NODE), _group({}), once=True)
            key, content = f"{key}/{_NODE}", _group({"content": base64.b64encode(content).decode()})
        elif self.holds_only_nodes and key == _NODE:
            content = _group(json.loads(content)["attributes"])  # without consolidated metadata
        self.put(key, content, once=once)

    def write_together(self, contents: Mapping[str, bytes], guard: Callable[[], None]) -> None:
        """A small object is mostly waited for, so they wait side by side."""
        with ThreadPoolExecutor(_WRITES_AT_ONCE, "gpukrige-put") as pool:
            list(pool.map(lambda key: self.write(key, contents[key], guard), contents))

    def put(self, key: str, content: bytes, *, once: bool) -> None:
        put = self.store.set_if_not_exists if once else self.store.set
        sync(put(key, default_buffer_prototype().buffer.from_bytes(content)))

    def remove(self, key: str) -> None:
        if self.names(key):
            sync(self.store.delete_dir(key))
        elif self.read(key) is not None:
            sync(self.store.delete(key))


def is_in_memory(store: Store) -> bool:
    inner = unwrapped(store)
    backend = getattr(inner, "fs", None) or getattr(inner, "store", inner)
    return "Memory" in type(getattr(backend, "sync_fs", backend)).__name__


def read_key(store: Store, key: str) -> bytes | None:
    found = sync(store.get(key, default_buffer_prototype()))
    return None if found is None else found.to_bytes()


def _group(attributes: Mapping[str, object]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()
