"""The small JSON files that users keep. Each names its format, and the version of that."""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from gpukrige.durable import save_text
from gpukrige.errors import KrigingError, read_error
from gpukrige.redaction import safe_cause

MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)
T = TypeVar("T")


class FileFormat(NamedTuple):
    name: str
    version: int
    complaint: str
    """What any other file is not, and how to write one."""

    def save(self, path: str | PathLike[str], **entries: object) -> None:
        record = {"format": self.name, "format_version": self.version, **entries}
        save_text(path, json.dumps(record, indent=2) + "\n")

    def load(self, path: str | PathLike[str], read: Callable[[Mapping[str, Any]], T]) -> T:
        try:
            record = json.loads(Path(path).read_bytes())
            if record["format"] != self.name:
                raise KeyError("format")
            if record["format_version"] > self.version:
                raise KrigingError(f"{path} has format version {record['format_version']}. Upgrade gpukrige.")
            return read(record)
        except KrigingError:
            raise
        except OSError as error:
            raise read_error(f"Cannot read {path}: {error.strerror}. Check the path.", error) from safe_cause(
                error, path
            )
        except MALFORMED as error:
            raise KrigingError(f"{path} is not {self.complaint}") from error
