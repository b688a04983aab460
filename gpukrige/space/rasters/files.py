"""The files and stores from which an xarray object has yet to read.

xarray has no public way from a lazy variable to its file, and `encoding` is lost in any arithmetic. Each of
its wrappers holds the next one as `array`, and the innermost belongs to the backend.
"""

import os
import posixpath
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpukrige.errors import warn
from gpukrige.space.sources import COMPLETE_KEY, JOB_RECORD_KEY, is_url, shown, split_path

if TYPE_CHECKING:  # Reading a table must not wait for xarray.
    import xarray as xr

_IN_DRIVER_NAME = re.compile(r'\w+:"(.+)".*')  # as in NETCDF:"rain.nc":depth
_OBSTORE_BUCKETS = {
    "S3Store": ("s3", "bucket"),
    "GCSStore": ("gs", "bucket"),
    "AzureStore": ("az", "container_name"),
}


class InStore(str):
    """The address of an array, with the zarr Store that it is read through. That stays in its process."""

    store: Any
    path: str

    @classmethod
    def of(cls, array: Any) -> "InStore":
        root = store_address(array.store) or f"{type(array.store).__name__}://{id(array.store)}"
        address = cls(_absolute(posixpath.join(root, array.path)))
        address.store, address.path = array.store, array.path
        return address

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def files_of(source: object) -> tuple[str, ...]:
    """The paths and URLs that a source names or reads. Data in memory have none."""
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(source, xarray.DataArray | xarray.Dataset):
        found = [name for backend in backends(source) for name in _addresses(backend)]
    elif isinstance(source, str | os.PathLike):
        found = list(_with_members(split_path(source)[0]))
    else:
        found = []
    return tuple(dict.fromkeys(map(_absolute, found)))


def _absolute(address: str) -> str:
    is_absolute = "://" in address or os.path.isabs(address)
    return address if is_absolute else os.path.join(os.getcwd(), os.path.expanduser(address))


def backends(data: "xr.DataArray | xr.Dataset") -> Iterator[Any]:
    """The innermost wrapper of each array that is not in memory."""
    import xarray as xr

    variables = data.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    for variable in variables:
        for array in _outside_dask(variable):
            innermost = wrappers(array)[-1]
            if isinstance(innermost, xr.backends.BackendArray) or _zarr_array(innermost) is not None:
                yield innermost


def _outside_dask(variable: "xr.Variable") -> list[Any]:
    if variable.chunks is None:
        return [variable._data]
    from dask.task_spec import DataNode

    # `from_array` keeps each array in a layer named "original-...".
    layers = variable.data.dask.layers.items()
    nodes = [node for name, layer in layers if name.startswith("original-") for node in layer.values()]
    return [node() if isinstance(node, DataNode) else node for node in nodes]


def wrappers(array: Any) -> list[Any]:
    """An array and all that it wraps, from the outside in."""
    chain = [array]
    while type(chain[-1]).__module__.startswith("xarray.") and hasattr(chain[-1], "array"):
        chain.append(chain[-1].array)
    return chain


def _zarr_array(backend: Any) -> Any:
    array = getattr(backend, "_array", backend)
    return array if hasattr(array, "store_path") else None


def _addresses(backend: Any) -> Iterator[str]:
    if (array := _zarr_array(backend)) is not None:
        yield InStore.of(array)
    elif hasattr(backend, "manager"):  # rioxarray
        for name in backend.manager.acquire().files:
            yield from _with_members(name)
    elif hasattr(backend, "datastore"):
        store = backend.datastore
        name = getattr(store, "_filename", None) or getattr(getattr(store, "ds", None), "filename", None)
        if isinstance(name, str | os.PathLike):
            yield os.fspath(name)


def unwrapped(store: Any) -> Any:
    """The zarr Store inside any wrappers, such as a cache or a log. Their subclasses know it as `_store`."""
    from zarr.storage import WrapperStore

    return unwrapped(store._store) if isinstance(store, WrapperStore) else store


def store_address(store: Any) -> str | None:
    """A path or URL by which two zarr Stores can be told to be the same, if there is one."""
    from zarr.storage import ObjectStore

    store = unwrapped(store)
    if isinstance(store, ObjectStore):
        return _address_in_obstore(store.store)
    if hasattr(store, "fs"):
        return str(store.fs.unstrip_protocol(store.path))
    place = getattr(store, "root", None) or getattr(store, "path", None)
    if place is None:
        return str(store) if is_url(str(store)) else None
    return str(place)


def _address_in_obstore(store: Any) -> str | None:
    kind, prefix = type(store).__name__, str(getattr(store, "prefix", None) or "")
    if kind == "LocalStore":
        return prefix or os.sep
    if kind not in _OBSTORE_BUCKETS:
        return None
    protocol, setting = _OBSTORE_BUCKETS[kind]
    return f"{protocol}://{store.config[setting]}/{prefix}".rstrip("/")


def _with_members(name: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """A file, and for a VRT those that it is made of."""
    if match := _IN_DRIVER_NAME.fullmatch(name):
        name = match[1]
    yield name
    if not name.lower().endswith(".vrt") or not Path(name).is_file() or name in above:
        return
    try:
        import rasterio

        with rasterio.open(name) as file:
            members = file.files
    except (ImportError, OSError):  # Whoever reads it will say so.
        return
    for member in members:
        yield from _with_members(member, (*above, name))


def release_blocks(data: "xr.DataArray") -> None:
    """Close what GDAL has open, which empties its cache of those files. They open again when read."""
    for backend in backends(data):
        if hasattr(backend, "manager"):
            backend.manager.close()


def warn_if_unfinished(data: "xr.DataArray | xr.Dataset") -> bool:
    """Warn of each gpukrige store behind the data that lacks chunks, and return whether there is one."""
    groups = {}
    for backend in backends(data):
        if (array := _zarr_array(backend)) is not None:
            address = store_address(array.store) or type(array.store).__name__
            groups[address] = array.store, posixpath.dirname(array.path)
    unfinished = [address for address, group in groups.items() if _is_unfinished(*group)]
    for address in unfinished:
        warn(
            f"The store {shown(address)} is unfinished, so some of its cells are empty only because they "
            "were not computed. Finish it with --resume (resume=True)."
        )
    return bool(unfinished)


def _is_unfinished(store: Any, group: str) -> bool:
    from zarr.core.sync import sync  # The store belongs to zarr's event loop, which has no public door.

    # A store such as Icechunk's holds nothing but nodes, so there each record is a group.
    node = "" if store.supports_consolidated_metadata else "/zarr.json"
    try:
        keys = (JOB_RECORD_KEY, COMPLETE_KEY)
        begun, complete = (sync(store.exists(posixpath.join(group, key + node))) for key in keys)
    except OSError:  # A bucket that may not be listed denies the keys that it lacks.
        return False
    return begun and not complete
