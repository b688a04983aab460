"""The bytes of a store: metadata and coordinates as xarray writes them, and chunks."""

import copy
import json
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from gpukrige.checks import whole
from gpukrige.errors import KrigingError, suggestion
from gpukrige.io.georeference import as_json, hollow, is_for_geozarr_or_gdal, withdraw_false_claim, zarr_attrs
from gpukrige.io.zarr.encoder import Encoder, chunk_prefix, compressed
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.job import Job
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.rasters.opening import crs_of

STATED_LEVEL = 1  # Decoding ignores the level, but GDAL refuses metadata with a negative one.

ROOT_KEYS = {3: ("zarr.json",), 2: (".zattrs", ".zmetadata", ".zgroup")}


def is_metadata(key: str) -> bool:
    return key.rpartition("/")[2].startswith(("zarr.json", ".z"))


class StoreLayout:
    """How a Dataset lies in a store. With shards, it makes each of the slabs one shard."""

    def __init__(self, dataset: xr.Dataset, slabs: Slabs, zarr_format: int, shards: Chunks) -> None:
        self.dataset = dataset
        self.slabs = slabs
        self.zarr_format = zarr_format
        self.sharded = shards is not None
        if shards is not None:
            slabs.spans |= _spans(shards, slabs, dataset)

    def with_jobs(self, jobs: Mapping[str, Job]) -> "StoreLayout":
        """The same, with other jobs under the same keys, and with the attributes of those."""
        other = copy.copy(self)
        other.slabs = copy.copy(self.slabs)
        other.slabs.jobs = dict(jobs)
        for key, old in self.slabs.jobs.items():
            attrs = as_json(self.dataset.attrs)
            inherited = [name for name, value in as_json(old.attrs).items() if attrs.get(name) == value]
            new = jobs[key].attrs
            other.dataset = other.dataset.copy()
            other.dataset.attrs = {
                name: new[name] if name in inherited else value
                for name, value in other.dataset.attrs.items()
                if name in new or name not in inherited
            }
        return other

    def encoders(self) -> dict[str, Encoder]:
        encoders = {}
        for name, variable in self.slabs.variables.items():
            prefix = chunk_prefix(name, variable.ndim, self.zarr_format)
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
        withdraw_false_claim(dataset)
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
        labels |= {key: compressed(Zstd().decode(labels[key])) for key in labels if not is_metadata(key)}
        if self.zarr_format == 3:
            labels["zarr.json"] = _root_for_xarray(labels["zarr.json"])
        return labels

    def _georeference(self, dataset: xr.Dataset) -> None:
        attrs = zarr_attrs(self.dataset)
        crs = crs_of(self.dataset)
        if "spatial:dimensions" not in attrs:
            return
        for name, variable in self.slabs.variables.items():
            if set(attrs["spatial:dimensions"]) <= set(variable.dims):
                dataset.variables[name].attrs |= attrs
                if crs is not None:
                    dataset.variables[name].attrs["_CRS"] = {"wkt": crs.to_wkt()}

    def _encoding(self, name: str) -> dict[str, Any]:
        # Format 2 does not state the checksum, because older readers refuse the word.
        codec = ZstdCodec(level=STATED_LEVEL, checksum=True) if self.zarr_format == 3 else Zstd(STATED_LEVEL)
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
    """Leave GeoZarr's and GDAL's attributes to each array's own metadata.

    Both need JSON objects, and a Dataset with such attributes cannot be written to NetCDF.
    """
    metadata = json.loads(root)
    for array in metadata["consolidated_metadata"]["metadata"].values():
        array["attributes"] = {k: v for k, v in array["attributes"].items() if not is_for_geozarr_or_gdal(k)}
    metadata = json.loads(json.dumps(metadata, sort_keys=True))
    # GDAL 3.13 finds the CRS only if the grid mapping is listed before the rasters.
    arrays = metadata["consolidated_metadata"]["metadata"]
    names = sorted(arrays, key=lambda name: name != GRID_MAPPING)
    metadata["consolidated_metadata"]["metadata"] = {name: arrays[name] for name in names}
    return json.dumps(metadata, indent=2).encode()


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
