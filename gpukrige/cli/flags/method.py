"""The flags that choose a method, its targets and its products."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch


@dataclass(frozen=True)
class Formula:
    trend: int | None = flag("Universal kriging, with a linear (1) or quadratic (2) trend.", metavar="DEGREE")
    drift: list[str] | None = flag(
        "Use a column, a raster, or all rasters of a FOLDER/ or a file as covariates. It may be repeated.",
        metavar="COLUMN|NAME=RASTER",
    )
    transform: str | None = flag(
        "Transform the values: auto, log, box-cox, box-cox(0.5), normal-score or rank.", metavar="NAME"
    )
    secondary: list[str] | None = flag(
        "Cokrige with another column, table or raster. It may be repeated.", metavar="COLUMN|NAME=FILE"
    )
    secondary_crs: str | None = flag("The CRS of secondary tables, if it is not the samples'.", metavar="CRS")
    space_time: bool = switch("Use the records of all times together. It needs --time.", "--space-time")


@dataclass(frozen=True)
class ModelChoice:
    model: list[str] | None = flag(
        "The variogram, as '0.05 Nug(0) + 0.6 Sph(900)' or a file. By default it is fitted. "
        "Repeat it for each layer, or as 'KEY: model' for each stratum, indicator or pair of variables. "
        "With --space-time, give 'space: ...; time: ...; sill: N', or the family to fit.",
        "--model",
        "--variogram",
        metavar="TEXT|FILE",
    )
    mean: list[str] | None = flag(
        "The known mean, for simple kriging. Repeat it as for --model.", metavar="N|RASTER|KEY:N"
    )
    local: bool = switch("Let the variance, nugget, range and direction vary over the map.", "--local")
    decluster: str | None = flag(
        "Decluster the samples in cells of this size, for normal scores or ranks.", metavar="SIZE|auto"
    )
    device: str = flag("Where to solve: auto, cuda, cpu or numpy.", default="auto", metavar="NAME")
    arithmetic: str = flag("float32 is faster on a GPU, and less precise.", default="float64", metavar="TYPE")


@dataclass(frozen=True)
class MethodChoice:
    strata: list[str] | None = flag(
        "Krige each stratum apart. Give it twice for a column of the samples and a map.",
        metavar="COLUMN|FILE",
    )
    barriers: str | None = flag(
        "Faults, coasts or rivers that correlation goes round, as a file of lines or polygons.",
        metavar="FILE",
    )
    thresholds: str | None = number_list(
        "Use indicator kriging for the probability of exceeding each threshold.", "--thresholds"
    )
    method: str = flag(
        "kriging, disjunctive, or a baseline: inverse-distance (IDW), nearest, moving-average, "
        "trend-surface, moving-surface, linear or cubic.",
        default="kriging",
        metavar="NAME",
    )
    regressor: str | None = flag(
        "Regression kriging on the --drift covariates: random-forest or gradient-boosting.", metavar="NAME"
    )
    classes: list[str] | None = flag(
        "A --drift that is classes, or none. By default the data show it. It may be repeated.", metavar="NAME"
    )
    terms: int | None = flag("The number of Hermite polynomials in disjunctive kriging.", metavar="N")
    plain: bool = switch("Choose one variogram, and no transform or local model.", "--plain")
    keep_suspects: bool = switch(
        "Honour even the values that their neighbours flatly contradict.", "--keep-suspects"
    )
    choices: str | None = flag("Use the automatic choices that this file holds.", metavar="FILE")
    save_choices: str | None = flag("Write the automatic choices to this file.", metavar="FILE")
    power: float | None = flag("The power of inverse distance.", metavar="N")


@dataclass(frozen=True)
class Neighbors:
    seamless: bool = switch("Blend patches of samples, which is the default for many samples.", "--seamless")
    max_samples: str | None = flag(
        "Use the nearest K samples. With --seamless, put K samples in each patch.", metavar="K|all"
    )
    min_samples: int | None = flag("A cell with fewer neighbours than this is NaN.", metavar="K")
    radius: float | None = flag(
        "Use no sample beyond this distance. With --seamless, leave out cells with no sample within it.",
        metavar="R",
    )
    azimuth: float | None = flag(
        "The direction of the search ellipse, clockwise from north.", metavar="DEGREES"
    )
    ratio: float | None = flag("The ellipse's minor axis divided by its major axis.", metavar="N")
    dip: float | None = flag("The ellipse's upward tilt, in 3-D.", metavar="DEGREES")
    roll: float | None = flag("The ellipse's rotation about its major axis, in 3-D.", metavar="DEGREES")
    vertical_ratio: float | None = flag(
        "The ellipse's third axis divided by its major axis, in 3-D.", metavar="N"
    )
    sectors: int | None = flag("Search in 2, 4 or 8 sectors.", metavar="N")
    max_per_sector: int | None = flag("The most neighbours from one sector.", metavar="K")
    max_per_group: int | None = flag("The most neighbours from one of the --groups.", metavar="K")


@dataclass(frozen=True)
class Place:
    resolution: str | None = number_list("The cell size, or one for each axis.", "--resolution", "R...")
    bounds: str | None = number_list(
        "The grid's outer edges. By default it covers the samples.", "--bounds", "XMIN YMIN XMAX YMAX"
    )
    margin: float | None = flag("Extend the grid this far beyond the samples.", metavar="DISTANCE")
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
    covariates: list[str] | None = flag(
        "The raster that gives a drift column's values at the targets. It may be repeated.",
        metavar="NAME=RASTER",
    )
    mask: str | None = flag(
        "Compute only inside these polygons or the samples' hull, or where this raster is not 0.",
        metavar="FILE|hull",
    )
    chunks: str | None = number_list(
        "The number of cells along a chunk's side, or along each dimension.", "--chunks"
    )
    dtype: str = flag("The type of the stored values: float32 or float64.", default="float32", metavar="TYPE")


@dataclass(frozen=True)
class Blocks:
    block: str | None = number_list(
        "Predict means over blocks of this size, or over each 'cell'.", "--block", "SIZE...|cell"
    )
    block_nodes: str | None = number_list(
        "The nodes along each axis of a block. The default is 4, or as many as a polygon needs.",
        "--block-nodes",
        "N...",
    )


@dataclass(frozen=True)
class Products:
    max_distance: float | None = flag(
        "Leave out cells with no sample within this distance.", metavar="DISTANCE"
    )
    span: str | None = flag(
        "With --space-time: predict means over spans, such as MS for months, 7D, or all.",
        metavar="FREQUENCY|N|all",
    )
    variance: bool = flag("Compute the variance.", "--variance/--no-variance", default=True)
    diagnostics: bool = switch(
        "Add the slope of regression, the efficiency, counts of samples and groups, and the distance.",
        "--diagnostics",
    )
    standard_error: bool = switch("Add the standard error.", "--standard-error")
    quantile: str | None = number_list("Add these quantiles; 0.5 is the median.", "--quantile", "P...")
    confidence_interval: float | None = flag(
        "Add the ends of this central interval, such as 0.95.", metavar="LEVEL"
    )
    exceedance: str | None = number_list("Add the probability of exceeding these thresholds.", "--exceedance")


@dataclass(frozen=True)
class Realizing:
    realizations: int = flag("The number of realizations to draw.", default=1, metavar="N")
    seed: int = flag("The same seed gives the same realizations.", default=0, metavar="N")
    conditional: bool = flag("Honour the samples.", "--conditional/--no-conditional", default=True)


@dataclass(frozen=True)
class Totals:
    limits: str | None = number_list("Give the area above each of these, and the mean there.", "--limits")
    over: str | None = flag("Give the totals of each of these polygons.", metavar="POLYGONS")
    span: str | None = flag(
        "First take means over spans of time, such as MS for months, 7D, or all.", metavar="FREQUENCY|N|all"
    )
    level: float = flag("The probability of each interval.", default=0.9, metavar="LEVEL")
    realizations: int = flag("The number of realizations to sum.", default=199, metavar="N")
    seed: int = flag("The same seed gives the same totals.", default=0, metavar="N")
