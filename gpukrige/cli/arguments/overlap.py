"""Refusing, before any work, a command that would replace one of its own inputs."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from gpukrige.io.paths import check_not_an_input
from gpukrige.space.rasters.files import files_of

_OUTPUTS = ("output", "plot", "save_choices", "stac")
_INPUTS = (
    *("samples", "source", "config", "test", "at", "like", "choices", "model"),
    *("mask", "strata", "barriers", "mean", "drift", "covariates", "secondary", "over"),
)


def check_outputs(values: Mapping[str, Any]) -> None:
    """`values` are all flags by name. A store that is resumed or appended to is not replaced."""
    outputs = {name: values[name] for name in _OUTPUTS if values.get(name)}
    if values.get("resume") or values.get("append") or values.get("part"):
        outputs.pop("output", None)
    inputs = [file for name in _INPUTS for text in _texts(values.get(name)) for file in files_of(text)]
    for output in outputs.values():
        check_not_an_input(output, inputs)


def _texts(value: str | list[str] | None) -> Iterator[str]:
    """Whatever in a flag may be a path: all of it, or what follows `NAME=` or `KEY:`."""
    for entry in [value] if isinstance(value, str) else value or ():
        for piece in {entry, *entry.split(";")}:
            texts = {piece.strip(), re.split("[=:]", piece, maxsplit=1)[-1].strip()}
            yield from sorted(text for text in texts if text)
