"""The parts of a job: shares of its chunks that separate processes write to one store."""

import re
from collections.abc import Sequence
from typing import Any

from gpukrige.checks import whole
from gpukrige.errors import KrigingError

Part = Sequence[int] | str | None
"""Part i of n, as (i, n) or "i/n". None is the whole job."""


def parsed_part(part: Part) -> tuple[int, int]:
    """The part as (i, n), where i counts from 1."""
    if part is None:
        return 1, 1
    numbers: Any = part
    if isinstance(part, str) and (match := re.fullmatch(r"\s*(\d{1,15})\s*/\s*(\d{1,15})\s*", part)):
        numbers = int(match[1]), int(match[2])
    if not isinstance(numbers, tuple | list) or len(numbers) != 2:
        raise KrigingError(f"part must be like '2/8' or (2, 8), not {part!r}.")
    index, count = whole(numbers[0], "I in part I/N"), whole(numbers[1], "N in part I/N")
    if index > count:
        raise KrigingError(
            f"There is no part {index} of {count}. Parts run from 1/{count} to {count}/{count}."
        )
    return index, count


def numbers_in_part(part: Part, total: int) -> range:
    """Which of a job's `total` slabs a part writes: every nth, beginning with the ith."""
    index, count = parsed_part(part)
    return range(index - 1, total, count)
