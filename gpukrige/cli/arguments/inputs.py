"""The samples, rasters and targets that the flags name."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gpukrige.cli import flags
from gpukrige.cli.arguments.values import number_in, numbers_in, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.errors import KrigingError, notice
from gpukrige.readers.points import read_points
from gpukrige.readers.samples import read_samples
from gpukrige.space.crs import as_crs, is_geographic, says_no_crs
from gpukrige.space.grids.grid import Grid, with_crs
from gpukrige.space.grids.mesh import Template, cell_coordinates, cells_of_template
from gpukrige.space.grids.resolution import default_steps, square_step
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.polygons.layers import read_layer
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.opening import crs_of, open_source
from gpukrige.space.rasters.several import are_rasters, named_rasters
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import POLYGON_SUFFIXES, RASTER_SUFFIXES, shown, split_path, suffix_of

T = TypeVar("T")
_MAP_SUFFIXES = (*RASTER_SUFFIXES, *POLYGON_SUFFIXES)


@dataclass(frozen=True)
class Inputs:
    path: str
    columns: flags.Columns
    table: flags.TableFormat
    formula: flags.Formula
    strata: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.strata) > bool(self.strata_map) + bool(self.strata_column):
            raise KrigingError("--strata takes one column, one map, or one of each.")
        if not any("=" in entry for entry in self.formula.secondary or ()):
            refuse_unused(given(self.formula, "secondary_crs"), "without a --secondary table")

    @cached_property
    def drift(self) -> dict[str, Any]:
        """The raster of each drift, or None for a column."""
        return rasters_of(self.formula.drift)

    @property
    def drift_columns(self) -> list[str]:
        return [name for name, raster in self.drift.items() if raster is None]

    @property
    def strata_map(self) -> str | None:
        return next((entry for entry in self.strata if suffix_of(entry) in _MAP_SUFFIXES), None)

    @property
    def strata_column(self) -> str | None:
        return next((entry for entry in self.strata if suffix_of(entry) not in _MAP_SUFFIXES), None)

    def _options(self) -> dict[str, Any]:
        options = given(self.columns)
        if len(options.get("value", ())) == 1:
            options["value"] = False if options["value"] == ["none"] else options["value"][0]
        if (noise := number_in(options.get("error_variance", ""))) is not None:
            options["error_variance"] = noise
        if "value_bounds" in options:
            options["bounds"] = _value_bounds(options.pop("value_bounds"))
        if self.formula.space_time:
            options["records"] = "auto"
        return options | {"covariates": self.drift_columns, "strata": self.strata_column}

    def samples(self) -> Samples:
        return read_samples(self.path, **self._options(), **given(self.table))

    def test_set(self, path: str, samples: Samples) -> Samples:
        options = {"value": samples.name} | self._options() | {"groups": None}
        return self._other_table(read_samples, path, options)

    def secondaries(self) -> dict[str, Any]:
        """The other variables of cokriging: samples, or a raster's path."""
        found: dict[str, Any] = {}
        for name, _, source in (entry.partition("=") for entry in self.formula.secondary or ()):
            options: dict[str, Any] = self._options() | {"value": name, "error_variance": None, "units": None}
            for own in ("dimension", "bounds", "censored", "exposure", "trials", "period"):
                options.pop(own, None)
            if not source:
                found[name] = read_samples(self.path, **options, **given(self.table))
            elif suffix_of(source) in RASTER_SUFFIXES:
                found[name] = source
            else:
                path, column = split_path(source)
                options.pop("groups", None)
                options |= {"value": column or name, "crs": self.formula.secondary_crs or self.columns.crs}
                found[name] = self._other_table(read_samples, path, options)
        return found

    def points(self, path: str, ndim: int, crs: str | None, columns: list[str]) -> pd.DataFrame:
        planar = self.columns.crs if says_no_crs(self.columns.crs) else None
        options = given(self.columns, *"xyz"[:ndim]) | {"crs": crs or planar, "columns": columns}
        return self._other_table(partial(read_points, ndim=ndim), path, options)

    def _other_table(self, read: Callable[..., T], path: str, options: dict[str, Any]) -> T:
        """A second table may be saved and headed like the first or not. The first table's options settle
        only what this one leaves open."""
        unnamed = {name: value for name, value in options.items() if name not in ("x", "y")}
        unpicked = [
            {name: value for name, value in each.items() if name != "where"} for each in (options, unnamed)
        ]
        gaps = given(self.table, "nodata", "non_numeric", "detection_limit")
        every = given(self.table)
        attempts = [names | table for table in (gaps, every) for names in (options, unnamed, *unpicked)]
        for position, attempt in enumerate(attempts):
            if attempt != attempts[-1] and attempt not in attempts[:position]:
                with contextlib.suppress(KrigingError):
                    return read(path, **attempt)
        return read(path, **attempts[-1])


def _value_bounds(text: str) -> tuple[float | None, ...]:
    ends = ["", ""] if text == "none" else text.split(":")
    if len(ends) != 2 or any(end and number_in(end) is None for end in ends):
        raise KrigingError(f"--value-bounds cannot be {text!r}. Give LOW:HIGH, as in 0:100 or 0:, or 'none'.")
    return tuple(number_in(end) if end else None for end in ends)


def rasters_of(entries: Sequence[str] | None) -> dict[str, Any]:
    """Each entry is NAME=RASTER, a file of several rasters, a folder with a slash, or else a plain name."""
    found: dict[str, Any] = {}
    for entry in entries or ():
        name, _, raster = entry.partition("=")
        is_a_path = not raster and (suffix_of(name) in RASTER_SUFFIXES or ("/" in name and are_rasters(name)))
        found |= named_rasters(name) if is_a_path else {name.strip(): raster or None}
    return found


def target_of(
    place: flags.Place, inputs: Inputs | None, samples: Samples | None, begun: Mapping[str, int] | None = None
) -> Grid | Template | pd.DataFrame | Areas:
    """The grid, the model grid, the table of points or the polygons.

    `begun` holds the sizes of the store that the job goes on with.
    """
    if place.at is not None:
        refuse_unused(given(place, "resolution", "bounds", "margin", "like"), "with --at")
        if (areas := _polygons_in(place)) is not None:
            return areas
        if inputs is None or samples is None:
            return read_points(place.at, ndim=2, crs=place.target_crs)
        elsewhere = rasters_of(place.covariates)
        columns = [name for name in inputs.drift_columns if name not in elsewhere]
        return inputs.points(place.at, samples.ndim, place.target_crs, columns)
    if place.like is not None:
        return _cells_like(place.like, place)
    grid = _grid(place, samples)
    if begun is not None and place.resolution is None and not _fits(grid, begun):
        # A store may have begun with the cells of the longest axis along all axes.
        square = _grid(replace(place, resolution=repr(max(grid.resolution))), samples)
        grid = square if _fits(square, begun) else grid
    notice(f"Target: {str(grid)[1:-1]}")
    return grid


def _polygons_in(place: flags.Place) -> Areas | None:
    assert place.at is not None
    if suffix_of(place.at) not in POLYGON_SUFFIXES:
        return None
    try:
        layer = read_layer(place.at)[0]
    except KrigingError:  # It may be a table after all, and its reader will say what is wrong.
        return None
    if not hasattr(layer, "geom_type") or not layer.geom_type.str.contains("Polygon", na=False).any():
        return None
    if layer.crs is not None:
        refuse_unused(given(place, "target_crs"), "with polygons that have their own CRS")
    elif place.target_crs is not None:
        layer = layer.set_crs(as_crs(place.target_crs))
    notice(f"Target: {len(layer):,} polygons")
    return Areas.of(layer, files_of(place.at))


def _cells_like(path: str, place: flags.Place) -> Grid | Template:
    """The grid of --like, or its template if that has more than regular axes."""
    refuse_unused(given(place, "resolution", "bounds", "margin"), "with --like")
    template = open_source(path)
    grid = None if cell_coordinates(template) else cells_of_template(template, None, None)
    if (grid.crs if isinstance(grid, Grid) else crs_of(template)) is not None:
        refuse_unused(given(place, "target_crs"), "with a --like raster that has its own CRS")
    if not isinstance(grid, Grid):
        notice(f"Target: the cells of {shown(path)}")
        return template if place.target_crs is None else template.assign_attrs(crs=place.target_crs)
    grid = with_crs(grid, grid.crs or as_crs(place.target_crs))
    notice(f"Target: {str(grid)[1:-1]}")
    return grid


def _fits(grid: Grid, sizes: Mapping[str, int]) -> bool:
    return grid.shape == tuple(sizes.get(dim) for dim in grid.dims)


def _grid(place: flags.Place, samples: Samples | None) -> Grid:
    resolution = numbers_in(place.resolution, "resolution")
    bounds = numbers_in(place.bounds, "bounds")
    if bounds is None:
        if samples is None:
            raise KrigingError(
                "Without samples there is nothing to draw a grid around. Give --bounds, --like or --at."
            )
        return Grid.around(samples, resolution, margin=place.margin or 0.0, crs=place.target_crs)
    refuse_unused(given(place, "margin"), "with --bounds")
    if np.size(bounds) not in (2, 4, 6):
        raise KrigingError("--bounds takes XMIN YMIN XMAX YMAX; two numbers in 1-D, and six in 3-D.")
    if resolution is None:
        corners = np.reshape(bounds, (2, -1))
        extents = np.abs(corners[1] - corners[0])
        comparable = samples is not None and samples.ndim == len(extents) and place.target_crs is None
        resolution = square_step(extents)
        if samples is not None and comparable:
            resolution = default_steps(samples.coords, extents, geographic=is_geographic(samples.crs))
    samples_crs = None if samples is None else samples.crs
    return Grid(bounds, resolution, crs=place.target_crs or samples_crs)
