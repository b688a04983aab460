"""The labels of a cube with its new layers."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.georeference import as_json, is_for_geozarr_or_gdal
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.job.labels import Encodings, labels_of
from gpukrige.space.names.layers import label_texts

LABELS_A_CHUNK = 4096
_TABLES = "transform_layers"


def room_to_grow(dataset: xr.Dataset, dim: str) -> Encodings:
    """How a new cube stores the labels of its layers, so that any later one fits."""
    encodings: dict[str, dict[str, Any]] = {}
    for name, label in dataset.coords.items():
        if label.dims == (dim,):
            encodings[str(name)] = {"chunks": (LABELS_A_CHUNK,)}
            if label.dtype.kind in "Mm":
                in_seconds = (label.to_numpy() == label.to_numpy().astype(f"{label.dtype.kind}8[s]")).all()
                unit = "seconds" if in_seconds else "nanoseconds"
                epoch = " since 1970-01-01" if label.dtype.kind == "M" else ""
                encodings[str(name)] |= {"units": unit + epoch, "dtype": "int64"}
    return encodings


def grown_labels(cube: Cube, layers: xr.Dataset, start: int) -> dict[str, bytes]:
    """Those of the stored layers before `start`, and then of `layers`.

    The stored labels keep their keys and their encoding, so that old and new metadata both read them.
    """
    dim = cube.dim
    earlier = cube.stored.isel({dim: slice(start)})
    plan = cube.plan.resized(dim, start + layers.sizes[dim])
    coords, encodings = {}, {}
    for name, label in layers.coords.items():
        stored = earlier.variables[name]
        encodings[str(name)] = {"chunks": _chunks_of(cube, str(name))} if label.ndim else {}
        coords[name] = label.variable
        if dim in label.dims:
            coords[name] = _joined(str(name), stored, label.variable, dim)
            if label.dtype.kind in "Mm":
                kept = {"units", "calendar", "dtype"} & stored.encoding.keys()
                encodings[str(name)] |= {key: stored.encoding[key] for key in kept}
                _check_encodable(str(name), coords[name], encodings[str(name)])
    variables = {
        name: (
            array.dims,
            da.empty([plan.slabs.sizes[str(each)] for each in array.dims], dtype=array.dtype),
            array.attrs,
        )
        for name, array in layers.data_vars.items()
    }
    attrs = _shared_attrs(earlier, layers) | _transform_attrs(earlier, layers, dim)
    return labels_of(xr.Dataset(variables, coords, attrs), plan, encodings)


def _chunks_of(cube: Cube, name: str) -> tuple[int, ...]:
    encoding = cube.stored.variables[name].encoding
    if "chunks" in encoding:
        return tuple(encoding["chunks"])
    # Older versions of xarray forget the encoding of text in Zarr format 3.
    metadata = json.loads(cube.location.read(f"{name}/zarr.json") or b"")
    return tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def _joined(name: str, stored: xr.Variable, new: xr.Variable, dim: str) -> xr.Variable:
    before, after = stored.to_numpy(), new.to_numpy()
    if before.dtype.kind in "OTU" and after.dtype.kind in "OTU":
        before, after = before.astype(object), after.astype(object)
    elif before.dtype.kind != after.dtype.kind or before.dtype.kind not in "Mm":
        both_numbers = before.dtype.kind in "biuf" and after.dtype.kind in "biuf"
        if not both_numbers or not np.array_equal(after.astype(before.dtype), after, equal_nan=True):
            raise KrigingError(
                f"The store keeps {name} as {before.dtype}, which cannot hold {after.flat[0]!s}. Label the "
                "new layers as the stored ones are."
            )
        after = after.astype(before.dtype)
    return xr.Variable(new.dims, np.concatenate([before, after], new.get_axis_num(dim)), new.attrs)


def _check_encodable(name: str, times: xr.Variable, encoding: Mapping[str, Any]) -> None:
    """xarray would take finer units for such a time, in which the stored ones would read as others."""
    asked = xr.Variable(times.dims, times.to_numpy(), encoding=dict(encoding))
    with warnings.catch_warnings(action="ignore"):
        encoded = xr.conventions.encode_cf_variable(asked)
    if (
        encoded.attrs["units"].split()[0] != encoding["units"].split()[0]
        or encoded.dtype != encoding["dtype"]
    ):
        raise KrigingError(
            f"The store counts {name} in whole {encoding['units']}, and a new layer lies between two. Copy "
            "it to a store that can grow: gpukrige.to_zarr(xarray.open_zarr(store), other, append=True)."
        )


def _shared_attrs(earlier: xr.Dataset, layers: xr.Dataset) -> dict[str, Any]:
    """Those that are true of all layers. The store's record keeps each job's own."""
    stored, own = as_json(earlier.attrs), as_json(layers.attrs)
    shared = {key: value for key, value in own.items() if stored.get(key) == value or key == "source"}
    return {key: value for key, value in shared.items() if not is_for_geozarr_or_gdal(key)}


def _transform_attrs(earlier: xr.Dataset, layers: xr.Dataset, dim: str) -> dict[str, Any]:
    """A table for each layer, if their transforms differ, so that quantiles of the cube are right."""
    tables: dict[str, Any] = {}
    for side in (earlier, layers):
        tables |= _tables(as_json(side.attrs), label_texts(side[dim].to_numpy()))
    first, *others = tables.values()
    if _TABLES not in layers.attrs and all(table == first for table in others):
        return first
    if dim != "time":
        raise KrigingError(f"The new layers have another transform than the stored {dim}s. Use the same.")
    return {_TABLES: json.dumps(tables)}


def _tables(attrs: Mapping[str, Any], labels: Sequence[str]) -> dict[str, Any]:
    if _TABLES not in attrs:
        table = {key: value for key, value in attrs.items() if key.startswith("transform")}
        return dict.fromkeys(labels, table)
    tables = json.loads(attrs[_TABLES])
    return {label: tables[label] for label in labels if label in tables}
