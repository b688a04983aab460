"""Reading the rows that are asked for in `samples[rows]`."""

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError


class _OneRowError(KrigingError, KeyError):
    """As a KeyError, it tells NumPy to take Samples as one object and not as a sequence of rows."""

    def __str__(self) -> str:
        return str(self.args[0])


def positions_of(rows: slice | ArrayLike, count: int) -> Integers:
    """The positions, among `count` samples, that a slice, a mask or some indices select."""
    try:
        chosen = np.arange(count)[rows] if isinstance(rows, slice) else np.asarray(rows)
    except (TypeError, ValueError) as error:
        raise KrigingError(f"Cannot select the samples {rows!r}. Give a mask, a slice or indices.") from error
    if chosen.ndim == 0:
        raise _OneRowError(
            f"Samples are selected by a mask, a slice or a list of indices, not by {rows!r}. For the first "
            "sample alone, write samples[[0]]."
        )
    if isinstance(rows, tuple) or chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "biu"):
        raise KrigingError("Samples are selected along one axis. Give a mask, a slice or a list of indices.")
    if chosen.dtype.kind == "b":
        if len(chosen) != count:
            raise KrigingError(
                f"The mask has {len(chosen):,} entries for {count:,} samples. If it is for the rows of their "
                "table, some of which were dropped or merged, give mask[samples.rows]."
            )
        chosen = np.flatnonzero(np.ma.filled(rows, False) if np.ma.isMaskedArray(rows) else chosen)
    if not chosen.size:
        raise KrigingError("The selection holds no samples. Select at least one.")
    if chosen.min() < -count or chosen.max() >= count:
        raise KrigingError(f"An index lies beyond the {count:,} samples. Give 0 to {count - 1:,}.")
    positions = chosen.astype(np.int64) % count
    if np.bincount(positions).max() > 1:
        raise KrigingError(
            "The selection repeats a sample, and two cannot share a place. Give each index once."
        )
    return positions
