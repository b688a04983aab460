"""The labels of a cube: with its new layers, and restored where they are damaged."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.georeference import as_json, writable
from gpukrige.io.keys.location import Location
from gpukrige.io.zarr.cube.catalog import Catalog
from gpukrige.io.zarr.cube.stored import Cube, can_be_derived, open_labels
from gpukrige.io.zarr.format.manifest import JobRecord, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection.damage import damaged_labels
from gpukrige.io.zarr.job.labels import Encodings, labels_of
from gpukrige.io.zarr.writing import write_labels
from gpukrige.space.names.layers import STACK_DIMENSION, label_texts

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


def labels_with(cube: Cube, layers: xr.Dataset) -> list[str]:
    """Those of the cube and of new layers. Dates and numbers that ascend go on ascending; others follow."""
    stored, new = cube.stored[cube.dim].variable, layers[cube.dim].variable
    every = _joined(cube.dim, stored, new, cube.dim).to_numpy()
    ascends = every.dtype.kind in "iufMm" and cube.stored.get_index(cube.dim).is_monotonic_increasing
    labels = (*cube.labels, *label_texts(new.to_numpy()))
    return [labels[at] for at in (np.argsort(every, kind="stable") if ascends else range(len(labels)))]


def grown_labels(cube: Cube, layers: xr.Dataset, labels: Sequence[str]) -> dict[str, bytes]:
    """Those of a cube that has these `labels`, each as in `layers`, or else as it is stored."""
    dim = cube.dim
    own = label_texts(layers[dim].to_numpy())
    positions = {label: at for at, label in enumerate((*cube.labels, *own))}
    order = [positions[label] for label in labels]
    coords = {}
    for name, label in layers.coords.items():
        coords[name] = label.variable
        if dim in label.dims:
            joined = _joined(str(name), cube.stored.variables[name], label.variable, dim)
            coords[name] = joined.isel({dim: order})
    attrs = dict(layers.attrs)
    if kept := [at for at in order if at < len(cube.labels)]:
        earlier = cube.stored.isel({dim: kept})
        attrs = _shared_attrs(earlier, layers) | _transform_attrs(earlier, layers, dim)
    plan = cube.plan.resized(dim, len(labels))
    return _labels(cube.location, cube.stored, xr.Dataset(coords=coords, attrs=attrs), plan)


def restore_labels(guard: WriteGuard, job: JobRecord) -> list[str]:
    """Write the damaged labels again that need no job, and return their keys."""
    location = guard.location
    keys = damaged_labels(location, job)
    if not keys:
        return []
    if (catalog := Catalog.of(location, job)) is not None:
        labels = catalog.labels
    elif all(map(can_be_derived, keys)):
        stored = open_labels(location)
        plan = Plan(job)
        labels = _labels(location, stored, stored.drop_vars(list(plan.variables)), plan)
    else:
        return []
    keys = [key for key in labels if key in keys]
    write_labels(guard, {key: labels[key] for key in keys})
    return keys


def _labels(location: Location, stored: xr.Dataset, outline: xr.Dataset, plan: Plan) -> dict[str, bytes]:
    """The coordinates keep their keys and their encoding, so that old and new metadata both read them."""
    encodings = {}
    for name, label in outline.variables.items():
        before = stored.variables[name].encoding
        encoding = {"chunks": _chunks_of(location, str(name), before)} if label.ndim else {}
        if label.dtype.kind in "Mm":
            encoding |= {key: before[key] for key in {"units", "calendar", "dtype"} & before.keys()}
            _check_encodable(str(name), label, encoding)
        encodings[str(name)] = encoding
    variables = {}
    for name, about in plan.variables.items():
        shape = [plan.slabs.sizes[dim] for dim in about["dimensions"]]
        cells = da.empty(shape, dtype=about["type"], chunks=-1)
        variables[name] = about["dimensions"], cells, about["attributes"]
    return labels_of(writable(outline.assign(variables)), plan, encodings)


def _chunks_of(location: Location, name: str, encoding: Mapping[str, Any]) -> tuple[int, ...]:
    if "chunks" in encoding:
        return tuple(encoding["chunks"])
    # Older versions of xarray forget the encoding of text in Zarr format 3.
    metadata = json.loads(location.read(f"{name}/zarr.json") or b"")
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
    return {key: value for key, value in own.items() if stored.get(key) == value or key == "source"}


def _transform_attrs(earlier: xr.Dataset, layers: xr.Dataset, dim: str) -> dict[str, Any]:
    """A table for each layer, if their transforms differ, so that quantiles of the cube are right."""
    tables: dict[str, Any] = {}
    for side in (earlier, layers):
        tables |= _tables(as_json(side.attrs), label_texts(side[dim].to_numpy()))
    first, *others = tables.values()
    if _TABLES not in layers.attrs and all(table == first for table in others):
        return first
    return {_TABLES: json.dumps(tables)} | ({} if dim == "time" else {STACK_DIMENSION: dim})


def _tables(attrs: Mapping[str, Any], labels: Sequence[str]) -> dict[str, Any]:
    if _TABLES not in attrs:
        table = {key: value for key, value in attrs.items() if key.startswith("transform")}
        return dict.fromkeys(labels, table)
    tables = json.loads(attrs[_TABLES])
    return {label: tables[label] for label in labels if label in tables}
