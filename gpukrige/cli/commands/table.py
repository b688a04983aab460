"""The commands: what each takes, and what its help says."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpukrige.cli import flags


@dataclass(frozen=True)
class Command:
    """It imports the module of its name, and calls `run(subject, *groups)` there."""

    name: str
    summary: str
    subject: str
    """The name of its one positional argument."""
    about_subject: str
    groups: tuple[type, ...]
    examples: Mapping[str, str]
    """The arguments of each, by what it does. A test runs them in this order."""
    main_flags: tuple[str, ...] = ()
    """The few that most people need, which the help lists first."""
    subject_is_optional: bool = False


_SAMPLES = "A table, a layer of points or a raster."
_READING = (flags.Columns, flags.TableFormat, flags.Formula)
_METHOD = (*_READING, flags.ModelChoice, flags.Neighbors)

_KRIGE = Command(
    "krige",
    "Predict a raster, at points, or the means of polygons.",
    "samples",
    _SAMPLES,
    (*_METHOD, flags.MethodChoice, flags.Place, flags.Blocks, flags.Products, flags.Writing),
    main_flags=("output", "value", "crs", "resolution", "bounds", "at", "model", "overwrite"),
    examples={
        "Make a map, and leave every choice to gpukrige": "soil.csv --value zinc -o zinc.tif",
        "Use your own variogram and cell size": (
            "soil.csv --value zinc --model '0.1 Nug(0) + 0.6 Sph(900)' --resolution 40 -o own.tif"
        ),
        "Predict at the points of another table": "soil.csv --value zinc --at sites.csv -o at_sites.csv",
        "Write a large raster, or go on with one that was stopped": (
            "soil.csv --value zinc --resolution 10 -o zinc.zarr --resume"
        ),
        "Write a small store with overviews, for a web map": (
            "soil.csv --value zinc --resolution 10 --overviews --precision 0.1 -o web.zarr"
        ),
    },
)
_VARIOGRAM = Command(
    "variogram",
    "Estimate and fit a variogram.",
    "samples",
    _SAMPLES,
    (*_READING, flags.Lags, flags.Fit, flags.Report),
    main_flags=("value", "crs", "shapes", "output", "plot"),
    examples={
        "Fit a model, draw it, and save it for --model": "soil.csv --value zinc --plot fit.png -o model.json",
        "Fit a spherical model to the logarithms": "soil.csv --value zinc --transform log --shapes spherical",
    },
)
_VALIDATE = Command(
    "validate",
    "Score a method on samples that it has not seen.",
    "samples",
    _SAMPLES,
    (*_METHOD, flags.MethodChoice, flags.Folds, flags.Report),
    main_flags=("value", "crs", "model", "method", "folds", "output", "plot"),
    examples={
        "Leave out each sample in turn": "soil.csv --value zinc",
        "Score inverse distance weighting, for comparison": "soil.csv --value zinc --method inverse-distance",
        "Hold out whole squares, and keep the errors": "soil.csv --value zinc --block-size 500 -o errors.csv",
    },
)
_SIMULATE = Command(
    "simulate",
    "Draw realizations.",
    "samples",
    "A table of samples. Without one, fields are drawn from --model alone.",
    (*_METHOD, flags.MethodChoice, flags.Place, flags.Blocks, flags.Realizing, flags.Writing),
    subject_is_optional=True,
    main_flags=("output", "value", "crs", "realizations", "seed", "resolution", "model", "overwrite"),
    examples={
        "Draw ten maps that honour the samples": (
            "soil.csv --value zinc --realizations 10 --resolution 50 -o draws.zarr"
        ),
        "Draw a random field without samples": (
            "--model '1 Exp(30)' --bounds 0 0 100 100 --resolution 2 -o field.tif"
        ),
    },
)
_TOTALS = Command(
    "totals",
    "Estimate areas, volumes and means, with their intervals.",
    "samples",
    _SAMPLES,
    (*_METHOD, flags.MethodChoice, flags.Place, flags.Blocks, flags.Totals, flags.Report),
    main_flags=("value", "crs", "limits", "over", "mask", "resolution", "output", "plot"),
    examples={
        "Estimate the mean of a site, and its area above two limits": (
            "soil.csv --value zinc --mask hull --resolution 50 --limits 500 1000 -o totals.csv"
        ),
    },
)
_PLOT = Command(
    "plot",
    "Draw a result, or a table of samples.",
    "source",
    "A Zarr store, a NetCDF file or a table.",
    (flags.Picture, flags.Columns, flags.TableFormat),
    examples={
        "Draw the prediction beside its standard error": "zinc.zarr -o zinc.png",
        "Draw the samples and their histogram": "soil.csv --value zinc -o samples.png",
    },
)
_INFO = Command(
    "info",
    "Describe a store, or this machine's devices.",
    "store",
    "A Zarr store. Without one, this machine is described.",
    (flags.State, flags.Storage, flags.Machine),
    subject_is_optional=True,
    examples={
        "List the cores, the memory and the GPUs": "",
        "Ask from a script whether a store is finished": "zinc.zarr --check --json",
    },
)
_COMPILE = Command(
    "compile",
    "Build the CPU's kernels ahead of their first use.",
    "kinds",
    "Kinds of CPU, such as x86-64-v3,x86-64-v4, or all. The default is this machine's CPU.",
    (),
    subject_is_optional=True,
    examples={"Build for this machine": "", "Build for every kind of CPU of this architecture": "all"},
)
_VERIFY = Command(
    "verify",
    "Read a whole store, and find what is missing or damaged.",
    "store",
    "A Zarr store.",
    (flags.Repair, flags.Storage),
    examples={
        "Check every chunk, and change nothing": "zinc.zarr",
        "Remove damaged chunks, so that the rest can be read": "zinc.zarr --repair",
    },
)

COMMANDS = {
    command.name: command
    for command in (_KRIGE, _VARIOGRAM, _VALIDATE, _SIMULATE, _TOTALS, _PLOT, _INFO, _COMPILE, _VERIFY)
}
