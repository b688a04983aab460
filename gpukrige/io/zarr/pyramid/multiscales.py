"""The labels of the overviews, by the zarr-conventions `multiscales` convention.

xarray takes as long over the labels of a level as a core over half a million cells. So it lays out one
template, and each level is a copy of that with its own sizes.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.io.georeference import convention, extent_attrs, raster_axes, transform_attrs, zarr_attrs
from gpukrige.io.zarr.format.encoder import chunk_prefix, compressed
from gpukrige.io.zarr.format.plan import Level, Plan, group_name
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.space.grids.grid import Axis, geotransform_text

_VARIANCE = "This is a mean of point variances. It is not the variance of the mean over the coarse cell."


def template_of(plan: Plan, raster: xr.Dataset) -> xr.Dataset:
    """What all overviews share: an overview of no cells."""
    coords = {name: label.variable for name, label in raster.coords.items()}
    coords = {name: label.copy() for name, label in coords.items() if not set(plan.plane) & set(label.dims)}
    coords |= {dim: xr.Variable(dim, np.empty(0), raster[dim].attrs) for dim in plan.plane}

    variables = {}
    for name, dims in plan.levels[1].dims.items():
        array = raster[name]
        method = f"{': '.join(plan.plane)}: {'mean' if array.dtype.kind == 'f' else 'point'}"
        attrs = array.attrs | {"cell_methods": f"{array.attrs.get('cell_methods', '')} {method}".lstrip()}
        if name.endswith("variance"):
            attrs["comment"] = _VARIANCE
        shape = [0 if dim in plan.plane else raster.sizes[dim] for dim in dims]
        variables[name] = dims, np.empty(shape, array.dtype), attrs
    kept = {key: raster.attrs[key] for key in ("Conventions", "source") if key in raster.attrs}
    return xr.Dataset(variables, coords, kept)


def overview_labels(template: Mapping[str, bytes], plan: Plan, raster: xr.Dataset) -> dict[str, bytes]:
    """The stored template once for each overview, given its size and its place."""
    labels: dict[str, bytes] = {}
    for level, (x, y) in zip(plan.levels[1:], _axes_of_levels(plan, raster)[1:], strict=True):
        own = _placed(template, level, x, y, plan.zarr_format)
        if GRID_MAPPING in raster.coords:
            _add_attrs(own, GRID_MAPPING, {"GeoTransform": geotransform_text(x, y)})
        labels |= {f"{group_name(level.depth)}/{key}": content for key, content in own.items()}
    return labels


def _placed(
    template: Mapping[str, bytes], level: Level, x: Axis, y: Axis, zarr_format: int
) -> dict[str, bytes]:
    labels = dict(template)
    for name, dims in level.dims.items():
        shape = [level.tiling.sizes[dim] for dim in dims]
        _resize(labels, name, shape, level.encoders[name].lengths)
        _add_attrs(labels, name, extent_attrs(x, y))
    for axis in (x, y):
        _resize(labels, axis.name, [axis.size], [axis.size])
        key = f"{chunk_prefix(axis.name, 1, zarr_format)}/0"
        labels[key] = compressed(axis.centers.astype("<f8"))
    return labels


@contextmanager
def _edited(labels: dict[str, bytes], key: str) -> Iterator[dict[str, Any]]:
    metadata = json.loads(labels[key])
    yield metadata
    labels[key] = json.dumps(metadata).encode()


def _resize(labels: dict[str, bytes], name: str, shape: Sequence[int], chunks: Sequence[int]) -> None:
    if f"{name}/zarr.json" in labels:
        with _edited(labels, f"{name}/zarr.json") as metadata:
            metadata["shape"] = shape
            metadata["chunk_grid"]["configuration"]["chunk_shape"] = chunks
    else:
        with _edited(labels, f"{name}/.zarray") as metadata:
            metadata.update(shape=shape, chunks=chunks)


def _add_attrs(labels: dict[str, bytes], name: str, attrs: Mapping[str, Any]) -> None:
    if f"{name}/zarr.json" in labels:
        with _edited(labels, f"{name}/zarr.json") as metadata:
            metadata["attributes"].update(attrs)
    else:
        with _edited(labels, f"{name}/.zattrs") as stored:
            stored.update(attrs)


def group_attrs(plan: Plan, raster: xr.Dataset) -> dict[str, Any]:
    """What the store's own group says: where it lies, and which levels it has."""
    # The convention has no name for the group itself that GDAL resolves, so its main array stands for it.
    full_raster = next(iter(plan.levels[-1].dims))
    layout = []
    for level, axes in zip(plan.levels, _axes_of_levels(plan, raster), strict=True):
        entry = {"asset": full_raster, "transform": _scaling(level, plan)}
        if level.depth:
            entry |= {"asset": group_name(level.depth), "derived_from": full_raster}
        layout.append(entry | transform_attrs(*axes))
    attrs = zarr_attrs(raster)
    # It is the default. If it is stated, GDAL warns of each level whose size was rounded up.
    del attrs["spatial:registration"]
    attrs["zarr_conventions"] = [convention("multiscales"), *attrs["zarr_conventions"]]
    return attrs | {"multiscales": {"layout": layout, "resampling_method": "average"}}


def _scaling(level: Level, plan: Plan) -> dict[str, list[float]]:
    dims = next(iter(plan.levels[-1].dims.values()))
    scale = [2.0**level.depth if dim in plan.plane else 1.0 for dim in dims]
    return {"scale": scale, "translation": [0.0] * len(dims)}


def _axes_of_levels(plan: Plan, raster: xr.Dataset) -> list[tuple[Axis, Axis]]:
    axes = raster_axes(raster)
    assert axes is not None
    x, y = axes
    return [(_coarsened(x, level), _coarsened(y, level)) for level in plan.levels]


def _coarsened(axis: Axis, level: Level) -> Axis:
    return replace(axis, step=axis.step * 2**level.depth, size=level.tiling.sizes[axis.name], labels=None)
