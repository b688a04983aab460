"""Spans of time, such as months, and the times that lie in each."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Integers, positive
from gpukrige.errors import KrigingError

Span = str | float
"""A frequency of pandas, a length in the times' own unit (days for dates), or "all"."""


def spans_of(times: NDArray[Any], span: Span) -> tuple[NDArray[Any], list[Integers]]:
    """The label of each span that holds some of the times, and their positions."""
    if span == "all":
        return np.sort(times)[:1], [np.arange(len(times))]
    if times.dtype.kind not in "Mmiuf" or (isinstance(span, str) and times.dtype.kind in "iuf"):
        raise KrigingError(
            f"The span {span!r} does not suit times such as {times[0]}. Give a number, or 'all'."
        )
    if isinstance(span, str):
        try:
            groups = pd.Series(np.arange(len(times)), times).groupby(pd.Grouper(freq=span))
        except ValueError as error:
            raise KrigingError(
                f"span cannot be {span!r}. Give 'MS' for months, '7D' for weeks, or 'all'."
            ) from error
    else:
        length = positive(span, "span")
        step = length if times.dtype.kind in "iuf" else pd.Timedelta(days=length).to_timedelta64()
        groups = pd.Series(np.arange(len(times))).groupby(
            times.min() + step * np.floor((times - times.min()) / step + 1e-9)
        )
    found = {label: np.sort(rows.to_numpy()) for label, rows in groups if len(rows)}
    return pd.Index(list(found)).to_numpy(), list(found.values())
