"""`--json`: standard output as events, one JSON object a line."""

import json
import math
import os
import sys
import threading
from collections.abc import Iterable, Mapping
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from typing import Any

from gpukrige.redaction import redacted

_wanted = False
_writing = threading.Lock()  # Warnings come from any thread.


def wanted() -> bool:
    """Whether the running command was given --json."""
    return _wanted


def set_wanted(value: bool) -> None:
    global _wanted
    _wanted = value


def emit(event: str, fields: Mapping[str, object]) -> None:
    """Write one event, if events are wanted. A number that is not finite becomes null."""
    if not _wanted:
        return
    cleaned = {name: redacted(str(fields[name])) for name in ("message", "path") if name in fields}
    line = json.dumps({"event": event, **_plain(fields), **cleaned}, allow_nan=False)
    with _writing:
        sys.stdout.write(line + "\n")
        sys.stdout.flush()


def report(event: str, fields: Mapping[str, object], text: str) -> None:
    """Write a result: as an event with --json, and otherwise as text."""
    emit(event, fields)
    show(text)


def show(text: str) -> None:
    """Print text for people, unless standard output is for events."""
    if not _wanted:
        print(text, flush=True)


def fields_of(record: Any) -> dict[str, object]:
    """The public fields of a dataclass."""
    names = [each.name for each in dataclass_fields(record) if not each.name.startswith("_")]
    return {name: getattr(record, name) for name in names}


def _plain(value: Any) -> Any:
    """The value in the types of JSON. Whatever has no counterpart there becomes its text."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if is_dataclass(value):
        return _plain(fields_of(value))
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "tolist"):  # NumPy, which would give its times as nanoseconds
        return _plain((value.astype(str) if value.dtype.kind in "mM" else value).tolist())
    if isinstance(value, Iterable):
        return [_plain(entry) for entry in value]
    return str(value)
