"""Cloud Optimized GeoTIFF. Slabs stream into a plain tiled file, which GDAL then copies with overviews."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import xarray as xr
from pyproj import CRS

from gpukrige.errors import KrigingError, warn
from gpukrige.io.staging import SIDECAR, file_errors
from gpukrige.io.write.bands import Bands
from gpukrige.io.write.read_back import ReadBack, cut_short
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.resources import usable_cores
from gpukrige.space.crs import as_crs, crs_text, crs_wkt, same_crs
from gpukrige.space.grids.grid import geotransform
from gpukrige.space.rasters.opening import crs_of
from gpukrige.space.sources import PathLike

CACHE_BYTES = 2**27
TILE_BYTES = 2**26  # of one tile through all bands


@contextmanager
def geotiff_writer(
    dataset: xr.Dataset, slabs: Slabs, draft: Path, name: PathLike
) -> Iterator[Callable[[Slab], None]]:
    import rasterio
    import rasterio.shutil

    bands = Bands(dataset, slabs)
    crs = crs_of(dataset)
    plain = draft.with_suffix(".plain")
    tile = 512
    while tile > 64 and tile**2 * len(bands.descriptions) * bands.dtype.itemsize > TILE_BYTES:
        tile //= 2
    written = ReadBack()

    def put(slab: Slab) -> None:
        for numbers, values, window in bands.pieces(slab):
            with file_errors(name):
                file.write(values, numbers, window=window)
            written.note(values, numbers, window)

    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES):
        with file_errors(name):
            file = _open_plain(plain, bands, crs, tile)
        with file:
            _label(file, bands)
            yield put
        with file_errors(name):
            if plain.stat().st_size < bands.nbytes:
                raise cut_short()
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
            plain.unlink()
            _read_back(draft, written)
        _keep_crs(draft, crs, name)


def _open_plain(path: Path, bands: Bands, crs: CRS | None, tile: int) -> Any:
    import rasterio

    return rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=bands.x.size,
        height=bands.y.size,
        count=len(bands.descriptions),
        dtype=bands.dtype,
        crs=crs_wkt(crs),
        transform=rasterio.Affine.from_gdal(*geotransform(bands.x, bands.y)),
        nodata=bands.nodata,
        tiled=True,
        blockxsize=min(tile, 16 * math.ceil(bands.x.size / 16)),
        blockysize=min(tile, 16 * math.ceil(bands.y.size / 16)),
        interleave="band",
        photometric="minisblack",
        bigtiff="yes",
    )


def _label(file: Any, bands: Bands) -> None:
    file.update_tags(**bands.file_tags)
    for number, (description, tags) in enumerate(zip(bands.descriptions, bands.tags, strict=True), 1):
        file.set_band_description(number, description)
        file.update_tags(number, **tags)
    if any(key in attrs for attrs in bands.attrs for key in ("scale_factor", "add_offset")):
        file.scales = [float(attrs.get("scale_factor", 1)) for attrs in bands.attrs]
        file.offsets = [float(attrs.get("add_offset", 0)) for attrs in bands.attrs]
    if any("units" in attrs for attrs in bands.attrs):
        file.units = [str(attrs.get("units", "")) for attrs in bands.attrs]


def _read_back(draft: Path, written: ReadBack) -> None:
    import rasterio

    try:
        with rasterio.open(draft, num_threads=min(usable_cores(), 8)) as file:
            written.check(lambda numbers, window: file.read(numbers, window=window))
            levels = len(file.overviews(1))
        for level in range(levels):
            with rasterio.open(draft, overview_level=level) as overview:
                for _, window in overview.block_windows(1):
                    overview.read(window=window)
    except rasterio.errors.RasterioError as error:
        raise cut_short() from error


def _keep_crs(draft: Path, crs: CRS | None, name: PathLike) -> None:
    """GeoTIFF's own keys cannot spell every CRS, and GDAL reads such a one from a file beside it."""
    sidecar = draft.with_name(draft.name + SIDECAR)
    with file_errors(name):
        sidecar.unlink(missing_ok=True)
        if crs is None or _has_crs(draft, crs):
            return
        sidecar.write_text(f"<PAMDataset><SRS>{escape(crs.to_wkt())}</SRS></PAMDataset>\n", encoding="utf-8")
        kept = _has_crs(draft, crs)
    if not kept:
        raise KrigingError(f"GeoTIFF cannot hold the CRS {crs_text(crs)}. Write .zarr or .nc.")
    warn(
        f"GeoTIFF cannot hold the CRS {crs_text(crs)}, so it is in {name}{SIDECAR}. Keep the two files "
        "together, or write .zarr or .nc."
    )


def _has_crs(draft: Path, crs: CRS) -> bool:
    import rasterio

    with rasterio.open(draft) as file:
        found = file.crs
    if not found:
        return False
    # Both go through GDAL, whose database of CRSs may be another than pyproj's.
    wanted = rasterio.CRS.from_wkt(crs.to_wkt())
    return found == wanted or same_crs(as_crs(found.to_wkt(version="WKT2_2019")), crs)
