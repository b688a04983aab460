"""The labels of a store: its metadata and coordinates, as xarray writes them."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.buffer import default_buffer_prototype
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from gpukrige.errors import KrigingError
from gpukrige.io.georeference import hollow, is_for_geozarr_or_gdal, withdraw_false_claim, zarr_attrs
from gpukrige.io.precision import stating_errors
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.encoder import compressed
from gpukrige.io.zarr.format.plan import Level, Plan
from gpukrige.io.zarr.pyramid.multiscales import group_attrs, overview_labels, template_of
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.space.rasters.opening import crs_of

STATED_LEVEL = 1  # Decoding ignores the level, but GDAL refuses metadata with a negative one.

Encodings = Mapping[str, Mapping[str, Any]]
"""How some coordinates are stored, in xarray's terms."""


def is_metadata(key: str) -> bool:
    return key.rpartition("/")[2].startswith(("zarr.json", ".z"))


def labels_of(dataset: xr.Dataset, plan: Plan, encodings: Encodings) -> dict[str, bytes]:
    """Every key but those of the pieces, with the root's last: until then no reader opens the store."""
    dataset = stating_errors(dataset, plan.errors)
    raster = hollow(dataset, {name: dataset.variables[name] for name in plan.variables})
    for name, variable in list(raster.variables.items()):
        if variable.dtype.kind == "U":  # Zarr specifies no text of fixed length
            raster[name] = variable.astype(object)
    withdraw_false_claim(raster)

    full, *overviews = plan.levels
    contents = _laid_out(raster.copy(), raster, full, plan, encodings)
    if overviews:
        template = _laid_out(template_of(plan, raster), raster, overviews[0], plan, encodings)
        contents |= overview_labels(template, plan, raster)

    keys = {key: default_buffer_prototype().buffer.from_bytes(content) for key, content in contents.items()}
    store = MemoryStore(keys)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        if overviews:
            zarr.open_group(store, mode="r+").update_attributes(group_attrs(plan, raster))
        zarr.consolidate_metadata(store, zarr_format=plan.zarr_format)  # type: ignore[arg-type]

    # An array's metadata comes before its chunks, as some stores demand.
    roots = manifest.ROOT_KEYS[plan.zarr_format]
    order = sorted(keys, key=lambda key: (key in roots, key == ".zgroup", not is_metadata(key), key))
    labels = {key: keys[key].to_bytes() for key in order}
    labels |= {key: compressed(Zstd().decode(labels[key])) for key in labels if not is_metadata(key)}
    if plan.zarr_format == 3:
        labels["zarr.json"] = _root_for_xarray(labels["zarr.json"])
    return manifest.GROUP[plan.zarr_format] | labels


def _laid_out(
    outline: xr.Dataset, raster: xr.Dataset, level: Level, plan: Plan, encodings: Encodings
) -> dict[str, bytes]:
    _georeference(outline, raster, level)
    keys: dict[str, Any] = {}
    encoding = {
        name: _encoding(str(name), outline, level, plan.zarr_format) | dict(encodings.get(str(name), {}))
        for name in outline.variables
    }
    try:
        outline.to_zarr(
            MemoryStore(keys),
            zarr_format=plan.zarr_format,
            encoding=encoding,
            consolidated=False,
            compute=False,
            safe_chunks=False,
        )  # type: ignore[call-overload]
    except (TypeError, ValueError, NotImplementedError) as error:
        raise KrigingError(f"Zarr cannot hold the Dataset's labels ({error}). Drop or cast them.") from error
    return {key: content.to_bytes() for key, content in keys.items()}


def _georeference(outline: xr.Dataset, raster: xr.Dataset, level: Level) -> None:
    attrs = zarr_attrs(raster)
    crs = crs_of(raster)
    if "spatial:dimensions" not in attrs:
        return
    for name, dims in level.dims.items():
        if set(attrs["spatial:dimensions"]) <= set(dims):
            outline.variables[name].attrs |= attrs
            if crs is not None:
                outline.variables[name].attrs["_CRS"] = {"wkt": crs.to_wkt()}


def _encoding(name: str, outline: xr.Dataset, level: Level, zarr_format: int) -> dict[str, Any]:
    # Format 2 does not state the checksum, because older readers refuse the word.
    codec = ZstdCodec(level=STATED_LEVEL, checksum=True) if zarr_format == 3 else Zstd(STATED_LEVEL)
    encoding: dict[str, Any] = {"compressors": (codec,)}
    encoder = level.encoders.get(name)
    if encoder is None:
        label = outline.variables[name]
        if label.dtype.kind == "f" and name in label.dims:
            encoding["_FillValue"] = None
        return encoding
    if encoder.inner_chunks is not None:
        encoding |= {"chunks": encoder.inner_chunks, "shards": encoder.lengths}
    elif encoder.lengths:
        encoding["chunks"] = encoder.lengths
    if zarr_format == 3:
        return encoding | {"fill_value": encoder.fill}
    # In format 2 xarray takes any fill value for no-data, which would turn `status` into floats.
    return encoding | {"chunk_key_encoding": {"name": "v2", "separator": "/"}}


def _root_for_xarray(root: bytes) -> bytes:
    """Leave GeoZarr's and GDAL's attributes to each array's own metadata.

    Both need JSON objects, and a Dataset with such attributes cannot be written to NetCDF.
    """
    metadata = json.loads(root)
    for array in metadata["consolidated_metadata"]["metadata"].values():
        array["attributes"] = {k: v for k, v in array["attributes"].items() if not is_for_geozarr_or_gdal(k)}
    metadata = json.loads(json.dumps(metadata, sort_keys=True))
    # GDAL 3.13 finds the CRS only if the grid mapping is listed before the rasters. Zarr wants the members
    # of each group to stand together.
    arrays = metadata["consolidated_metadata"]["metadata"]
    names = sorted(arrays, key=lambda name: (name.rpartition("/")[0], not name.endswith(GRID_MAPPING)))
    metadata["consolidated_metadata"]["metadata"] = {name: arrays[name] for name in names}
    return json.dumps(metadata, indent=2).encode()
