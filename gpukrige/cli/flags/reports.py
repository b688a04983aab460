"""The flags of the commands that report: variogram, validate and plot."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch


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
    time_lags: str | None = number_list("With --space-time: the number of lags, or the lags.", "--time-lags")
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
    by: str | None = flag("With --space-time: hold out stations, records or times.", metavar="UNIT")
    span: float | None = flag("With --space-time: hold out spans of time this long.", metavar="DAYS")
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
    veil: bool = flag("Pale the cells that are extrapolated.", "--veil/--no-veil", default=True)
    overwrite: bool = switch("Replace an earlier picture.", "--overwrite")


@dataclass(frozen=True)
class Machine:
    benchmark: bool = switch(
        "Check every GPU kernel, and time some jobs on the CPU and the GPU.", "--benchmark"
    )
