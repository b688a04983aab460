"""The flags that choose a method, its targets and its products."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch


@dataclass(frozen=True)
class Formula:
    trend: int | None = flag("1 or 2, for a linear or quadratic trend.", metavar="DEGREE")
    drift: list[str] | None = flag("External drift. It may be repeated.", metavar="COLUMN|NAME=RASTER")
    transform: str | None = flag("auto, log, box-cox, box-cox(0.5), normal-score or rank.", metavar="NAME")
    secondary: list[str] | None = flag(
        "Cokrige with another column, table or raster. It may be repeated.", metavar="COLUMN|NAME=FILE"
    )
    secondary_crs: str | None = flag("The CRS of secondary tables, if it is not the samples'.", metavar="CRS")
    space_time: bool = switch("Use the records of all times together. It needs --time.", "--space-time")


@dataclass(frozen=True)
class ModelChoice:
    model: list[str] | None = flag(
        "The variogram, as '0.05 Nug(0) + 0.6 Sph(900)' or a file; chosen by default. "
        "Repeat it for each layer, or as 'KEY: model' for each stratum, indicator or pair of variables. "
        "With --space-time: 'space: ...; time: ...; sill: N', or the family to fit.",
        "--model",
        "--variogram",
        metavar="TEXT|FILE",
    )
    mean: list[str] | None = flag(
        "The known mean, for simple kriging. Repeat it as for --model.", metavar="N|RASTER|KEY:N"
    )
    local: bool = switch("Let the variance, nugget, range and direction vary over the map.", "--local")
    decluster: str | None = flag(
        "Weight the table of normal scores or ranks by cells of this size.", metavar="SIZE|auto"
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
        "Or disjunctive; or a baseline: inverse-distance, nearest, moving-average, trend-surface, "
        "moving-surface, linear, cubic.",
        default="kriging",
        metavar="NAME",
    )
    regressor: str | None = flag(
        "Regression kriging on the --drift covariates: random-forest or gradient-boosting.", metavar="NAME"
    )
    terms: int | None = flag("The Hermite polynomials of disjunctive kriging.", metavar="N")
    plain: bool = switch("Choose one variogram, and no transform or local model.", "--plain")
    choices: str | None = flag("Use the automatic choices that this file holds.", metavar="FILE")
    save_choices: str | None = flag("Write the automatic choices to this file.", metavar="FILE")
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
    like: str | None = flag(
        "Use this raster's or model's grid, even if it is rotated or uneven.", metavar="RASTER"
    )
    at: str | None = flag(
        "Predict at the points of this table, or the mean of each of these polygons.",
        metavar="POINTS|POLYGONS",
    )
    times: list[str] | None = flag(
        "With --space-time: a time to predict, a range, or a column of --at. It may be repeated.",
        metavar="TIME|START/STOP/STEP|COLUMN",
    )
    target_crs: str | None = flag("The CRS of the grid or points, if it is not the samples'.", metavar="CRS")
    covariates: list[str] | None = flag("A drift column's values at the targets.", metavar="NAME=RASTER")
    mask: str | None = flag(
        "Compute only inside these polygons or the samples' hull, or where this raster is not 0.",
        metavar="FILE|hull",
    )
    chunks: str | None = number_list("Cells along a chunk's side, or along each dimension.", "--chunks")
    dtype: str = flag("float32 or float64, for what is stored.", default="float32", metavar="TYPE")


@dataclass(frozen=True)
class Blocks:
    block: str | None = number_list(
        "Predict means over blocks of this size, or over each 'cell'.", "--block", "SIZE...|cell"
    )
    block_nodes: int | None = flag(
        "Nodes along each axis: by default 4, or as many as a polygon needs.", metavar="N"
    )


@dataclass(frozen=True)
class Products:
    max_distance: float | None = flag("Leave out cells with no sample so near.", metavar="DISTANCE")
    variance: bool = flag("Compute the variance.", "--variance/--no-variance", default=True)
    standard_error: bool = switch("Add the standard error.", "--standard-error")
    quantile: str | None = number_list("Add these quantiles; 0.5 is the median.", "--quantile", "P...")
    confidence_interval: float | None = flag(
        "Add the ends of this central interval, such as 0.95.", metavar="LEVEL"
    )
    exceedance: str | None = number_list("Add the probability of exceeding these thresholds.", "--exceedance")


@dataclass(frozen=True)
class Draws:
    strata: list[str] | None = flag("Simulate each stratum apart, as for krige.", metavar="COLUMN|FILE")
    realizations: int = flag("How many to draw.", default=1, metavar="N")
    seed: int = flag("With its number, it fixes a realization.", default=0, metavar="N")
    conditional: bool = flag("Honour the samples.", "--conditional/--no-conditional", default=True)
