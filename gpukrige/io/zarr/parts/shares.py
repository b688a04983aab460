"""The parts of a job: shares of its chunks that separate processes write to one store."""

import os
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from gpukrige.checks import whole
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.io.zarr.parts.placement import Placement, placement_in

Part = Sequence[int] | str | None
"""Part i of n, as (i, n) or "i/n". "auto" and "auto/n" ask the batch scheduler. None is the whole job."""


def parsed_part(part: Part) -> tuple[int, int]:
    """The part as (i, n), where i counts from 1."""
    if part is None:
        return 1, 1
    if isinstance(part, str) and (match := re.fullmatch(r"\s*auto\s*(?:/\s*(\d{1,15})\s*)?", part)):
        size = None if match[1] is None else whole(int(match[1]), "N in part auto/N")
        placement = placement_in(os.environ, size)
        _announce(placement)
        return placement.index, placement.count
    numbers: Any = part
    if isinstance(part, str) and (match := re.fullmatch(r"\s*(\d{1,15})\s*/\s*(\d{1,15})\s*", part)):
        numbers = int(match[1]), int(match[2])
    if not isinstance(numbers, tuple | list) or len(numbers) != 2:
        raise KrigingError(f"part must be like '2/8' or (2, 8), or 'auto' or 'auto/8', not {part!r}.")
    index, count = whole(numbers[0], "I in part I/N"), whole(numbers[1], "N in part I/N")
    if index > count:
        raise KrigingError(
            f"There is no part {index} of {count}. Parts run from 1/{count} to {count}/{count}."
        )
    return index, count


@cache
def _announce(placement: Placement) -> None:
    """A job asks for its part several times, and this speaks once."""
    notice(f"This is part {placement.index} of {placement.count}, as {placement.origin}.")
    if placement.caution is not None:
        warn(placement.caution)


def numbers_in_part(part: Part, total: int) -> range:
    """Which of a job's `total` slabs a part writes: every nth, beginning with the ith."""
    index, count = parsed_part(part)
    return range(index - 1, total, count)
