"""The flags, in groups that the commands share. Nothing heavy is imported, so help is quick.

A flag has the name of the Python argument that it sets, and of its key in a job file.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import typer

NUMBER_LISTS: set[str] = set()
"""Flags that take several numbers in a row."""


def flag(help: str, *names: str, default: Any = None, metavar: str | None = None) -> Any:
    option = typer.Option(default, *names, help=help, metavar=metavar, show_default=bool(default))
    return field(default=None if default is ... else default, metadata={"option": option})


def switch(help: str, name: str) -> Any:
    return flag(help, name, default=False)


def number_list(help: str, name: str, metavar: str = "N...") -> Any:
    NUMBER_LISTS.add(name)
    return flag(help, name, metavar=metavar)


def given(group: Any, *names: str) -> dict[str, Any]:
    """The flags of a group, or those named, that are not at their defaults."""
    values = {
        each.name: getattr(group, each.name)
        for each in fields(group)
        if getattr(group, each.name) != each.default
    }
    return {name: value for name, value in values.items() if value != [] and (not names or name in names)}


@dataclass(frozen=True)
class Columns:
    x: str | None = flag("The x or longitude column, where its name does not tell.", metavar="COLUMN")
    y: str | None = flag("The y or latitude column.", metavar="COLUMN")
    z: str | None = flag("The third coordinate; 'none' keeps to 2-D.", metavar="COLUMN")
    value: list[str] | None = flag(
        "The measured column. Repeat it for a stack; 'none' is a planned layout.", metavar="COLUMN"
    )
    time: str | None = flag("The column that splits a long table into layers.", metavar="COLUMN")
    crs: str | None = flag("The samples' CRS, such as EPSG:28992.", "--crs", metavar="CRS")
    error_variance: str | None = flag("The variance of measurement noise.", metavar="COLUMN|N")
    categorical: bool = switch("The values are classes; krige the probability of each.", "--categorical")
    duplicates: str = flag(
        "For samples at one place: mean, first or error.", default="mean", metavar="POLICY"
    )


@dataclass(frozen=True)
class TableFormat:
    nodata: list[str] | None = flag(
        "A number or word that means missing. It may be repeated.", metavar="CODE"
    )
    non_numeric: str = flag(
        "For text among numbers: error, drop, limit or half.", default="error", metavar="POLICY"
    )
    delimiter: str | None = flag("A character, or comma, semicolon, tab, pipe or space.", metavar="MARK")
    decimal: str | None = flag("The decimal mark, '.' or ','.", metavar="MARK")
    encoding: str | None = flag("The text's encoding, such as cp1250.", metavar="NAME")
    header_line: int | None = flag("The line of the column names; 0 for none.", metavar="N")
    date_format: str | None = flag("A pattern such as %d/%m/%Y, or 'excel'.", metavar="PATTERN")
    sheet: str | None = flag("A workbook's sheet.", metavar="NAME")
    layer: str | None = flag("A GeoPackage's layer.", metavar="NAME")


@dataclass(frozen=True)
class Formula:
    trend: int | None = flag("1 or 2, for a linear or quadratic trend.", metavar="DEGREE")
    drift: list[str] | None = flag("External drift. It may be repeated.", metavar="COLUMN|NAME=RASTER")
    transform: str | None = flag("log, box-cox, box-cox(0.5), normal-score or rank.", metavar="NAME")
    secondary: list[str] | None = flag(
        "Cokrige with another column, table or raster. It may be repeated.", metavar="COLUMN|NAME=FILE"
    )
    secondary_crs: str | None = flag("The CRS of secondary tables, if it is not the samples'.", metavar="CRS")


@dataclass(frozen=True)
class ModelChoice:
    model: list[str] | None = flag(
        "The variogram, as '0.05 Nug(0) + 0.6 Sph(900)' or a file; chosen by default. "
        "Repeat it for each layer, or as 'KEY: model' for each stratum, indicator or pair of variables.",
        "--model",
        "--variogram",
        metavar="TEXT|FILE",
    )
    mean: list[str] | None = flag(
        "The known mean, for simple kriging. Repeat it as for --model.", metavar="N|RASTER|KEY:N"
    )
    device: str = flag("auto, cuda, cpu or numpy.", default="auto", metavar="NAME")
    arithmetic: str = flag("float32 trades digits for speed on a GPU.", default="float64", metavar="TYPE")


@dataclass(frozen=True)
class MethodChoice:
    strata: list[str] | None = flag(
        "Krige each stratum apart. Give it twice for a column of the samples and a map.",
        metavar="COLUMN|FILE",
    )
    thresholds: str | None = number_list(
        "Indicator kriging: the probability of exceeding each.", "--thresholds"
    )
    method: str = flag(
        "Or a baseline: inverse-distance, nearest, moving-average, trend-surface, moving-surface, linear, "
        "cubic.",
        default="kriging",
        metavar="NAME",
    )
    power: float | None = flag("The power of inverse distance.", metavar="N")


@dataclass(frozen=True)
class Neighbors:
    seamless: bool = switch("Blend patches of samples, which is the default for many samples.", "--seamless")
    max_samples: str | None = flag(
        "Use the nearest K samples; with --seamless, K in a patch.", metavar="K|all"
    )
    min_samples: int | None = flag("With fewer neighbours a cell is NaN.", metavar="K")
    radius: float | None = flag(
        "Use no sample beyond this distance; with --seamless, blank cells with none so near.", metavar="R"
    )
    azimuth: float | None = flag("Of the search ellipse, clockwise from north.", metavar="DEGREES")
    ratio: float | None = flag("Its minor axis over its major axis.", metavar="N")
    dip: float | None = flag("Its upward tilt (3-D).", metavar="DEGREES")
    roll: float | None = flag("Its turn about the major axis (3-D).", metavar="DEGREES")
    vertical_ratio: float | None = flag("Its third axis over its major axis (3-D).", metavar="N")
    sectors: int | None = flag("Search in 2, 4 or 8 sectors.", metavar="N")
    max_per_sector: int | None = flag("The most neighbours from one sector.", metavar="K")


@dataclass(frozen=True)
class Place:
    resolution: str | None = number_list("The cell size, or one for each axis.", "--resolution", "R...")
    bounds: str | None = number_list(
        "The grid's outer edges; by default the samples'.", "--bounds", "XMIN YMIN XMAX YMAX"
    )
    margin: float | None = flag("Room around the samples.", metavar="DISTANCE")
    like: str | None = flag("Use this raster's grid.", metavar="RASTER")
    at: str | None = flag("Predict at the points of this table.", metavar="POINTS")
    target_crs: str | None = flag("The CRS of the grid or points, if it is not the samples'.", metavar="CRS")
    covariates: list[str] | None = flag("A drift column's values at the targets.", metavar="NAME=RASTER")
    mask: str | None = flag(
        "Compute only inside these polygons, or where this raster is not 0.", metavar="FILE"
    )
    chunks: str | None = number_list("Cells along a chunk's side, or along each dimension.", "--chunks")
    dtype: str = flag("float32 or float64, for what is stored.", default="float32", metavar="TYPE")


@dataclass(frozen=True)
class Products:
    block: str | None = number_list(
        "Predict means over blocks of this size, or over each 'cell'.", "--block", "SIZE...|cell"
    )
    block_nodes: int = flag("Nodes along each axis of a block.", default=4, metavar="N")
    variance: bool = flag("Compute the variance.", "--variance/--no-variance", default=True)
    standard_error: bool = switch("Add the standard error.", "--standard-error")
    quantile: str | None = number_list("Add these quantiles; 0.5 is the median.", "--quantile", "P...")
    confidence_interval: float | None = flag(
        "Add the ends of this central interval, such as 0.95.", metavar="LEVEL"
    )
    exceedance: str | None = number_list("Add the probability of exceeding these thresholds.", "--exceedance")


@dataclass(frozen=True)
class Draws:
    realizations: int = flag("How many to draw.", default=1, metavar="N")
    seed: int = flag("With its number, it fixes a realization.", default=0, metavar="N")
    conditional: bool = flag("Honour the samples.", "--conditional/--no-conditional", default=True)


@dataclass(frozen=True)
class Writing:
    output: str = flag(
        "The suffix picks the format: .zarr (also a URL), .tif, .nc, .csv, .gpkg or .parquet.",
        "--output",
        "-o",
        default=...,
        metavar="OUT",
    )
    resume: bool = switch("Compute only what a stopped job left undone.", "--resume")
    overwrite: bool = switch("Replace an earlier result.", "--overwrite")
    part: str | None = flag("Do part I of N of the chunks, as one job of an array.", metavar="I/N")
    scheduler: str | None = flag("Join this Dask cluster: an address or a scheduler file.", metavar="ADDRESS")
    workers: int | None = flag("Start a local cluster of this many processes.", metavar="N")
    threads: int | None = flag("Threads in each process; by default the usable cores.", metavar="N")
    zarr_format: int | None = flag("2 or 3 (the default).", metavar="N")
    shards: str | None = number_list("Gather chunks into shards with this many cells a side.", "--shards")
    storage_options: list[str] | None = flag("For object storage. It may be repeated.", metavar="KEY=VALUE")
    dry_run: bool = switch("Report the size, memory and time, and write nothing.", "--dry-run")


@dataclass(frozen=True)
class Lags:
    cutoff: float | None = flag("The longest distance.", metavar="DISTANCE")
    width: float | None = flag("The width of a bin.", metavar="DISTANCE")
    bins: str | None = number_list("The number of bins, or their edges.", "--bins")
    azimuth: str | None = number_list("Directions, clockwise from north.", "--azimuth", "DEGREES...")
    dip: float | None = flag("Their upward tilt (3-D).", metavar="DEGREES")
    tolerance: float | None = flag("The largest angle between a pair and its direction.", metavar="DEGREES")
    bandwidth: float | None = flag("The largest distance from a direction's line.", metavar="DISTANCE")
    estimator: str | None = flag("matheron, cressie or dowd.", metavar="NAME")
    max_pairs: float | None = flag("Beyond this many pairs, use a random subset of the samples.", metavar="N")
    seed: int | None = flag("Picks that subset.", metavar="N")


@dataclass(frozen=True)
class Fit:
    shapes: list[str] | None = flag(
        "A candidate, such as spherical or 'Sph + Exp'. It may be repeated.", metavar="NAME"
    )
    method: str | None = flag("reml (the default), ols, pairs, wls, cressie or gls.", metavar="NAME")
    anisotropy: bool | None = flag("By default, where the data support it.", "--anisotropy/--no-anisotropy")
    fixed: list[str] | None = flag("Hold a parameter, as in nugget=0.", metavar="NAME=N")
    bounds: list[str] | None = flag("Limit a parameter, as in range=100:2000.", metavar="NAME=LOW:HIGH")
    cross_validate: bool = switch("Score each candidate by cross-validation too.", "--cross-validate")


@dataclass(frozen=True)
class Folds:
    folds: int | None = flag("Random folds; by default each sample is left out alone.", metavar="K")
    block_size: float | None = flag("Hold out squares of this side.", metavar="DISTANCE")
    seed: int | None = flag("For dealing into folds.", metavar="N")
    test: str | None = flag("Predict the samples of this table instead.", metavar="FILE")


@dataclass(frozen=True)
class Report:
    output: str | None = flag("Save the model (.json), or the table (.csv).", "--output", "-o", metavar="OUT")
    plot: str | None = flag("Draw it to this picture.", metavar="FILE")
    overwrite: bool = switch("Replace earlier files.", "--overwrite")


@dataclass(frozen=True)
class Picture:
    output: str = flag("The picture: .png, .pdf or .svg.", "--output", "-o", default=..., metavar="OUT")
    samples: str | None = flag("Mark the samples of this table on the map.", metavar="FILE")
    variable: str | None = flag(
        "Draw this alone, not the prediction beside its standard error.", metavar="NAME"
    )
    select: list[str] | None = flag("The layer to draw, as in time=2005-03-01.", metavar="DIMENSION=LABEL")
    overwrite: bool = switch("Replace an earlier picture.", "--overwrite")


@dataclass(frozen=True)
class Storage:
    storage_options: list[str] | None = flag("For object storage. It may be repeated.", metavar="KEY=VALUE")
