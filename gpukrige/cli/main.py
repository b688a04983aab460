"""The program, and how it speaks: notices and warnings as plain lines, bad input as one message."""

import gc
import importlib
import inspect
import logging
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import typer

from gpukrige.cli import flags
from gpukrige.cli.arguments.values import number_in
from gpukrige.cli.commands.table import COMMANDS, Command
from gpukrige.cli.job_file import load_job, overruled
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.exit_status import FAILED
from gpukrige.cli.parser import Parser
from gpukrige.errors import KrigingError, KrigingWarning, logger
from gpukrige.redaction import redacted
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


def _add(command: Command) -> None:
    def run(context: typer.Context, **values: Any) -> None:
        from gpukrige.cli.arguments.overlap import check_outputs

        json_lines.set_wanted(values["json"])
        values |= overruled(context)
        check_outputs(values)
        logger.setLevel(logging.WARNING if values["quiet"] else logging.INFO)
        groups = [
            group(**{each.name: values[each.name] for each in fields(group)}) for group in command.groups
        ]
        importlib.import_module(f"gpukrige.cli.commands.{command.name}").run(values[command.subject], *groups)

    subject = typer.Argument(None if command.subject_is_optional else ..., show_default=False)
    job_file = typer.Option(
        None, metavar="JOB.toml", is_eager=True, callback=load_job, help="Read flags from this job file."
    )
    declared = [
        ("context", typer.Context, inspect.Parameter.empty),
        (command.subject, str | None, subject),
        *(
            (each.name, each.type, each.metadata["option"])
            for group in command.groups
            for each in fields(group)
        ),
        ("quiet", bool, typer.Option(False, "--quiet", "-q", help="Leave out notices and the progress bar.")),
        ("json", bool, typer.Option(False, "--json", help="Write results and progress as lines of JSON.")),
        ("config", str | None, job_file),
    ]
    run.__annotations__ = {key: kind for key, kind, _ in declared}
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=info, annotation=kind)
            for key, kind, info in declared
        ]
    )
    app.command(command.name, help=command.summary, cls=Parser)(run)


for _command in COMMANDS.values():
    _add(_command)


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
    print(f"Warning: {redacted(str(message))}", file=sys.stderr)
    json_lines.emit("warning", {"message": str(message)})


def _emit_error(message: str) -> None:
    with suppress(OSError):  # Standard output may be the very thing that failed.
        json_lines.emit("error", {"message": message})


def _show_defect(kind: object, error: BaseException, frames: object) -> None:
    print(redacted("".join(traceback.format_exception(error))), end="", file=sys.stderr)


def program() -> None:
    """`main`, as the whole of a process."""
    # Imports make a million objects and no garbage. Collecting as they come, and again at the exit,
    # would take a fifth of a small job's time.
    gc.set_threshold(200_000)
    sys.excepthook = _show_defect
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
        message = remedy if isinstance(error, MemoryError) else redacted(str(error))
        print(f"Error: {message}", file=sys.stderr)
        _emit_error(message)
        raise SystemExit(FAILED) from None
    except Exception as error:  # a defect, which keeps its traceback
        _emit_error(f"{type(error).__name__}: {error}")
        raise
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        json_lines.set_wanted(False)
