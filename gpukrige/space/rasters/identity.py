"""How a raster that is too large to read in a lazy call is known.

Its content is known by window: each chunk digests the cells that it reads, and a store records that. Dask
needs a name before anything is read, so the name is that of this copy of the raster.
"""

import hashlib
import itertools
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpukrige.space.rasters.files import backends, files_of, wrappers

HASHED_BYTES = 2**26  # a raster up to this size is digested whole
_MOST_STAMPS = 10_000  # of the files in a store


class Readings:
    """The windows that were read, in any order and however often."""

    def __init__(self) -> None:
        self._digests: set[bytes] = set()

    def add(self, reader: str, window: list[slice], cells: NDArray[Any]) -> None:
        place = (reader, [(int(span.start), int(span.stop)) for span in window])
        digest = hashlib.sha256(repr(place).encode())
        values = np.array(cells, dtype="<f8", order="C")
        values[np.isnan(values)] = np.nan  # NaN has many bit patterns
        digest.update(values.data)
        self._digests.add(digest.digest())

    @property
    def digest(self) -> int:
        """Sixty bits, or 0 if nothing was read."""
        if not self._digests:
            return 0
        return int(hashlib.sha256(b"".join(sorted(self._digests))).hexdigest()[:15], 16)


_readings: ContextVar[Readings | None] = ContextVar("readings", default=None)
_role = ContextVar("role", default="")


@contextmanager
def noting_reads() -> Iterator[Readings]:
    """Gather the windows of large rasters that this thread reads meanwhile."""
    readings = Readings()
    token = _readings.set(readings)
    try:
        yield readings
    finally:
        _readings.reset(token)


@contextmanager
def reading_as(role: str) -> Iterator[None]:
    """Say what is being read, so that two rasters that swap their roles make another digest."""
    token = _role.set(role)
    try:
        yield
    finally:
        _role.reset(token)


def note_read(window: list[slice], cells: NDArray[Any]) -> None:
    if (readings := _readings.get()) is not None:
        readings.add(_role.get(), window, cells)


def is_cheap_to_read(array: xr.DataArray) -> bool:
    """Whether it is small. A Dask graph could cost anything, unless it begins at small files."""
    if array.nbytes > HASHED_BYTES:
        return False
    if array.chunks is None:
        return True
    sizes = [np.prod(backend.shape) * backend.dtype.itemsize for backend in backends(array)]
    solves = any(name.startswith("gpukrige-") for name in array.data.dask.layers)
    return 0 < sum(sizes) <= HASHED_BYTES and not solves


def name_of_copy(array: xr.DataArray) -> str:
    """A name that two rasters share only if they are the same cells of the same files."""
    files = files_of(array)
    chain = [] if array.chunks else wrappers(array.variable._data)
    if not array.chunks and isinstance(chain[-1], np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(array.to_numpy()).data).hexdigest()[:32]
    if not array.chunks and not files:
        return uuid.uuid4().hex
    graph = array.data.name if array.chunks else None
    steps = [(type(each).__name__, getattr(each, "variable_name", None), _key(each)) for each in chain]
    stamps = [(file, _stamps_of(Path(file))) for file in files]
    described = (graph, steps, stamps, array.dtype, array.attrs, array.encoding, _group(chain))
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def _key(wrapper: Any) -> list[object]:
    """The band, day or window that a lazy wrapper selects."""
    indices = wrapper.key.tuple if hasattr(wrapper, "key") else ()
    return [index.tolist() if isinstance(index, np.ndarray) else index for index in indices]


def _group(chain: list[Any]) -> object:
    """The group of a NetCDF file, or the subdataset or overview that GDAL opened."""
    backend: Any = chain[-1] if chain else None
    if hasattr(backend, "manager"):
        return backend.manager.acquire().name, backend.shape
    return getattr(getattr(backend, "datastore", None), "_group", None)


def _stamps_of(source: Path) -> list[tuple[int, int]]:
    """The size of a file and the date of its last change, or those of each file in a store."""
    if not source.exists():
        return []
    files = sorted(itertools.islice(source.rglob("*"), _MOST_STAMPS)) or [source]
    states = [file.stat() for file in files]
    return [(state.st_size, state.st_ctime_ns) for state in states]
