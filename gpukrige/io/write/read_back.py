"""Checking a file against what was put into it. GDAL and HDF5 do not report every failure to write."""

import errno
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class ReadBack:
    def __init__(self) -> None:
        self._pieces: list[tuple[tuple[Any, ...], int]] = []

    def note(self, values: NDArray[Any], *place: Any) -> None:
        self._pieces.append((place, _checksum(values)))

    def check(self, read: Callable[..., NDArray[Any]]) -> None:
        """`read` takes each place that was noted."""
        for place, checksum in self._pieces:
            if _checksum(read(*place)) != checksum:
                raise cut_short()


def cut_short() -> OSError:
    return OSError(errno.EIO, "it does not read back as it was written, most likely because the disk is full")


def _checksum(values: NDArray[Any]) -> int:
    values = np.asarray(values)
    values = values.astype(values.dtype.newbyteorder("="), order="C")
    if values.dtype.kind == "f":
        values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    return zlib.crc32(values.data)
