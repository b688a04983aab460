"""Cloud Optimized GeoTIFF. Slabs stream into a plain tiled file, which GDAL then copies with overviews."""

import errno
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.georeference import attr_text, raster_axes
from gpukrige.io.paths import check_room
from gpukrige.io.write.staging import file_errors
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.resources import usable_cores
from gpukrige.space.crs import crs_wkt
from gpukrige.space.grid import Axis, geotransform
from gpukrige.space.raster_source import crs_of
from gpukrige.space.sources import PathLike

MAX_BANDS = 65_535
CACHE_BYTES = 2**27
TILE_BYTES = 2**26  # of one tile through all bands


class Bands:
    """A Dataset as the bands of one north-up raster: each layer of each variable in turn."""

    def __init__(self, dataset: xr.Dataset, slabs: Slabs) -> None:
        axes = raster_axes(dataset)
        if axes is None:
            raise KrigingError(
                "GeoTIFF holds only regular rasters with x and y. Write .zarr, .nc, .csv or .gpkg."
            )
        self.x, self.y = _facing(axes[0], 1), _facing(axes[1], -1)
        self._flipped = {axis.name for axis in axes if axis not in (self.x, self.y)}
        self._variables = slabs.variables
        plane = {self.x.name, self.y.name}
        for name in dataset.data_vars:
            if name not in self._variables or not plane <= set(dataset[name].dims):
                raise KrigingError(
                    f"{name} is no raster of numbers, so it cannot be a band. Drop it, or write .nc."
                )
        count = sum(array.size for array in self._variables.values()) // (self.x.size * self.y.size)
        if count > MAX_BANDS:
            raise KrigingError(f"GeoTIFF holds {MAX_BANDS:,} bands, not {count:,}. Write .zarr or .nc.")
        self.dtype = np.result_type(np.uint8, *(array.dtype for array in self._variables.values()))
        if self.dtype == np.float16:
            self.dtype = np.dtype(np.float32)
        self.descriptions: list[str] = []
        self.tags: list[dict[str, str]] = []
        self._numbers = {}
        for name, array in self._variables.items():
            layers = {dim: size for dim, size in array.sizes.items() if dim not in plane}
            first = len(self.descriptions) + 1
            shape = tuple(layers.values())
            self._numbers[name] = first + np.arange(math.prod(shape)).reshape(shape)
            labels = [dataset.get_index(dim).astype(str).map(f"{dim}={{}}".format) for dim in layers]
            for layer in itertools.product(*labels):
                self.descriptions.append(" ".join([name, *layer]))
                self.tags.append(_tags(array.attrs))

    def pieces(self, slab: Slab) -> Iterator[tuple[list[int], Any, tuple[tuple[int, int], ...]]]:
        """For each variable of a slab: its band numbers, its (bands, rows, columns), and its window."""
        for name, array in slab.arrays.items():
            dims = self._variables[name].dims
            window = dict(zip(dims, slab.windows[name], strict=True))
            array = np.moveaxis(array, [dims.index(self.y.name), dims.index(self.x.name)], [-2, -1])
            ranges = []
            for position, axis in ((-2, self.y), (-1, self.x)):
                span = window.pop(axis.name)
                if axis.name in self._flipped:
                    array = np.flip(array, position)
                    span = slice(axis.size - span.stop, axis.size - span.start)
                ranges.append((span.start, span.stop))
            numbers = self._numbers[name][tuple(window.values())].ravel().tolist()
            values = np.ascontiguousarray(array, self.dtype).reshape(-1, *array.shape[-2:])
            yield numbers, values, tuple(ranges)


def _facing(axis: Axis, sign: int) -> Axis:
    """The same cells, in the direction in which the step has this sign."""
    if axis.step * sign > 0:
        return axis
    return replace(axis, edge=axis.edge + axis.size * axis.step, step=-axis.step, labels=None)


def _tags(attrs: dict[Any, Any]) -> dict[str, str]:
    # rasterio takes tags as keywords, beside two of its own.
    renamed = {"ns": "NS", "bidx": "BIDX"}
    return {
        renamed.get(key, str(key)): attr_text(value) for key, value in attrs.items() if key != "grid_mapping"
    }


@contextmanager
def geotiff_writer(
    dataset: xr.Dataset, slabs: Slabs, draft: Path, name: PathLike
) -> Iterator[Callable[[Slab], None]]:
    import rasterio
    import rasterio.shutil

    bands = Bands(dataset, slabs)
    crs = crs_of(dataset)
    plain = draft.with_suffix(".plain")
    count = len(bands.descriptions)
    floats = bands.dtype.kind == "f"
    size = count * bands.x.size * bands.y.size * bands.dtype.itemsize
    check_room(Path(name).expanduser(), size)
    tile = 512
    while tile > 64 and tile**2 * count * bands.dtype.itemsize > TILE_BYTES:
        tile //= 2

    def put(slab: Slab) -> None:
        for numbers, values, window in bands.pieces(slab):
            with file_errors(name):
                file.write(values, numbers, window=window)

    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
        with file_errors(name):
            file = rasterio.open(
                plain,
                "w",
                driver="GTiff",
                width=bands.x.size,
                height=bands.y.size,
                count=count,
                dtype=bands.dtype,
                crs=crs_wkt(crs),
                transform=rasterio.Affine.from_gdal(*geotransform(bands.x, bands.y)),
                nodata=math.nan if floats else next(iter(slabs.variables.values())).attrs.get("_FillValue"),
                tiled=True,
                blockxsize=min(tile, 16 * math.ceil(bands.x.size / 16)),
                blockysize=min(tile, 16 * math.ceil(bands.y.size / 16)),
                interleave="band",
                photometric="minisblack",
                bigtiff="yes",
            )
        with file:
            file.update_tags(**_tags(dataset.attrs))
            for number, (description, tags) in enumerate(zip(bands.descriptions, bands.tags, strict=True), 1):
                file.set_band_description(number, description)
                file.update_tags(number, **tags)
            yield put
        with file_errors(name):
            if plain.stat().st_size < size:  # GDAL only logs a failure to flush its cache.
                raise OSError(errno.ENOSPC, "the file was cut short")
            # One resampling serves all bands, and a mean of status codes or categories means nothing.
            smooth = all(array.dtype.kind == "f" for array in slabs.variables.values())
            rasterio.shutil.copy(
                plain,
                draft,
                driver="COG",
                blocksize=tile,
                compress="deflate",
                level=1,
                predictor="yes",
                bigtiff="if_safer",
                overview_resampling="average" if smooth else "nearest",
                num_threads=min(usable_cores(), 8),
            )
