"""The flags of the commands that report: variogram, validate and plot."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch


@dataclass(frozen=True)
class Lags:
    cutoff: float | None = flag("The longest distance between the samples of a pair.", metavar="DISTANCE")
    width: float | None = flag("The width of a bin.", metavar="DISTANCE")
    bins: str | None = number_list("The number of bins, or their edges.", "--bins")
    azimuth: str | None = number_list(
        "Estimate along each of these directions, clockwise from north.", "--azimuth", "DEGREES..."
    )
    dip: float | None = flag("The upward tilt of the directions, in 3-D.", metavar="DEGREES")
    tolerance: float | None = flag("The largest angle between a pair and its direction.", metavar="DEGREES")
    bandwidth: float | None = flag("The largest distance from a direction's line.", metavar="DISTANCE")
    estimator: str | None = flag("The estimator of semivariance: matheron, cressie or dowd.", metavar="NAME")
    within_groups: bool = switch(
        "Pair only the samples of one of the --groups, as down a hole.", "--within-groups"
    )
    time_lags: str | None = number_list("With --space-time: the number of lags, or the lags.", "--time-lags")
    max_pairs: float | None = flag("Beyond this many pairs, use a random subset of the samples.", metavar="N")
    seed: int | None = flag("The seed of the random subset that --max-pairs takes.", metavar="N")


@dataclass(frozen=True)
class Fit:
    shapes: list[str] | None = flag(
        "A shape to try, such as spherical or 'Sph + Exp'. It may be repeated.", metavar="NAME"
    )
    method: str | None = flag(
        "How to fit: reml, ols, pairs, wls, cressie or gls. It is reml unless the bins are set.",
        metavar="NAME",
    )
    anisotropy: bool | None = flag(
        "Fit anisotropy. By default it is fitted if the data support it.", "--anisotropy/--no-anisotropy"
    )
    fixed: list[str] | None = flag("Hold a parameter, as in nugget=0.", metavar="NAME=N")
    bounds: list[str] | None = flag("Limit a parameter, as in range=100:2000.", metavar="NAME=LOW:HIGH")
    cross_validate: bool = switch("Score each candidate by cross-validation too.", "--cross-validate")


@dataclass(frozen=True)
class Folds:
    folds: int | None = flag(
        "The number of random folds. By default each sample or group is left out in turn.", metavar="K"
    )
    block_size: float | None = flag(
        "Hold out squares of this side, for spatial cross-validation.", metavar="DISTANCE"
    )
    by: str | None = flag("With --space-time: hold out stations, records or times.", metavar="UNIT")
    span: float | None = flag("With --space-time: hold out spans of time this long.", metavar="DAYS")
    seed: int | None = flag("The seed of the random folds.", metavar="N")
    test: str | None = flag("Predict the samples of this table instead.", metavar="FILE")


@dataclass(frozen=True)
class Report:
    output: str | None = flag("Save the model (.json), or the table (.csv).", "--output", "-o", metavar="OUT")
    plot: str | None = flag("Draw the variogram, the errors or the totals to this picture.", metavar="FILE")
    overwrite: bool = switch("Replace earlier files.", "--overwrite")


@dataclass(frozen=True)
class Picture:
    output: str = flag("The picture: .png, .jpg, .pdf or .svg.", "--output", "-o", default=..., metavar="OUT")
    samples: str | None = flag("Mark the samples of this table on the map.", metavar="FILE")
    variable: str | None = flag(
        "Draw only this variable, instead of the prediction and its standard error.", metavar="NAME"
    )
    select: list[str] | None = flag("The layer to draw, as in time=2005-03-01.", metavar="DIMENSION=LABEL")
    veil: bool = flag("Draw extrapolated cells paler.", "--veil/--no-veil", default=True)
    relief: bool = switch("Shade the map as if its values were terrain, lit from the north-west.", "--relief")
    overwrite: bool = switch("Replace an earlier picture.", "--overwrite")


@dataclass(frozen=True)
class State:
    check: bool = switch("Exit with status 3 if the store is unfinished. No chunk is read.", "--check")


@dataclass(frozen=True)
class Machine:
    benchmark: bool = switch(
        "Check every GPU kernel, and time some jobs on the CPU and the GPU.", "--benchmark"
    )
