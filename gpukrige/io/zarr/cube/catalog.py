"""A cube's catalogue: a copy of its labels, and the identity of each layer.

It is stored before its version begins, so it is true of that version while the labels are still being
written, and it restores any that are damaged.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from gpukrige.io.keys.location import Location
from gpukrige.io.zarr.cube.identity import LayerIdentity
from gpukrige.io.zarr.format.bundle import bundled, unbundled
from gpukrige.io.zarr.format.manifest import CATALOG, JobRecord, WriteGuard

_IDENTITIES = "identities.json"


@dataclass(frozen=True)
class Catalog:
    labels: Mapping[str, bytes]
    identities: Sequence[LayerIdentity]

    @classmethod
    def of(cls, location: Location, job: JobRecord) -> "Catalog | None":
        """None for a store's first job, and if it is missing or damaged."""
        key = job.get("cube", {}).get("catalog")
        contents = unbundled(location.read(key)) if key else None
        if contents is None:
            return None
        identities = [LayerIdentity(*each) for each in json.loads(contents.pop(_IDENTITIES))]
        return cls(contents, identities)

    def store(self, guard: WriteGuard, version: int) -> str:
        """Returns its key. Runs that compete for a version each have their own."""
        content = bundled({**self.labels, _IDENTITIES: json.dumps(self.identities).encode()}, deflate=True)
        key = f"{CATALOG}_{version}_{hashlib.sha256(content).hexdigest()[:16]}.zip"
        guard.write({key: content})
        return key

    def opened(self) -> xr.Dataset:
        buffer = default_buffer_prototype().buffer
        keys = {key: buffer.from_bytes(content) for key, content in self.labels.items()}
        return xr.open_zarr(MemoryStore(keys), chunks=None, consolidated=True)
