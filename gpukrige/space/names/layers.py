"""The labels of a stack's layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

STACK_DIMENSION = "stack_dimension"
"""The attribute of a result that names the dimension of a stack's layers, where that is not `time`."""


def label_texts(labels: Sequence[object] | np.ndarray) -> tuple[str, ...]:
    """One spelling for each label, in whatever type or unit of time a file gives it back."""
    return tuple(map(_label_text, labels))


def _label_text(label: Any) -> str:
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        return pd.Timedelta(label).isoformat()
    if isinstance(label, np.datetime64) or hasattr(label, "toordinal"):
        return pd.Timestamp(label).isoformat()
    return repr(float(label)) if isinstance(label, int | float | np.number) else str(label)
