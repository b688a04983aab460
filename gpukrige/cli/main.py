"""The commands, and how they speak: notices and warnings as plain lines, bad input as one message."""

import gc
import importlib
import inspect
import logging
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import typer

from gpukrige.cli import flags
from gpukrige.cli.job_file import load_job, overruled
from gpukrige.cli.values import number_in
from gpukrige.errors import KrigingError, KrigingWarning, logger
from gpukrige.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 120},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpukrige {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Show the version."),
) -> None:
    """Kriging for rasters of any size, on a GPU or on the CPU."""


def _command(name: str, summary: str, subject: str, about: str, *groups: Any, optional: bool = False) -> None:
    """Add a command that imports the module of its name and calls `run(subject, *groups)` there."""

    def command(context: typer.Context, **values: Any) -> None:
        from gpukrige.cli.overlap import check_outputs

        values |= overruled(context)
        check_outputs(values)
        logger.setLevel(logging.WARNING if values["quiet"] else logging.INFO)
        arguments = [group(**{each.name: values[each.name] for each in fields(group)}) for group in groups]
        importlib.import_module(f"gpukrige.cli.{name}").run(values[subject], *arguments)

    declared = [
        ("context", typer.Context, inspect.Parameter.empty),
        (subject, str | None, typer.Argument(None if optional else ..., help=about, show_default=False)),
        *((each.name, each.type, each.metadata["option"]) for group in groups for each in fields(group)),
        ("quiet", bool, typer.Option(False, "--quiet", "-q", help="Say nothing but warnings and errors.")),
        (
            "config",
            str | None,
            typer.Option(
                None, metavar="JOB.toml", is_eager=True, callback=load_job, help="Read flags from a file."
            ),
        ),
    ]
    command.__annotations__ = {key: kind for key, kind, _ in declared}
    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=info, annotation=kind)
            for key, kind, info in declared
        ]
    )
    app.command(name, help=summary)(command)


_SAMPLES = ("samples", "A table, a layer of points or a raster.")
_READING = (flags.Columns, flags.TableFormat, flags.Formula)
_METHOD = (*_READING, flags.ModelChoice, flags.Neighbors)
_command(
    "krige",
    "Predict a raster, or at points.",
    *_SAMPLES,
    *_METHOD,
    flags.MethodChoice,
    flags.Place,
    flags.Blocks,
    flags.Products,
    flags.Writing,
)
_command(
    "variogram", "Estimate and fit a variogram.", *_SAMPLES, *_READING, flags.Lags, flags.Fit, flags.Report
)
_command(
    "validate",
    "Score a method on samples that it has not seen.",
    *_SAMPLES,
    *_METHOD,
    flags.MethodChoice,
    flags.Folds,
    flags.Report,
)
_command(
    "simulate",
    "Draw Gaussian realizations.",
    "samples",
    "A table; without one, fields are drawn from --model alone.",
    *_METHOD,
    flags.Place,
    flags.Blocks,
    flags.Draws,
    flags.Writing,
    optional=True,
)
_command(
    "plot",
    "Draw a result, or a table of samples.",
    "source",
    "A Zarr store, a NetCDF file or a table.",
    flags.Picture,
    flags.Columns,
    flags.TableFormat,
)
_command(
    "info",
    "Describe a store, or this machine's devices.",
    "store",
    "A Zarr store.",
    flags.Storage,
    flags.Machine,
    optional=True,
)
_command(
    "compile",
    "Build the CPU's kernels ahead, as for an image or a shared install.",
    "kinds",
    "Kinds of CPU, such as x86-64-v3,x86-64-v4, or all. By default, this very CPU.",
    optional=True,
)
_command(
    "verify",
    "Read a whole store, and find what is missing or damaged.",
    "store",
    "A Zarr store.",
    flags.Repair,
    flags.Storage,
)


def _joined(arguments: Sequence[str]) -> list[str]:
    """Make one argument of the numbers that follow a flag such as --bounds, since their count varies."""
    joined: list[str] = []
    for argument in arguments:
        if len(joined) > 1 and joined[-2] in flags.NUMBER_LISTS and number_in(argument) is not None:
            joined[-1] += f" {argument}"
        else:
            joined.append(argument)
    return joined


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def program() -> None:
    """`main`, as the whole of a process."""
    # Imports make a million objects and no garbage. Collecting as they come, and again at the exit,
    # would take a fifth of a small job's time.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> None:
    handler = logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(action="default", category=KrigingWarning):
            warnings.showwarning = _show_warning
            app(_joined(sys.argv[1:] if arguments is None else arguments), prog_name="gpukrige")
    except (KrigingError, OSError, MemoryError) as error:
        remedy = "Out of memory. Use smaller --chunks, fewer --threads or fewer --max-samples."
        print(f"Error: {remedy if isinstance(error, MemoryError) else error}", file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
