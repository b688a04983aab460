"""Which records are held out together."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Integers, one_of, positive
from gpukrige.errors import KrigingError
from gpukrige.methods.validation import assign_folds, dealt
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.space_time.records import Records

Unit = Literal["stations", "records", "times"]


def folds_of_records(
    source: Samples,
    records: Records,
    by: Unit | None,
    span: float | None,
    folds: int | ArrayLike | None,
    block_size: float | None,
    seed: int,
) -> Integers:
    """The fold of each record. `source` is what the records were made from."""
    positions = records.samples.rows
    labels = np.asarray(folds)
    if labels.ndim:
        if by is not None or span is not None:
            raise KrigingError("The folds are given, so by and span have no use. Leave them out.")
        if source.values is not None and labels.ndim == 2 and labels.shape == source.values.shape:
            return assign_folds(records.samples, labels.T.ravel()[positions], block_size, seed)
        return assign_folds(source, folds, block_size, seed)[positions % len(source)]

    by = one_of(by or ("stations" if span is None else "times"), get_args(Unit), "by")
    if (span is not None and by != "times") or (block_size is not None and by != "stations"):
        raise KrigingError("span groups times, and block_size groups stations. Leave out the other one.")
    if block_size is not None:
        return assign_folds(records.samples, folds, block_size, seed)
    units = records.stations if by == "stations" else np.arange(len(records))
    if by == "times":
        spans = records.times if span is None else np.floor(records.times / positive(span, "span") + 1e-9)
        units = np.unique(spans, return_inverse=True)[1]
    return dealt(units, folds, seed)
