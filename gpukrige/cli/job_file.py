"""The TOML job file: one key for each flag. Flags on the command line win over it."""

import json
import tomllib
from pathlib import Path
from typing import Any

import typer

from gpukrige.errors import KrigingError, suggestion

FORMAT_VERSION = 1

_CONTRADICTIONS = (
    ("overwrite", "resume"),
    ("overwrite", "append"),
    ("overwrite", "replace"),
    ("resume", "overwrite"),
    ("append", "overwrite"),
    ("part", "overwrite"),
)


def load_job(context: typer.Context, path: str | None) -> None:
    """Make the file's settings the defaults of the command's flags."""
    if path is None:
        return
    try:
        settings = tomllib.loads(Path(path).read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise KrigingError(f"Cannot read the job file {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise KrigingError(f"The job file {path} is not TOML in UTF-8: {error}.") from error
    version = settings.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise KrigingError(
            f"The job file {path} has format version {version!r}, not {FORMAT_VERSION}. Upgrade gpukrige."
        )

    known = {
        name.lstrip("-").replace("-", "_").lower(): parameter
        for parameter in context.command.params
        for name in parameter.opts
        if parameter.name != "config" and not _is_short_flag(name)
    }
    defaults: dict[str, Any] = {}
    for key, value in settings.items():
        parameter = known.get(key.replace("-", "_"))
        if parameter is None:
            raise KrigingError(f"The job file {path} has the unknown key {key!r}. {suggestion(key, known)}")
        if parameter.name in defaults:
            raise KrigingError(f"The job file {path} sets {key!r} twice, under two spellings. Keep one.")
        defaults[parameter.name] = _as_typed(parameter, value, f"{key!r} in the job file {path}")
    context.default_map = defaults


def overruled(context: typer.Context) -> dict[str, bool]:
    """The file's switches that a flag on the command line contradicts, and so turns off."""
    sources = {name: getattr(context.get_parameter_source(name), "name", "") for name in context.params}
    return {
        loser: False
        for winner, loser in _CONTRADICTIONS
        if sources.get(winner) == "COMMANDLINE" and sources.get(loser) == "DEFAULT_MAP"
    }


def _is_short_flag(name: str) -> bool:
    """Whether a name is a single letter, as -o is. The long flag --x is not."""
    return not name.startswith("--") and len(name.lstrip("-")) == 1


def _as_typed(parameter: Any, value: Any, where: str) -> Any:
    """The value as it would be typed, so that it passes the same checks."""
    if getattr(parameter, "is_flag", False) != isinstance(value, bool):
        verb = "must not" if isinstance(value, bool) else "must"
        raise KrigingError(f"{where} {verb} be true or false.")
    if isinstance(value, bool):
        return value
    if parameter.multiple:
        if isinstance(value, dict):
            mark = ":" if parameter.opts[0] in ("--model", "--mean") else "="
            return [f"{key}{mark}{_text(entry, ':')}" for key, entry in value.items()]
        return [_text(entry, ",") for entry in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict):
        raise KrigingError(f"{where} cannot be a table. Give one value.")
    return _text(value, ",")


def _text(value: Any, joint: str) -> str:
    if isinstance(value, list):
        return joint.join(map(str, value))
    return json.dumps(value, default=str) if isinstance(value, bool | dict) else str(value)
