"""The bytes of a store: metadata and coordinates as xarray writes them, and chunks."""

import json
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from gpukrige.checks import whole
from gpukrige.errors import KrigingError, suggestion
from gpukrige.io.georeference import hollow, zarr_attrs
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.slabs import Slabs, Window
from gpukrige.space.raster_source import crs_of

# Runs of one value, as in masks and in `status`, shrink to nothing at any level. The digits of a smooth
# surface shrink by under a tenth at higher levels, which cost several times as much.
ZSTD_LEVEL = -1
STATED_LEVEL = 1  # Decoding ignores the level, but GDAL refuses metadata with a negative one.

ROOT_KEYS = {3: ("zarr.json",), 2: (".zattrs", ".zmetadata", ".zgroup")}
_NOT_FOR_NETCDF = ("_CRS", "zarr_conventions")


@dataclass(frozen=True)
class Encoder:
    """Makes the stored object of one slab of a variable, without zarr's copies and event loop."""

    prefix: str
    lengths: tuple[int, ...]
    inner_chunks: tuple[int, ...] | None
    fill: Any

    def key(self, window: Window) -> str:
        indices = [str(span.start // length) for span, length in zip(window, self.lengths, strict=True)]
        return "/".join([self.prefix, *indices])

    def encode(self, array: NDArray[Any]) -> bytes:
        if array.shape != self.lengths:
            missing = [(0, length - size) for length, size in zip(self.lengths, array.shape, strict=True)]
            array = np.pad(array, missing, constant_values=self.fill)
        if self.inner_chunks is None:
            return Zstd(ZSTD_LEVEL).encode(np.ascontiguousarray(array))
        shard: dict[str, Any] = {}
        zarr.create_array(
            MemoryStore(shard),
            data=array,
            chunks=self.inner_chunks,
            shards=self.lengths,
            compressors=ZstdCodec(level=ZSTD_LEVEL),
            fill_value=self.fill,
            config={"write_empty_chunks": True},
        )
        return shard["c" + "/0" * array.ndim].to_bytes()


class StoreLayout:
    """How a Dataset lies in a store. With shards, it makes each of the slabs one shard."""

    def __init__(self, dataset: xr.Dataset, slabs: Slabs, zarr_format: int, shards: Chunks) -> None:
        self.dataset = dataset
        self.slabs = slabs
        self.zarr_format = zarr_format
        self.sharded = shards is not None
        if shards is not None:
            slabs.spans |= _spans(shards, slabs, dataset)

    def encoders(self) -> dict[str, Encoder]:
        encoders = {}
        for name, variable in self.slabs.variables.items():
            if self.zarr_format == 3:
                prefix = f"{name}/c"
            elif variable.ndim:
                prefix = name
            else:
                prefix = f"{name}/0"
            lengths = tuple(self.slabs.lengths[dim] for dim in variable.dims)
            inner = self._chunks(variable) if self.sharded and variable.ndim else None
            encoders[name] = Encoder(prefix, lengths, inner, _fill(variable))
        return encoders

    def _chunks(self, variable: xr.Variable) -> tuple[int, ...]:
        return tuple(self.slabs.chunks[dim] for dim in variable.dims)

    def labels(self) -> dict[str, bytes]:
        """Every key but those of the slabs, with the root's last: until then no reader opens the store."""
        dataset = hollow(self.dataset, self.slabs.variables)
        for name, variable in list(dataset.variables.items()):
            if variable.dtype.kind == "U":  # Zarr specifies no text of fixed length
                dataset[name] = variable.astype(object)
        self._georeference(dataset)
        keys: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            try:
                dataset.to_zarr(
                    MemoryStore(keys),
                    zarr_format=self.zarr_format,
                    encoding={name: self._encoding(str(name)) for name in dataset.variables},
                    consolidated=True,
                    compute=False,
                    safe_chunks=False,
                )  # type: ignore[call-overload]
            except (TypeError, ValueError, NotImplementedError) as error:
                raise KrigingError(
                    f"Zarr cannot hold the Dataset's labels ({error}). Drop or cast them."
                ) from error
        order = sorted(keys, key=lambda key: (key in ROOT_KEYS[self.zarr_format], key == ".zgroup", key))
        labels = {key: keys[key].to_bytes() for key in order}
        if self.zarr_format == 3:
            labels["zarr.json"] = _root_for_xarray(labels["zarr.json"])
        return labels

    def _georeference(self, dataset: xr.Dataset) -> None:
        attrs = zarr_attrs(self.dataset)
        crs = crs_of(self.dataset)
        if "spatial:dimensions" not in attrs:
            return
        dataset.attrs |= {key: value for key, value in attrs.items() if key not in _NOT_FOR_NETCDF}
        for name, variable in self.slabs.variables.items():
            if set(attrs["spatial:dimensions"]) <= set(variable.dims):
                dataset.variables[name].attrs |= attrs
                if crs is not None:
                    dataset.variables[name].attrs["_CRS"] = {"wkt": crs.to_wkt()}

    def _encoding(self, name: str) -> dict[str, Any]:
        codec = ZstdCodec(level=STATED_LEVEL) if self.zarr_format == 3 else Zstd(STATED_LEVEL)
        encoding: dict[str, Any] = {"compressors": (codec,)}
        variable = self.slabs.variables.get(name)
        if variable is None:
            label = self.dataset.variables[name]
            if label.dtype.kind == "f" and name in label.dims:
                encoding["_FillValue"] = None
            return encoding
        if variable.ndim:
            encoding["chunks"] = self._chunks(variable)
            if self.sharded:
                encoding["shards"] = tuple(self.slabs.lengths[dim] for dim in variable.dims)
        if self.zarr_format == 3:
            return encoding | {"fill_value": _fill(variable)}
        # In format 2 xarray takes any fill value for no-data, which would turn `status` into floats.
        return encoding | {"chunk_key_encoding": {"name": "v2", "separator": "/"}}


def _fill(variable: xr.Variable) -> Any:
    return variable.attrs.get("_FillValue", math.nan if variable.dtype.kind == "f" else 0)


def _root_for_xarray(root: bytes) -> bytes:
    """Leave the attributes that NetCDF cannot hold to each array's own metadata, where GDAL reads them."""
    metadata = json.loads(root)
    for array in metadata["consolidated_metadata"]["metadata"].values():
        array["attributes"] = {k: v for k, v in array["attributes"].items() if k not in _NOT_FOR_NETCDF}
    return json.dumps(metadata, indent=2, sort_keys=True).encode()


def _spans(shards: Any, slabs: Slabs, dataset: xr.Dataset) -> dict[Hashable, int]:
    """The chunks in a shard along each dimension."""
    dims = list(slabs.sizes)
    if isinstance(shards, Sequence) and not isinstance(shards, str):
        if not 0 < len(shards) <= len(dims):
            raise KrigingError(
                f"shards has {len(shards)} numbers for the dimensions {dims}. Give one for each."
            )
        shards = dict(zip(dims[-len(shards) :], shards, strict=True))
    elif not isinstance(shards, Mapping):
        spatial = [dim for dim in dims if dataset[dim].attrs.get("axis") in ("X", "Y", "Z")]
        shards = dict.fromkeys(spatial or dims[-1:], shards)
    spans = {}
    for dim, length in shards.items():
        if dim not in dims:
            raise KrigingError(f"shards names {dim!r}, which is not a dimension. {suggestion(dim, dims)}")
        chunk = slabs.chunks[dim]
        size = slabs.sizes[dim]
        if whole(length, "shards") < size and length % chunk:
            raise KrigingError(
                f"A shard of {length} cells along {dim!r} holds no whole number of chunks of {chunk}. "
                f"Use a multiple, such as {4 * chunk}, or other chunks."
            )
        spans[dim] = math.ceil(min(length, size) / chunk)
    return spans
