"""From the text of a flag to the value that the API takes."""

import json
from collections.abc import Sequence
from typing import Any

from gpukrige.errors import KrigingError

_TRUTHS = {"true": True, "false": False}


def number_in(text: str) -> int | float | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None


def numbers_in(text: str | None, name: str) -> Any:
    """One number, a list of several, or None."""
    if text is None:
        return None
    parsed = [number_in(word) for word in text.replace(",", " ").split()]
    if not parsed or None in parsed:
        raise KrigingError(f"--{name} takes numbers, not {text!r}.")
    return parsed[0] if len(parsed) == 1 else parsed


def pairs(entries: Sequence[str] | None, name: str) -> dict[str, str]:
    """Entries of the form KEY=VALUE. None is quoted in an error, as it may be a secret."""
    if not all("=" in entry.strip("=") for entry in entries or ()):
        raise KrigingError(f"--{name} takes entries of the form KEY=VALUE.")
    return {key.strip(): value for key, value in (entry.split("=", 1) for entry in entries or ())}


def storage_options(entries: Sequence[str] | None) -> dict[str, Any]:
    """true, false and {JSON} are read as such; all else stays text, as keys made of digits must."""

    def typed(value: str) -> Any:
        try:
            return json.loads(value) if value.startswith("{") else _TRUTHS.get(value.lower(), value)
        except ValueError:
            raise KrigingError(
                "A value of --storage-options starts with { and is not JSON. Check its quotes."
            ) from None

    return {key: typed(value) for key, value in pairs(entries, "storage-options").items()}


def refuse_unused(flags: dict[str, Any], reason: str) -> None:
    if flags:
        names = " and ".join(f"--{name.replace('_', '-')}" for name in flags)
        raise KrigingError(
            f"{names} cannot be used {reason}. Leave {'it' if len(flags) == 1 else 'them'} out."
        )
